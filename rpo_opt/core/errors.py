"""The one error that bad input raises, and the pieces of its messages."""

import difflib
import importlib
import reprlib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where it can, the mend."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file or a field, in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{printable(str(place))}: {error}") from None


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    return "".join(letter if _is_text(letter) else ascii(letter)[1:-1] for letter in text)


def _is_text(letter: str) -> bool:
    # Python calls wide spaces and joiners unprintable, but Japanese, Persian and emoji are written with them.
    return letter.isprintable() or letter in "\u200c\u200d" or unicodedata.category(letter) == "Zs"


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, str):
        return f'"{printable(value if len(value) <= 60 else value[:57] + "...")}"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "this value"
    if isinstance(value, Mapping):
        return "a table of keys"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    return "an empty value" if value is None else printable(reprlib.repr(value))


def suggestion(word: object, known: Collection[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    if isinstance(word, str) and (close := difflib.get_close_matches(word[:60].lower(), known, n=1)):
        return f'Did you mean "{close[0]}"?'
    options = ", ".join(f'"{option}"' for option in known)
    return f"Use {options}." if len(known) == 1 else f"Use one of {options}."


def optional(library: str, extra: str, purpose: str) -> ModuleType:
    """Import `library`, or say which extra installs it. `purpose` names what needs it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        state = "is not installed" if error.name == library else f"cannot be loaded ({error})"
        raise InputError(
            f'{purpose} needs {library}, which {state}. Run pip install ".[{extra}]" in a clone of rpo-opt.'
        ) from None
