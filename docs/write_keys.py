"""Write keys.md from the docstrings under the missions' fields. Run it after changing one."""

import json
from collections.abc import Iterator
from pathlib import Path

from rpo_opt.core.data import Data, descriptions_of, keys_of, nested_class
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.units import UNITS, dimension_of
from rpo_opt.geometry.zones import SHAPES, Shape

PAGE = Path(__file__).with_name("keys.md")
# The few defaults of these dimensions are unreadable in SI.
READABLE = {"time": "d", "angular rate": "deg/d"}
OPENING = """# Keys

<!-- Written by write_keys.py. Edit the docstrings under the fields, not this page. -->

Every key of a [mission file](missions.md), as `help()` and the schema describe it. A bare number is SI.
"""


def page() -> str:
    """The reference: each kind's keys, then those of its parts. A shared part or key is described once."""
    listed: set[type[Data] | str] = set()
    sections = [OPENING]
    for name, kind in KINDS.items():
        sections += [f"## {name}\n", *_tables(kind, "", listed)]
    return "\n".join(sections)


def _tables(data: type[Data], path: str, listed: set[type[Data] | str]) -> Iterator[str]:
    listed.add(data)
    keys = {key: field for key, field in keys_of(data).items() if key != "kind"}
    rows = {key: _row(data, key) for key in keys}
    if data is Shape:
        rows["shape"] = f'| `shape` | `"box"` | One of {", ".join(map(json.dumps, SHAPES))}. |'
        for name, (shape, _) in SHAPES.items():
            required = f"required for `{json.dumps(name)}`"
            rows |= {key: _row(shape, key, required) for key in keys_of(shape) if key not in keys}
    if path:
        yield f"### {path}\n"
    if new := [row for row in rows.values() if row not in listed]:
        yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *new, ""])
    if shared := [f"`{key}`" for key, row in rows.items() if row in listed]:
        yield f"As above: {', '.join(shared)}.\n"
    listed.update(new)
    for key, field in keys.items():
        part = nested_class(field.annotation)
        if part and part not in listed:
            yield from _tables(part, f"{path}.{key}".lstrip("."), listed)


def _row(data: type[Data], key: str, required: str = "required") -> str:
    field = keys_of(data)[key]
    default = field.default
    if field.is_required():
        shown = required
    elif field.default_factory or default is None or default == ():
        shown = ""
    elif isinstance(default, float):
        dimension = dimension_of(field.rebuild_annotation()) or ""
        unit = READABLE.get(dimension) if default else None
        shown = f"{default / UNITS[dimension][unit]:g} {unit}" if unit else f"{default:g}"
    else:
        shown = "zero" if default == (0, 0, 0) else f"`{json.dumps(default)}`"
    return f"| `{key}` | {shown} | {descriptions_of(data)[key]} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
