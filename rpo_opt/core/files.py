"""Writing files so that a failure never damages what was there."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rpo_opt.core.errors import InputError, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]

PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` in one step on success."""
    with _temporary(path) as (temporary, target):
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)


def write_text(path: PathLike, text: str) -> None:
    """Replace a file by this text, in UTF-8."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def check_output(path: PathLike, formats: Sequence[str]) -> None:
    """Refuse a suffix not among `formats`, and raise now what `replacing` would raise later."""
    with _temporary(path) as (temporary, _):
        if temporary.suffix.lower() not in formats:
            raise InputError(f"{path}: cannot write this format. End the name in {' or '.join(formats)}.")


def drawn(draw: Callable[[], "Figure"], path: PathLike | None) -> "Figure":
    """The figure that `draw` makes, saved if there is a path. A bad path is refused before the drawing."""
    if path is None:
        return draw()
    check_output(path, PLOT_FORMATS)
    figure = draw()
    with replacing(path) as temporary:
        figure.savefig(temporary)
    return figure


def as_path(path: object) -> Path:
    """A user's path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"{shown(path)} is not the path of a file.")
    return Path(os.path.expanduser(path))


@contextmanager
def _temporary(path: PathLike) -> Iterator[tuple[Path, Path]]:
    given = as_path(path)
    try:
        target = Path(os.path.realpath(given))
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise InputError(f"{path}: this is a folder. Give the name of a file.")
        if given.exists() and not given.is_file():
            raise InputError(f"{path}: this is a device or a pipe. Give the name of an ordinary file.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: the file is read-only. Choose another name.")
        temporary = target.with_name(f".rpo-opt-{os.urandom(6).hex()}{given.suffix}")
        temporary.touch(exist_ok=False)
        try:
            yield temporary, target
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from None
