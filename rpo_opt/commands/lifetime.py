"""Keep a cluster together for years."""

from typing import Annotated

import typer

from rpo_opt.commands.common import NO_PLAN, Commands, MissionFile, check_target, load_mission, show, tell
from rpo_opt.core.errors import InputError


def lifetime(
    mission: MissionFile,
    years: Annotated[float, typer.Option(metavar="Y", help="How long to fly.")] = 3.0,
    forces: Annotated[
        str, typer.Option(metavar="MODEL", help="j2-drag, or full (needs the astro extra).")
    ] = "j2-drag",
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FILE.json", help="Keep the run here, and resume from it.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw distances and elements: .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Coast a cluster for years, and re-establish it whenever it breaks a limit."""
    from rpo_opt.core.files import PLOT_FORMATS
    from rpo_opt.missions.cluster.lifetime.run import lifetime
    from rpo_opt.missions.cluster.mission import Cluster

    cluster = load_mission(mission)
    if not isinstance(cluster, Cluster):
        raise InputError(f'{mission}: a lifetime run needs a mission of kind "cluster".')
    check_target(checkpoint, (".json",), mission)
    check_target(plot, PLOT_FORMATS, mission)
    result = lifetime(cluster, years, forces=forces, checkpoint=checkpoint, progress=True)
    try:
        if plot is not None:
            result.plot(plot)
            tell(f"Wrote {plot}")
    finally:
        show(result)
    if not result.completed:
        raise typer.Exit(NO_PLAN)


COMMANDS: Commands = {"lifetime": lifetime}
