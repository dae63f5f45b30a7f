"""The picture of a circumnavigation plan. Every path in it comes from the replay."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.plan import Plan
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.replay import CirclingReplay, schedule_faults
from rpo_opt.plotting.charts import (
    LIMIT,
    Curve,
    Margin,
    Page,
    check_drawable,
    draw_margin,
    draw_stems,
    heading,
)
from rpo_opt.plotting.drawing import ARROW_MARK, GREY, INK, SUN, ZONE, chart, unit_for, vehicle_colour
from rpo_opt.plotting.lettering import short_name, write_words

COLUMNS = 3


def plot(mission: Circumnavigation, plan: Plan) -> Figure:
    """The whole route, each ellipse in its object's frame, and distances and impulses against time."""
    check_drawable(plan, schedule_faults(mission, plan))
    replay = CirclingReplay(mission, plan)
    rows = math.ceil(len(replay.visits) / COLUMNS)
    title = f"{plan.status.capitalize()} circumnavigation  ·  Δv {plan.objective or 0:.4g} m/s"
    page = Page(f"{title}  ·  {mission.dynamics} dynamics", [3.0, *[2.4] * rows, 1.5], _key(replay))
    _draw_route(chart(page.figure, page.band(0, 1, 1)[0]), replay)
    for index in range(len(replay.visits)):
        cell = page.band(1 + index // COLUMNS, 1, min(COLUMNS, len(replay.visits)))[index % COLUMNS]
        _draw_visit(chart(page.figure, cell), replay, index)
    cells = page.band(1 + rows, 1, 2)
    distances, impulses = (page.time_chart(cells[column], mission.duration) for column in range(2))
    _draw_histories(distances, impulses, replay)
    return page.figure


def _times(replay: CirclingReplay, start: float, end: float) -> Floats:
    return np.union1d(replay.knots(start, end), np.linspace(start, end, 300))


def _shadowed(replay: CirclingReplay, times: Floats, name: str | None = None) -> Flags:
    """When an object, or else the vehicle, is in the Earth's shadow."""
    return replay.sky.shadow(times, (replay.objects[name] if name else replay.vehicle).positions(times)) > 0


def _key(replay: CirclingReplay) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=vehicle_colour(index), lw=3), f"{index + 1}. {short_name(visit.target)}")
        for index, visit in enumerate(replay.visits)
    ]
    entries += [
        (Line2D([], [], color=INK, lw=1, ls="--"), "transfer"),
        (Line2D([], [], color=GREY, lw=1, ls=":"), "object's path"),
        (Line2D([], [], color=INK, ls="none", marker="*", ms=9), "start"),
        (Line2D([], [], color=GREY, ls="none", marker="o"), "entry"),
        (Line2D([], [], color=GREY, ls="none", marker="s", mfc="white"), "exit"),
    ]
    if replay.mission.has_sun:
        arrow = Line2D([], [], color=SUN, ls="none", marker=Path(ARROW_MARK), ms=14, mew=0)
        entries.append((arrow, "to the Sun, at entry"))
    if _shadowed(replay, _times(replay, 0, replay.mission.duration)).any():
        entries.append((Patch(color=INK), "in the Earth's shadow"))
    return entries


def _plane(axes: Axes, unit: str) -> None:
    axes.set_xlabel(f"Along-track, T ({unit})", fontsize=9, color=INK)
    axes.set_ylabel(f"Radial, R ({unit})", fontsize=9, color=INK)


def _draw_dwell(axes: Axes, points: Floats, colour: str) -> None:
    axes.plot(points[:, 1], points[:, 0], color=colour, lw=1.8)
    axes.plot(points[-1, 1], points[-1, 0], color=colour, marker="s", mfc="white", ms=5)
    axes.plot(points[0, 1], points[0, 0], color=colour, marker="o", ms=5)


def _draw_route(axes: Axes, replay: CirclingReplay) -> None:
    times = _times(replay, 0, replay.mission.duration)
    unit = unit_for("length", np.abs(replay.vehicle.positions(times)).max())
    for leg in replay.legs:
        x, y, _ = replay.vehicle.positions(_times(replay, *leg)).T / unit.size
        axes.plot(y, x, color=INK, lw=1, ls="--")
    for index, visit in enumerate(replay.visits):
        stay, colour = _times(replay, visit.start, visit.end), vehicle_colour(index)
        x, y, _ = replay.objects[visit.target].positions(stay).T / unit.size
        axes.plot(y, x, color=colour, lw=1, ls=":", marker="+", markevery=[0])
        _draw_dwell(axes, replay.vehicle.positions(stay) / unit.size, colour)
    x, y, _ = np.divide(replay.mission.vehicles[0].position, unit.size)
    axes.plot(y, x, color=INK, marker="*", ms=9)
    _plane(axes, unit.name)
    heading(axes, "The route in the origin's RTN frame (the scales differ)")


def _draw_visit(axes: Axes, replay: CirclingReplay, index: int) -> None:
    visit, colour = replay.visits[index], vehicle_colour(index)
    unit = unit_for("length", size := replay.targets[visit.target].ellipse)
    size /= unit.size
    x, y = replay.around(visit.target, _times(replay, *replay.legs[index]))[:, :2].T / unit.size
    axes.plot(y, x, color=INK, lw=1, ls="--")
    if not (eccentricity := replay.mission.orbit.eccentricity):
        turn = np.linspace(0, math.tau, 100)
        axes.plot(size * np.sin(turn), size / 2 * np.cos(turn), color=colour, lw=0.6, alpha=0.5)
    stay = _times(replay, visit.start, visit.end)
    _draw_dwell(axes, points := replay.around(visit.target, stay) / unit.size, colour)
    x, y = np.where(_shadowed(replay, stay, visit.target), points[:, :2].T, np.nan)
    axes.plot(y, x, color=INK, lw=3, zorder=1.9)
    axes.plot(0, 0, color=colour, marker="+")
    words = f"{index + 1}. {short_name(visit.target)}"
    if (angle := replay.entry(visit).sun_angle) is not None:
        sun = replay.frames(visit.target, visit.start)[:3, :3] @ replay.mission.sun_at(visit.start)
        arrow = {"arrowstyle": "-|>", "color": SUN, "lw": 1.8}
        axes.annotate("", (1.2 * size * sun[1], 1.2 * size * sun[0]), (0, 0), arrowprops=arrow)
        words += f", Sun angle {math.degrees(angle):.0f}°"
    size *= (1 + 1 / (1 - eccentricity)) / 2
    axes.set(xlim=(-1.7 * size, 1.7 * size), ylim=(-1.4 * size, 1.4 * size), aspect="equal")
    _plane(axes, unit.name)
    write_words(axes.set_title("", loc="left", y=1.0, fontsize=10, color=INK), words)


def _draw_histories(distances: Axes, impulses: Axes, replay: CirclingReplay) -> None:
    mission, curves = replay.mission, []
    clock, times = unit_for("time", mission.duration), _times(replay, 0, mission.duration)
    for index, visit in enumerate(replay.visits):
        apart = replay.distance(visit.target, times)
        curves.append(Curve(times, apart, vehicle_colour(index)))
        stay = visit.start / clock.size, visit.end / clock.size
        for axes in (distances, impulses):
            axes.axvspan(*stay, color=vehicle_colour(index), alpha=0.15, lw=0)
    limits = [(mission.min_distance, ZONE)] if mission.min_distance else []
    title = "Distance to each object" + "; no limit in the shaded dwells" * bool(limits)
    draw_margin(distances, Margin(title, "length", curves, limits, True), clock)
    if limits:
        # The limit's line, which is drawn last, is kept to the legs.
        line = distances.lines[-1]
        edges = np.column_stack([replay.legs, np.full(len(replay.legs), np.nan)]).ravel() / clock.size
        distances.plot(edges, np.full(len(edges), np.max(line.get_ydata())), **LIMIT)
        line.remove()
    if (dark := _shadowed(replay, times)).any():
        where, across = dark.tolist(), impulses.get_xaxis_transform()
        impulses.fill_between(times / clock.size, 0.94, 1, where=where, transform=across, color=INK, lw=0)
    sizes = np.array([math.hypot(*impulse.delta_v) for impulse in replay.part.impulses])
    unit = unit_for("speed", sizes.max(initial=0))
    moments = np.array([impulse.time for impulse in replay.part.impulses])
    draw_stems(impulses, moments / clock.size, sizes / unit.size, INK)
    heading(impulses, f"Impulses ({unit.name}), with dwells shaded")
