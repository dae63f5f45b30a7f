"""The picture of a campaign: the belt with its route, and a timeline with the value earned."""

import cmath
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Plan
from rpo_opt.missions.geo_servicing.mission import DAY, GeoServicing
from rpo_opt.missions.geo_servicing.verify import Stop, stops_of
from rpo_opt.plotting.charts import LIMIT, WINDOW, Page, Task, draw_timeline, heading
from rpo_opt.plotting.drawing import FAINT, GREY, INK, Unit, chart, vehicle_colour
from rpo_opt.plotting.lettering import short_name

# The route winds inward from the belt, whose radius is 1, so that its legs never hide each other.
OUTER, INNER = 0.88, 0.25
# A visit nearer than this to a numbered one is only a dot.
BADGE = 0.06
# In inches: a row of the timeline, and the chart of the value.
ROW_HEIGHT, VALUE_HEIGHT = 0.18, 2.2


def plot(mission: GeoServicing, plan: Plan) -> Figure:
    """Draw what the replay finds."""
    if not (stops := stops_of(mission, plan)):
        raise InputError(
            f'a plan of status "{plan.status}" has no campaign to draw. Solve the mission first.'
        )
    used = dict.fromkeys(client.operation for client in mission.clients)
    palette = {name: vehicle_colour(index) for index, name in enumerate(mission.operations) if name in used}
    colours = {client.name: palette[client.operation] for client in mission.clients}
    key = [
        (Line2D([], [], color=tint, marker="o", ls="none"), short_name(name))
        for name, tint in palette.items()
    ]
    key.append((Line2D([], [], **WINDOW), "Grace period"))
    if mission.resume:
        key.append((Line2D([], [], **LIMIT), "Planned afresh"))
    value = sum(stop.fee - stop.penalty for stop in stops)
    title = f"GEO campaign: {len(stops)} of {len(mission.clients)} clients, {value / 1e6:.4g} million USD"
    page = Page(title, (max(5.4, VALUE_HEIGHT + ROW_HEIGHT * len(stops)),), key)
    band = page.band(0, 1, 2, left=0.4, width_ratios=(1, 1.25))
    _draw_belt(page.figure.add_subplot(band[0], projection="polar"), mission, stops, colours)
    cells = band[1].subgridspec(
        2,
        2,
        width_ratios=(1, 6),
        height_ratios=(max(3.2, ROW_HEIGHT * len(stops)), VALUE_HEIGHT),
        hspace=0.2,
        wspace=0,
    )
    timeline, earnings = chart(page.figure, cells[0, 1]), chart(page.figure, cells[1, 1])
    _draw_timeline(timeline, mission, stops, colours)
    _draw_value(earnings, stops)
    end = max(stops[-1].end / DAY, 1)
    for axes in (timeline, earnings):
        axes.set_xlim(-0.02 * end, 1.02 * end)
        if mission.resume:
            axes.axvline(mission.resume.time / DAY, **LIMIT)
    return page.figure


def _draw_belt(axes: Axes, mission: GeoServicing, stops: list[Stop], colours: dict[str, str]) -> None:
    longitudes = [client.longitude for client in mission.clients]
    axes.plot(np.linspace(0, math.tau, 361), np.ones(361), color=GREY, lw=0.8)
    axes.scatter(longitudes, np.ones(len(longitudes)), c=list(colours.values()), s=24, lw=0, zorder=3)
    radii = np.linspace(OUTER, INNER, len(stops) + 1)
    place = mission.start_longitude
    if place is not None:
        axes.plot(place, OUTER + 0.04, marker="s", color=INK, mfc="white", zorder=4)
    radius, numbered = OUTER + 0.04, list[complex]()
    for number, (stop, inner) in enumerate(zip(stops, radii, strict=False), 1):
        if place is not None:
            turn = math.remainder(stop.longitude - place, math.tau)
            axes.plot(np.linspace(place, place + turn, 60), np.linspace(radius, inner, 60), color=INK, lw=1)
        tint = colours[stop.name]
        axes.plot([stop.longitude] * 2, [inner, 1], color=tint, lw=0.6, ls=":")
        axes.plot(np.linspace(stop.longitude, stop.leaves_from, 30), np.full(30, inner), color=tint, lw=2.5)
        here = cmath.rect(inner, stop.longitude)
        roomy = all(abs(here - other) > BADGE for other in numbered)
        axes.plot(
            stop.longitude,
            inner,
            marker="o",
            ms=11 if roomy else 4,
            color=tint,
            mew=0,
            zorder=4 if roomy else 3,
        )
        if roomy:
            numbered.append(here)
            axes.text(
                stop.longitude, inner, str(number), color="white", size=7, ha="center", va="center", zorder=5
            )
        place, radius = stop.leaves_from, inner
    degrees = range(0, 360, 30)
    axes.set_xticks(np.radians(degrees), [f"{each}°" for each in degrees], size=8, color=INK)
    axes.set(yticks=[], ylim=(0, 1.05), frame_on=False)
    axes.grid(color=FAINT)
    axes.set_title("Longitude east, from the north; the route winds inward", size=10, color=INK, y=1.08)


def _draw_timeline(axes: Axes, mission: GeoServicing, stops: list[Stop], colours: dict[str, str]) -> None:
    terms = mission._terms()
    grace = {client.name: (client.appears, terms[client.name].deadline) for client in mission.clients}
    tasks = [
        Task(f"{number}. {stop.name}", stop.start, stop.end, colours[stop.name], grace[stop.name])
        for number, stop in enumerate(stops, 1)
    ]
    draw_timeline(axes, tasks, Unit("d", DAY))
    axes.tick_params(labelbottom=False)
    heading(axes, "Operations")


def _draw_value(axes: Axes, stops: list[Stop]) -> None:
    days = [0, *(stop.end / DAY for stop in stops)]
    fees = np.cumsum([0, *(stop.fee for stop in stops)]) / 1e6
    net = fees - np.cumsum([0, *(stop.penalty for stop in stops)]) / 1e6
    axes.step(days, fees, where="post", color=GREY, lw=1, ls="--", label="Fees, discounted for risk")
    axes.step(days, net, where="post", color=INK, lw=1.5, label="Less penalties")
    axes.legend(fontsize=8, frameon=False, loc="best")
    axes.set_xlabel("Time (d)", fontsize=9, color=INK)
    heading(axes, "Value so far (million USD)")
