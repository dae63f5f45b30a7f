"""The picture of a tour's plan. Every path in it comes from the replay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable
from rpo_opt.core.plan import Plan, Visit
from rpo_opt.core.summary import amount, percent
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.replayed import Replayed, fly_target, fly_vehicles, schedule_faults
from rpo_opt.safety.drawing import (
    GREY,
    INK,
    ZONE_STYLE,
    Picture,
    Scene,
    Unit,
    View,
    chart,
    plane_scene,
    space_scene,
    surface_points,
    unit_for,
    vehicle_colour,
)
from rpo_opt.safety.lettering import add_badges, add_key, short_name
from rpo_opt.safety.replay import Trajectory

SAMPLES = 2000
# The visits get a view of their own if the whole flight is larger than they are by a factor in this range.
# Beyond it they are a single point, with nothing to show.
ZOOM = (2.0, 1e4)

START: dict[str, Any] = {"marker": "s", "ms": 6.5, "mfc": "white", "mew": 1.5, "ls": "none", "zorder": 5}
END: dict[str, Any] = {"marker": "x", "ms": 5, "mew": 1.5, "ls": "none", "zorder": 6}
VISIT: dict[str, Any] = {"marker": "o", "ms": 5.5, "mec": "white", "mew": 0.7, "ls": "none", "zorder": 7}
DWELL: dict[str, Any] = {"lw": 6, "alpha": 0.35, "solid_capstyle": "butt"}
DRIFT: dict[str, Any] = {"color": GREY, "lw": 1, "ls": ":", "marker": "o", "ms": 3.5, "mfc": "white"}


@dataclass(frozen=True, eq=False)
class _Track:
    """A vehicle's flight, sampled for drawing, with its visits in the order flown."""

    flight: Replayed
    colour: str
    visits: list[Visit]
    times: Floats
    states: Floats

    @property
    def arrivals(self) -> Floats:
        return np.array([visit.start for visit in self.visits])

    @property
    def dwells(self) -> list[Visit]:
        return [visit for visit in self.visits if visit.end > visit.start]

    def between(self, start: float, end: float) -> slice:
        return slice(np.searchsorted(self.times, start), np.searchsorted(self.times, end, side="right"))


def plot(mission: Tour, plan: Plan) -> Figure:
    """The paths in 3-D and in the R-T plane, over the states and thrust against time."""
    if fault := next(schedule_faults(mission, plan), None):
        mend = "Solve the mission again." if plan.found else "Only an optimal or feasible plan has a picture."
        raise InputError(f"cannot draw the plan: {printable(fault)}. {mend}")
    tracks = [_track(flight, index) for index, flight in enumerate(fly_vehicles(mission, plan))]
    clock = unit_for("time", mission.duration)

    figure = Picture(figsize=(11.5, 10), dpi=110, layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.09))
    figure.suptitle(_title(plan), x=0.01, ha="left", fontsize=14, fontweight="bold", color=INK)
    halves = figure.add_gridspec(2, 1, height_ratios=(5, 4))
    _draw_scenes(figure, halves[0], mission, tracks)
    _draw_histories(figure, halves[1], tracks, clock)
    add_key(figure, _key_entries(mission, tracks, clock))
    return figure


def _track(flight: Replayed, index: int) -> _Track:
    visits = sorted(flight.plan.visits, key=lambda visit: visit.start)
    times = np.union1d(_times(flight.path), [time for visit in visits for time in (visit.start, visit.end)])
    return _Track(flight, vehicle_colour(index), visits, times, flight.path.states(times))


def _times(path: Trajectory) -> Floats:
    return np.union1d(np.linspace(0, path.breakpoints[-1], SAMPLES), path.breakpoints)


def _title(plan: Plan) -> str:
    proof = "no bound proved" if plan.gap is None else f"gap {percent(plan.gap)}"
    return f"{plan.status.capitalize()} tour  ·  Δv {amount(plan.objective, 'm/s')}  ·  {proof}"


def _key_entries(mission: Tour, tracks: list[_Track], clock: Unit) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    for track in tracks:
        part = track.flight.plan
        cost = "" if part.delta_v is None else f": {part.delta_v:.4g} m/s"
        note = cost if part.burns or part.visits else ": unused"
        entries.append((Line2D([], [], color=track.colour, lw=3), short_name(part.name) + note))
        for number, visit in enumerate(track.visits, 1):
            when = "–".join(f"{time / clock.size:.5g}" for time in sorted({visit.start, visit.end}))
            label = f"{number}. {short_name(visit.target)}, {when} {clock.name}"
            entries.append((Line2D([], [], color=track.colour, **VISIT), label))

    drifting = any(target.motion == "drifting" for target in mission.targets)
    sampled = [zone.enforce == "samples" for zone in mission.keep_out]
    caveat = f"\n({'' if all(sampled) else 'some '}at grid times only)" if any(sampled) else ""
    symbols = [
        (True, Line2D([], [], ls="none"), ""),
        (True, Line2D([], [], color=GREY, **START), "start"),
        (True, Line2D([], [], color=GREY, **END), "end"),
        (any(track.dwells for track in tracks), Line2D([], [], color=GREY, **DWELL), "dwell"),
        (drifting, Line2D([], [], **DRIFT), "drifting target, from time 0"),
        (bool(mission.keep_out), Patch(**ZONE_STYLE), "keep-out zone" + caveat),
    ]
    return entries + [(handle, label) for used, handle, label in symbols if used]


def _draw_scenes(figure: Figure, place: SubplotSpec, mission: Tour, tracks: list[_Track]) -> None:
    paths = [fly_target(mission, target) for target in mission.targets if target.motion == "drifting"]
    drifts = [path.positions(_times(path)) for path in paths]
    whole, close = _views(mission, tracks)
    # A flight that is long in T fits in a strip; any other needs more height.
    radial, along, _ = whole.high - whole.low
    cells = place.subgridspec(2, 2, height_ratios=(3, 1) if along > 1.5 * radial else (3, 2))
    space = space_scene(figure, cells[:, 0], close or whole)
    plane = plane_scene(figure, cells[0, 1] if close else cells[:, 1], close or whole)
    for scene, title in ((space, "Path in RTN"), (plane, "Projected on the R-T plane")):
        _heading(scene.axes, f"{title}: close view" if close else title)
        _draw_scene(scene, mission, tracks, drifts)
        _number_visits(scene, tracks)
    if close:
        overview = plane_scene(figure, cells[1, 1], whole)
        _heading(overview.axes, "Whole flight, with the close view dashed")
        overview.outline(plane)
        _draw_scene(overview, mission, tracks, drifts)


def _views(mission: Tour, tracks: list[_Track]) -> tuple[View, View | None]:
    """A view of everything, and one of the zones and the paths between visits if that is much smaller."""
    zones = [surface_points(zone) + zone.center for zone in mission.keep_out]
    whole = View.around(np.vstack([*zones, *(track.states[:, :3] for track in tracks)]))
    action = zones + [
        track.states[track.between(track.visits[0].start, track.visits[-1].end), :3]
        for track in tracks
        if track.visits
    ]
    if not action:
        return whole, None
    points = np.vstack(action)
    extent = np.ptp(points, axis=0).max()
    close = View.around(points)
    return whole, close if ZOOM[0] * close.size < whole.size < ZOOM[1] * extent else None


def _draw_scene(scene: Scene, mission: Tour, tracks: list[_Track], drifts: list[Floats]) -> None:
    for zone in mission.keep_out:
        scene.draw_zone(zone)
    for drift in drifts:
        scene.plot(drift, markevery=[0], **DRIFT)
    for track in tracks:
        positions = track.states[:, :3]
        scene.plot(positions, color=track.colour, lw=1.6, zorder=3)
        scene.plot(positions[:1], color=track.colour, **START)
        scene.plot(positions[-1:], color=track.colour, **END)
        scene.plot(track.flight.path.positions(track.arrivals), color=track.colour, **VISIT)
        for dwell in track.dwells:
            scene.plot(positions[track.between(dwell.start, dwell.end)], color=track.colour, **DWELL)


def _number_visits(scene: Scene, tracks: list[_Track]) -> None:
    points = np.vstack([track.flight.path.positions(track.arrivals) for track in tracks])
    numbers = [str(number + 1) for track in tracks for number in range(len(track.visits))]
    add_badges(scene, points, numbers, [track.colour for track in tracks for _ in track.visits])


def _draw_histories(figure: Figure, place: SubplotSpec, tracks: list[_Track], clock: Unit) -> None:
    """Position, velocity and thrust in rows; R, T and N in columns."""
    cells = place.subgridspec(3, 3)
    first = chart(figure, cells[0, 0])
    # The margin keeps the first and last burns clear of the frame.
    first.set_xlim(*np.array([-0.015, 1.015]) * tracks[0].times[-1] / clock.size)
    grid = [[chart(figure, cells[r, c], first) if r or c else first for c in range(3)] for r in range(3)]
    _draw_states(grid[0], tracks, clock, "Position", "length", slice(0, 3))
    _draw_states(grid[1], tracks, clock, "Velocity", "speed", slice(3, 6))
    _draw_thrust(grid[2], tracks, clock)
    for top, middle, bottom, name in zip(*grid, ("R, radial", "T, along-track", "N, normal"), strict=True):
        _heading(top, name)
        top.tick_params(labelbottom=False)
        middle.tick_params(labelbottom=False)
        bottom.set_xlabel(f"Time ({clock.name})", fontsize=9, color=INK)
    figure.align_ylabels([row[0] for row in grid])


def _draw_states(
    row: list[Axes], tracks: list[_Track], clock: Unit, name: str, quantity: str, columns: slice
) -> None:
    largest = max(np.abs(track.states[:, columns]).max() for track in tracks)
    unit = unit_for(quantity, largest)
    for track in tracks:
        times, arrivals = track.times / clock.size, np.searchsorted(track.times, track.arrivals)
        for axes, values in zip(row, track.states[:, columns].T / unit.size, strict=True):
            axes.plot(times, values, color=track.colour, lw=1.2)
            axes.plot(times[arrivals], values[arrivals], color=track.colour, **VISIT)
            for dwell in track.dwells:
                stay = track.between(dwell.start, dwell.end)
                axes.plot(times[stay], values[stay], color=track.colour, **DWELL)
    _finish_row(row, f"{name} ({unit.name})", largest / unit.size)


def _draw_thrust(row: list[Axes], tracks: list[_Track], clock: Unit) -> None:
    largest = max(np.abs(track.flight.path.accelerations).max() for track in tracks)
    unit = unit_for("acceleration", largest)
    for track in tracks:
        path, colour = track.flight.path, track.colour
        edges, arrivals = path.breakpoints / clock.size, track.arrivals / clock.size
        for axes, values in zip(row, path.accelerations.T / unit.size, strict=True):
            axes.fill_between(edges, values, step="post", color=colour, alpha=0.35, lw=0)
            axes.plot(edges, values, drawstyle="steps-post", color=colour, lw=0.9)
            axes.plot(arrivals, np.zeros_like(arrivals), color=colour, **VISIT)
            for dwell in track.dwells:
                axes.plot([dwell.start / clock.size, dwell.end / clock.size], [0, 0], color=colour, **DWELL)
    _finish_row(row, f"Thrust ({unit.name})", largest / unit.size)


def _finish_row(row: list[Axes], label: str, largest: float) -> None:
    row[0].set_ylabel(label, fontsize=9, color=INK)
    # Left to scale itself, an idle axis would magnify rounding noise into motion.
    least = 0.01 * largest if largest > 1e-3 else 1.0
    for axes in row:
        low, high = axes.dataLim.intervaly
        half = max(0.6 * (high - low), least)
        axes.set_ylim((low + high) / 2 - half, (low + high) / 2 + half)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _heading(axes: Axes, words: str) -> None:
    axes.set_title(words, loc="left", fontsize=10, color=INK)
