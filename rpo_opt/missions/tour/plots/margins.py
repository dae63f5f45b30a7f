"""How near a tour comes to each limit that its mission sets."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.base import Gauge, Margin
from rpo_opt.missions.tour.plots.tracks import LOSS, TUBE_EDGE, TUBE_SIGMAS, Drift, Track
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.plotting import charts
from rpo_opt.plotting.charts import Curve
from rpo_opt.plotting.drawing import INK, ZONE
from rpo_opt.verification.checks import STEP_TOLERANCE

# In metres: the step of the central differences that give a margin's normal.
NUDGE = 1e-4
DOTS: dict[str, Any] = {"ls": "none", "marker": "D", "ms": 3}
STEPS: dict[str, Any] = {"drawstyle": "steps-post", "lw": 0.9}


def list_margins(scene: Scene, tracks: list[Track], loss: Drift | None) -> list[charts.Margin]:
    """One chart for each title among the constraints' margins and gauges. Clearances come first."""
    margins: dict[str, dict[Track, list[Margin]]] = defaultdict(lambda: defaultdict(list))
    gauges: dict[str, dict[Track, Gauge]] = defaultdict(dict)
    for constraint in CONSTRAINTS:
        for track in tracks:
            for margin in constraint.margins(scene, track.flight.plan):
                if margin.title:
                    margins[margin.title][track].append(margin)
            for gauge in constraint.gauges(scene, track.flight.vehicle):
                gauges[gauge.title][track] = gauge
    paths = [_path_chart(scene, each, loss) for each in margins.values()]
    return [
        *(chart for _, chart in sorted(paths, key=lambda each: each[0])),
        *map(_burn_chart, gauges.values()),
    ]


def _path_chart(
    scene: Scene, margins: dict[Track, list[Margin]], loss: Drift | None
) -> tuple[tuple[bool, bool], charts.Margin]:
    """The chart's rank, and for each vehicle the value that comes nearest to the limit."""
    first = next(iter(margins.values()))[0]
    if first.mutual:
        times = np.unique(np.concatenate([track.times for track in margins]))
        every = [
            each.measure(each.relative(scene, times, track.flight.path.states(times)))
            for track, own in margins.items()
            for each in own
        ]
        curves = [Curve(times, (np.min if first.is_floor else np.max)(every, axis=0), INK)]
    else:
        curves = [curve for track, own in margins.items() for curve in _curves(scene, track, own)]
    curves += [_tube_edge(scene, track, own) for track, own in margins.items() if track.loop and first.hazard]
    if loss and any(each.drift for own in margins.values() for each in own):
        applies = np.isfinite(loss.clearances)
        curves.append(Curve(loss.times[applies], loss.clearances[applies], ZONE, LOSS | {"markevery": [0]}))
    chart = charts.Margin(first.title, first.quantity, curves, [(first.limit, ZONE)], first.is_floor)
    return (not first.is_floor, first.mutual), chart


def _curves(scene: Scene, track: Track, margins: list[Margin]) -> Iterator[Curve]:
    """The value nearest to the limit, wherever any of the margins holds: a line, or a dot at an instant."""
    margins = [each for each in margins if not each.drift]
    spans = [each.spans if each.drawn is None else each.drawn for each in margins]
    times, states = track.times, track.states
    if ends := [each.ravel() for each in spans if each is not None]:
        times = np.union1d(times, np.concatenate(ends))
        states = track.flight.path.states(times)
    sign = 1 if margins[0].is_floor else -1
    values = np.full(len(times), np.inf)
    for margin, own in zip(margins, spans, strict=True):
        held = (
            np.ones(len(times), bool)
            if own is None
            else _during(times, own, STEP_TOLERANCE * scene.mission.step)
        )
        found = sign * margin.measure(margin.relative(scene, times[held], states[held]))
        values[held] = np.minimum(values[held], found)
    runs = np.diff(np.isfinite(values), prepend=False, append=False).nonzero()[0].reshape(-1, 2)
    for start, stop in runs:
        yield Curve(
            times[start:stop], sign * values[start:stop], track.colour, DOTS if stop - start == 1 else None
        )


def _tube_edge(scene: Scene, track: Track, margins: list[Margin]) -> Curve:
    """The least clearance of the vehicle's own tube, wherever one of the margins holds."""
    assert track.loop is not None
    spreads, least = track.loop.state_covariances(track.times), np.full(len(track.times), np.inf)
    for margin in (each for each in margins if not each.drift):
        states, nudges = margin.relative(scene, track.times, track.states), NUDGE * np.eye(6)
        normals = (margin.measure(states[:, None] + nudges) - margin.measure(states[:, None] - nudges)) / (
            2 * NUDGE
        )
        edge = margin.measure(states) - TUBE_SIGMAS * np.sqrt(
            np.einsum("ti,tij,tj->t", normals, spreads, normals).clip(0)
        )
        held = margin.spans is None or _during(track.times, margin.spans, STEP_TOLERANCE * scene.mission.step)
        least = np.minimum(least, np.where(held, edge, np.inf))
    return Curve(track.times[least < np.inf], least[least < np.inf], track.colour, TUBE_EDGE)


def _during(times: Floats, spans: Floats, gap: float) -> Flags:
    """Whether each time lies in one of the spans, or between two that are no further apart than the gap."""
    starts, ends = np.sort(spans, axis=0).T
    ends[:-1] = np.where(starts[1:] - ends[:-1] <= gap, np.maximum(ends[:-1], starts[1:]), ends[:-1])
    return np.asarray(starts.searchsorted(times, side="right") > ends.searchsorted(times))


def _burn_chart(gauges: dict[Track, Gauge]) -> charts.Margin:
    """Limits keep their vehicles' colours only if they differ."""
    curves = []
    for track, gauge in gauges.items():
        curves += [Curve(*gauge.steps, track.colour, STEPS)] if gauge.steps else []
        curves.append(Curve(*gauge.dots, track.colour, DOTS))
    limits = [(gauge.limit, track.colour) for track, gauge in gauges.items()]
    if len({limit for limit, _ in limits}) == 1:
        limits = [(gauge.limit, ZONE)]
    return charts.Margin(gauge.title, gauge.quantity, curves, limits, gauge.is_floor)
