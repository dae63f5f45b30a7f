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
from rpo_opt.core.report import amount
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
        f"{mission.minimize} {amount(plan.objective, mission.objective_unit)}"
    )
    page = Page(title, [4.2, 0.3 + 0.36 * len(replay.parts), *([1.7] if margins else [])], _key(replay))
    cells, view = page.band(0, 1, 2, left=0.3), _view(replay)
    # Both views label their radial axis on the side where they meet.
    cells.update(wspace=0.32)
    _draw_paths(space_scene(page.figure, cells[0], view), replay)
    _draw_paths(plane_scene(page.figure, cells[1], view), replay)
    clock = unit_for("time", replay.makespan)
    _draw_gantt(page.time_chart(page.band(1, 1, 1, left=1.6)[0], replay.makespan), replay, clock)
    for column, margin in enumerate(margins):
        draw_margin(page.time_chart(page.band(2, 1, len(margins))[column], replay.makespan), margin, clock)
    return page.figure


def _numbers(replay: FleetReplay) -> dict[str, str]:
    """The label of each site: its place in the mission's list."""
    return {name: str(number) for number, name in enumerate(replay.sites, 1)}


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
    for name, number in _numbers(replay).items():
        words = f"{number}. {short_name(name)}" + ("" if name in served else " (unserved)")
        entries.append((Line2D([], [], ls="none"), words))
    return entries


def _view(replay: FleetReplay) -> View:
    points = [path.positions(replay.samples(index)) for index, path in enumerate(replay.paths)]
    points += [np.array([site.position for site in replay.sites.values()])]
    points += [surface_points(zone) + zone.center for zone in replay.mission.keep_out]
    return View.around(np.vstack(points), margin=0.04)


def _draw_paths(scene: Scene, replay: FleetReplay) -> None:
    colours = dict.fromkeys(replay.sites, GREY)
    for zone in replay.mission.keep_out:
        scene.draw_zone(zone)
    for index, (part, path) in enumerate(zip(replay.parts, replay.paths, strict=True)):
        colour, kicks = vehicle_colour(index), [impulse.time for impulse in part.impulses]
        scene.plot(path.positions(replay.samples(index)), color=colour, lw=1.4)
        scene.plot(path.positions(kicks), color=colour, ls="none", marker="D", ms=3)
        scene.plot(path.positions([0.0]), color=colour, marker="*", ms=10)
        colours |= {visit.target: colour for visit in part.visits}
    sites = np.array([site.position for site in replay.sites.values()])
    add_badges(scene, sites, list(_numbers(replay).values()), list(colours.values()))


def _draw_gantt(axes: Axes, replay: FleetReplay, clock: Unit) -> None:
    numbers, across = _numbers(replay), axes.get_yaxis_transform()
    for row, part in enumerate(replay.parts):
        colour, bar = vehicle_colour(row), (row - 0.3, 0.6)
        holds = [(burn.start / clock.size, (burn.end - burn.start) / clock.size) for burn in part.burns]
        stays = [(visit.start / clock.size, (visit.end - visit.start) / clock.size) for visit in part.visits]
        axes.plot([0, replay.makespan / clock.size], [row, row], color=colour, lw=1.2, zorder=1)
        axes.broken_barh(holds, bar, color="white", lw=0, zorder=2)
        axes.broken_barh(holds, bar, color=colour, alpha=HOLD_ALPHA, lw=0, zorder=2)
        axes.broken_barh(stays, bar, color=colour, lw=0, zorder=3)
        kicks = [impulse.time / clock.size for impulse in part.impulses]
        axes.plot(kicks, [row + 0.3] * len(kicks), color=INK, ls="none", marker="D", ms=2.5, zorder=4)
        for visit, (start, length) in zip(part.visits, stays, strict=True):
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
