import cvxpy as cp
import numpy as np
import pytest

from rpo_opt.geometry.cones import Cone, pyramid, ring
from rpo_opt.geometry.zones import Box, Ellipsoid, Polytope, Sphere

CORNERS = np.array([[9, 0, -7], [-9, 3, -7], [-9, -3, -7], [0, 0, 11], [4, 6, 2]], float)
# Each shape, and the same as constraints on a point.
SHAPES = {
    "box": (Box(half_widths=[5, 10, 0.1]), lambda x: [cp.abs(x) <= np.array([5, 10, 0.1])]),
    "sphere": (Sphere(radius=4), lambda x: [cp.norm(x) <= 4]),
    "ellipsoid": (Ellipsoid(semi_axes=[2, 9, 5]), lambda x: [cp.norm(x / np.array([2, 9, 5])) <= 1]),
    "polytope": (Polytope(vertices=CORNERS), lambda x: hull(x, cp.Variable(len(CORNERS), nonneg=True))),
}


def hull(point, weights):
    return [point == weights @ CORNERS, cp.sum(weights) == 1]


def unit_vectors(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("name", SHAPES)
def test_clearance_and_support_match_a_cone_program(name):
    zone, inside = SHAPES[name]
    rng, cone = np.random.default_rng(1), Cone(0.4, 15.0)
    outward = unit_vectors(rng, 12)
    apexes, axes = outward * rng.uniform(12, 25, (12, 1)), unit_vectors(rng, 12) - outward
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    point, exhaust, apex, axis = cp.Variable(3), cp.Variable(3), cp.Parameter(3), cp.Parameter(3)
    in_cone = [np.cos(0.4) * cp.norm(exhaust) <= axis @ exhaust, axis @ exhaust <= 15]
    gap = cp.Problem(cp.Minimize(cp.norm(apex + exhaust - point)), inside(point) + in_cone)
    reach = cp.Problem(cp.Maximize(apex @ (point + exhaust)), inside(point) + in_cone)
    found = cone.clearance(zone, apexes, axes)
    assert found.min() < 0 < found.max()
    for value, apex.value, axis.value in zip(found, apexes, axes, strict=True):
        assert max(value, 0) == pytest.approx(gap.solve(solver="CLARABEL"), abs=1e-5)
        apex.value = normal = apex.value / np.linalg.norm(apex.value)
        both = zone.support(normal[None]) + cone.support(axis.value, normal[None])
        assert both == pytest.approx(reach.solve(solver="CLARABEL"), abs=1e-5)


def test_depths_match_closed_forms():
    cone, ahead = Cone(np.radians(30), 10.0), np.tile([0, 1.0, 0], (4, 1))
    # The sphere lies beyond the end, beside the flank, behind the apex, and wholly inside.
    apexes = -np.array([[0, 10.5, 0], [4, 5, 0], [0, -3, 0], [0, 7, 0]])
    flank = 4 * np.cos(cone.half_angle) - 5 * np.sin(cone.half_angle)
    assert cone.clearance(Sphere(radius=1), apexes, ahead) == pytest.approx(
        [-0.5, flank - 1, 2, -1], abs=1e-5
    )


def test_a_pyramid_has_its_edges_on_the_cone():
    axis = np.array([2, -1, 2]) / 3
    edges = np.cos(0.7) * axis + np.sin(0.7) * ring(axis, 8)
    assert (edges @ pyramid(axis, 0.7, 8).T).min(axis=1) == pytest.approx(0, abs=1e-12)
