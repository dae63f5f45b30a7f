"""How near a tour comes to each limit that its mission sets."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.plots.tracks import LOSS, Drift, Track, clearance_of
from rpo_opt.plotting.charts import Curve, Margin
from rpo_opt.plotting.drawing import INK, ZONE

DOTS: dict[str, Any] = {"ls": "none", "marker": "D", "ms": 3}


def list_margins(mission: Tour, tracks: list[Track], loss: Drift | None) -> list[Margin]:
    """One margin for each kind of limit in the mission."""
    return [
        *_path_margins(mission, tracks, loss),
        *_thrust_margins(mission, tracks),
        *_burn_margins(mission, tracks),
    ]


def _path_margins(mission: Tour, tracks: list[Track], loss: Drift | None) -> Iterator[Margin]:
    def curves(measure: Callable[[Track], Floats]) -> list[Curve]:
        return [Curve(track.times, measure(track), track.colour) for track in tracks]

    if mission.keep_out:
        clearance = clearance_of(mission)
        lines = curves(lambda track: clearance(track.times, track.states[:, :3]))
        if loss:
            lines.append(Curve(loss.times, loss.clearances, ZONE, LOSS | {"markevery": [0]}))
        yield Margin("Zone clearance", "length", lines, [(0, ZONE)], True)
    if mission.min_separation and len(tracks) > 1:
        times = np.unique(np.concatenate([track.times for track in tracks]))
        places = [track.flight.path.positions(times) for track in tracks]
        gaps = np.min([np.linalg.norm(one - other, axis=1) for one, other in combinations(places, 2)], axis=0)
        yield Margin(
            "Least separation", "length", [Curve(times, gaps, INK)], [(mission.min_separation, ZONE)], True
        )
    if mission.max_range:
        lines = curves(lambda track: np.linalg.norm(track.states[:, :3], axis=1))
        yield Margin("Range", "length", lines, [(mission.max_range, ZONE)], False)
    if mission.max_speed:
        lines = curves(lambda track: np.linalg.norm(track.states[:, 3:], axis=1))
        yield Margin("Speed", "speed", lines, [(mission.max_speed, ZONE)], False)


def _thrust_margins(mission: Tour, tracks: list[Track]) -> Iterator[Margin]:
    """Thrust in the norm that is limited. An impulse counts as spread over one step."""
    curves, limits = [], []
    for track in tracks:
        vehicle, path = track.flight.vehicle, track.flight.path
        if vehicle.max_acceleration:
            order = 2 if vehicle.thrust_norm == "l2" else np.inf
            times, kicks = track.impulses
            thrust = np.linalg.norm(path.accelerations, order, axis=1)
            curves.append(
                Curve(path.breakpoints, thrust, track.colour, {"drawstyle": "steps-post", "lw": 0.9})
            )
            curves.append(
                Curve(times, np.linalg.norm(kicks, order, axis=1) / mission.step, track.colour, DOTS)
            )
            limits.append((vehicle.max_acceleration, track.colour))
    if limits:
        title = "Thrust" if mission.burns == "finite" else "Thrust over a step"
        yield Margin(title, "acceleration", curves, _shared(limits), False)


def _burn_margins(mission: Tour, tracks: list[Track]) -> Iterator[Margin]:
    """What each thruster gives in each step or impulse in which it fires."""
    curves, limits = [], []
    middles = (np.arange(mission.steps) + 0.5) * mission.step
    for track in tracks:
        vehicle, path = track.flight.vehicle, track.flight.path
        if vehicle.min_burn:
            thrust = path.accelerations[np.searchsorted(path.breakpoints, middles) - 1]
            times, kicks = (
                np.append(middles, track.impulses[0]),
                np.vstack([thrust * mission.step, track.impulses[1]]),
            )
            sizes = np.abs(kicks) if vehicle.fuel_norm == "l1" else np.linalg.norm(kicks, axis=1)[:, None]
            fired = sizes > 1e-6 * vehicle.min_burn
            curves.append(Curve(times[np.nonzero(fired)[0]], sizes[fired], track.colour, DOTS))
            limits.append((vehicle.min_burn, track.colour))
    if limits:
        yield Margin("Size of each firing", "speed", curves, _shared(limits), True)


def _shared(limits: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """Limits keep their vehicles' colours only if they differ."""
    return limits if len({limit for limit, _ in limits}) > 1 else [(limits[0][0], ZONE)]
