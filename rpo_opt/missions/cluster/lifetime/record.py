"""All that a run knows, and the checkpoint file that holds it."""

import hashlib
import json
from pathlib import Path

from pydantic import BaseModel

from rpo_opt.core.errors import InputError
from rpo_opt.core.files import write_text
from rpo_opt.missions.cluster.forces import ForceModel
from rpo_opt.missions.cluster.mission import Cluster


class Establishment(BaseModel, frozen=True):
    """A manoeuvre as flown: why, each module's propellant, and the largest misses of the terminal states."""

    start: float
    end: float
    cause: str
    propellant: list[float]
    position_miss: float
    velocity_miss: float


class Stretch(BaseModel, frozen=True):
    """The least and greatest of each watched quantity, over a manoeuvre or up to fifteen orbits of coast."""

    start: float
    end: float
    coasting: bool
    lows: list[float]
    highs: list[float]


class Record(BaseModel):
    """The present inertial states and masses, and the way to them."""

    time: float = 0.0
    states: list[list[float]]
    masses: list[float]
    # The columns of the limits that are broken and not yet mended, and whether each from below.
    broken: list[tuple[int, bool]] = []
    manoeuvres: list[Establishment] = []
    history: list[Stretch] = []


class _Checkpoint(BaseModel):
    run: str
    checksum: str
    record: Record


def save(path: Path, record: Record, mission: Cluster, forces: ForceModel) -> None:
    """Replace the checkpoint in one step."""
    content = _Checkpoint(run=_digest(mission, forces), checksum=_digest(record), record=record)
    write_text(path, content.model_dump_json())


def load(path: Path, mission: Cluster, forces: ForceModel) -> Record:
    """The record of an earlier run of this mission under these forces."""
    mend = "Choose another name, or delete the file to start again."
    try:
        content = _Checkpoint.model_validate(json.loads(path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: this is not a checkpoint of a lifetime run. {mend}") from None
    if content.run != _digest(mission, forces):
        raise InputError(f"{path}: this checkpoint is from another mission or force model. {mend}")
    if content.checksum != _digest(content.record):
        raise InputError(f"{path}: this checkpoint was changed after it was written. {mend}")
    return content.record


def _digest(data: BaseModel, forces: ForceModel | None = None) -> str:
    # Without the defaults, a key added to missions later does not outdate a checkpoint.
    keys = data.model_dump_json(exclude_defaults=True)
    # Stored checkpoints know the force model's class by this name.
    return hashlib.sha256(f"{keys}{str(forces).replace('ForceModel', 'Forces')}".encode()).hexdigest()
