"""The picture of a cluster's manoeuvre, as its replay finds it."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import DAY
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.missions.cluster.coasting import coast_after
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.plans import manoeuvre_of
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.missions.cluster.replay import ClusterReplay, elements, pulses, replay_of
from rpo_opt.plotting.charts import LIMIT, Curve, Margin, Page, draw_margin, heading, name_rows
from rpo_opt.plotting.drawing import GREY, INK, ZONE, Unit, chart, unit_for, vehicle_colour
from rpo_opt.plotting.lettering import short_name

START: dict[str, Any] = {"marker": "o", "mfc": "white", "ms": 5, "ls": "none", "zorder": 4}
END: dict[str, Any] = {"marker": "s", "ms": 5, "ls": "none", "zorder": 4}
SAMPLES_AN_ORBIT = 200

COAST_HEIGHT, CONDITIONS_HEIGHT = 1.6, 1.8


def plot(mission: Cluster, plan: Plan) -> Figure:
    """Draw the relative paths, the pulses, the masses, the distances and the payload's elements."""
    replay, duration = replay_of(mission, plan), mission.duration
    coasting = bool(mission.coast and replay.pairs)
    burning = any(part.burns for part in plan.vehicles)
    count = int(SAMPLES_AN_ORBIT * max(2, duration / mission.vehicles[0].orbit.period))
    modules = range(len(replay.parts))
    times = np.union1d(np.linspace(0, duration, count), replay.knots(*modules))
    states = np.array([replay.states(index, times) for index in modules])
    used = (states[:, 0, 6] - states[:, -1, 6]).sum()
    title = f"Cluster of {len(modules)}: {1e3 * used:.4g} g of propellant"
    heights = (
        2.6,
        max(1.7, 0.25 * len(modules)),
        1.6,
        *[COAST_HEIGHT] * coasting,
        *[CONDITIONS_HEIGHT] * burning,
    )
    page, clock = Page(title, heights, _key(mission)), unit_for("time", duration)
    scenes, firing = page.band(0, 1, 3), page.band(1, 1, 2, left=1.3)
    _draw_paths([chart(page.figure, scenes[column]) for column in (0, 1)], replay, times, states)
    _draw_distances(page.time_chart(scenes[2], duration), replay, times, clock)
    _draw_pulses(page.time_chart(firing[0], duration), replay, clock)
    _draw_masses(page.time_chart(firing[1], duration), times / clock.size, states[..., 6])
    _draw_elements(page, page.band(2, 1, 3), mission, times / clock.size, states[0])
    if coasting:
        _draw_coast(page.time_chart(page.band(3, 1, 1)[0], mission.coast), replay)
    if burning:
        _draw_conditions(Problem.of(mission), manoeuvre_of(plan), page, 3 + coasting)
    return page.figure


def _key(mission: Cluster) -> list[tuple[Artist, str]]:
    modules: list[tuple[Artist, str]] = [
        (Line2D([], [], color=vehicle_colour(index)), short_name(module.name))
        for index, module in enumerate(mission.vehicles)
    ]
    return [
        *modules,
        (Line2D([], [], color=INK, lw=3), "Burn"),
        (Line2D([], [], color=GREY, lw=3), "Dump"),
        (Line2D([], [], color=INK, **START), "Start"),
        (Line2D([], [], color=INK, **END), "End"),
        (Line2D([], [], **LIMIT), "Limit or goal"),
    ]


def _draw_paths(charts: list[Axes], replay: ClusterReplay, times: Floats, states: Floats) -> None:
    turns = rtn_matrices(states[0, :, :6])[:, :3, :3]
    paths = np.einsum("tij,mtj->mti", turns, states[..., :3] - states[0, :, :3])
    unit = unit_for("length", np.abs(paths).max())
    for axes, upward, name in zip(charts, (0, 2), ("Radial", "Normal"), strict=True):
        for index, (path, part) in enumerate(zip(paths / unit.size, replay.parts, strict=True)):
            points, colour = path[:, [1, upward]], vehicle_colour(index)
            axes.plot(*points.T, color=colour, lw=1)
            for start, end in pulses(part.burns):
                axes.plot(*points[(start <= times) & (times <= end)].T, color=colour, lw=3)
            axes.plot(*points[0], color=colour, **START)
            axes.plot(*points[-1], color=colour, **END)
        axes.set_xlabel(f"Along-track ({unit.name})", fontsize=9, color=INK)
        heading(axes, f"{name}, from the payload ({unit.name})")


def _draw_distances(axes: Axes, replay: ClusterReplay, times: Floats, clock: Unit) -> None:
    curves = []
    for one, other in replay.pairs:
        apart = replay.distance(one, other, times)
        # A pair's line alternates between its two colours.
        curves.append(Curve(times, apart, vehicle_colour(one)))
        curves.append(Curve(times, apart, vehicle_colour(other), {"ls": (0, (4, 4))}))
    least, most = replay.mission.min_distance, replay.mission.max_distance
    widest = max((curve.values.max() for curve in curves), default=0.0)
    # A distant ceiling would flatten the curves.
    limits = [(limit, ZONE) for limit in (least, most) if limit and limit < 3 * widest]
    draw_margin(axes, Margin("Distance of each pair", "length", curves, limits, is_floor=bool(least)), clock)


def _draw_coast(axes: Axes, replay: ClusterReplay) -> None:
    """Each pair's band, from its least to its greatest distance in each orbit or so."""
    mission, flown, clock = replay.mission, coast_after(replay), unit_for("time", replay.mission.coast)
    stride = max(round(mission.vehicles[0].orbit.period * len(flown.lows) / max(flown.times[-1], 1)), 1)
    firsts, curves = np.arange(0, len(flown.lows), stride), []
    times = np.append(flown.times[firsts], flown.times[-1]).repeat(2)[1:-1]
    for pair, (one, other) in enumerate(replay.pairs if len(firsts) else ()):
        for extreme, values in ((np.minimum, flown.lows), (np.maximum, flown.highs)):
            edge = extreme.reduceat(values[:, pair], firsts).repeat(2)
            curves.append(Curve(times, edge, vehicle_colour(one)))
            curves.append(Curve(times, edge, vehicle_colour(other), {"ls": (0, (4, 4))}))
    least, most = mission.min_distance, mission.max_distance
    limits = [(limit, ZONE) for limit in (least, most) if limit and limit < 3 * flown.highs.max(initial=0)]
    title = "Coast afterwards: least and greatest distance of each pair"
    draw_margin(axes, Margin(title, "length", curves, limits, is_floor=bool(least)), clock)
    if flown.breach:
        axes.axvline(when := flown.breach.time / clock.size, **LIMIT)
        words = f" {flown.breach.key} breaks at {flown.breach.time / DAY:.3g} d "
        side = "left" if flown.breach.time < mission.coast / 2 else "right"
        axes.text(
            when, 0.97, words, transform=axes.get_xaxis_transform(), size=8, color=ZONE, va="top", ha=side
        )


def _draw_pulses(axes: Axes, replay: ClusterReplay, clock: Unit) -> None:
    for row, part in enumerate(replay.parts):
        for spans, top, height, colour in (
            (part.burns, row - 0.3, 0.4, vehicle_colour(row)),
            (part.dumps, row + 0.14, 0.2, GREY),
        ):
            bars = [(start / clock.size, (end - start) / clock.size) for start, end in pulses(spans)]
            # The outline keeps the shortest pulses visible.
            axes.broken_barh(bars, (top, height), color=colour, lw=0.4, zorder=3)
    name_rows(axes, [part.name for part in replay.parts])
    heading(axes, "Burns and dumps")


def _draw_masses(axes: Axes, times: Floats, masses: Floats) -> None:
    for index, mass in enumerate(masses):
        axes.plot(times, 1e3 * (mass - mass[-1]), color=vehicle_colour(index), lw=1.2)
    heading(axes, "Mass above the final one (g)")


def _draw_elements(page: Page, band: GridSpec, mission: Cluster, times: Floats, payload: Floats) -> None:
    series = (
        ("semi_major_axis", "Payload's semi-major axis (km)", 1e-3),
        ("eccentricity", "Payload's eccentricity", 1.0),
        ("inclination", "Payload's inclination (deg)", 180 / np.pi),
    )
    for column, ((key, title, scale), values) in enumerate(zip(series, elements(payload).T, strict=True)):
        axes = page.time_chart(band[column], mission.duration)
        axes.plot(times, scale * values, color=vehicle_colour(0), lw=1.2)
        if mission.reference:
            axes.axhline(scale * getattr(mission.reference, key), **LIMIT)
        axes.ticklabel_format(axis="y", useOffset=False)
        heading(axes, title)


def _draw_conditions(problem: Problem, manoeuvre: Manoeuvre, page: Page, index: int) -> None:
    """Draw each switching function, thick during the burns, and each thrust's angle from its primer."""
    from rpo_opt.missions.cluster.indirect.primer import conditions

    band, clock = page.band(index, 1, 2), unit_for("time", problem.duration)
    left, right = (page.time_chart(band[column], problem.duration) for column in (0, 1))
    found = conditions(problem, manoeuvre)
    for module, own in enumerate(found):
        times, colour = own.times / clock.size, vehicle_colour(module)
        left.plot(times, own.switching, color=colour, lw=1)
        # The dots keep a burn of one span visible.
        burning = np.where(own.burning, own.switching, np.nan)
        left.plot(times, burning, color=colour, lw=3, marker="o", ms=3, mew=0)
        right.plot(times, np.degrees(own.angles), color=colour, lw=1.2, marker="o", ms=1.5, mew=0)
    left.axhline(0, **LIMIT)
    right.set_ylim(0, max(1.0, right.get_ylim()[1]))
    agreement, waste = min(own.agreement for own in found), max(own.waste for own in found)
    heading(left, f"Switching function (burn below 0), obeyed {agreement:.1%} of the time")
    heading(right, f"Thrust's angle from the primer (deg); burns waste up to {waste:.2%}")
