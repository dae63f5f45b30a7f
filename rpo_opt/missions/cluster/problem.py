"""One manoeuvre's problem as plain arrays, and its answer. Everything is SI, in inertial axes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_RADIUS, perigee_rate

if TYPE_CHECKING:
    from rpo_opt.missions.cluster.mission import Cluster


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays have one row for each module, the payload's first. Time runs from 0 to `duration`."""

    states: Floats
    masses: Floats
    # The force while burning, and the flows in kg/s while burning and while dumping. Any may be zero.
    thrusts: Floats
    burn_flows: Floats
    dump_flows: Floats
    # ρ S C_D / 2, so that drag accelerates by −drags |v| v / mass.
    drags: Floats
    duration: float
    time_shifts: Floats
    raan_shifts: Floats
    # The least that each module may weigh; zero where its propellant is not limited.
    dry_masses: Floats
    # The payload's final semi-major axis, eccentricity and inclination.
    reference: tuple[float, float, float] | None = None
    min_distance: float = 0.0
    max_distance: float = math.inf
    min_pulse: float = 0.0
    # Each final mass over the payload's. None leaves the masses free.
    mass_ratios: Floats | None = None
    # Whether the copies of the payload's state are exact, or of second order in the time shift.
    exact: bool = True

    @classmethod
    def of(cls, mission: Cluster) -> Problem:
        """The mission's own manoeuvre."""
        modules, goal = mission.vehicles, mission.reference

        def each(name: str) -> Floats:
            return np.array([getattr(module, name) for module in modules], dtype=float)

        return cls(
            states=np.array([module.orbit.inertial_state_at(0.0) for module in modules]),
            masses=each("mass"),
            thrusts=each("burn_thrust"),
            burn_flows=each("burn_flow"),
            dump_flows=each("dump_flow"),
            drags=mission.density * each("area") * each("drag_coefficient") / 2,
            duration=mission.duration,
            time_shifts=each("time_shift"),
            raan_shifts=each("raan_shift"),
            dry_masses=np.array([0.0 if m.propellant is None else m.mass - m.propellant for m in modules]),
            reference=(goal.semi_major_axis, goal.eccentricity, goal.inclination) if goal else None,
            min_distance=mission.min_distance or 0.0,
            max_distance=mission.max_distance or math.inf,
            min_pulse=mission.min_pulse or 0.0,
            mass_ratios=None if mission.mass_ratios is None else np.array(mission.mass_ratios),
            exact=mission.terminal == "exact",
        )

    @property
    def peak_rate(self) -> float:
        """About the fastest that any module turns about the Earth, in rad/s."""
        return perigee_rate(self.states, lowest=EARTH_RADIUS / 2)

    @property
    def count(self) -> int:
        """The number of modules."""
        return len(self.masses)

    def restarted(self, states: Floats, masses: Floats, duration: float | None = None) -> Problem:
        """The same goal from other states, with this much time left."""
        return self.but(
            states=np.array(states, dtype=float),
            masses=np.array(masses, dtype=float),
            duration=self.duration if duration is None else float(duration),
        )

    def but(self, **changes: Any) -> Problem:
        """A copy with some fields changed."""
        return replace(self, **changes)


class FullBurn(NamedTuple):
    """A burn at full thrust along an inertial unit vector."""

    start: float
    end: float
    direction: tuple[float, float, float]


class DumpSpan(NamedTuple):
    """Opposed thrusters firing together: mass leaves, and no force results."""

    start: float
    end: float


@dataclass(frozen=True)
class Manoeuvre:
    """Each module's burns and dumps, in order of time. A dump may overlap a burn."""

    burns: tuple[tuple[FullBurn, ...], ...]
    dumps: tuple[tuple[DumpSpan, ...], ...]

    def propellant(self, problem: Problem) -> Floats:
        """The kilograms that each module uses."""
        burning, dumping = (
            np.array([sum(span.end - span.start for span in spans) for spans in modules], dtype=float)
            for modules in (self.burns, self.dumps)
        )
        return np.asarray(burning * problem.burn_flows + dumping * problem.dump_flows)

    def after(self, time: float) -> Manoeuvre:
        """What is left at this time, on a clock that starts then: a guess for the restarted problem."""

        def rest(spans: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(
                span._replace(start=max(span.start - time, 0.0), end=span.end - time)
                for span in spans
                if span.end > time
            )

        return Manoeuvre(tuple(map(rest, self.burns)), tuple(map(rest, self.dumps)))
