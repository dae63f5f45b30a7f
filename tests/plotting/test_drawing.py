import subprocess
import sys

import numpy as np
import pytest

from rpo_opt.geometry.zones import Box
from rpo_opt.plotting.drawing import Picture, View, plane_scene, space_scene, unit_for, vehicle_colour

VIEW = View(np.array([-100.0, -400, -200]), np.array([100.0, 400, 200]))


def scene_of(kind, view=VIEW):
    figure = Picture(figsize=(4, 3))
    return kind(figure, figure.add_gridspec()[0], view)


def test_a_picture_displays_in_notebooks_without_pyplot():
    script = (
        "import sys; from rpo_opt.plotting.drawing import Picture;"
        "print(Picture()._repr_png_()[1:4], 'matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "b'PNG' False"


def test_every_vehicle_has_its_own_colour():
    assert len({vehicle_colour(index) for index in range(32)}) == 32


@pytest.mark.parametrize(
    ("quantity", "largest", "unit"),
    [
        ("length", 500, ("m", 1)),
        ("length", -5000, ("km", 1000)),
        ("time", 90, ("s", 1)),
        ("time", 7200, ("min", 60)),
        ("time", 86400, ("h", 3600)),
        ("speed", 0, ("mm/s", 0.001)),
    ],
)
def test_units_suit_the_size(quantity, largest, unit):
    assert unit_for(quantity, largest) == unit


def test_a_metre_is_as_long_on_every_axis():
    space, plane = scene_of(space_scene).axes, scene_of(plane_scene).axes
    spans = np.ptp([space.get_xlim(), space.get_ylim(), space.get_zlim()], axis=1)
    assert spans == pytest.approx([800, 400, 200])
    assert space.get_box_aspect() / space.get_box_aspect()[2] == pytest.approx([4, 2, 1])
    plane.figure.draw_without_rendering()
    across, up = np.ptp(plane.transData.transform([[0, 0], [1, 1]]), axis=0)
    assert across == pytest.approx(up, rel=0.01)


@pytest.mark.parametrize("point", [(0, 0, 0), (0, 100, 0), (1e7, 0, 0)])
def test_the_view_of_one_point_has_a_few_ticks(point):
    axes = scene_of(space_scene, View.around(np.array([point], float))).axes
    assert all(2 <= len(ticks) <= 9 for ticks in (axes.get_xticks(), axes.get_yticks(), axes.get_zticks()))


@pytest.mark.parametrize("radial", [10, 1e-9])
def test_a_box_has_its_twelve_edges_and_casts_a_rectangle(radial):
    box = Box(half_widths=[radial, 20, 30], center=[0, 5, 0])
    space, plane = scene_of(space_scene), scene_of(plane_scene)
    space.draw_zone(box)
    plane.draw_zone(box)
    space.axes.figure.draw_without_rendering()
    assert len(space.axes.collections[1].get_segments()) == 12
    corners = {(along, up) for along in (-15, 25) for up in (-radial, radial)}
    assert set(map(tuple, plane.axes.patches[0].get_xy())) == corners


def test_a_sphere_has_no_edges():
    height = np.linspace(-1, 1, 802)[1:-1]
    turn, ring = np.pi * (3 - np.sqrt(5)) * np.arange(800), np.sqrt(1 - height**2)
    space = scene_of(space_scene)
    space.draw_hull(50 * np.c_[ring * np.cos(turn), ring * np.sin(turn), height], np.zeros(3))
    space.axes.figure.draw_without_rendering()
    faces, edges = space.axes.collections
    assert (len(faces.get_paths()), len(edges.get_segments())) == (2 * 800 - 4, 0)
