"""Make a tour from a mesh."""

from typing import Annotated

import typer

import rpo_opt as rpo
from rpo_opt.commands.common import (
    NO_PLAN,
    Commands,
    check_target,
    load_found,
    output_option,
    plot_option,
    show,
    stop,
    tell,
)


def survey(
    mesh: Annotated[str, typer.Argument(metavar="MESH", help="An STL, OBJ, PLY or glTF file.")],
    output: Annotated[str | None, output_option("Write the tour to this .toml file.")] = None,
    margin: Annotated[str, typer.Option(metavar="LENGTH", help="The least distance from the mesh.")] = "2 m",
    max_range: Annotated[str, typer.Option(metavar="LENGTH", help="How far the camera sees.")] = "30 m",
    max_incidence: Annotated[
        str, typer.Option(metavar="ANGLE", help="The greatest angle of sight from the surface's normal.")
    ] = "70 deg",
    field_of_view: Annotated[
        str, typer.Option(metavar="ANGLE", help="The full angle of the camera's cone.")
    ] = "60 deg",
    coverage: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of the visible surface to see.")
    ] = "0.95",
    unit: Annotated[str, typer.Option(metavar="U", help="The unit of the mesh, such as mm.")] = "m",
    attitude: Annotated[
        str, typer.Option(metavar="A,A,A", help="Turn the mesh about R, then T, then N.")
    ] = "0 deg,0 deg,0 deg",
    like: Annotated[
        str | None, typer.Option(metavar="MISSION", help="Take the orbit and vehicles from this tour.")
    ] = None,
    max_zones: Annotated[int, typer.Option(metavar="N", help="The most hulls round the mesh.")] = 8,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the search.")] = 0,
    plot: Annotated[str | None, plot_option("the coverage and the path")] = None,
    page: Annotated[
        str | None, typer.Option("--write", metavar="FILE", help="The same as a 3-D page: .html.")
    ] = None,
    plan: Annotated[
        str | None, typer.Option(metavar="PLAN.json", help="Draw this plan, and do not solve the new tour.")
    ] = None,
) -> None:
    """Make a tour that inspects the spacecraft in a mesh."""
    from rpo_opt.core.files import PLOT_FORMATS

    for target, formats in ((output, (".toml",)), (plot, PLOT_FORMATS), (page, (".html",))):
        check_target(target, formats, like or mesh)
    flown = None if plan is None else load_found(plan)
    found = rpo.survey(
        mesh,
        margin=margin,
        max_range=max_range,
        max_incidence=max_incidence,
        field_of_view=field_of_view,
        coverage=coverage,
        unit=unit,
        attitude=attitude.split(","),
        like=like,
        max_zones=max_zones,
        seed=seed,
    )
    if output is not None:
        found.save(output)
        tell(f"Wrote {output}")
    show(found)
    if flown is not None:
        print(f"\nThe plan sees {found.coverage_of(flown):.2%} of the visible surface.")
    if plot is None and page is None:
        return
    flown = flown or rpo.solve(found.mission, progress=True)
    if not flown.found:
        stop(f"The tour has no plan to draw. {flown.message}", NO_PLAN)
    for target, write in ((plot, found.plot), (page, found.write)):
        if target is not None:
            write(target, flown)
            tell(f"Wrote {target}")


COMMANDS: Commands = {"survey": survey}
