"""Exchange models with outside solvers, and the form of mission files with editors."""

from typing import Annotated

import typer

import rpo_opt as rpo
from rpo_opt.commands.common import (
    NO_PLAN,
    Commands,
    MissionFile,
    check_target,
    load_mission,
    output_option,
    show,
    tell,
)
from rpo_opt.core.files import check_output, write_text


def export(
    mission: MissionFile,
    output: Annotated[str, output_option("The .lp or .mps file to write.")],
    plain: Annotated[
        bool, typer.Option("--plain", help="Write the plain model, not the strong one.")
    ] = False,
    polyhedral: Annotated[
        float | None,
        typer.Option(metavar="ERROR", help="Replace cones by linear rows, within this relative error."),
    ] = None,
    start: Annotated[
        bool, typer.Option("--start", help="Also write a MIP start, as NAME.start.sol.")
    ] = False,
) -> None:
    """Write a mission's model for another solver."""
    from rpo_opt.exchange import MODEL_FORMATS, polyhedral_notes, start_path

    loaded = load_mission(mission)
    check_target(output, MODEL_FORMATS, mission)
    rpo.export(loaded, output, strong=not plain, polyhedral=polyhedral, start=start)
    tell(f"Wrote {output}")
    if start:
        tell(f"Wrote {start_path(output)}")
    if polyhedral is not None:
        tell(" ".join(polyhedral_notes(polyhedral)))


def import_solution(
    mission: MissionFile,
    solution: Annotated[
        str, typer.Argument(metavar="SOLUTION", help="A solution of HiGHS, SCIP, Gurobi, CPLEX, CBC or GLPK.")
    ],
    output: Annotated[str | None, output_option("Write the plan to this .json file.")] = None,
) -> None:
    """Read another solver's solution as a plan, and replay it."""
    loaded = load_mission(mission)
    for source in (mission, solution):
        check_target(output, (".json",), source)
    plan = rpo.load_solution(loaded, solution)
    try:
        if output is not None and plan.found:
            plan.save(output)
            tell(f"Wrote {output}")
    finally:
        show(plan)
    if not plan.found:
        raise typer.Exit(NO_PLAN)


def schema(output: Annotated[str | None, output_option("Write the schema here, as .json.")] = None) -> None:
    """Print the JSON Schema of mission files, for editors and other programs."""
    from rpo_opt.io.schema import schema_text

    if output is None:
        print(schema_text(), end="")
        return
    check_output(output, (".json",))
    write_text(output, schema_text())
    tell(f"Wrote {output}")


COMMANDS: Commands = {"export": export, "import": import_solution, "schema": schema}
