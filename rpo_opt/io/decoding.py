"""From bytes to text, without guessing."""

import codecs
import re

from rpo_opt.core.errors import InputError, shown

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
