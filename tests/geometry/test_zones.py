from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls

from rpo_opt.geometry.zones import DIRECTIONS, Box, Ellipsoid, Polytope, Sphere

RANDOM = np.random.default_rng(0)
POINTS = np.vstack(
    [RANDOM.normal(size=(60, 3)) * 3, np.zeros(3), *(size * np.eye(3) for size in (0.5, 2, 9))]
)
CLOUD = RANDOM.normal(size=(20, 3)) * [3, 1, 0.5] + [4, 0, 0]
SHAPES = [
    Box(half_widths=[1, 2, 3]),
    Sphere(radius=2),
    Ellipsoid(semi_axes=[5, 1, 3]),
    Polytope(vertices=CLOUD),
]


def test_a_boxs_corners_make_that_box():
    box, hull = SHAPES[0], Polytope(vertices=[*product((-1, 1), (-2, 2), (-3, 3)), (0, 0, 0), (1, 0, 0)])
    assert hull.clearance(POINTS) == pytest.approx(box.clearance(POINTS), abs=1e-12)
    assert len(hull.faces()[0]) == 6


def test_distance_to_a_hull_matches_least_squares_over_its_vertices():
    for point in POINTS:
        weights, _ = nnls(np.vstack([CLOUD.T, np.full(len(CLOUD), 1e5)]), [*point, 1e5])
        distance = np.linalg.norm(weights @ CLOUD - point)
        assert max(SHAPES[3].clearance(point), 0) == pytest.approx(distance, abs=1e-6)


@pytest.mark.parametrize("axes", [(5, 1, 3), (2, 2, 2), (4, 1, 1), (4, 4, 1), (1e3, 1e-2, 1)])
def test_distance_to_an_ellipsoid_along_its_normals(axes):
    shape, squares = Ellipsoid(semi_axes=axes), np.square(axes)
    surface = DIRECTIONS * axes
    normals = surface / squares / np.linalg.norm(surface / squares, axis=1, keepdims=True)
    # No deeper than the least radius of curvature, where another point might be nearer.
    for height in (-min(squares) / max(axes), 0, 0.3, 1e4):
        assert shape.clearance(surface + height * normals) == pytest.approx(height, abs=1e-9)
    assert shape.clearance(np.zeros(3)) == pytest.approx(-min(axes))


def test_inside_an_ellipsoid_on_its_long_axis():
    # The nearest point is off the axis: d² = b² (1 − x² / (a² − b²)).
    assert SHAPES[2].clearance(np.array([2.0, 0, 0])) == pytest.approx(-np.sqrt(1 - 4 / 24))


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.shape)
def test_a_shape_lies_behind_each_face_and_touches_it(shape):
    points = np.random.default_rng(1).normal(size=(50, 40, 3)) * 3
    normals, distances = shape.faces(points[0])
    assert np.linalg.norm(normals, axis=1) == pytest.approx(1)
    assert np.all((points @ normals.T - distances).max(axis=-1) <= shape.clearance(points) + 1e-9)
    assert shape.clearance(1e6 * normals) == pytest.approx(1e6 - distances, abs=1e-4)


def test_a_point_just_outside_a_curved_shape_gets_its_own_plane():
    shape = SHAPES[2]
    surface = np.array([0.8, 0.36, 0.48]) * shape.semi_axes
    normals, distances = shape.faces()
    assert len(normals) == len(DIRECTIONS) == 50
    assert (normals @ surface - distances).max() < 0
    normals, distances = shape.faces([0.9 * surface, surface, 2 * surface])
    assert len(normals) == 51
    assert normals[-1] @ surface == pytest.approx(distances[-1])
