"""Decoding and parsing input files. Callers put the file's name in front of the errors."""

import codecs
import gzip
import io
import json
import os
import re
import tomllib
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.core.files import as_path

MEGABYTE = 10**6
MAX_KEY_PARTS = 10
# A string or a comment of TOML. None needs its end, so the text is passed over only once.
_TOML_TEXT = re.compile(
    r'"{3}(?:\\.|[^"\\]|"(?!""))*+"{0,5}|'
    r"'{3}(?:[^']|'(?!''))*+'{0,5}|"
    r'"(?:\\.|[^"\\\n])*+"?|'
    r"'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_ARCHIVES = {
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"\x1f\x9d": "Unix compress",
    b"7z\xbc\xaf": "7-Zip",
    b"(\xb5/\xfd": "Zstandard",
}
_PACKAGE = Path(__file__).resolve().parents[1]
# The folder of models/ and data/. A wheel holds them inside the package, a checkout beside it.
SHIPPED = _PACKAGE if (_PACKAGE / "models").is_dir() else _PACKAGE.parent
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
# With no mark, the zero bytes of ASCII characters give the width and the order away.
_ZEROS = {
    rb"[^\0]\0{3}": "utf-32-le",
    rb"\0{3}[^\0]": "utf-32-be",
    rb"(..)*?([^\0]\0){2}": "utf-16-le",
    rb"(..)*?(\0[^\0]){2}": "utf-16-be",
}
_LATIN_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257")
_SIGNS = "°µ±²³×–—\N{NO-BREAK SPACE}"


def read_bytes(path: Path, limit: int = MEGABYTE) -> bytes:
    """The content of a file of at most `limit` bytes, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError("no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    except ValueError:
        raise InputError("no file can have this name. Check the path.") from None
    if len(raw) <= limit and raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError("a damaged gzip file. Copy or download it again.") from None
    if packer := next((name for mark, name in _ARCHIVES.items() if raw.startswith(mark)), None):
        raise InputError(f"packed with {packer}, and only gzip is read. Unpack it first.")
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
    # The parser's memory grows with the square of a key's parts.
    if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}", _TOML_TEXT.sub("s", text)):
        raise InputError(f"a key has more than the limit of {MAX_KEY_PARTS} dotted parts. Check the file.")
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


def decode(raw: bytes) -> str:
    """Unicode in any of its forms, or Windows text that reads the same in every Latin code page."""
    encoding = next((name for marks, name in _MARKS.items() if raw.startswith(marks)), None) or _wide(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(f"line {line} is not {encoding.upper()} text. Save the file as UTF-8.") from None
        text = "" if b"\0" in raw else _from_code_page(raw)
    if "\0" in text or (raw and not text and not encoding):
        raise InputError("not UTF-8 text. Save the file as UTF-8.")
    return text


def _wide(raw: bytes) -> str | None:
    start = raw[:200]
    fitting = [name for zeros, name in _ZEROS.items() if re.match(zeros, start, re.DOTALL)]
    return fitting[0] if fitting else None


def _from_code_page(raw: bytes) -> str:
    text = raw.decode("cp1252", "replace")
    certain = set(_SIGNS) | {
        letter
        for byte in range(0xC0, 0x100)
        if (letter := chr(byte)).isalpha()
        and all(bytes([byte]).decode(page, "replace") == letter for page in _LATIN_PAGES)
    }
    for match in re.finditer(r"[A-Za-z\x80-\U0010ffff]+", text):
        word = match[0]
        if word.isascii():
            continue
        foreign = [letter for letter in word if not letter.isascii()]
        accented = sum(letter not in _SIGNS for letter in foreign)
        # A word of mostly accented letters is rather Cyrillic, Greek or Chinese, in a code page of its own.
        if not certain.issuperset(foreign) or accented > len(word) - len(foreign):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"line {line} is not UTF-8 text, and code pages differ on what {shown(word)} spells. "
                "Save the file as UTF-8."
            )
    return text
