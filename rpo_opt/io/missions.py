"""Reading mission files, and plan files, which hold a mission. `Plan.save` writes those."""

from pathlib import Path
from typing import Any, cast, get_origin

from rpo_opt.core.data import Data, keys_of, nested_class, respelt
from rpo_opt.core.errors import InputError, as_known, located, shown, suggestion
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.mission import Mission, named_lists
from rpo_opt.core.plan import FORMAT_VERSION, Plan
from rpo_opt.core.units import to_si
from rpo_opt.io.orbits.formats import is_orbit_file, uses_files
from rpo_opt.io.tables.reading import read_table
from rpo_opt.io.text import MEGABYTE, named_file, parse_json, parse_toml, read_text

MAX_PLAN_BYTES = 100 * MEGABYTE
FILE_KEYS = ("file", "object", "objects", "exclude", "longitudes")
# A plan file states every key of its mission. One that lacks any of these was written before the key existed,
# when the mission meant this, and not what the key's default now says.
FORMER_MEANINGS: dict[str, dict[str, Any]] = {
    "cluster": {"terminal": "approximate"},
    "observation": {"shadow": False},
    "circumnavigation": {"shadow": False},
}


def load(path: PathLike) -> Mission:
    """Read a mission from a TOML or JSON file, with any tables and orbit files that it names.

    Args:
        path: The file. Its key `kind` picks the class. The files that it names are found from its folder.

    Returns:
        The mission, checked and in SI units.

    Raises:
        InputError: Naming the file, the key and what is wrong with it.

    Example:
        mission = rpo.load("models/inspection_one.toml")
    """
    path = as_path(path)
    keys = read_keys(path)
    with located(path):
        return from_keys(keys, path.parent)


def read_keys(path: PathLike) -> dict[str, Any]:
    """The keys of a mission file as they are written, with no file that they name opened."""
    path = as_path(path)
    with located(path):
        text = read_text(path)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        keys = parse_json(text) if is_json else parse_toml(text)
        if "format_version" in keys and "mission" in keys:
            raise InputError("this is a plan file. Give the mission file instead.")
        return dict(_respelt(keys, mission_class(keys)))


def from_keys(keys: dict[str, Any], folder: PathLike = ".") -> Mission:
    """The mission that a file in `folder` with these keys would give.

    Args:
        keys: The keys of a mission file, `kind` among them. They are left as they are.
        folder: Where the tables and orbit files that they name are found.

    Example:
        keys = {"kind": "geo_servicing", "clients": "campaign_nineteen.csv", "visits": 5}
        mission = rpo.from_keys(keys, "data")
    """
    kind, folder = mission_class(keys), as_path(folder)
    keys = _respelt(keys, kind)
    row_classes = named_lists(kind)
    for key, row_class in row_classes.items():
        if isinstance(keys.get(key), str | Path):
            with located(key):
                path = named_file(folder, keys[key])
                keys[key] = {"file": keys[key]} if is_orbit_file(path) else read_table(path, row_class)
    if isinstance(keys.get("orbit"), str | Path) and (
        (path := folder / as_path(keys["orbit"])).suffix[1:].isalpha() or is_orbit_file(path)
    ):
        keys["orbit"] = {"file": keys["orbit"]}
    if any(uses_files(keys.get(key)) for key in ("orbit", *row_classes) if key in kind.model_fields):
        from rpo_opt.io.orbits.resolving import resolved

        keys = resolved(kind, keys, row_classes, folder)
    return kind(**keys)


def _respelt(value: Any, data: type[Data]) -> Any:
    """A copy with the keys at every level in their own spelling, so that files are found in them."""
    if isinstance(value, list):
        return [item if isinstance(item, list) else _respelt(item, data) for item in value]
    if not isinstance(value, dict):
        return value
    keys = respelt(value, [*keys_of(data), *FILE_KEYS])
    for key, field in data.model_fields.items():
        if (
            key in keys
            and get_origin(field.annotation) is not dict
            and (inner := nested_class(field.annotation))
        ):
            with located(key):
                keys[key] = _respelt(keys[key], inner)
    return keys


def mission_class(keys: dict[str, Any]) -> type[Mission]:
    """The class that the key `kind` picks."""
    if "kind" not in (keys := respelt(keys, ["kind"])):
        options = " or ".join(f'kind = "{kind}"' for kind in KINDS)
        raise InputError(f'the key "kind" is missing. Add {options} at the top.')
    kind = as_known(keys["kind"], KINDS)
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind: {shown(kind)} is no kind of mission. {suggestion(kind, KINDS)}")
    return cast(type[Mission], KINDS[kind])


def load_plan(path: PathLike) -> Plan:
    """Read a plan file. This checks its form; `Plan.verify` checks that it flies.

    Args:
        path: A JSON file from `Plan.save` or `rpo-opt solve -o`. It holds its whole mission.

    Example:
        assert rpo.load_plan("plan.json").verify().ok
    """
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
            keys["mission"] = mission_class(mission)(**FORMER_MEANINGS.get(mission["kind"], {}) | mission)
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
