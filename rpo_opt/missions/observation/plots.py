"""The picture of an observation: the path coloured by its light, its history and its coverage."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Plan
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.observation.replay import ObservationReplay
from rpo_opt.plotting.charts import LIMIT, Curve, Margin, Page, draw_margin, heading
from rpo_opt.plotting.drawing import INK, SHADE, SPACE, View, chart, plane_scene, space_scene, unit_for
from rpo_opt.plotting.lettering import short_name

# Warm while an image is usable, with a break to cold at 90°.
SHADES = LinearSegmentedColormap.from_list(
    "light", [(0, "#ffd23f"), (0.499, "#d9480f"), (0.5, "#6f8fd0"), (1, "#141c3a")]
)
BY_LIGHT: dict[str, Any] = {"cmap": SHADES, "vmin": 0, "vmax": 180, "lw": 0}
SHADOW = "#b4b9c1"
BURN: dict[str, Any] = {"color": INK, "ls": "none", "marker": "D", "ms": 3, "zorder": 5}
START: dict[str, Any] = {"color": INK, "ls": "none", "marker": "o", "mfc": "white", "zorder": 6}


def plot(mission: Observation, plan: Plan) -> Figure:
    """The flight under two-body motion."""
    if not (plan.found and plan.vehicles):
        raise InputError(f'a plan of status "{plan.status}" has no flight to draw. Solve the mission first.')
    replay = ObservationReplay(mission, plan)
    path = replay.path
    times = np.linspace(0, mission.duration, max(2000, 4 * mission.steps))
    points, burns = path.positions(times), path.positions([each.time for each in path.impulses])
    sun, dark = np.degrees(replay.sun_angle(times)), replay.shadowed(times)
    key: list[tuple[Artist, str]] = [
        (Line2D([], [], **style), label)
        for style, label in ((START, "Start"), (BURN, "Burn"), (LIMIT, "Limit"))
    ]
    if dark.any():
        key.append((Patch(color=SHADOW), "In the Earth's shadow"))
    cost = sum(replay.costs.values())
    title = f"Observation by {short_name(mission.observer.name)}: cost {cost:.4g}, {len(burns)} burns"
    page = Page(title, (3.8, 1.5, 2.4), key)
    figure, top = page.figure, page.band(0, 1, 2, left=0.3)
    view = View.around(np.vstack([points, mission.min_range * np.eye(3), -mission.min_range * np.eye(3)]))
    for scene in (space_scene(figure, top[0], view), plane_scene(figure, top[1], view)):
        dots = scene.axes.scatter(*scene.coordinates(points[~dark]), c=sun[~dark], s=7, zorder=3, **BY_LIGHT)
        scene.plot(np.where(dark[:, None], points, np.nan), color=SHADOW, lw=2.5)
        # This stops 3-D axes from fading the far dots, whose colour has a meaning.
        if scene.components == SPACE:
            dots.set_depthshade(False)
            scene.axes.set_anchor("W")
        scene.draw_range(mission.min_range, **LIMIT)
        scene.plot(burns, **BURN)
        scene.plot(points[:1], **START)
    figure.colorbar(dots, ax=scene.axes, ticks=range(0, 181, 45), label="Sun angle (deg)")
    middle, clock = page.band(1, 1, 2), unit_for("time", mission.duration)
    limits = [(limit, LIMIT["color"]) for limit in (mission.min_range, mission.max_range) if limit]
    ranges = Margin("Range", "length", [Curve(times, np.linalg.norm(points, axis=1), INK)], limits, False)
    draw_margin(page.time_chart(middle[0], mission.duration), ranges, clock)
    axes, degrees = page.time_chart(middle[1], mission.duration), np.degrees(replay.sun_angles)
    lit = replay.sunlit
    axes.fill_between(times / clock.size, -5, 185, where=dark.tolist(), color=SHADOW, alpha=0.5, lw=0)
    axes.scatter(replay.times[lit] / clock.size, degrees[lit], c=degrees[lit], s=14, **BY_LIGHT)
    axes.axhline(90, **LIMIT)
    axes.set(ylim=(-5, 185), yticks=range(0, 181, 45))
    heading(axes, "Sun angle of each image (deg)")
    bottom = page.band(2, 1, 2)
    _draw_plane_coverage(figure, bottom[0], replay)
    _draw_sphere_coverage(figure, bottom[1], replay)
    return figure


def _draw_plane_coverage(figure: Figure, place: SubplotSpec, replay: ObservationReplay) -> None:
    axes: Any = figure.add_subplot(place, projection="polar", theta_offset=math.pi / 2, theta_direction=-1)
    ordered = replay.azimuths
    axes.vlines(ordered, 0.55, 1, color=SHADES(0.3), lw=1)
    if len(ordered):
        start = ordered[np.diff(ordered, append=ordered[0] + math.tau).argmax()]
        axes.bar(start, 1, replay.gap, align="edge", color=LIMIT["color"], alpha=0.15)
    axes.set(yticks=[], ylim=(0, 1))
    axes.set_thetagrids([0, 90, 180, 270], ["+R", "+T", "−R", "−T"], fontsize=8)
    words = f"Usable images\nin the plane:\nwidest gap {math.degrees(replay.gap):.0f} deg"
    axes.text(-0.65, 1.08, words, transform=axes.transAxes, va="top", size=10, color=INK)


def _draw_sphere_coverage(figure: Figure, place: SubplotSpec, replay: ObservationReplay) -> None:
    axes, half = chart(figure, place), math.degrees(replay.mission.cap)
    turn, rise = np.meshgrid(np.linspace(-math.pi, math.pi, 181), np.linspace(-math.pi / 2, math.pi / 2, 91))
    ways = np.stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)], axis=-1)
    away = np.degrees(replay.unseen(ways.reshape(-1, 3))).reshape(turn.shape)
    axes.contourf(np.degrees(turn), np.degrees(rise), away, [-1, half, 181], colors=["#fff3cf", SHADE])
    x, y, z = replay.usable.T
    axes.plot(
        np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))), ".", c=SHADES(0.3), ms=4
    )
    axes.set(xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))
    axes.set_xlabel("Azimuth from R towards T (deg)", fontsize=9, color=INK)
    axes.set_ylabel("Elevation towards N (deg)", fontsize=9, color=INK)
    heading(axes, f"Sphere: {replay.details['sphere_coverage']:.0%} within {half:.3g} deg of a usable image")
