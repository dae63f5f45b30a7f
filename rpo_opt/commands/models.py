"""Exchange models with outside solvers."""

from typing import Annotated

import rpo_opt as rpo
from rpo_opt.commands.common import Commands, MissionFile, check_target, load_mission, output_option, tell


def export(
    mission: MissionFile, output: Annotated[str, output_option("The .lp or .mps file to write.")]
) -> None:
    """Write a mission's model for another solver."""
    from rpo_opt.exchange import MODEL_FORMATS

    loaded = load_mission(mission)
    check_target(output, MODEL_FORMATS, mission)
    rpo.export(loaded, output)
    tell(f"Wrote {output}")


COMMANDS: Commands = {"export": export}
