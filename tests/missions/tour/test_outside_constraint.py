"""One module and one check, from outside the package, are kept by every part of the planner."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.correction.rounds import Correction
from rpo_opt.missions.tour.verify import CHECKS
from tests.missions.tour.ceiling import Ceiling, LowTour, check_ceiling

HOP = {
    "duration": 2400,
    "step": 120,
    "orbit": {"semi_major_axis": "6900 km", "inclination": "60 deg"},
    "vehicles": [{"name": "v", "position": [0, 6000, 0], "end": {"position": [0, -6000, 0]}}],
}
LIMIT = 1500.0


@pytest.fixture(autouse=True)
def registered():
    CONSTRAINTS.append(Ceiling())
    CHECKS.append(check_ceiling)
    yield
    CONSTRAINTS.pop()
    CHECKS.pop()


def highest(plan):
    """By SciPy's integration of Hill's equations."""
    n, burns = plan.mission.orbit.rate, plan.vehicles[0].burns

    def rates(time, state):
        x, _, z, vx, vy, vz = state
        ax, ay, az = sum((np.array(b.acceleration) for b in burns if b.start <= time < b.end), np.zeros(3))
        return [vx, vy, vz, 3 * n * n * x + 2 * n * vy + ax, ay - 2 * n * vx, az - n * n * z]

    return solve_ivp(rates, (0, 2400), [0, 6000, 0, 0, 0, 0], max_step=5, rtol=1e-9, atol=1e-9).y[0].max()


def test_the_replay_refuses_a_plan_made_without_it():
    plain = rpo.solve(rpo.Tour(**HOP))
    assert highest(plain) > 1.5 * LIMIT
    verdict = plain.model_copy(update={"mission": LowTour(**HOP, ceiling=LIMIT)}).verify()
    assert [check.name for check in verdict.failures] == ["ceiling"]


def test_legs_and_the_pyomo_model_keep_it_and_agree():
    mission = LowTour(**HOP, ceiling=LIMIT)
    model = mission.to_pyomo(strong=False)
    plans = [rpo.solve(mission, gap=1e-6), rpo.solve(model, gap=1e-6)]
    assert len(model.ceiling) > 0
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[0].objective == pytest.approx(plans[1].objective, rel=1e-5)
    assert [highest(plan) for plan in plans] == pytest.approx([LIMIT] * 2, abs=0.5)
    assert "Height (m)" in [axes.get_title("left") for axes in plans[0].plot().axes]


def test_the_correction_keeps_it_and_needs_its_margin_to(monkeypatch):
    mission = LowTour(**HOP, ceiling=LIMIT, truth={"j2": True, "correct": True})
    plan = rpo.solve(mission)
    assert plan.found, plan.message
    assert plan.truth.worst < 0.01
    monkeypatch.setattr(Ceiling, "margins", lambda *_: ())
    mend = Correction.mend
    monkeypatch.setattr(Correction, "mend", lambda self: (mend(self), self.economise(), mend(self)))
    careless = rpo.solve(mission)
    assert not careless.found
    assert "ceiling" in careless.message


def test_the_advice_for_an_infeasible_tour_loosens_it():
    rising = {"name": "v", "position": [0, 0, 0], "velocity": [1, 0, 0], "end": "free"}
    plan = rpo.solve(LowTour(**HOP | {"vehicles": [rising | {"max_acceleration": 0.005}]}, ceiling=10))
    assert plan.status == "infeasible"
    assert "raise the ceiling to" in plan.message


def test_the_manual_shows_this_very_code():
    page = Path("docs/architecture.md").read_text(encoding="utf-8")
    for part in (LowTour, Ceiling, check_ceiling):
        assert inspect.getsource(part) in page
