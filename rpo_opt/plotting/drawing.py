"""Pieces of pictures that every kind of mission can use: the figure, units, views and zones."""

import colorsys
import io
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, TransformedBbox
from mpl_toolkits.axes_grid1.inset_locator import BboxPatch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.spatial import ConvexHull

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.geometry.zones import Zone
from rpo_opt.plotting.outlines import rings, semi_axes_of, surface_points

INK, GREY, FAINT, ZONE = "#22272e", "#7a828c", "#e4e7eb", "#c9404d"
SUN, CONE, PLUME, SHADE = "#e0a400", "#2f9e6e", "#d9731a", "#cfd6de"
# Dark enough to carry white numbers.
PALETTE = ("#1769aa", "#d96c06", "#14876b", "#8e4fb0", "#8a5a33", "#d1489b", "#7d8a12", "#1b9fbd")
ZONE_STYLE: dict[str, Any] = {"facecolor": to_rgba(ZONE, 0.1), "edgecolor": to_rgba(ZONE, 0.6), "lw": 0.8}
# An arrow for keys, as a polygon: a mathematical symbol would start a slow parser.
ARROW_MARK = ((-9, 0.7), (3, 0.7), (3, 3), (9, 0), (3, -3), (3, -0.7), (-9, -0.7), (-9, 0.7))

# The components of RTN that a picture shows, in its own order: radial is always up.
PLANE, SPACE = [1, 0], [1, 2, 0]
# Facets that meet at a smaller angle, in radians, belong to one smooth surface.
CREASE = 0.35


class Picture(Figure):
    """A figure that pyplot does not hold on to, and that notebooks display all the same."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def vehicle_colour(index: int) -> str:
    """A colour of its own for each vehicle."""
    if index < len(PALETTE):
        return PALETTE[index]
    return to_hex(colorsys.hls_to_rgb(index * 0.381966 % 1, 0.25 + 0.08 * (index % 3), 0.6))


class Unit(NamedTuple):
    """A unit to show numbers in, and its size in SI."""

    name: str
    size: float


# Each unit, from the smallest, with the magnitude in SI from which it is used.
_UNITS: dict[str, list[tuple[str, float, float]]] = {
    "length": [("mm", 1e-3, 0), ("m", 1, 0.1), ("km", 1e3, 3e3)],
    "count": [("", 1, 0)],
    "time": [("s", 1, 0), ("min", 60, 600), ("h", 3600, 5 * 3600)],
    "speed": [("mm/s", 1e-3, 0), ("m/s", 1, 0.1), ("km/s", 1e3, 3e3)],
    "acceleration": [("µm/s²", 1e-6, 0), ("mm/s²", 1e-3, 1e-3), ("m/s²", 1, 1)],
}


def unit_for(quantity: str, largest: float) -> Unit:
    """The unit in which a length, time, speed or acceleration up to `largest` is easiest to read."""
    return [Unit(name, size) for name, size, least in _UNITS[quantity] if abs(largest) >= least][-1]


@dataclass(frozen=True, eq=False)
class View:
    """A box in RTN, in metres, that a picture shows."""

    low: Floats
    high: Floats

    @classmethod
    def around(cls, points: Floats, margin: float = 0.08) -> Self:
        """A view of the points (n, 3) with a margin, and with some depth even if they lie in a plane."""
        low, high = points.min(axis=0), points.max(axis=0)
        size = max((high - low).max(), 1e-3 * np.abs(points).max(), 1e-2)
        half = np.maximum((high - low) / 2 + margin * size, 0.25 * size)
        return cls((low + high) / 2 - half, (low + high) / 2 + half)

    def holds(self, points: Floats) -> Any:
        """Whether each of the points (n, 3) is in view."""
        return ((self.low <= points) & (points <= self.high)).all(axis=1)

    @property
    def size(self) -> float:
        """The longest side."""
        return float((self.high - self.low).max())

    @property
    def unit(self) -> Unit:
        """The unit of the axes."""
        return unit_for("length", float(np.abs([self.low, self.high]).max()))


@dataclass(frozen=True, eq=False)
class Scene:
    """Axes with equal scales that take points in RTN, in metres: in 3-D, or in the R-T plane."""

    # Matplotlib's 3-D axes have no type annotations.
    axes: Any
    view: View
    components: list[int]

    def coordinates(self, points: Floats) -> Floats:
        """The points (n, 3) as the axes want them, one row for each axis."""
        return points[:, self.components].T / self.view.unit.size

    def plot(self, points: Floats, **style: Any) -> Any:
        """Draw a line or markers through the points (n, 3), cut off at the edge of the view."""
        if self.components == SPACE:
            points = np.where(self.view.holds(points)[:, None], points, np.nan)
        (line,) = self.axes.plot(*self.coordinates(points), **style)
        self.frame()
        return line

    def draw_zone(self, zone: Zone) -> None:
        """Draw a zone in 3-D, or its shadow in the plane."""
        semi_axes = semi_axes_of(zone)
        self.draw_hull(surface_points(zone), np.array(zone.center))
        if semi_axes is not None and self.components == SPACE:
            for ring in rings(semi_axes):
                self.plot(ring + zone.center, color=ZONE, alpha=0.5, lw=0.6, zorder=1)

    def draw_hull(self, offsets: Floats, center: Floats, colour: str = ZONE) -> None:
        """Draw the convex hull of points (n, 3), given from a centre, as a zone."""
        shown = offsets[:, self.components]
        # Stretched to a cube, even a thin plate has a hull that survives rounding.
        hull = ConvexHull(shown / np.ptp(shown, axis=0))
        points, edge = self.coordinates(offsets + center).T, to_rgba(colour, 0.6)
        if self.components == SPACE:
            faces = Poly3DCollection(points[hull.simplices], facecolor=to_rgba(colour, 0.06), lw=0)
            edges = Line3DCollection(points[_creases(hull)], color=edge, lw=0.8)
            self.axes.add_collection(faces, autolim=False)
            self.axes.add_collection(edges, autolim=False)
        else:
            self.axes.add_patch(Polygon(points[hull.vertices], fc=to_rgba(colour, 0.1), ec=edge, lw=0.8))
        self.frame()

    def draw_cone(self, offsets: Floats, tip: Floats, colour: str) -> None:
        """Draw a cone from its `cone_points`."""
        self.draw_hull(offsets, tip, colour)
        if self.components == SPACE:
            rim = offsets[1:-1:12]
            self.plot(tip + np.hstack([0 * rim, rim]).reshape(-1, 3), color=colour, lw=0.5, alpha=0.6)

    def draw_tube(self, points: Floats, spreads: Floats, colour: str) -> None:
        """In a plane, shade the ellipsoids xᵀ spread⁻¹ x ≤ 1 about the points (n, 3) of a path."""
        if self.components == SPACE:
            return
        sizes, axes = np.linalg.eigh(spreads[:, self.components][..., self.components])
        turn = np.linspace(0, 2 * np.pi, 24)
        rims = (axes * np.sqrt(sizes.clip(0))[:, None] @ [np.cos(turn), np.sin(turn)]).mT
        # One path, with every rim turning the same way, is filled once where the ellipses overlap.
        rims = np.where(np.linalg.det(axes)[:, None, None] > 0, rims, rims[:, ::-1])
        outline = Path.make_compound_path_from_polys(
            (points[:, None, self.components] + rims) / self.view.unit.size
        )
        self.axes.add_artist(PathPatch(outline, color=colour, alpha=0.25, lw=0, zorder=2))

    def draw_range(self, radius: float, **style: Any) -> None:
        """Draw a sphere about the origin: three great circles in 3-D, and its rim in the plane."""
        for ring in rings(np.full(3, radius))[: 3 if self.components == SPACE else 1]:
            self.plot(ring, **style)

    def draw_arrows(self, points: Floats, vectors: Floats, colour: str) -> None:
        """Draw an arrow along each vector (n, 3), in metres, from each point (n, 3) that is in view."""
        seen = self.view.holds(points) & vectors[:, self.components].any(axis=1)
        if not seen.any():
            return
        arrows = (*self.coordinates(points[seen]), *self.coordinates(vectors[seen]))
        if self.components == SPACE:
            self.axes.quiver(*arrows, color=colour, lw=1, arrow_length_ratio=0.3, zorder=4)
        else:
            true_size = {"angles": "xy", "scale_units": "xy", "scale": 1}
            self.axes.quiver(
                *arrows, color=colour, units="inches", width=0.014, headwidth=5, zorder=4, **true_size
            )
        self.frame()

    def outline(self, other: "Scene") -> None:
        """Dash the edge of what another plane shows."""
        scale = Affine2D().scale(other.view.unit.size / self.view.unit.size)
        edge = TransformedBbox(other.axes.viewLim, scale + self.axes.transData)
        self.axes.add_artist(BboxPatch(edge, fill=False, edgecolor=INK, lw=0.7, ls="--", zorder=8))

    def frame(self) -> Self:
        """Fit the axes to the view, whatever has been drawn."""
        corners = self.coordinates(np.array([self.view.low, self.view.high]))
        if self.components == SPACE:
            self.axes.set(xlim=corners[0], ylim=corners[1], zlim=corners[2])
        else:
            # Unlike fixed limits, these leave the axes free to widen one side for equal scales.
            self.axes.dataLim.set_points(corners.T.copy())
            self.axes.autoscale_view()
        return self


def space_scene(figure: Figure, place: SubplotSpec, view: View) -> Scene:
    """3-D axes, on which things are drawn in their `zorder` and not by depth."""
    # 3-D axes take the colour of their grid from the settings alone.
    with rc_context({"grid.color": FAINT}):
        axes: Any = figure.add_subplot(place, projection="3d", computed_zorder=False, elev=20, azim=-62)
    sides = (view.high - view.low)[SPACE]
    # Given an array, this would rescale it in place.
    axes.set_box_aspect(tuple(sides), zoom=1.03)
    for axis, component, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), SPACE, sides, strict=True):
        axis.set_label_text(f"{'RTN'[component]} ({view.unit.name})", fontsize=9, color=INK)
        axis.set_major_locator(MaxNLocator(max(2, round(5 * side / view.size)), steps=[1, 2, 2.5, 5, 10]))
        axis.set_pane_color("#f8f9fb")
        axis.line.set_color(GREY)
    axes.tick_params(labelsize=8, labelcolor=INK, color=GREY, pad=3)
    axes.ticklabel_format(useOffset=False)
    return Scene(axes, view, SPACE).frame()


def plane_scene(figure: Figure, place: SubplotSpec, view: View) -> Scene:
    """The R-T plane."""
    axes = chart(figure, place)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0)
    axes.set_xlabel(f"T, along-track ({view.unit.name})", fontsize=9, color=INK)
    axes.set_ylabel(f"R, radial ({view.unit.name})", fontsize=9, color=INK)
    return Scene(axes, view, PLANE).frame()


def chart(figure: Figure, place: SubplotSpec, sharex: Axes | None = None) -> Axes:
    """Flat axes in the package's style."""
    axes = figure.add_subplot(place, sharex=sharex, axisbelow=True)
    axes.grid(color=FAINT, lw=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8, labelcolor=INK, color=GREY, length=2.5)
    axes.ticklabel_format(useOffset=False)
    return axes


def _creases(hull: ConvexHull) -> Ints:
    """The pairs of points (n, 2) along the hull's sharp edges."""
    normals = hull.equations[:, :3]
    sharp = np.einsum("fi,fni->fn", normals, normals[hull.neighbors]) < np.cos(CREASE)
    once = hull.neighbors > np.arange(len(normals))[:, None]
    # A facet's k-th neighbour lies opposite its k-th corner.
    facet, corner = np.nonzero(sharp & once)
    return np.stack([hull.simplices[facet, (corner + k) % 3] for k in (1, 2)], axis=1, dtype=np.int64)
