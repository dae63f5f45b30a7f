"""Reading plan files. `Plan.save` writes them."""

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.plan import FORMAT_VERSION, Plan
from rpo_opt.core.units import to_si
from rpo_opt.io.missions import mission_class
from rpo_opt.io.text import MEGABYTE, parse_json, read_text

MAX_PLAN_BYTES = 100 * MEGABYTE


def load_plan(path: PathLike) -> Plan:
    """Read a plan file. This checks its form; `Plan.verify` checks that it flies."""
    path = as_path(path)
    with located(path):
        text = read_text(path, MAX_PLAN_BYTES)
        keys = parse_json(text) if text.lstrip().startswith("{") else {}
        _check_version(keys.get("format_version"))
        # The gap is written for other programs, and follows from the objective and the bound.
        keys.pop("gap", None)
        with located("mission"):
            mission = keys.get("mission")
            if not isinstance(mission, dict):
                raise InputError(f"expected the mission's keys and values, not {shown(mission)}.")
            keys["mission"] = mission_class(mission)(**mission)
        plan = Plan(**keys)
        with located("details"):
            _check_numbers(plan.details)
        return plan


def _check_numbers(value: object) -> None:
    """JSON has whole numbers of any length, which no arithmetic on a plan could use."""
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _check_numbers(each)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        to_si(value, "pure number")


def _check_version(version: object) -> None:
    if version is None:
        raise InputError(
            'not a plan file, which is JSON with a "format_version". '
            "Make one with: rpo-opt solve MISSION -o PLAN.json"
        )
    if isinstance(version, bool) or version != FORMAT_VERSION:
        newer = isinstance(version, int) and version > FORMAT_VERSION
        mend = "Upgrade rpo-opt to read this newer file." if newer else "Solve the mission again."
        raise InputError(f"format_version: this rpo-opt reads {FORMAT_VERSION}, not {shown(version)}. {mend}")
