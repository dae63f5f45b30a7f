"""What an orbit file says of one object's motion. States are in GCRF, and instants as in `clocks`."""

import math
import re
from abc import ABC, abstractmethod
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from sgp4.api import SGP4_ERRORS

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, folded, shown
from rpo_opt.core.orbit import EARTH_RADIUS, MAX_ORBIT_SIZE, Orbit
from rpo_opt.core.units import DAY
from rpo_opt.dynamics.clocks import to_utc
from rpo_opt.dynamics.earth_frames import to_gcrf
from rpo_opt.dynamics.frames import inertial_to_elements
from rpo_opt.dynamics.gravity import coast

# How many days a state is carried from its own epoch: by SGP4, and by gravity with J2.
ELEMENTS_REACH, STATE_REACH = 30, 7
# Epochs are rounded to a microsecond.
SAME_INSTANT = 2e-6
# An ephemeris is not interpolated where a coast from one line misses the next by more metres than this.
MAX_MISFIT = 2000.0
MAX_SPEED = 2e4
# Nothing stays in orbit below this height, in km. SGP4 is asked for it every so many minutes.
LOWEST, DECAY_STEP = 80.0, 10.0
# Catalogue numbers for analysts' objects, which several may share.
_PROVISIONAL = range(70_000, 100_000)
_PLACEHOLDER = re.compile(r"(unknown|tb[ad]|n/?a|none|null|unnamed|object|0*)( to be assigned)?( \[\d+\])?")


def catalogue_number(text: str) -> int | None:
    """The number in a cell, where a spreadsheet may have written 39508 as 39,508 or 39508.0."""
    found = re.fullmatch(r"(\d{1,3}(?:[,. ]?\d{3}){0,2})(?:[.,]00?)?", text, re.ASCII)
    return int(re.sub(r"\D", "", found[1])) if found else None


def check_centre(centre: str) -> None:
    """Refuse a file whose states are about another body."""
    if centre.upper() != "EARTH":
        raise InputError(f"the centre is {shown(centre)}, and only Earth orbits can be read from files.")


def stamp(instant: float) -> str:
    """The instant as a mission's `epoch` takes it."""
    return to_utc(instant).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """One element set, state or stretch of ephemeris, which holds from `epoch`."""

    epoch: float

    @abstractmethod
    def state_at(self, instant: float) -> Floats:
        """The position and velocity (6,), in SI units."""

    def remoteness(self, instant: float) -> float:
        """The seconds between the instant and the data."""
        return abs(instant - self.epoch)

    def _check_reach(self, instant: float, days: int) -> None:
        if self.remoteness(instant) > days * DAY:
            raise InputError(
                f"its data are of {stamp(self.epoch)}, {self.remoteness(instant) / DAY:.1f} days from the "
                f"mission's epoch, {stamp(instant)}. The limit is {days} days: "
                "give newer data, or another epoch."
            )


@dataclass(frozen=True, eq=False)
class Unusable(Source):
    """A record that cannot be read. It stops only a mission that uses its object."""

    fault: str
    is_element_set: bool

    def state_at(self, instant: float) -> Floats:
        raise InputError(self.fault)


@dataclass(frozen=True, eq=False)
class MeanElements(Source):
    """A TLE or an OMM, as sgp4's record, and the start of its DECAY_DATE."""

    record: Any
    decay: float = math.inf

    def state_at(self, instant: float) -> Floats:
        self._check_reach(instant, ELEMENTS_REACH)
        self.check_in_orbit(instant)
        _, position, velocity = self.record.sgp4_tsince((instant - self.epoch) / 60)
        return to_gcrf(_checked(1e3 * np.array([*position, *velocity])), "TEME", instant)

    def check_in_orbit(self, instant: float) -> None:
        """Refuse an object that comes down on the way to the instant, since SGP4 later gives orbits again."""
        if instant >= self.decay:
            raise InputError(
                f"it has decayed: its DECAY_DATE is {stamp(self.decay)[:10]}. Give an earlier epoch."
            )
        days = np.clip(instant - self.epoch, -2 * ELEMENTS_REACH * DAY, 2 * ELEMENTS_REACH * DAY) / DAY
        days = np.linspace(0, days, 1 + math.ceil(abs(days) * 1440 / DECAY_STEP))
        record = self.record
        errors, positions, _ = record.sgp4_array(
            np.full_like(days, record.jdsatepoch), record.jdsatepochF + days
        )
        failed = (errors > 0) | ~(np.linalg.norm(positions, axis=1) > EARTH_RADIUS / 1e3 + LOWEST)
        if failed.any():
            day, error = days[failed][0], int(errors[failed][0])
            cause = "it has decayed by then" if day > 0 or not error else SGP4_ERRORS[error]
            raise InputError(
                f"SGP4 fails at {stamp(round(self.epoch + day * DAY))}: {cause}. Check the epoch."
            )


@dataclass(frozen=True, eq=False)
class StateVector(Source):
    """An OPM: one state, and the start and end of each manoeuvre."""

    state: Floats
    frame: str
    frozen_at: float | None
    manoeuvres: tuple[tuple[float, float], ...]

    def state_at(self, instant: float) -> Floats:
        self._check_reach(instant, STATE_REACH)
        if self.remoteness(instant) > SAME_INSTANT:
            for start in self.burns_within(*sorted((self.epoch, instant))):
                raise InputError(
                    f"it manoeuvres at {stamp(start)}, between its own epoch and the mission's. "
                    "Give a state from after the manoeuvre."
                )
        state = to_gcrf(_checked(self.state), self.frame, self.epoch, self.frozen_at)
        return _coasted(state, instant - self.epoch)

    def burns_within(self, first: float, last: float) -> list[float]:
        """The start of each manoeuvre from `first` until just before `last`."""
        return [
            start
            for start, end in self.manoeuvres
            if start < last - SAME_INSTANT and end >= first - SAME_INSTANT
        ]


@dataclass(frozen=True, eq=False)
class Ephemeris(Source):
    """One segment of an OEM, usable from `epoch` to `end`."""

    end: float
    instants: list[float]
    states: Floats
    frame: str
    frozen_at: float | None

    def remoteness(self, instant: float) -> float:
        return max(self.epoch - instant - SAME_INSTANT, instant - self.end - SAME_INSTANT, 0.0)

    def state_at(self, instant: float) -> Floats:
        """Coast from the line before, and interpolate only what that coast misses at the line after.

        Unlike a polynomial through the states, this holds when lines are a large part of an orbit apart.
        """
        if self.remoteness(instant):
            raise InputError(
                f"the mission's epoch, {stamp(instant)}, lies outside its ephemeris, whose nearest part runs "
                f"from {stamp(self.epoch)} to {stamp(self.end)}. Give an epoch within it."
            )
        index = max(bisect_right(self.instants, instant + SAME_INSTANT) - 1, 0)
        wait = instant - self.instants[index]
        if wait <= 2 * SAME_INSTANT or index + 1 == len(self.instants):
            return _coasted(self.line(index), wait)
        step = self.instants[index + 1] - self.instants[index]
        if step <= STATE_REACH * DAY:
            path = coast(self.line(index), step, j2=True)
            misfit = self.line(index + 1) - path.states(step)
            if max(math.hypot(*misfit[:3]), math.hypot(*misfit[3:]) * step / 4) <= MAX_MISFIT:
                curve = CubicHermiteSpline([0, step], [np.zeros(3), misfit[:3]], [np.zeros(3), misfit[3:]])
                return np.asarray(path.states(wait) + np.concatenate([curve(wait), curve(wait, 1)]))
        raise InputError(
            f"its lines at {stamp(self.instants[index])} and {stamp(self.instants[index + 1])} are too far "
            "apart, or too unlike a coast, to interpolate. Give one of those times as the epoch."
        )

    def line(self, index: int) -> Floats:
        """The state of one line."""
        return to_gcrf(_checked(self.states[index]), self.frame, self.instants[index], self.frozen_at)


@dataclass(frozen=True, eq=False)
class Entry:
    """An object as a file lists it. A row of the UCS table has no sources, and may have a longitude.

    `message` counts the messages of its file, and `former_names` are those of its older records.
    """

    name: str
    number: int | None = None
    designator: str = ""
    sources: tuple[Source, ...] = ()
    longitude: float | None = None
    message: int = 0
    former_names: tuple[str, ...] = ()

    @property
    def fault(self) -> str:
        """Why it cannot be used; empty if it can."""
        return next((source.fault for source in self.sources if isinstance(source, Unusable)), "")

    @property
    def identity(self) -> int | str | None:
        """Its catalogue number or else its international designator, if that is its alone."""
        if self.number:
            return None if self.number in _PROVISIONAL else self.number
        return international(self.designator)

    @property
    def is_nameless(self) -> bool:
        """Whether its name is a word such as UNKNOWN."""
        return bool(_PLACEHOLDER.fullmatch(folded(self.name)))

    @property
    def epoch(self) -> float:
        """The epoch of its newest elements or state, or the start of its ephemeris."""
        pick = min if isinstance(self.sources[0], Ephemeris) else max
        return pick(source.epoch for source in self.sources)

    def source_at(self, instant: float) -> Source:
        """The source nearest the instant; of equals, the later."""
        return min(reversed(self.sources), key=lambda source: (source.remoteness(instant), -source.epoch))

    def is_same(self, other: "Entry") -> bool:
        """Whether the two, perhaps from different files, are one object."""
        if self.identity and type(self.identity) is type(other.identity):
            return self.identity == other.identity
        designators = international(self.designator), international(other.designator)
        if all(designators) and not (self.number and other.number):
            return designators[0] == designators[1]
        return self is other or (folded(self.name) == folded(other.name) and not self.is_nameless)


def international(designator: str) -> str | None:
    """An international designator as "2020-999A", however it is written; None for any other text."""
    found = re.fullmatch(r"(19|20)?(\d\d) ?(\d{3}) ?([a-z]{1,3})", folded(designator), re.ASCII)
    return found and f"{found[1] or (19 if found[2] >= '57' else 20)}{found[2]}-{found[3]}{found[4].upper()}"


def osculating(state: Floats) -> Orbit:
    """The orbit through an inertial state."""
    size, eccentricity, *angles = inertial_to_elements(state)
    names = ("inclination", "raan", "arg_perigee", "true_anomaly")
    turns: dict[str, Any] = {name: f"{angle!r} rad" for name, angle in zip(names, angles, strict=True)}
    return Orbit(semi_major_axis=size, eccentricity=float(eccentricity), **turns)


def _checked(state: Floats) -> Floats:
    radius, speed = math.hypot(*state[:3]), math.hypot(*state[3:])
    if not (0.99 * EARTH_RADIUS < radius < MAX_ORBIT_SIZE and speed < MAX_SPEED):
        raise InputError(
            f"{radius / 1e3:.6g} km from the Earth's centre at {speed / 1e3:.6g} km/s is no Earth orbit. "
            "Check the numbers: orbit files are in km and km/s."
        )
    return state


def _coasted(state: Floats, wait: float) -> Floats:
    if wait == 0:
        return state
    # Gravity is reversible: going back is going forward with the velocity turned round.
    turn = np.repeat([1, math.copysign(1, wait)], 3)
    return np.asarray(turn * coast(turn * state, abs(wait), j2=True).states(abs(wait)))
