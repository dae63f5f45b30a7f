import numpy as np
import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Visit
from rpo_opt.dynamics.hcw import transition
from tests.missions.tour.hand_built import (
    BURNS,
    DEBRIS,
    HOME,
    MEETING,
    PERCH,
    RATE,
    VISITS,
    hop,
    plan_for,
    tour,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def figure():
    return plan_for(tour(), objective=2.0, bound=1.5, visits=VISITS[::-1]).plot()


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def lines(axes, style):
    return [line.get_xydata() for line in axes.lines if line.get_linestyle() == style]


def test_the_title_gives_status_cost_and_gap(figure):
    assert figure.get_suptitle() == "Feasible tour  ·  Δv 2 m/s  ·  gap 25%"


def test_visits_are_numbered_in_the_order_flown(figure):
    assert key(figure)[:3] == ["scout", "1. perch, 10–12 min", "2. debris, 20 min"]
    figure.draw_without_rendering()
    badges = {badge.get_text(): badge.xy for badge in figure.axes[1].texts}
    assert badges["1"] == pytest.approx(PERCH[[1, 0]], abs=1e-6)
    assert badges["2"] == pytest.approx(MEETING[[1, 0]], abs=1e-6)


def test_a_drifting_target_follows_the_closed_form(figure):
    (track,) = lines(figure.axes[1], ":")
    assert track[[0, -1]] == pytest.approx((transition(RATE, [0, 1800]) @ DEBRIS)[:, [1, 0]], abs=1e-6)


def test_histories_show_the_flight_in_the_units_on_their_axes(figure):
    positions, velocities, thrusts = np.reshape(figure.axes[-9:], (3, 3))
    labels = [row[0].get_ylabel() for row in (positions, velocities, thrusts)]
    assert labels == ["Position (m)", "Velocity (m/s)", "Thrust (mm/s²)"]
    for axis in range(3):
        assert np.interp(20, *lines(positions[axis], "-")[0].T) == pytest.approx(MEETING[axis])
        assert np.interp(20, *lines(velocities[axis], "-")[0].T) == pytest.approx(MEETING[3 + axis])
        assert lines(thrusts[axis], "-")[0][0, 1] == pytest.approx(1000 * BURNS[0].acceleration[axis])
    assert lines(positions[0], "-")[1][[0, -1]] == pytest.approx(np.array([[10, 100], [12, 100]]))


def test_a_far_start_gets_a_close_view_and_an_overview(figure):
    far = 25 * HOME
    burns = [*hop(far, PERCH, 0, 600), *BURNS[2:5], *hop(MEETING, far, 1200, 1800)]
    zoomed = plan_for(tour({"position": far[:3]}), burns).plot()
    space, _, overview = zoomed.axes[:3]
    assert len(zoomed.axes) == len(figure.axes) + 1
    assert space.get_xlim()[1] < 500
    assert overview.get_xlabel().endswith("(km)")
    assert overview.get_xlim()[1] > 5


def test_an_idle_vehicle_with_an_awkward_name_and_no_targets_is_saved(tmp_path):
    plan = plan_for(tour({"name": "_$^$"}, targets=[], keep_out=[]), burns=(), visits=())
    assert key(plan.plot(tmp_path / "plan.png"))[0] == "_$^$: unused"
    assert (tmp_path / "plan.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"status": "infeasible", "objective": None, "vehicles": []}, "status is infeasible"),
        ({"vehicles": []}, '"scout" 0 times'),
        ({"visits": [Visit(target="ghost", start=60, end=60)]}, "no target of the mission"),
    ],
)
def test_a_plan_that_cannot_be_flown_is_refused(changes, cause):
    with pytest.raises(InputError, match=f"cannot draw the plan: .*{cause}"):
        plan_for(tour(), **changes).plot()
