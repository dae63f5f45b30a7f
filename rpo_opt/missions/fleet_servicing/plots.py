"""The picture of a fleet's plan. Every path in it comes from the replay."""

from itertools import combinations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.replay import FleetReplay, schedule_faults
from rpo_opt.plotting.charts import LIMIT, Curve, Margin, Page, check_drawable, draw_margin, heading
from rpo_opt.plotting.drawing import (
    GREY,
    INK,
    ZONE,
    ZONE_STYLE,
    Scene,
    Unit,
    View,
    plane_scene,
    space_scene,
    unit_for,
    vehicle_colour,
)
from rpo_opt.plotting.lettering import add_badges, short_name, write_words
from rpo_opt.plotting.outlines import surface_points

HOLD_ALPHA = 0.25
# The sites get a close view of their own if the paths range this many times wider.
FAR_RANGING = 3.0
# With more sites than this, their numbers would hide the picture.
MOST_NUMBERED = 40


def plot(mission: FleetServicing, plan: Plan) -> Figure:
    """The paths in 3-D and in the R-T plane, a Gantt chart, and the closest approaches against time."""
    check_drawable(plan, schedule_faults(mission, plan))
    replay = FleetReplay(mission, plan)
    with np.errstate(all="ignore"):
        if not all(np.abs(path.coefficients).max() < 1e100 for path in replay.paths):
            raise InputError("cannot draw the plan: a path runs beyond all bounds. Solve the mission again.")
    served, margins = sum(len(part.visits) for part in replay.parts), _margins(replay)
    title = (
        f"{plan.status.capitalize()} fleet plan  ·  {served} of {len(mission.targets)} sites  ·  "
        f"{mission.minimize} {_objective(plan, mission)}"
    )
    page = Page(title, [4.2, 0.3 + 0.36 * len(replay.parts), *([1.7] if margins else [])], _key(replay))
    whole, close = _views(replay)
    if whole.size < FAR_RANGING * close.size:
        close = whole
    cells = page.band(0, 1, 2 if close is whole else 3, left=0.3)
    # Two views label their radial axis on the side where they meet.
    cells.update(wspace=0.32 if close is whole else 0.45)
    scenes = [space_scene(page.figure, cells[0], close), plane_scene(page.figure, cells[1], close)]
    for scene in scenes:
        _draw_paths(scene, replay)
        _draw_sites(scene, replay)
    if close is not whole:
        _draw_paths(overview := plane_scene(page.figure, cells[2], whole), replay)
        overview.outline(scenes[1])
        heading(scenes[1].axes, "At the sites")
        heading(overview.axes, "All the way")
    clock = unit_for("time", replay.end)
    _draw_gantt(page.time_chart(page.band(1, 1, 1, left=1.6)[0], replay.end), replay, clock)
    for column, margin in enumerate(margins):
        draw_margin(page.time_chart(page.band(2, 1, len(margins))[column], replay.end), margin, clock)
    return page.figure


def _objective(plan: Plan, mission: FleetServicing) -> str:
    value = plan.objective or 0.0
    unit = (
        unit_for("time", value)
        if mission.minimize == "makespan"
        else Unit("g", 1e-3)
        if value < 1
        else Unit("kg", 1)
    )
    return f"{value / unit.size:.4g} {unit.name}"


def _numbers(replay: FleetReplay) -> dict[str, str]:
    """Each site's label, in the order served and the unserved last. There are none if sites are too many."""
    starts = {visit.target: visit.start for part in replay.parts for visit in part.visits}
    order = (
        sorted(replay.sites, key=lambda name: starts.get(name, np.inf))
        if len(replay.sites) <= MOST_NUMBERED
        else []
    )
    return {name: str(number) for number, name in enumerate(order, 1)}


def _key(replay: FleetReplay) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], color=vehicle_colour(index), lw=3), short_name(part.name))
        for index, part in enumerate(replay.parts)
    ]
    entries += [
        (Line2D([], [], color=INK, ls="none", marker="*", ms=9), "start"),
        (Line2D([], [], color=INK, ls="none", marker="D", ms=3), "impulse"),
        (Line2D([], [], color=INK, lw=1.2), "coast"),
        (Patch(color=INK, alpha=HOLD_ALPHA, lw=0), "hold"),
        (Patch(color=INK), "service"),
        (Patch(**ZONE_STYLE), "keep-out"),
        (Line2D([], [], **LIMIT), "limit"),
    ]
    served = {visit.target for part in replay.parts for visit in part.visits}
    if _numbers(replay):
        entries.append((Line2D([], [], ls="none"), "In the order served:"))
    for name, number in _numbers(replay).items():
        words = f"{number}. {short_name(name)}" + ("" if name in served else " (unserved)")
        entries.append((Line2D([], [], ls="none"), words))
    return entries


def _views(replay: FleetReplay) -> tuple[View, View]:
    """A view of everything, and one of the sites and the zones."""
    paths = [path.positions(replay.samples(index)) for index, path in enumerate(replay.paths)]
    points = [np.array([site.position for site in replay.sites.values()])]
    points += [surface_points(zone) + zone.center for zone in replay.mission.keep_out]
    whole = View.around(np.vstack(points + paths), margin=0.04)
    # A lone site has no size of its own.
    return whole, View.around(np.vstack(points), margin=0.2) if np.ptp(
        np.vstack(points), axis=0
    ).any() else whole


def _draw_paths(scene: Scene, replay: FleetReplay) -> None:
    for zone in replay.mission.keep_out:
        scene.draw_zone(zone)
    for index, (part, path) in enumerate(zip(replay.parts, replay.paths, strict=True)):
        colour, kicks = vehicle_colour(index), [impulse.time for impulse in part.impulses]
        scene.plot(path.positions(replay.samples(index)), color=colour, lw=1.4)
        scene.plot(path.positions(kicks), color=colour, ls="none", marker="D", ms=3)
        scene.plot(path.positions([0.0]), color=colour, marker="*", ms=10)


def _draw_sites(scene: Scene, replay: FleetReplay) -> None:
    colours = dict.fromkeys(replay.sites, GREY)
    for index, part in enumerate(replay.parts):
        colours |= {visit.target: vehicle_colour(index) for visit in part.visits}
    if numbers := _numbers(replay):
        points = np.array([replay.sites[name].position for name in numbers])
        add_badges(scene, points, list(numbers.values()), [colours[name] for name in numbers])
    elif unserved := [replay.sites[name].position for name, colour in colours.items() if colour == GREY]:
        scene.plot(np.array(unserved), color=GREY, ls="none", marker="x", ms=4)


def _draw_gantt(axes: Axes, replay: FleetReplay, clock: Unit) -> None:
    numbers, across = _numbers(replay), axes.get_yaxis_transform()
    for row, part in enumerate(replay.parts):
        colour, bar = vehicle_colour(row), (row - 0.3, 0.6)
        holds = [(burn.start / clock.size, (burn.end - burn.start) / clock.size) for burn in part.burns]
        stays = [(visit.start / clock.size, (visit.end - visit.start) / clock.size) for visit in part.visits]
        axes.plot([0, replay.end / clock.size], [row, row], color=colour, lw=1.2, zorder=1)
        axes.broken_barh(holds, bar, color="white", lw=0, zorder=2)
        axes.broken_barh(holds, bar, color=colour, alpha=HOLD_ALPHA, lw=0, zorder=2)
        axes.broken_barh(stays, bar, color=colour, ec="white", lw=0.4, zorder=3)
        kicks = [impulse.time / clock.size for impulse in part.impulses]
        axes.plot(kicks, [row + 0.3] * len(kicks), color=INK, ls="none", marker="D", ms=2.5, zorder=4)
        for visit, (start, length) in zip(part.visits, stays, strict=True) if numbers else ():
            disc = {"boxstyle": "round,pad=0.15", "facecolor": colour, "lw": 0}
            words = axes.text(start + length / 2, row, numbers[visit.target], bbox=disc, zorder=5)
            words.set(color="white", size=8, weight="bold", ha="center", va="center_baseline")
        name = axes.text(-0.008, row, "", size=8, ha="right", va="center", transform=across)
        write_words(name, short_name(part.name))
    axes.set(yticks=[], ylim=(len(replay.parts) - 0.4, -0.6))
    heading(axes, "Schedule")


def _margins(replay: FleetReplay) -> list[Margin]:
    mission, margins, fleet = replay.mission, [], range(len(replay.parts))
    times = replay.samples(*fleet)
    if len(fleet) > 1:
        apart = np.full((len(fleet), len(times)), np.inf)
        for pair in combinations(fleet, 2):
            apart[list(pair)] = np.minimum(apart[list(pair)], replay.distance(*pair, times))
        curves = [Curve(times, apart[index], vehicle_colour(index)) for index in fleet]
        limits = [(mission.min_separation, ZONE)] if mission.min_separation else []
        margins.append(Margin("Distance to the nearest other servicer", "length", curves, limits, True))
    if mission.keep_out:
        clearances = [mission.clearance(path.positions(times)) for path in replay.paths]
        curves = [Curve(times, clearances[index], vehicle_colour(index)) for index in fleet]
        margins.append(Margin("Distance from keep-out", "length", curves, [(0.0, ZONE)], True))
    return margins
