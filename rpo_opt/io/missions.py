"""Reading mission files."""

from typing import Any

from rpo_opt.core.errors import InputError, located, shown, suggestion
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.mission import Mission
from rpo_opt.io.columns import nested_class
from rpo_opt.io.tables import read_table
from rpo_opt.io.text import parse_json, parse_toml, read_text
from rpo_opt.missions import KINDS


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


def from_keys(keys: dict[str, Any], folder: PathLike) -> Mission:
    """The mission that a file in `folder` with these keys would give. The keys are left as they are."""
    keys, folder = dict(keys), as_path(folder)
    kind = mission_class(keys)
    for key, field in kind.model_fields.items():
        row_class = nested_class(field.annotation)
        # Only lists of named things, such as vehicles and targets, can be tables.
        if isinstance(keys.get(key), str) and row_class and "name" in row_class.model_fields:
            with located(key):
                keys[key] = read_table(folder / as_path(keys[key]), row_class)
    return kind(**keys)


def mission_class(keys: dict[str, Any]) -> type[Mission]:
    """The class that the key `kind` picks."""
    if "kind" not in keys:
        options = " or ".join(f'kind = "{kind}"' for kind in KINDS)
        raise InputError(f'the key "kind" is missing. Add {options} at the top.')
    kind = keys["kind"]
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"kind: {shown(kind)} is no kind of mission. {suggestion(kind, KINDS)}")
    return KINDS[kind]
