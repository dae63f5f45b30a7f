"""Reading plan files."""

import json
from pathlib import Path

from rpo_opt.core.files import PathLike
from rpo_opt.core.plan import Plan
from rpo_opt.missions import KINDS


def load_plan(path: PathLike) -> Plan:
    """Read a plan file."""
    data = json.loads(Path(path).read_text())
    return Plan(**data | {"mission": KINDS[data["mission"]["kind"]](**data["mission"])})
