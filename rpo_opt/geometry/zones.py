"""Keep-out shapes, as mission data and as geometry."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from itertools import permutations, product
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, SerializeAsAny, field_validator, model_validator

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.data import Data, ListOf, Name, respelt
from rpo_opt.core.errors import InputError, as_known, shown, suggestion
from rpo_opt.core.units import Extent, Extents, Position, Window
from rpo_opt.geometry.distances import ellipsoid_distance, hull_of

MAX_VERTICES = 64
# A point this near the planes round a curved shape, as a ratio of sizes, gets a tangent plane of its own.
NEAR = 1.02


def _directions() -> Floats:
    rows = {
        tuple(sign * part for sign, part in zip(signs, order, strict=True))
        for pattern in ((1, 0, 0), (1, 1, 0), (1, 1, 1), (2, 1, 0))
        for order in permutations(pattern)
        for signs in product((1, -1), repeat=3)
    }
    vectors = np.array(sorted(rows), dtype=float)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors.setflags(write=False)
    return vectors


# Fifty unit vectors spread over the sphere.
DIRECTIONS = _directions()


class Shape(Data):
    """A convex body that keeps its attitude in RTN. If attached, `center` counts from that target."""

    shape: str
    """The kind of shape."""
    center: Position = (0.0, 0.0, 0.0)
    """Where it lies in RTN."""
    enforce: Literal["always", "samples"] = "always"
    """Whether it is kept clear at every instant, or at the grid times only."""
    attached_to: Name | None = None
    """The target that it moves with. `center` then counts from that target."""
    window: Window | None = None
    """[from, to]: when the zone applies. By default, always."""

    @field_validator("window")
    @classmethod
    def _check_window(cls, window: tuple[float, float] | None) -> tuple[float, float] | None:
        if window and window[0] == window[1]:
            raise InputError(f"it opens and closes at {window[0]:.10g} s. Let it last, or remove the zone.")
        return window

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time at which it applies."""
        return self.window or (0.0, math.inf)

    @abstractmethod
    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""

    @abstractmethod
    def faces(self, toward: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Unit normals and distances from the centre: a point is outside if any normal · offset ≥ distance.

        A curved shape adds a plane for each point of `toward` (count, 3), given from the centre, that lies
        outside it but that its usual planes would shut in, or nearly.
        """

    @abstractmethod
    def support(self, normals: Floats) -> Floats:
        """How far the shape reaches from its centre along each unit normal (count, 3)."""

    @property
    @abstractmethod
    def reach(self) -> float:
        """The greatest distance from the centre to a point of the shape."""

    def left_at(self, position: Position) -> Self:
        """This zone, fixed in RTN where it is while the target that carries it is at `position`."""
        center = tuple(np.add(self.center, position).tolist())
        return self.model_copy(update={"center": center, "attached_to": None})

    def way_out(self, position: Position) -> str:
        """Advice for a point inside, given in the same frame as `center`."""
        depth = -float(self.clearance(np.subtract(position, self.center)))
        return f"Move it out by {depth:.6g} m or more, or shrink the {self.shape}."


class Box(Shape):
    """A box aligned with the RTN axes.

    Example:
        rpo.Box(half_widths=[10, 50, 10])
    """

    shape: Literal["box"] = "box"
    """The kind of shape."""
    half_widths: Extents
    """Half its size along x, y and z."""

    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""
        beyond = np.abs(offsets) - self.half_widths
        distance: Floats = np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0)
        return distance

    def faces(self, toward: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """The six faces."""
        return np.vstack([np.eye(3), -np.eye(3)]), np.tile(self.half_widths, 2)

    def support(self, normals: Floats) -> Floats:
        """How far the farthest corner lies along each normal."""
        return np.asarray(np.abs(normals) @ self.half_widths)

    @property
    def reach(self) -> float:
        """The distance to a corner."""
        return float(np.linalg.norm(self.half_widths))

    def way_out(self, position: Position) -> str:
        """Advice for a point inside, naming the nearest face."""
        offset = np.subtract(position, self.center)
        axis = int(np.argmax(np.abs(offset) - self.half_widths))
        side, relation = (1, ">=") if offset[axis] >= 0 else (-1, "<=")
        face = self.center[axis] + side * self.half_widths[axis]
        return f"Move it to {'xyz'[axis]} {relation} {face:.12g} m or shrink the box."


class Sphere(Shape):
    """A ball.

    Example:
        rpo.Sphere(radius="200 m", center=[0, 50, 0])
    """

    shape: Literal["sphere"] = "sphere"
    """The kind of shape."""
    radius: Extent
    """Its radius."""

    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""
        distance: Floats = np.linalg.norm(offsets, axis=-1) - self.radius
        return distance

    def faces(self, toward: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Tangent planes."""
        return _tangent_planes(np.full(3, self.radius), toward)

    def support(self, normals: Floats) -> Floats:
        """The radius, for each normal."""
        return np.full(len(normals), self.radius)

    @property
    def reach(self) -> float:
        """The radius."""
        return self.radius


class Ellipsoid(Shape):
    """An ellipsoid aligned with the RTN axes.

    Example:
        rpo.Ellipsoid(semi_axes=[200, 400, 200])
    """

    shape: Literal["ellipsoid"] = "ellipsoid"
    """The kind of shape."""
    semi_axes: Extents
    """Half its size along x, y and z."""

    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""
        return ellipsoid_distance(np.array(self.semi_axes), offsets)

    def faces(self, toward: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Tangent planes."""
        return _tangent_planes(np.array(self.semi_axes), toward)

    def support(self, normals: Floats) -> Floats:
        """The distance to the tangent plane with each normal."""
        return length(normals * self.semi_axes)

    @property
    def reach(self) -> float:
        """The longest semi-axis."""
        return max(self.semi_axes)


class Polytope(Shape):
    """The convex hull of `vertices`, which count from `center`.

    Example:
        rpo.Polytope(vertices=[[9, 0, 0], [0, 9, 0], [0, 0, 9], [-9, -9, -9]])
    """

    shape: Literal["polytope"] = "polytope"
    """The kind of shape."""
    vertices: ListOf[Position]
    """4 to 64 points, from `center`. The zone is their convex hull."""

    @model_validator(mode="after")
    def _check_solid(self) -> Self:
        if not 4 <= (count := len(self.vertices)) <= MAX_VERTICES:
            raise InputError(f"a polytope takes 4 to {MAX_VERTICES} vertices, not {count}. Give its corners.")
        spreads = np.linalg.svd(np.subtract(self.vertices, self.vertices[0]), compute_uv=False)
        if spreads[2] <= max(1e-6 * spreads[0], 1e-9):
            raise InputError("the vertices lie in one plane, so enclose nothing. Give the polytope depth.")
        return self

    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""
        return hull_of(self.vertices).distance(offsets)

    def faces(self, toward: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """The hull's faces. A distance is negative if the centre lies beyond that face."""
        hull = hull_of(self.vertices)
        return hull.normals.copy(), hull.distances.copy()

    def support(self, normals: Floats) -> Floats:
        """How far the farthest vertex lies along each normal."""
        return np.asarray((normals @ np.transpose(self.vertices)).max(axis=1))

    @property
    def reach(self) -> float:
        """The distance to the farthest vertex."""
        return float(np.linalg.norm(self.vertices, axis=1).max())


def _tangent_planes(semi_axes: Floats, toward: ArrayLike | None) -> tuple[Floats, Floats]:
    points = np.reshape(np.asarray(() if toward is None else toward, dtype=float), (-1, 3)) / semi_axes
    sizes = np.linalg.norm(points, axis=1)
    # The surface counts as outside, though rounding may put a point just within it.
    near = (sizes >= 1 - 1e-12) & ((points @ DIRECTIONS.T).max(axis=1) <= NEAR)
    normals = np.vstack([DIRECTIONS, points[near] / sizes[near, None]]) / semi_axes
    distances = 1 / np.linalg.norm(normals, axis=1)
    return normals * distances[:, None], distances


SHAPES: dict[str, tuple[type[Shape], str]] = {
    "box": (Box, "half_widths"),
    "sphere": (Sphere, "radius"),
    "ellipsoid": (Ellipsoid, "semi_axes"),
    "polytope": (Polytope, "vertices"),
}


def _read_zone(given: object) -> Shape:
    # Choosing the class here gives one error, where a union would give one per shape.
    if isinstance(given, Shape):
        return given
    if not isinstance(given, Mapping):
        return Box.model_validate(given)
    given = respelt(given, ["shape", *(key for _, key in SHAPES.values())])
    shape = as_known(given.get("shape", "box"), SHAPES)
    if not isinstance(shape, str) or shape not in SHAPES:
        raise InputError(f"the shape {shown(shape)} is not available. {suggestion(shape, SHAPES)}")
    for other, (_, key) in SHAPES.items():
        if other != shape and key in given:
            raise InputError(
                f'"{key}" is no key of the shape "{shape}". Set shape = "{other}", or remove it.'
            )
    return SHAPES[shape][0].model_validate(given)


Zone = Annotated[SerializeAsAny[Shape], BeforeValidator(_read_zone)]
