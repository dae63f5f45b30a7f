"""The missions that ship with the package."""

import json
import math
import re
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import InputError, as_known, shown, suggestion
from rpo_opt.io.text import SHIPPED, read_text

_TABLE = re.compile(r"""^(\w+) *= *(["']).+\.(?i:csv|tsv|txt|xls[xm](?:#.+?)?)\2""", re.MULTILINE)


def examples() -> dict[str, Path]:
    """Each shipped mission's file, by name."""
    return {path.stem: path for path in sorted((SHIPPED / "models").glob("*.toml"))}


def example_text(name: str) -> str:
    """A shipped mission's file, with the rows of its tables written in, so that it loads from any folder."""
    known = examples()
    if (path := known.get(as_known(name.removesuffix(".toml"), known))) is None:
        raise InputError(f"no example is named {shown(name)}. {suggestion(name, known)}")
    return self_contained(path)


def example_title(path: Path) -> str:
    """The comment that opens a mission's file."""
    return path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def self_contained(path: Path) -> str:
    """The text of a TOML mission, with each table that it names replaced by its rows."""
    text = read_text(path)
    if not _TABLE.search(text):
        return text
    from rpo_opt.io.missions import load

    mission = load(path)

    def rows(match: re.Match[str]) -> str:
        entries = getattr(mission, match[1])
        lines = [
            f"  {as_toml(each, each.model_dump(mode='json', exclude_unset=True))},\n" for each in entries
        ]
        return f"{match[1]} = [\n{''.join(lines)}]"

    return _TABLE.sub(rows, text)


def as_toml(value: Any, dumped: Any) -> str:
    """A value in TOML, from itself and its form in JSON."""
    if isinstance(value, dict):
        named = (f"{as_toml(key, key)} = {as_toml(value[key], each)}" for key, each in dumped.items())
        return f"{{ {', '.join(named)} }}"
    if isinstance(dumped, dict):
        pairs = (
            f"{key} = {as_toml(getattr(value, key), each)}"
            for key, each in dumped.items()
            if each is not None
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(dumped, list):
        return f"[{', '.join(map(as_toml, value, dumped))}]"
    # Only an angle is a number that is dumped as text. Degrees read better, where they give the same number.
    if isinstance(value, float) and isinstance(dumped, str):
        degrees = f"{math.degrees(value):.12g}"
        dumped = f"{degrees} deg" if float(degrees) * (math.pi / 180) == value else dumped
    return json.dumps(dumped, ensure_ascii=False)
