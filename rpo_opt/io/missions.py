"""Reading mission files."""

from pathlib import Path
from typing import Any, cast

from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError, located, shown, suggestion
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.mission import Mission
from rpo_opt.io.orbits.formats import is_orbit_file, uses_files
from rpo_opt.io.tables.columns import nested_class
from rpo_opt.io.tables.reading import read_table
from rpo_opt.io.text import parse_json, parse_toml, read_text


def load(path: PathLike) -> Mission:
    """Read a mission from a TOML or JSON file, with any tables and orbit files that it names."""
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
        return keys


def from_keys(keys: dict[str, Any], folder: PathLike = ".") -> Mission:
    """The mission that a file in `folder` with these keys would give. The keys are left as they are."""
    keys, folder = dict(keys), as_path(folder)
    kind = mission_class(keys)
    row_classes = _named_lists(kind)
    for key, row_class in row_classes.items():
        if isinstance(keys.get(key), str | Path):
            with located(key):
                path = folder / as_path(keys[key])
                keys[key] = {"file": keys[key]} if is_orbit_file(path) else read_table(path, row_class)
    if isinstance(keys.get("orbit"), str | Path) and is_orbit_file(folder / as_path(keys["orbit"])):
        keys["orbit"] = {"file": keys["orbit"]}
    if any(uses_files(keys.get(key)) for key in ("orbit", *row_classes) if key in kind.model_fields):
        from rpo_opt.io.orbits.resolving import resolved

        keys = resolved(kind, keys, row_classes, folder)
    return kind(**keys)


def _named_lists(kind: type[Mission]) -> dict[str, type[Data]]:
    """The lists of named things, such as vehicles and targets. Only these can be tables or catalogues."""
    classes = {key: nested_class(field.annotation) for key, field in kind.model_fields.items()}
    return {key: each for key, each in classes.items() if each and "name" in each.model_fields}


def mission_class(keys: dict[str, Any]) -> type[Mission]:
    """The class that the key `kind` picks."""
    if "kind" not in keys:
        options = " or ".join(f'kind = "{kind}"' for kind in KINDS)
        raise InputError(f'the key "kind" is missing. Add {options} at the top.')
    kind = keys["kind"]
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind: {shown(kind)} is no kind of mission. {suggestion(kind, KINDS)}")
    return cast(type[Mission], KINDS[kind])
