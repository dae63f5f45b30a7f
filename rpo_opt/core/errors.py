"""The one error that bad input raises, and the pieces of its messages."""

import importlib
import math
import re
import reprlib
import unicodedata
import warnings
from bisect import bisect
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import accumulate, islice, product
from types import ModuleType
from typing import TypeVar

# The most characters of options that a message lists.
LONGEST_LISTING = 400
# The most characters of a library's error that a message holds.
MOST_QUOTED = 300

_Given = TypeVar("_Given")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where it can, the mend."""


class InputWarning(UserWarning):
    """Input that was used, with some part left out. The message says which."""


def warn(message: str) -> None:
    """Tell the user what was left out of the input."""
    warnings.warn(printable(message), InputWarning, stacklevel=2)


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


def quoted(error: BaseException) -> str:
    """What a library's error says, on one line and short enough for a message."""
    return printable(" ".join(str(error).split())[:MOST_QUOTED])


def check_switch(name: str, value: object) -> None:
    """Refuse an argument that is neither True nor False."""
    if not isinstance(value, bool):
        raise InputError(f"{name}: expected True or False, not {shown(value)}.")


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


def folded(word: str) -> str:
    """The word without what never matters: letter case, outer spaces, and a space against `_` or `-`."""
    visible = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", word))
    return re.sub(r"[\s_\-\u2010-\u2013]+", " ", visible.strip().casefold())


def as_known(word: _Given, known: Collection[str]) -> _Given | str:
    """The known word or name that was meant. Anything else, or what could be either of two, is left as it is.

    This is the one rule for keys, fixed words and references to names.
    """
    if not isinstance(word, str) or word in known:
        return word
    plain = folded(word)
    meant = {each for each in known if folded(each) == plain}
    return meant.pop() if len(meant) == 1 else word


def suggestion(word: object, known: Collection[str]) -> str:
    """A sentence that offers the one known word of which this is a misspelling, or else all of them."""
    slips = {each: _slips(word, each) for each in known} if isinstance(word, str) else {}
    fewest = min(slips.values(), default=math.inf)
    if fewest < math.inf and len(close := [each for each in slips if slips[each] == fewest]) == 1:
        return f"Did you mean {shown(close[0])}?"
    count = bisect(list(accumulate(len(shown(each)) + 2 for each in known)), LONGEST_LISTING)
    options = ", ".join(map(shown, islice(known, count)))
    more = f" and {len(known) - count} more" * (len(known) > count)
    return f"Use {options}." if len(known) == 1 else f"Use one of {options}{more}."


def _slips(typed: str, word: str) -> float:
    """How many letters were dropped, added, changed or swapped. Infinite if that makes it another word."""
    one, other = (folded(each[:200]).replace(" ", "") for each in (typed, word))
    allowed = 2 if max(len(one), len(other)) >= 7 else 1 if min(len(one), len(other)) >= 3 else 0
    if abs(len(one) - len(other)) > allowed or any(
        (part in one and opposite in other) or (part in other and opposite in one)
        for part, opposite in (("min", "max"), ("dry", "wet"))
    ):
        return math.inf
    counts = {(i, j): i + j for i in range(len(one) + 1) for j in range(len(other) + 1)}
    for i, j in product(range(len(one)), range(len(other))):
        swapped = counts[i - 1, j - 1] + 1 if i and j and one[i - 1 : i + 1] == other[j] + other[j - 1] else 9
        changed = counts[i, j] + (one[i] != other[j])
        counts[i + 1, j + 1] = min(counts[i, j + 1] + 1, counts[i + 1, j] + 1, changed, swapped)
    return count if (count := counts[len(one), len(other)]) <= allowed else math.inf


def optional(library: str, extra: str, purpose: str) -> ModuleType:
    """Import `library`, or say which extra installs it. `purpose` names what needs it."""
    try:
        return importlib.import_module(library)
    except ImportError as error:
        state = "is not installed" if error.name == library else f"cannot be loaded ({error})"
        raise InputError(
            f'{purpose} needs {library}, which {state}. Run pip install ".[{extra}]" in a clone of rpo-opt.'
        ) from None
