"""Reading mission files."""

import tomllib
from pathlib import Path

from rpo_opt.core.files import PathLike
from rpo_opt.core.mission import Mission
from rpo_opt.missions import KINDS


def load(path: PathLike) -> Mission:
    """Read a mission file."""
    data = tomllib.loads(Path(path).read_text())
    return KINDS[data["kind"]](**data)
