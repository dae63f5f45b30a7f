import io

import numpy as np
import pytest
from matplotlib.lines import Line2D
from scipy.spatial.distance import pdist

from rpo_opt.plotting.drawing import Picture, View, plane_scene, space_scene
from rpo_opt.plotting.lettering import LONGEST_NAME, add_badges, add_key, short_name


def keyed(*names):
    figure = Picture(figsize=(3, 2), layout="constrained")
    figure.add_subplot()
    add_key(figure, [(Line2D([], []), short_name(name)) for name in names])
    return figure


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_names_stay_text(kind):
    names = ["_hidden", r"$\nonsense^$", "<b>&", "Союз"]
    figure = keyed(*names, "衛星 🛰", "two\nlines\x00", "\ud800")
    figure.savefig(io.BytesIO(), format=kind)
    assert [text.get_text() for text in figure.legends[0].get_texts()][:4] == names


def test_letters_that_no_font_has_are_spelt_out():
    assert short_name("a\n\U0010fffd") == r"a\n\U0010fffd"


def test_long_names_keep_both_ends():
    name = short_name("port " + "x" * 100 + " hinge 12")
    assert (len(name), name[:5], name[-8:]) == (LONGEST_NAME, "port ", "hinge 12")


def test_a_long_key_stays_on_the_page():
    figure = keyed(*["W" * 80] * 30)
    figure.draw_without_rendering()
    assert all(figure.bbox.contains(*corner) for corner in figure.legends[0].get_window_extent().corners())


@pytest.mark.parametrize("kind", [plane_scene, space_scene])
def test_badges_at_one_point_do_not_cover_each_other(kind):
    figure = Picture(figsize=(4, 4), dpi=72)
    scene = kind(figure, figure.add_gridspec()[0], View(np.zeros(3), np.full(3, 10.0)))
    points = np.tile([4.0, 6.0, 5.0], (6, 1))
    dots = scene.plot(points, marker="o")
    add_badges(scene, points, list("123456"), ["black"] * 6)
    figure.draw_without_rendering()
    discs = [badge.get_bbox_patch().get_window_extent() for badge in scene.axes.texts]
    centres = np.array([disc.get_points().mean(axis=0) for disc in discs])
    assert pdist(centres).min() > discs[0].width
    assert np.linalg.norm(centres - scene.axes.transData.transform(dots.get_xydata()), axis=1).max() < 30
