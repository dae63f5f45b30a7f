import math
import signal
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import linprog

import rpo_opt as rpo
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.missions.tour.big_m import build as pyomo_model
from rpo_opt.missions.tour.formulation.envelope import envelope, row_units
from rpo_opt.missions.tour.grid import Grid
from tests.missions.tour.big_m.small import GEO, LEO, big_m, small_tour


def test_small_inspection_gives_the_published_optimum():
    plan = big_m(rpo.load("models/inspection_small_sampled.toml"))
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(32.316283, rel=1e-6)


def cost_of_arrivals(mission, arrivals):
    """One linear program in the accelerations, with no M and no cap."""
    (vehicle,), n, h, count = mission.vehicles, mission.orbit.rate, mission.step, mission.steps
    wanted = {count: vehicle.end_state} if vehicle.end_state else {}
    for target, arrival in zip(mission.targets, arrivals, strict=True):
        for k in range(arrival, arrival + round(target.dwell / h) + 1):
            if k in wanted or k >= count:
                return math.inf
            wanted[k] = transition(n, k * h * (target.motion == "drifting")) @ target.state
    scale = np.array([1, 1, 1, h, h, h])[:, None] / mission.length_scale
    push = thrust_response(n, h) * mission.length_scale / h**2
    left = np.vstack(
        [
            scale * np.hstack([transition(n, (k - j - 1) * h) @ push * (j < k) for j in range(count)])
            for k in wanted
        ]
    )
    right = np.concatenate([scale[:, 0] * (wanted[k] - transition(n, k * h) @ vehicle.state) for k in wanted])
    limit = vehicle.max_acceleration and vehicle.max_acceleration * h**2 / mission.length_scale
    result = linprog(np.ones(6 * count), A_eq=np.hstack([left, -left]), b_eq=right, bounds=(0, limit))
    return result.fun * mission.length_scale / h if result.success else math.inf


@pytest.mark.parametrize("seed", range(8))
def test_random_tours_match_enumeration(seed):
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(0, 4.5)
    targets = [
        {
            "name": name,
            "position": random.uniform(-size, size, 3).tolist(),
            "motion": str(random.choice(["fixed", "drifting"])),
            "dwell": 240 * int(random.integers(2)),
        }
        for name in "ab"
    ]
    vehicle = {"position": [0, size, 0], "end": [None, "free"][seed % 3 == 0]}
    vehicle["max_acceleration"] = [None, 2e-5 * size][seed // 4]
    mission = small_tour(vehicle, duration=2400, orbit=[GEO, LEO][seed % 2], targets=targets)
    best = min(cost_of_arrivals(mission, arrivals) for arrivals in permutations(range(1, 10), 2))
    plan = big_m(mission)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(best, rel=1e-4)
    assert plan.bound <= best * (1 + 1e-6)


@pytest.mark.parametrize("orbit", [GEO, LEO])
@pytest.mark.parametrize("limit", [None, 0.002])
def test_envelope_holds_any_flight_within_the_cap(orbit, limit):
    random = np.random.default_rng(0)
    for _ in range(20):
        burns = np.zeros(18)
        burns[random.integers(18, size=random.integers(1, 9))] = random.choice([-0.48, 0.48])
        rows = Grid(small_tour(orbit=orbit)).fly(0, np.array([0, 1500.0, 0, 0, 0, 0]), 0, burns.reshape(6, 3))
        end = {"position": rows[-1, :3].tolist(), "velocity": rows[-1, 3:6].tolist()}
        grid = Grid(small_tour({"end": end, "max_acceleration": limit}, orbit=orbit))
        low, high = envelope(grid, abs(burns).sum())
        assert (low[0] <= rows / row_units(grid)).all()
        assert (rows / row_units(grid) <= high[0]).all()


def test_keep_out_costs_more_between_grid_times_than_at_them():
    costs = []
    for enforce in (None, "samples", "always"):
        zones = [{"shape": "box", "half_widths": [400] * 3, "enforce": enforce}] if enforce else []
        plan = big_m(small_tour({"end": {"position": [0, -1500, 0]}}, targets=[], keep_out=zones))
        assert plan.status == "optimal"
        costs.append(plan.objective)
    assert costs[0] + 0.1 < costs[1] < costs[2] - 0.01


def test_a_far_vehicle_stays_unused():
    vehicles = [{"name": "one", "position": [0, 1500, 0]}, {"name": "far", "position": [0, 30000, 0]}]
    plan = big_m(small_tour(vehicles=vehicles))
    assert plan.objective == pytest.approx(big_m(small_tour()).objective, rel=1e-4)
    assert plan.vehicles[1].visits == plan.vehicles[1].burns == ()


def test_nothing_to_do_costs_nothing():
    plan = big_m(small_tour(targets=[]))
    assert (plan.status, plan.objective) == ("optimal", 0)


def test_a_cap_below_the_optimum_is_raised(monkeypatch):
    best = big_m(small_tour()).objective
    monkeypatch.setattr(pyomo_model, "default_cap", lambda grid: best / 30)
    plan = big_m(small_tour())
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    "mission",
    [
        small_tour({"max_acceleration": 1e-5}),
        small_tour(duration=480),
        small_tour(duration=240),
        small_tour(targets=[{"name": "up", "position": [500, 0, 0], "dwell": 1200}]),
    ],
)
def test_infeasible_without_the_cap(mission):
    assert big_m(mission).status == "infeasible"


def test_infeasible_only_under_the_cap_is_not_called_infeasible():
    # One step's three controls cannot match six states, but only the rows with an M say so.
    plan = big_m(small_tour(duration=480, targets=[{"name": "up", "position": [500, 0, 0]}]))
    assert plan.status == "no_solution"
    assert "No plan costs" in plan.message


def test_a_millisecond_is_no_error():
    plan = big_m(rpo.load("models/inspection_one_sampled.toml"), time_limit=1e-3)
    assert plan.status == "no_solution"
    assert "time limit" in plan.message


def test_ctrl_c_keeps_the_best_plan():
    seen = []

    def interrupt_once(progress):
        if progress.objective is not None and not seen:
            seen.append(progress.objective)
            signal.raise_signal(signal.SIGINT)

    plan = big_m(rpo.load("models/inspection_small_sampled.toml"), progress=interrupt_once)
    assert plan.status == "feasible"
    assert "Ctrl-C" in plan.message
    assert plan.bound <= 32.316283 <= plan.objective + 1e-6 <= seen[0] + 1e-5


def test_what_the_model_cannot_state_is_refused():
    with pytest.raises(rpo.InputError, match="terms"):
        small_tour(step=0.5, targets=[{"name": "up", "position": [500, 0, 0], "dwell": 720}]).to_pyomo()
    with pytest.raises(rpo.InputError, match="max_delta_v"):
        small_tour().to_pyomo(max_delta_v=0)
