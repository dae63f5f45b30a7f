"""How near a tour comes to each limit that its mission sets."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.base import Gauge, Margin
from rpo_opt.missions.tour.plots.tracks import LOSS, Drift, Track
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.plotting import charts
from rpo_opt.plotting.charts import Curve
from rpo_opt.plotting.drawing import INK, ZONE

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
    worst = np.min if first.is_floor else np.max

    def values(track: Track, times: Floats, states: Floats) -> Iterator[Floats]:
        return (
            each.measure(each.relative(scene, times, states)) for each in margins[track] if not each.drift
        )

    if first.mutual:
        times = np.unique(np.concatenate([track.times for track in margins]))
        every = [each for track in margins for each in values(track, times, track.flight.path.states(times))]
        curves = [Curve(times, worst(every, axis=0), INK)]
    else:
        curves = [
            Curve(track.times, worst([*values(track, track.times, track.states)], axis=0), track.colour)
            for track in margins
        ]
    if loss and any(each.drift for own in margins.values() for each in own):
        curves.append(Curve(loss.times, loss.clearances, ZONE, LOSS | {"markevery": [0]}))
    chart = charts.Margin(first.title, first.quantity, curves, [(first.limit, ZONE)], first.is_floor)
    return (not first.is_floor, first.mutual), chart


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
