"""The mesh coloured by coverage, with the viewpoints and the path: as a picture, and on the 3-D page."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rpo_opt.core.arrays import Floats, Ints, unit
from rpo_opt.core.report import amount
from rpo_opt.geometry.zones import Shape
from rpo_opt.io.writers.page import Trace, coordinates, page
from rpo_opt.io.writers.source import Source
from rpo_opt.plotting.charts import heading
from rpo_opt.plotting.drawing import INK, Picture, chart, vehicle_colour
from rpo_opt.plotting.lettering import add_key, short_name, write_words
from rpo_opt.studies.survey.surface import Camera, Points, Surface

# From the worst to the best. A sheet whose sides differ takes the first that applies.
GRADES = {
    "missed": "#d6402f",
    "seen once": "#f2c94c",
    "seen twice or more": "#4fae8a",
    "no viewpoint can see it": "#8a929c",
}
MISSED, ONCE, OFTEN, HIDDEN = range(4)
# Where the picture's two columns look from, in RTN.
EYES = {"From above and behind": (0.55, -0.6, 0.58), "From below and ahead": (-0.55, 0.6, -0.58)}
PIXELS, PATH_POINTS = 500, 1500
# A look is drawn at this share of the camera's range.
LOOK = 0.2
# The 3-D page merges the vertices of a larger mesh on a grid of so many cells to its radius.
MOST_TRIANGLES, CELLS = 100_000, 100


class Inspection(NamedTuple):
    """A surface, the viewpoints from which it is seen, and the plan that visits them, if there is one."""

    name: str
    surface: Surface
    camera: Camera
    zones: Sequence[Shape]
    positions: Floats
    looks: Floats
    coverage: float
    source: Source | None

    def grades(self, points: Points) -> Ints:
        """Each point's place in GRADES."""
        views = self.surface.seen(points, self.positions, self.looks, self.camera).sum(axis=0)
        grades, unseen = np.minimum(views, OFTEN), np.flatnonzero(views == 0)
        ways = self.surface.ways_out(points.among(unseen), self.camera, self.zones, np.random.default_rng(0))
        grades[unseen[np.isnan(ways[:, 0])]] = HIDDEN
        return np.asarray(grades)

    @property
    def caption(self) -> str:
        """The coverage, in words."""
        return f"{len(self.positions)} viewpoints see {self.coverage:.1%} of the visible surface"


def draw(inspection: Inspection) -> Figure:
    """The mesh from two opposite sides: close up, and below that with the whole path."""
    figure = Picture(figsize=(11, 8.5), dpi=110, layout="constrained")
    cells, source = figure.add_gridspec(2, 2), inspection.source
    flights = source.replayed.vehicles if source else ()
    paths = [
        flight.motion(np.linspace(0, source.replayed.duration, PATH_POINTS))[:, :3]
        for flight in flights
        if source
    ]
    for column, (title, eye) in enumerate(EYES.items()):
        view = _View(inspection, unit(np.array(eye)))
        close, whole = (chart(figure, cells[row, column]) for row in range(2))
        for axes in (close, whole):
            axes.imshow(view.image, extent=view.extent, origin="lower", zorder=2)
            axes.grid(False)
            axes.set_xlabel("m", fontsize=8)
        heading(close, title)
        view.draw_triad(close)
        view.draw_flights(whole, paths)
    key: list[tuple[Artist, str]] = [(Patch(color=colour), words) for words, colour in GRADES.items()]
    key.append((Line2D([], [], color=INK, marker="o", ms=5, lw=0.8), "viewpoint and look, by visit"))
    key += [
        (Line2D([], [], color=vehicle_colour(k)), short_name(each.part.name))
        for k, each in enumerate(flights)
    ]
    add_key(figure, key)
    cost = f"  ·  Δv {amount(source.plan.objective, 'm/s')}" if source else ""
    write_words(
        figure.suptitle("", color=INK), f"{short_name(inspection.name)}  ·  {inspection.caption}{cost}"
    )
    return figure


class _View:
    """The mesh from far away, with a ray for each pixel, so that what is in front hides what is behind."""

    def __init__(self, inspection: Inspection, eye: Floats) -> None:
        self._inspection, self._eye, surface = inspection, eye, inspection.surface
        right = unit(np.cross([1.0, 0, 0], eye))
        self._axes = np.array([right, np.cross(eye, right)])
        flat = surface.triangles.reshape(-1, 3) @ self._axes.T
        pixel = np.ptp(flat, axis=0).max() / PIXELS
        low, high = flat.min(axis=0) - 10 * pixel, flat.max(axis=0) + 10 * pixel
        grid = np.stack(
            np.meshgrid(*(np.arange(a, b, pixel) for a, b in zip(low, high, strict=True))), axis=-1
        )
        starts = grid.reshape(-1, 2) @ self._axes + (surface.centre @ eye + 2 * surface.radius) * eye
        faces, depths = surface.first_hits(starts, np.broadcast_to(-eye, starts.shape))
        hit = faces >= 0
        normals = surface.normals[faces[hit]]
        normals *= np.sign(normals @ eye)[:, None]
        grades = inspection.grades(Points(starts[hit] - depths[hit, None] * eye, normals))
        colours = np.zeros((len(starts), 4))
        colours[hit] = to_rgba_array(list(GRADES.values()))[grades]
        light = unit(eye + 0.7 * self._axes.sum(axis=0))
        colours[hit, :3] *= 0.7 + 0.3 * (normals @ light).clip(0, 1)[:, None]
        self.image = colours.reshape(*grid.shape[:2], 4)
        self.extent = (low[0], grid[0, -1, 0], low[1], grid[-1, 0, 1])

    def draw_triad(self, axes: Axes) -> None:
        """Arrows along R, T and N, beside the axes."""
        place: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
        }
        for name, offset in zip("RTN", 30 * self._axes.T, strict=True):
            arrow = {"arrowstyle": "<-", "color": INK, "lw": 0.7, "shrinkB": 0}
            axes.annotate(
                name,
                (1.14, 0.12),
                tuple(offset),
                fontsize=8,
                arrowprops=arrow,
                annotation_clip=False,
                **place,
            )

    def draw_flights(self, axes: Axes, paths: list[Floats]) -> None:
        """Each path, faint where the mesh hides it, and the numbered viewpoints with their looks."""
        inspection = self._inspection
        for index, path in enumerate(paths):
            behind = inspection.surface.first_hits(path, np.broadcast_to(self._eye, path.shape))[0] >= 0
            flat, colour = path @ self._axes.T, vehicle_colour(index)
            axes.plot(*flat.T, color=colour, lw=1, alpha=0.25, zorder=3)
            axes.plot(*np.where(behind[:, None], math.nan, flat).T, color=colour, lw=1.2, zorder=3)
            axes.plot(*flat[0], color=colour, marker="s", mfc="white", zorder=4)
        tips = inspection.positions + LOOK * inspection.camera.max_range * unit(inspection.looks)
        for number, line in enumerate(np.stack([inspection.positions, tips], axis=1) @ self._axes.T, 1):
            axes.plot(*line.T, color=INK, marker="o", ms=4, markevery=[0], lw=0.8, zorder=4)
            axes.annotate(str(number), line[0], (3, 3), textcoords="offset points", fontsize=8, zorder=5)
        axes.use_sticky_edges = False
        axes.autoscale()


def coverage_page(inspection: Inspection) -> str:
    """The plan's 3-D page, with a trace for each grade of triangle and one for the looks."""
    assert inspection.source is not None
    surface = inspection.surface
    triangles, rows = surface.triangles, np.arange(len(surface.triangles))
    if len(triangles) > MOST_TRIANGLES:
        cell = surface.radius / CELLS
        triangles = (triangles / cell).round() * cell
        rows = rows[(triangles != np.roll(triangles, 1, axis=1)).any(axis=2).all(axis=1)]
    middles = Points(surface.triangles[rows].mean(axis=1), surface.normals[rows])
    grades = inspection.grades(middles.both_sides()).reshape(2, -1).min(axis=0)
    traces: list[Trace] = []
    for grade, (words, colour) in enumerate(GRADES.items()):
        if len(chosen := rows[grades == grade]):
            points, corners = np.unique(triangles[chosen].reshape(-1, 3), axis=0, return_inverse=True)
            faces = dict(zip("ijk", corners.reshape(-1, 3).T.tolist(), strict=True))
            style = {
                "color": colour,
                "flatshading": True,
                "hoverinfo": "name",
                "name": words,
                "showlegend": True,
            }
            traces.append({"type": "mesh3d", **coordinates(points), **faces, **style})
    for number, (position, look) in enumerate(zip(inspection.positions, unit(inspection.looks), strict=True)):
        line = np.array([position, position + LOOK * inspection.camera.max_range * look])
        legend = {"name": "Looks", "legendgroup": "looks", "showlegend": number == 0, "hoverinfo": "skip"}
        traces.append(
            {"type": "scatter3d", "mode": "lines", "line": {"color": INK}, **coordinates(line), **legend}
        )
    return page(inspection.source, traces, f"The {inspection.caption}.")
