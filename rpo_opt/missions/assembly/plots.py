"""Pictures of an assembly plan: each stage, the communication graph, and histories."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Plan
from rpo_opt.missions.assembly.mirror import distances, with_centre
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.replay import AssemblyReplay, round_times, schedule_faults, turn
from rpo_opt.missions.assembly.verify import MAX_ATTITUDE_ERROR
from rpo_opt.plotting.charts import LIMIT, Page, heading
from rpo_opt.plotting.drawing import GREY, INK, Scene, View, chart, plane_scene, unit_for, vehicle_colour

SAMPLES = 240  # for each stage
LINKS_SHOWN = 3000
LINK: dict[str, Any] = {"color": "#aab3bd", "lw": 0.6, "zorder": 1}
STAGE: dict[str, Any] = {"color": GREY, "lw": 0.7, "ls": ":"}
CENTRE: dict[str, Any] = {"color": INK, "marker": "*", "ms": 8, "ls": "none", "zorder": 5}
SLOT: dict[str, Any] = {"color": GREY, "marker": "h", "mfc": "none", "mew": 0.6, "ls": "none", "zorder": 2}


class SampledAssembly:
    """A flown plan, sampled through its approach and its exchanges, and at each round of the consensus."""

    def __init__(self, mission: Assembly, plan: Plan, samples: int) -> None:
        if fault := next(schedule_faults(mission, plan), None):
            raise InputError(f"the plan cannot be drawn: {fault}. Solve the mission again.")
        replay = AssemblyReplay(mission, plan)
        self.mission, self.settled, self.end = mission, replay.settled, replay.end
        self.arrival = min(mission.approach_duration, self.settled)
        marks = np.unique([0, self.arrival, self.settled, self.end])
        self.times = np.interp(np.arange(samples * (len(marks) - 1) + 1) / samples, range(len(marks)), marks)
        self.rounds = round_times(replay)
        with np.errstate(all="ignore"):
            positions = replay.positions(np.append(self.times, self.rounds))
        if not np.abs(positions).max() < 1e12:
            raise InputError("the plan cannot be drawn: its paths run wild. Solve the mission again.")
        self.positions = positions[: len(self.times)]
        attitudes, errors = turn(replay, self.rounds, positions[len(self.times) :])
        self.errors = np.degrees(errors)
        self.pointing = (
            Rotation.from_quat(attitudes.reshape(-1, 4)).apply((1, 0, 0)).reshape(*errors.shape, 3)
        )
        self.colours = [vehicle_colour(each.ring - 1) for each in mission.vehicles]
        self.dot = min(7, 30 / mission.mirror.rings)

    def between(self, start: float, end: float) -> Floats:
        """The sampled positions (times, segments, 3) from one time to another."""
        return np.asarray(self.positions[(start <= self.times) & (self.times <= end)])

    def scene(self, figure: Figure, place: SubplotSpec, points: Floats, slots: bool) -> Scene:
        """The R-T plane round the points (..., 3), with the central spacecraft and perhaps the slots."""
        flat = with_centre(points.reshape(-1, 3) * (1, 1, 0))
        scene = plane_scene(
            figure, place, View.around(flat, 0.3 / self.mission.mirror.rings if slots else 0.08)
        )
        scene.plot(np.zeros((1, 3)), **CENTRE)
        if slots:
            scene.plot(self.mission.mirror.slots.positions, ms=1.9 * self.dot, **SLOT)
        return scene

    def draw_segments(self, scene: Scene, points: Floats) -> Any:
        """Draw each segment in the colour of its own ring."""
        dots = scene.axes.scatter(*scene.coordinates(points), s=self.dot**2, c=self.colours, lw=0, zorder=4)
        scene.frame()
        return dots

    def links(self, scene: Scene, points: Floats) -> Any:
        """The shortest of the links between bodies in range, as lines in the scene."""
        bodies = with_centre(points)
        apart = distances(bodies)
        pairs = np.argwhere(np.triu(apart <= self.mission.reach, 1))
        return scene.coordinates(bodies).T[pairs[np.argsort(apart[*pairs.T])[:LINKS_SHOWN]]]

    def draw_errors(self, axes: Axes) -> None:
        """Draw each segment's attitude error against the rounds, which come faster during the alignment."""
        rounds = np.arange(len(self.rounds))
        lines = np.stack(np.broadcast_arrays(rounds, self.errors.T.clip(1e-4)), axis=-1)
        axes.add_collection(LineCollection(list(lines), colors=self.colours, lw=0.8))
        axes.axhline(np.degrees(MAX_ATTITUDE_ERROR), **LIMIT)
        for mark in np.searchsorted(self.rounds, (self.arrival, self.settled)):
            axes.axvline(mark, **STAGE)
        axes.set(yscale="log", ylim=(1e-3, 300), xlim=(0, rounds[-1]))
        axes.set_xlabel("Round of the consensus", fontsize=9, color=INK)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        heading(axes, "Angle from the final slot's attitude (deg)")


def plot(mission: Assembly, plan: Plan) -> Figure:
    """The stages, then the communication graph, then separation and attitudes."""
    record = SampledAssembly(mission, plan, SAMPLES)
    key = [
        (Line2D([], [], color=vehicle_colour(ring), marker="o"), f"segment of ring {ring + 1}")
        for ring in range(mission.mirror.rings)
    ]
    key += [(Line2D([], [], **CENTRE), "central spacecraft"), (Line2D([], [], ms=10, **SLOT), "slot")]
    key += [(Line2D([], [], **LINK), "link"), (Line2D([], [], **LIMIT), "limit")]
    title = f"Assembly of {len(mission.vehicles)} segments: {float(f'{plan.objective or 0:.4g}'):g} m/s"
    key.append((Line2D([], [], **STAGE), "end of a stage"))
    page = Page(title, (3.0, 3.0, 2.0), key)
    _draw_stages(page, record)
    _draw_graphs(page, record)
    _draw_histories(page, record)
    return page.figure


def _draw_stages(page: Page, record: SampledAssembly) -> None:
    cells = page.band(0, 1, 3)
    exchange = "2. Exchange" if record.settled > record.arrival else "2. No exchange is needed"
    stages = (
        ("1. Approach", 0, record.arrival),
        (exchange, record.arrival, record.settled),
        ("3. Alignment: each segment's x axis", record.end, record.end),
    )
    for index, (title, start, end) in enumerate(stages):
        paths = record.between(start, end)
        scene = record.scene(page.figure, cells[index], paths, slots=index > 0)
        lines = [scene.coordinates(path).T for path in paths.swapaxes(0, 1)]
        scene.axes.add_collection(LineCollection(lines, colors=record.colours, lw=0.7), autolim=False)
        record.draw_segments(scene, paths[0])
        heading(scene.axes, title + (", from the dots" if end > start else ""))
    scene.draw_arrows(paths[0], 0.5 * record.mission.mirror.spacing * record.pointing[-1], INK)


def _draw_graphs(page: Page, record: SampledAssembly) -> None:
    cells, clock = page.band(1, 1, 3), unit_for("time", record.end)
    for index, share in enumerate((0, 1 / 3, 2 / 3)):
        sample = np.searchsorted(record.times, share * record.arrival)
        points = record.positions[sample]
        scene = record.scene(page.figure, cells[index], points, slots=False)
        links = record.links(scene, points)
        scene.axes.add_collection(LineCollection(links, **LINK), autolim=False)
        record.draw_segments(scene, points)
        title = "Links" if len(links) < LINKS_SHOWN else "Shortest links"
        heading(scene.axes, f"{title} at {record.times[sample] / clock.size:.3g} {clock.name}")


def _draw_histories(page: Page, record: SampledAssembly) -> None:
    cells, clock, mission = page.band(2, 1, 3), unit_for("time", record.end), record.mission
    graph, separation = (page.time_chart(cells[index], record.end) for index in range(2))
    # Nothing moves during the alignment, so its last sample is enough.
    moving = np.append(np.flatnonzero(record.times <= record.settled), -1)
    times, nearest, links = record.times[moving] / clock.size, [], np.zeros(0, dtype=bool)
    groups: list[int] = []
    for points in record.positions[moving]:
        apart = distances(with_centre(points))
        nearest.append(apart.min())
        earlier, links = links, apart <= mission.reach
        same = np.array_equal(earlier, links)
        groups.append(groups[-1] if same else connected_components(links, directed=False)[0])
    graph.step(times, groups, where="post", color=INK, lw=1.1)
    graph.set_ylim(0, 1.1 * max(groups) + 0.5)
    graph.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    heading(graph, "Groups out of touch with each other")
    separation.semilogy(times, nearest, color=INK, lw=1.1)
    if mission.min_separation:
        separation.axhline(mission.min_separation, **LIMIT)
    separation.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    separation.yaxis.set_major_formatter("{x:g}")
    separation.minorticks_off()
    heading(separation, "Least separation, sampled (m)")
    record.draw_errors(chart(page.figure, cells[2]))
    for axes in (graph, separation):
        for mark in (record.arrival, record.settled):
            axes.axvline(mark / clock.size, **STAGE)
