"""Which files a request leads to, and all that can be refused before there is a plan."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from rpo_opt.core.errors import InputError, located, optional
from rpo_opt.core.files import PathLike, as_path, check_output
from rpo_opt.core.kinds import has_part
from rpo_opt.core.mission import Mission
from rpo_opt.core.units import read_epoch
from rpo_opt.io.writers.clock import Clock

INERTIAL = (".oem", ".opm", ".e")
FORMATS = (*INERTIAL, ".csv", ".html")
TABLES = ("burns", "trajectory", "visits")
LONGEST_NAME = 40


class Output(NamedTuple):
    """One file. `form` is a suffix or the name of a table; `vehicle` counts in the mission's order."""

    path: Path
    form: str
    vehicle: int = 0


def time_zero(mission: Mission, epoch: str | datetime | None) -> datetime | None:
    """The mission's epoch, or else the one given."""
    own: datetime | None = getattr(mission, "epoch", None)
    if epoch is None:
        return own
    with located("epoch"):
        given = read_epoch(epoch)
        if own not in (None, given):
            raise InputError(f"the plan was made for {own:%Y-%m-%dT%H:%M:%S}Z. Leave the epoch out.")
    return given


def outputs(mission: Mission, paths: Sequence[PathLike], epoch: str | datetime | None) -> list[Output]:
    """The files that these paths stand for, each of which can be written."""
    start, found = time_zero(mission, epoch), dict[str, Output]()
    for path in paths:
        check_output(path, FORMATS)
        with located(path):
            files = list(_outputs(mission, as_path(path), start))
        for file in files:
            check_output(file.path, FORMATS)
            if found.setdefault(os.path.realpath(file.path).casefold(), file)[1:] != file[1:]:
                raise InputError(f"{file.path}: two outputs would share this name. Choose another for one.")
    return list(found.values())


def _outputs(mission: Mission, path: Path, start: datetime | None) -> Iterator[Output]:
    suffix, flies = path.suffix.lower(), has_part(mission.kind, "scenario")
    named = [table for table in TABLES if suffix == ".csv" and path.stem.lower().endswith(table)]
    if not flies and (suffix != ".csv" or named not in ([], ["visits"])):
        raise InputError(
            f'a plan of kind "{mission.kind}" has visits, but no burns or trajectories. Write visits.csv.'
        )
    if named:
        yield Output(path, named[0])
    elif suffix == ".csv":
        yield from (Output(_tagged(path, table), table) for table in (TABLES if flies else ("visits",)))
    elif suffix == ".html":
        optional("plotly", "interactive", "the 3-D page")
        yield Output(path, suffix)
    else:
        if orbit := getattr(mission, "orbit", None):
            orbit.central_body.require_earth("a flight file", "Write .csv or .html.")
        _check_start(start)
        tags = file_tags([vehicle.name for vehicle in getattr(mission, "vehicles", ())])
        for index, tag in enumerate(tags):
            yield Output(path if len(tags) == 1 else _tagged(path, tag), suffix, index)


def _check_start(start: datetime | None) -> None:
    if start is None:
        example = "2026-03-20T12:00:00Z"
        raise InputError(
            "this format needs the date of time zero, and the mission has no epoch. "
            f'Add epoch = "{example}" to it, or date a saved plan: '
            f"rpo-opt write PLAN.json FILE --epoch {example} (in Python, epoch=)."
        )
    Clock(start)


def _tagged(path: Path, tag: str) -> Path:
    return path.with_name(f"{path.stem}-{tag}{path.suffix}")


def file_tags(names: Sequence[str]) -> list[str]:
    """Names as parts of file names: letters, digits and hyphens, distinct even where case is ignored."""
    tags: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        tag = "-".join(re.findall("[A-Za-z0-9]+", letters))[:LONGEST_NAME].rstrip("-") or str(number)
        while tag.lower() in tags:
            tag += f"-{number}"
        tags[tag.lower()] = tag
    return list(tags.values())
