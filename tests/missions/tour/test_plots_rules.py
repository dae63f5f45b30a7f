import numpy as np
import pytest

from rpo_opt.core.plan import Impulse
from rpo_opt.dynamics.hcw import transition
from tests.missions.tour.hand_built import HOME, MEETING, PERCH, RATE, plan_for, tour

pytestmark = pytest.mark.filterwarnings("error")


def panel(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title("left").startswith(title)]
    return axes


@pytest.fixture(scope="module")
def figure():
    mission = tour(
        {"delta_v_budget": 50, "min_burn": 0.01},
        {"window": [300, 900], "approach": {"axis": [1, 0, 0], "half_angle": "30 deg", "duration": 120}},
        {"after": ["perch"]},
        keep_out=[{"shape": "sphere", "radius": 5, "center": [20, 0, 0], "attached_to": "debris"}],
        max_range=900,
        max_speed=4,
    )
    return plan_for(mission, part={"delta_v": 7.0}).plot()


def test_an_attached_sphere_is_drawn_where_it_is_at_the_visit(figure):
    rim = panel(figure, "Projected").patches[0].get_xy()
    assert np.linalg.norm(rim - MEETING[[1, 0]] - [0, 20], axis=1) == pytest.approx(5, abs=0.05)


def test_a_cone_opens_from_its_target_by_its_half_angle(figure):
    along, up = (panel(figure, "Projected").patches[1].get_xy() - PERCH[[1, 0]]).T
    assert np.degrees(np.arctan2(along, up)[up > 1e-3]).max() == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(("title", "part", "limit"), [("Range", slice(3), 900), ("Speed", slice(3, 6), 4)])
def test_a_margin_has_its_curve_and_its_limit(figure, title, part, limit):
    curve, line = panel(figure, title).lines
    assert np.interp(20, *curve.get_data()) == pytest.approx(np.linalg.norm(MEETING[part]))
    assert line.get_ydata()[0] == limit


def test_the_schedule_shows_window_order_and_budget(figure):
    timeline = panel(figure, "Visits")
    assert [list(line.get_xdata()) for line in timeline.lines] == [[5, 15], [10, 12], [20, 20]]
    assert (timeline.texts[0].xyann, timeline.texts[0].xy) == ((12, 0), (20, 1))
    assert [bar.get_width() for bar in panel(figure, "Δv used").patches] == [7, 50]


def test_an_impulse_has_a_stem_and_the_worst_drift_is_the_one_that_it_starts():
    kicked = transition(RATE, 600) @ HOME + [0, 0, 0, 0.5, 0, 0]
    centre = (transition(RATE, 300) @ kicked)[:3]
    zone = {"shape": "sphere", "radius": 5, "center": centre}
    mission = tour(targets=[], keep_out=[zone], burns="impulsive", passive_safety=600)
    impulses = [Impulse(time=600, delta_v=[0.5, 0, 0]), Impulse(time=660, delta_v=[-0.5, 0, 0])]
    figure = plan_for(mission, (), (), {"impulses": impulses}).plot()
    times, clearances = panel(figure, "Zone clearance").lines[1].get_data()
    assert times[0] in (10, 11)
    assert (times[clearances.argmin()], clearances.min()) == pytest.approx((15, -5), abs=1e-3)
    assert figure.axes[-3].lines[-1].get_xydata().tolist() == [[10, 0.5], [11, -0.5]]
