"""Run many solves."""

from typing import Annotated

import typer

from rpo_opt.commands.common import (
    BAD_INPUT,
    NO_PLAN,
    Commands,
    check_target,
    load_mission,
    output_option,
    show,
    tell,
)
from rpo_opt.core.options import Options


def compare(
    missions: Annotated[list[str], typer.Argument(metavar="MISSION...", help="Mission files, TOML or JSON.")],
    output: Annotated[str | None, output_option("Write the rows to this .csv file.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="M,M", help="Methods to try; by default, all of the kind's.")
    ] = None,
    solver: Annotated[
        list[str] | None, typer.Option(metavar="S,S", help="Solvers to try; by default, the usual one.")
    ] = None,
    gap: Annotated[float, typer.Option(metavar="G", help="Stop each row at this gap.")] = Options.gap,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="The limit for each row; inf for none.")
    ] = Options.time_limit,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of each search.")] = Options.seed,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw gap against time: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Solve missions by several methods and solvers, and flag disagreement."""
    from rpo_opt.core.plan import PLOT_FORMATS
    from rpo_opt.studies.compare import compare

    for path in missions:
        load_mission(path)
        check_target(output, (".csv",), path)
        check_target(plot, PLOT_FORMATS, path)
    methods, solvers = _split(method), _split(solver)
    result = compare(
        missions, methods=methods, solvers=solvers, gap=gap, time_limit=time_limit, seed=seed, progress=True
    )
    ran = any(row.status not in ("refused", "interrupted", "skipped") for row in result.rows)
    # Files come first, so that a closed pipe cannot lose them; the table is printed even if they fail.
    try:
        for target, write in ((output, result.save), (plot, result.plot)):
            if target is not None and ran:
                write(target)
                tell(f"Wrote {target}")
            elif target is not None:
                tell(f"No row was run, so {target} is not written.")
    finally:
        show(result)
    if all(row.status == "refused" for row in result.rows):
        raise typer.Exit(BAD_INPUT)
    if result.disagreements or {row.mission for row in result.rows if row.found} != set(result.missions):
        raise typer.Exit(NO_PLAN)


def _split(values: list[str] | None) -> list[str] | None:
    return [name.strip() for value in values for name in value.split(",")] if values else None


COMMANDS: Commands = {"compare": compare}
