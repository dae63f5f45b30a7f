"""The results file of a study: a line of JSON that describes the study, then a line for each case."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Any

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.files import PathLike, as_path, check_output, replacing

FORMAT_VERSION = 1
_MEND = "Choose another name, or delete the file to start again."


@dataclass(frozen=True)
class Outcome:
    """What a case returned, or else why it failed."""

    case: str
    result: Any = None
    error: str | None = None


class Journal:
    """Appends outcomes to a file, and knows those that it held when opened."""

    def __init__(self, path: PathLike, study: Mapping[str, Any]) -> None:
        check_output(path, (".jsonl",))
        self._path = as_path(path)
        self.earlier: dict[str, Outcome] = {}
        header = json.dumps({"format_version": FORMAT_VERSION, "study": study})
        with self._reported():
            content = self._path.read_bytes() if self._path.exists() else b""
        if not content:
            with replacing(path) as temporary:
                temporary.write_bytes(f"{header}\n".encode())
            return
        first, *lines = content.split(b"\n")
        with self._reported():
            _check_header(_parsed(first), json.loads(header))
            for number, line in enumerate(lines, 2):
                if outcome := _outcome(line):
                    self.earlier[outcome.case] = outcome
                elif number > len(lines):
                    # A kill can tear only the last line.
                    os.truncate(self._path, len(content) - len(line))
                    return
                elif line.strip():
                    raise InputError(f"line {number} is damaged. Delete that line to run its case again.")
        self._write("\n")

    def append(self, outcome: Outcome) -> None:
        """Put the outcome on the disk before returning."""
        self._write(json.dumps(asdict(outcome)) + "\n")

    def _write(self, text: str) -> None:
        with self._reported(), self._path.open("ab") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

    @contextmanager
    def _reported(self) -> Iterator[None]:
        with located(self._path):
            try:
                yield
            except OSError as error:
                raise InputError(f"cannot be used: {error.strerror or error}.") from None


def _parsed(line: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(item := json.loads(line.decode("utf-8-sig")), dict):
            return item
    return {}


def _outcome(line: bytes) -> Outcome | None:
    item = _parsed(line)
    whole = item.keys() == {"case", "result", "error"} and isinstance(item["case"], str)
    return Outcome(**item) if whole else None


def _check_header(found: dict[str, Any], expected: dict[str, Any]) -> None:
    theirs, ours = found.get("study"), expected["study"]
    if found.get("format_version") != FORMAT_VERSION or not isinstance(theirs, dict):
        raise InputError(f"this is not the results file of a study. {_MEND}")
    for key in [*ours, *theirs]:
        if theirs.get(key) != ours.get(key):
            raise InputError(f"these results are of another study: {shown(key)} differs. {_MEND}")
