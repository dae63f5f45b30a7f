"""What a tour's picture shows, sampled from the replay."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Visit
from rpo_opt.missions.tour.constraints.base import impulse_arrays
from rpo_opt.missions.tour.risk.covariance import ClosedLoop
from rpo_opt.missions.tour.risk.guidance import closed_loops
from rpo_opt.missions.tour.verify.passive_safety import worst_loss
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay
from rpo_opt.missions.tour.verify.zones import outside_corridors
from rpo_opt.plotting.drawing import vehicle_colour
from rpo_opt.verification.checks import STEP_TOLERANCE
from rpo_opt.verification.replay import fly

SAMPLES = 2000
# The tube round a path is this many standard deviations wide, on each side.
TUBE_SIGMAS = 3
TUBE_EDGE: dict[str, Any] = {"lw": 0.9, "ls": ":"}

VISIT: dict[str, Any] = {"marker": "o", "ms": 5.5, "mec": "white", "mew": 0.7, "ls": "none", "zorder": 7}
DWELL: dict[str, Any] = {"lw": 6, "alpha": 0.35, "solid_capstyle": "butt"}
LOSS: dict[str, Any] = {
    "color": "#7a1620",
    "lw": 1.2,
    "ls": "-.",
    "marker": "X",
    "ms": 6,
    "mew": 0,
    "zorder": 8,
}


@dataclass(frozen=True, eq=False)
class Track:
    """A vehicle's flight, with its visits in the order flown. An impulse's time is listed for each state."""

    flight: VehicleReplay
    colour: str
    visits: list[Visit]
    times: Floats
    states: Floats
    # The state (visits, 6) in which each visit begins, between any impulses of arrival and departure.
    meetings: Floats
    # The flight's covariance, if the mission has errors.
    loop: ClosedLoop | None = None

    @property
    def arrivals(self) -> Floats:
        """When each visit begins."""
        return np.array([visit.start for visit in self.visits])

    @property
    def dwells(self) -> list[Visit]:
        """The visits that last."""
        return [visit for visit in self.visits if visit.end > visit.start]

    @property
    def impulses(self) -> tuple[Floats, Floats]:
        """The times (n,) and vectors (n, 3) of the impulses."""
        return impulse_arrays(self.flight.plan.impulses)

    def between(self, start: float, end: float) -> slice:
        """The samples from one time to another."""
        return slice(np.searchsorted(self.times, start), np.searchsorted(self.times, end, side="right"))


class Drift(NamedTuple):
    """The free drift after a loss of thrust, and its clearance from the zones: infinite if none applies."""

    times: Floats
    positions: Floats
    clearances: Floats


def tracks_of(replay: TourReplay) -> list[Track]:
    """Sample each vehicle's flight."""
    loops = closed_loops(replay)
    tracks = [_track_of(replay, index) for index in range(len(replay.vehicles))]
    return [replace(track, loop=loops[index]) for index, track in enumerate(tracks)] if loops else tracks


def _track_of(replay: TourReplay, index: int) -> Track:
    flight = replay.vehicles[index]
    path, visits = flight.path, sorted(flight.plan.visits, key=lambda visit: visit.start)
    stays = [time for visit in visits for time in (visit.start, visit.end)]
    times = np.unique(np.r_[np.linspace(0, path.breakpoints[-1], SAMPLES), path.breakpoints, stays])
    meetings = np.reshape([_meeting(replay, flight, visit) for visit in visits], (-1, 6))
    return Track(flight, vehicle_colour(index), visits, *_every_state(flight, times), meetings)


def _meeting(replay: TourReplay, flight: VehicleReplay, visit: Visit) -> Floats:
    states = flight.path.instant_states(visit.start, STEP_TOLERANCE * replay.mission.step)
    misses = np.linalg.norm(states - replay.visit_path(visit.target).states(visit.start), axis=1)
    return np.asarray(states[misses.argmin()])


def worst_drift(replay: TourReplay) -> Drift | None:
    """Of the drifts from all grid times, the one that comes nearest a zone, if passive safety is required."""
    mission = replay.mission
    if not (horizon := mission.passive_safety) or not (loss := worst_loss(replay)):
        return None
    times = np.union1d(np.linspace(loss.time, loss.time + horizon, 300), [loss.closest.time])
    # The replay starts at time zero, so this flies the state at time zero that drifts into the one wanted.
    paths = [fly(mission.orbit, unit, loss.time + horizon) for unit in np.eye(6)]
    weights = np.linalg.solve(np.transpose([path.states(loss.time) for path in paths]), loss.state)
    positions = np.tensordot(weights, [path.positions(times) for path in paths], 1)
    part = next(each.plan for each in replay.vehicles if each.vehicle.name == loss.vehicle)
    clearances = [
        np.where(
            (zone.span[0] <= times) & (times <= zone.span[1]),
            replay.clearance(zone, times, positions),
            np.inf,
        )
        for index, zone in enumerate(mission.keep_out)
        if index == loss.zone or outside_corridors(mission, index, part, times[0])
    ]
    return Drift(times, positions, np.min(clearances, axis=0))


def _every_state(flight: VehicleReplay, times: Floats) -> tuple[Floats, Floats]:
    """The times and their states, with the state before each impulse put in."""
    states = flight.path.states(times)
    for time in {impulse.time for impulse in flight.plan.impulses}:
        earlier = flight.path.instant_states(time)[:-1]
        at = [int(np.searchsorted(times, time))] * len(earlier)
        times, states = np.insert(times, at, time), np.insert(states, at, earlier, axis=0)
    return times, states
