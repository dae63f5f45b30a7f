"""Decoding and parsing input files. Callers put the file's name in front of the errors."""

import json
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.core.files import as_path
from rpo_opt.io.decoding import decode

MEGABYTE = 10**6
_PACKAGE = Path(__file__).resolve().parents[1]
# The folder of models/ and data/. A wheel holds them inside the package, a checkout beside it.
SHIPPED = _PACKAGE if (_PACKAGE / "models").is_dir() else _PACKAGE.parent


def read_bytes(path: Path, limit: int = MEGABYTE) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError("no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    except ValueError:
        raise InputError("no file can have this name. Check the path.") from None
    if len(raw) > limit:
        raise InputError(f"larger than the limit of {limit // MEGABYTE} MB. Check that it is the right file.")
    return raw


def read_text(path: Path, limit: int = MEGABYTE) -> str:
    """The text of a file of at most `limit` bytes."""
    return as_text(read_bytes(path, limit))


def as_text(raw: bytes) -> str:
    """Decoded text with plain line ends, and without the end mark of DOS programs."""
    text = re.sub(r"\r+\n|\r+", "\n", decode(raw).lstrip("\ufeff").removesuffix("\x1a"))
    if not text.strip():
        raise InputError("the file is empty.")
    return text


def parse_toml(text: str) -> dict[str, Any]:
    """The keys and values of a TOML document."""
    return _parse(text, "TOML", tomllib.loads)


def parse_json(text: str) -> dict[str, Any]:
    """The keys and values of a JSON object, none of them repeated."""
    return _parse(text, "JSON", lambda text: json.loads(text, object_pairs_hook=_without_repeats))


def _parse(text: str, language: str, parser: Callable[[str], object]) -> dict[str, Any]:
    try:
        content = parser(text)
    except InputError:
        raise
    except RecursionError:
        raise InputError("brackets are nested too deeply. Check that it is the right file.") from None
    except ValueError as error:
        raise InputError(
            f"not valid {language}: {printable(str(error)[:200])}.{_hint(text, error)}"
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"expected keys and values in {{ }}, not {shown(content)}.")
    return content


def _hint(text: str, error: ValueError) -> str:
    place = re.search(r"line (\d+),? column", str(error))
    line = "".join(text.split("\n")[int(place[1]) - 1 : int(place[1])]).strip() if place else ""
    if re.search("[“”‘’]", line):
        return ' Use straight quotes (").'
    if re.search(r"[^\S \t]", line):
        return " The line holds a special space, such as a no-break one. Type its spaces again."
    if quantity := re.search(r"[=:\[,] *(-?\d[\d.]* ?[a-df-z][\w/^]*)", line[:500]):
        return f" A number with a unit needs quotes: {shown(quantity[1])}."
    return f" The line reads: {printable(line[:100])}" if line else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key {shown(key)} appears twice in one object. Remove one.")
        content[key] = value
    return content


def named_file(folder: Path, name: object) -> Path:
    """The file that a mission in `folder` names.

    A shipped mission names its table as "../data/NAME". Where a copy of the mission has no such file, the
    table is the one beside the copy, or else the shipped one.
    """
    path = as_path(name)
    places = [folder / path]
    if path.parent == Path("../data") and (shipped := SHIPPED / "data" / path.name).is_file():
        places += [folder / path.name, shipped]
    return next(filter(os.path.exists, places), places[0])
