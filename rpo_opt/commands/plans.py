"""Make, check and draw plans."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

import rpo_opt as rpo
from rpo_opt.commands.common import (
    NO_PLAN,
    Commands,
    MissionFile,
    PlanFile,
    SolverOptions,
    check_target,
    load_found,
    load_mission,
    output_option,
    plot_option,
    quantity_option,
    show,
    solver_options,
    stop,
    tell,
)
from rpo_opt.core.errors import InputError
from rpo_opt.core.files import PLOT_FORMATS, as_path, check_output, write_text
from rpo_opt.core.options import Options
from rpo_opt.io.examples import example_text, example_title, examples

if TYPE_CHECKING:
    from rpo_opt.core.mission import Mission
    from rpo_opt.io.writers import Written

METHODS = (
    "auto, or by kind. tour: legs, big-m. circumnavigation: evolution, genetic, enumerate. "
    "observation: memetic, genetic. fleet_servicing: routing, beam. geo_servicing: exact, genetic, big-m. "
    "assembly: distributed, central. cluster: direct, indirect."
)
SOLVERS = (
    "For tour, fleet_servicing and geo_servicing: highs, scip or another that Pyomo or CVXPY has installed. "
    "For cluster, and circumnavigation with multi-impulse transfers: ecos or clarabel. "
    "observation and assembly take none."
)
FILES = ".oem, .opm, .e (STK), .csv (burns, trajectory, visits) or .html (3-D page)"


def solve(
    mission: MissionFile,
    output: Annotated[str | None, output_option("Write the plan to this .json file.")] = None,
    method: Annotated[str, typer.Option(metavar="M", help=METHODS)] = Options.method,
    solver: Annotated[str | None, typer.Option(metavar="S", help=SOLVERS)] = None,
    gap: Annotated[float, quantity_option("G", "Stop at this relative gap.")] = Options.gap,
    time_limit: Annotated[
        float, quantity_option("TIME", "Stop with the best plan so far; inf for no limit.", "time")
    ] = Options.time_limit,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the search.")] = Options.seed,
    plot: Annotated[str | None, plot_option("the plan")] = None,
    files: Annotated[
        list[str] | None, typer.Option("--write", metavar="FILE", help=f"Write {FILES}. May be repeated.")
    ] = None,
    solver_option: SolverOptions = None,
) -> None:
    """Find the best plan for a mission, replay it and print it."""
    loaded = load_mission(mission)
    check_target(output, (".json",), mission)
    check_target(plot, PLOT_FORMATS, mission)
    _check_files(loaded, files or (), mission)
    plan = rpo.solve(
        loaded,
        method=method,
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        progress=True,
        solver_options=solver_options(solver_option),
    )
    written = None
    # Files come first, so that a closed pipe cannot lose them; the summary is printed even if they fail.
    try:
        if output is not None and not plan.found and as_path(output).exists():
            tell(f"No plan was found, so {output} is left as it was.")
        elif output is not None:
            plan.save(output)
            tell(f"Wrote {output}")
        if plot is not None and plan.found:
            plan.plot(plot)
            tell(f"Wrote {plot}")
        if files and plan.found:
            written = _write_files(plan, files)
    finally:
        show(plan)
    if written and written.forces and plan.truth is None:
        print()
        show(written)
    if not plan.found:
        raise typer.Exit(NO_PLAN)


def verify(
    plan: PlanFile,
    truth: Annotated[
        bool, typer.Option("--truth", help="Also show the misses under nonlinear two-body gravity.")
    ] = False,
    j2: Annotated[bool, typer.Option("--j2", help="With --truth: add the Earth's oblateness.")] = False,
) -> None:
    """Replay a plan and check every constraint."""
    if j2 and not truth:
        raise InputError("--j2 is part of the truth check. Add --truth.")
    loaded = load_found(plan)
    verdict = loaded.verify()
    show(verdict)
    if truth and verdict.ok:
        print()
        show(rpo.truth_check(loaded, j2=j2))
    elif truth:
        tell("The truth check is left out, since the plan fails its replay.")
    if not verdict.ok:
        raise typer.Exit(NO_PLAN)


def plot(
    plan: PlanFile,
    output: Annotated[str, output_option("The .png, .svg or .pdf to write; .gif animates an assembly.")],
) -> None:
    """Draw a plan that passes its replay."""
    check_target(output, (*PLOT_FORMATS, ".gif"), plan)
    loaded = _load_verified(plan)
    if as_path(output).suffix.lower() != ".gif":
        loaded.plot(output)
    elif loaded.mission.kind == "assembly":
        rpo.animate(loaded, output)
    else:
        raise InputError(f"{output}: only an assembly can be animated. End the name in .png, .svg or .pdf.")
    tell(f"Wrote {output}")


def write(
    plan: PlanFile,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=f"{FILES}.")],
    epoch: Annotated[
        str | None, typer.Option(metavar="UTC", help="The date of time zero, if the mission has none.")
    ] = None,
) -> None:
    """Write a plan that passes its replay as flight files, tables or a 3-D page."""
    loaded = _load_verified(plan)
    _check_files(loaded.mission, files, plan, epoch)
    if (written := _write_files(loaded, files, epoch)).forces:
        show(written)


def _load_verified(path: str) -> "rpo.Plan":
    plan = load_found(path)
    if not plan.verify().ok:
        stop(f"{path}: the plan fails its replay. See why with: rpo-opt verify {path}", NO_PLAN)
    return plan


def _check_files(mission: "Mission", files: Sequence[str], source: str, epoch: str | None = None) -> None:
    if files:
        from rpo_opt.io.writers import FORMATS, outputs

        for output in outputs(mission, files, epoch):
            check_target(str(output.path), FORMATS, source)


def _write_files(plan: "rpo.Plan", files: Sequence[str], epoch: str | None = None) -> "Written":
    from rpo_opt.io.writers import write_verified

    written = write_verified(plan, files, epoch)
    for line in (*(f"Wrote {path}" for path in written.paths), *written.notes):
        tell(line)
    return written


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The mission to write out.")] = None,
    output: Annotated[
        str | None, output_option("Write to this new .toml file, not to standard output.")
    ] = None,
) -> None:
    """List the shipped missions, or write one out."""
    if name is None:
        if output is not None:
            raise InputError("name the example to write. List them with: rpo-opt example")
        width = max(map(len, examples()), default=0)
        for each, path in examples().items():
            print(f"{each:{width}}  {example_title(path)}")
    elif output is None:
        print(example_text(name), end="")
    else:
        text = example_text(name)
        check_output(output, (".toml",))
        if as_path(output).exists():
            raise InputError(
                f"{output}: the file exists, and may hold your own mission. Choose another name."
            )
        write_text(output, text)
        tell(f"Wrote {output}")


COMMANDS: Commands = {"solve": solve, "verify": verify, "plot": plot, "write": write, "example": example}
