"""What the writers draw on, each part computed once, and the words that all inertial files share."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.kinds import has_part, part
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import EARTH_SPIN, SOLAR_PRESSURE
from rpo_opt.dynamics.gravity import origin_frames
from rpo_opt.io.writers.clock import Clock
from rpo_opt.verification.propagator import lowest_point
from rpo_opt.verification.scenario import Ephemeris, Scenario

# CCSDS allows 254 characters to a line.
LONGEST_VALUE = 200
# In seconds: short enough that the altitude of any Earth orbit is smooth in between.
LOOK_INTERVAL = 600.0


@dataclass
class Source:
    """A verified plan, and the date of its time zero. Writers add to `notes` what the user should know."""

    plan: Plan
    epoch: datetime | None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def replayed(self) -> Scenario:
        """The motion that the replay has checked."""
        return self._flown(real=False)

    @cached_property
    def real(self) -> Scenario:
        """The motion under nonlinear gravity."""
        with np.errstate(all="ignore"):
            flown = self._flown(real=True)
            times = np.linspace(0, flown.duration, int(flown.duration / LOOK_INTERVAL) + 2)
            for each in flown.vehicles:
                altitude, time = lowest_point(flown.origin, each.motion, times, EARTH_RADIUS)
                if not altitude >= 0:
                    raise InputError(
                        f"under {flown.model}, {shown(each.part.name)} is {-altitude / 1e3:.4g} km below the "
                        f"surface at {time:.6g} s, so no flight file is written. Plan a tour with "
                        "truth = { correct = true }, or raise the orbit."
                    )
        return flown

    def _flown(self, *, real: bool) -> Scenario:
        mission = self.plan.mission
        if not has_part(mission.kind, "scenario"):
            raise InputError(f'a plan of kind "{mission.kind}" has no trajectories.')
        flown: Scenario = part(mission.kind, "scenario")(mission, self.plan, real)
        return flown

    @cached_property
    def clock(self) -> Clock:
        """The calendar of a plan that has an epoch."""
        assert self.epoch is not None
        return Clock(self.epoch)


_latest: list[Source] = []


def flyable(plan: Plan) -> Source:
    """The source of a plan whose schedule fits its mission. The latest is kept, to be flown once."""
    for source in _latest:
        if source.plan is plan:
            return source
    if not plan.found:
        raise InputError(f"there is no plan to fly: the status is {plan.status}. {plan.message}".rstrip())
    if not (schedule := plan.verify().checks[0]).ok:
        raise InputError(f"the plan cannot be flown: {schedule.detail}. Solve the mission again.")
    _latest[:] = [source := Source(plan, getattr(plan.mission, "epoch", None))]
    return source


def inertial(flown: Scenario, times: Floats, relative: Floats) -> Floats:
    """The inertial states (..., 6) of RTN states at those times."""
    origin = flown.origin(times)
    return np.asarray(
        origin + np.linalg.solve(origin_frames(flown.forces, times, origin), relative[..., None])[..., 0]
    )


def number(value: float) -> str:
    """Sixteen significant digits, the most that CCSDS allows."""
    return f"{value + 0.0: .15e}"


def plain(name: str) -> str:
    """A name as one line of ASCII, with escapes for what a reader could take for a key, unit or comment."""
    text = name.encode("unicode_escape").decode("ascii")
    text = re.sub(
        r"[=\[\]]|C(?=OMMENT|OVARIANCE_ST)|M(?=ETA_ST)|B(?=EGIN )|E(?=ND )",
        lambda c: f"\\x{ord(c[0]):02x}",
        text,
    )
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 3] + "..."


def comments(marker: str, sentences: Iterable[str]) -> Iterator[str]:
    """Comment lines of a legal length."""
    for sentence in sentences:
        yield from (f"{marker} {line}" for line in textwrap.wrap(sentence, 150))


def provenance(flown: Scenario, flight: Ephemeris) -> Iterator[str]:
    """The force model, and how far this vehicle misses under it."""
    yield f"The planned manoeuvres, flown with no feedback under {flown.model}. No other force acts."
    bulge = f", J2 {EARTH_J2!r} about the z axis, radius {EARTH_RADIUS / 1e3!r} km" if flown.forces.j2 else ""
    yield f"GM {EARTH_MU / 1e9!r} km**3/s**2{bulge}."
    if flown.forces.density:
        yield (
            f"Drag acts in air of {flown.forces.density!r} kg/m**3 that turns at {EARTH_SPIN!r} rad/s about "
            f"the z axis, on a constant Cd A / m of {flight.exposure.drag!r} m**2/kg."
        )
    if sun := flown.forces.sun:
        place = "" if isinstance(sun, datetime) else f" The Sun stands still, 1 AU away along {list(sun)}."
        yield (
            f"Sunlight presses with {SOLAR_PRESSURE!r} N/m**2 at 1 AU, with a conical shadow, on a constant "
            f"Cr A / m of {flight.exposure.light!r} m**2/kg.{place}"
        )
    for miss in flown.misses:
        if miss.vehicle == flight.part.name:
            place = "the end state" if miss.target is None else f'"{plain(miss.target)}"'
            size = f"{miss.distance:.4f} m, {miss.speed:.3g} m/s"
            yield f"Miss at {place}, {miss.time:.10g} s from the start: {size}."


def ccsds_header(message: str, sentences: Iterable[str]) -> list[str]:
    """The header of an OEM or OPM."""
    return [
        f"CCSDS_{message}_VERS = 2.0",
        *comments("COMMENT", sentences),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = RPO-OPT",
    ]


def ccsds_metadata(flight: Ephemeris) -> list[str]:
    """The object, frame and time system of an OEM or OPM."""
    return [
        f"OBJECT_NAME = {plain(flight.part.name)}",
        "OBJECT_ID = UNKNOWN",
        "CENTER_NAME = EARTH",
        "REF_FRAME = GCRF",
        "TIME_SYSTEM = UTC",
    ]
