"""The keys that shape burns, visits and the objective, against enumeration and against the plain model."""

import itertools
import math
import signal
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import Bounds, LinearConstraint, milp

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import search
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.random_tours import keyed_tour

RATE, STEP, STEPS, LIMIT = 1.1e-3, 400.0, 6, 1.5
HILL = np.eye(6, k=3)
HILL[3, 0], HILL[3, 4], HILL[4, 3], HILL[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
DRIFTS = [expm(HILL * STEP * count) for count in range(STEPS + 1)]


def spent(plan):
    return sum(vehicle.delta_v for vehicle in plan.vehicles)


def open_tour(seed):
    """One vehicle with impulses, two targets and no zones. The seed's bits choose the keys."""
    rng = np.random.default_rng(seed)
    start, end, *points = rng.uniform(-100, 100, (4, 3)).tolist()
    vehicle = {"name": "v", "position": start, "max_acceleration": LIMIT / STEP}
    targets = [{"name": name, "position": point} for name, point in zip("ab", points, strict=True)]
    for bit, (keys, more) in enumerate(
        [
            (vehicle, {"no_burn": [[1.5 * STEP, 3 * STEP]]}),
            (vehicle, {"max_burns": 4}),
            (vehicle, {"min_coast": STEP * (1 + seed % 3 // 2)}),
            (vehicle, {"end": {"position": end, "velocity": "free"}}),
            (targets[0], {"stop": False}),
            (targets[1], {"reward": rng.uniform(0.2, 1)}),
        ]
    ):
        keys |= more if seed >> bit & 1 else {}
    tour = {"duration": STEPS * STEP, "step": STEP, "burns": "impulsive", "orbit": {"mean_motion": RATE}}
    return rpo.Tour(**tour, vehicles=[vehicle], targets=targets, minimize=["delta_v", "time"][seed >> 6])


def cheapest_flight(vehicle, visits):
    """The least Δv through these (target, grid time) pairs, with one binary for each impulse."""
    end = vehicle.end_state
    brakes = [k for target, k in visits if target.stop] + [STEPS] * (len(end) == 6)
    times = np.array([*range(STEPS), *brakes])
    count, rows = len(times), []
    wanted = [(k, target.state[: 6 if target.stop else 3]) for target, k in visits] + [(STEPS, end)]
    for k, state in wanted:
        acts = (times < k) | ((times == k) & (np.arange(count) >= STEPS))
        effect = np.hstack(
            [DRIFTS[abs(k - time)][: len(state), 3:] * on for time, on in zip(times, acts, strict=True)]
        )
        miss = state - (DRIFTS[k] @ vehicle.state)[: len(state)]
        rows.append(LinearConstraint(np.hstack([effect, -effect, np.zeros((len(state), count))]), miss, miss))
    owners = np.tile(np.eye(count).repeat(3, axis=0), (2, 1))
    rows.append(LinearConstraint(np.hstack([np.eye(6 * count), -LIMIT * owners]), ub=0))
    groups = [(np.ones(count), vehicle.max_burns or count)]
    groups += [((start < times * STEP) & (times * STEP < stop), 0) for start, stop in vehicle.no_burn]
    groups += [((k <= times) & ((times - k) * STEP < (vehicle.min_coast or 0)), 1) for k in range(STEPS + 1)]
    rows += [LinearConstraint(np.append(np.zeros(6 * count), group), ub=most) for group, most in groups]
    binary = np.arange(7 * count) >= 6 * count
    bounds = Bounds(0, np.where(binary, 1, LIMIT))
    result = milp(
        1.0 * ~binary, integrality=binary, bounds=bounds, constraints=rows, options={"mip_rel_gap": 0}
    )
    return result.fun if result.success else math.inf


def enumerated(mission):
    """The best end of the last stay, if that counts, and the Δv with lost rewards, of all schedules."""
    options = [[*range(1, STEPS), *[None] * (target.reward is not None)] for target in mission.targets]
    best = (math.inf, math.inf)
    for arrivals in itertools.product(*options):
        visits = [(target, k) for target, k in zip(mission.targets, arrivals, strict=True) if k]
        finish = STEP * max(k for _, k in visits) if mission.minimize == "time" else 0
        lost = sum(target.reward for target, k in zip(mission.targets, arrivals, strict=True) if not k)
        if len(set(arrivals)) == len(arrivals) and (finish, lost) < best:
            cost = cheapest_flight(mission.vehicles[0], visits) + lost
            best = min(best, (finish, cost)) if cost < math.inf else best
    return best


@pytest.mark.parametrize("seed", [1, 12, 18, 30, 38, 43, 48, 63, 73, 94])
def test_legs_matches_the_enumeration_of_all_schedules(seed):
    finish, cost = enumerated(mission := open_tour(seed))
    if cost == math.inf:
        assert search.solve(Grid(mission), Watch(Options())).bound == math.inf
        return
    plan = rpo.solve(mission, gap=1e-6)
    assert plan.status == "optimal"
    if mission.minimize == "time":
        assert (plan.objective, plan.bound) == (finish, finish)
    assert (spent(plan) if finish else plan.objective) == pytest.approx(cost, rel=2e-5)


@pytest.mark.parametrize("seed", [2, 4, 8, 12, 19, 26, 30])
def test_legs_and_the_plain_model_agree_on_mixes_of_keys(seed):
    mission = keyed_tour(seed)
    legs, plain = (rpo.solve(mission, method=method, gap=1e-6) for method in ("legs", "big-m"))
    assert legs.status == plain.status == "optimal"
    assert (legs.objective, spent(legs)) == pytest.approx((plain.objective, spent(plain)), rel=2e-5)


@pytest.mark.parametrize("seed", [3, 6, 7, 9, 22])
def test_the_strong_model_holds_the_optimum_as_its_start_and_proves_it(seed):
    mission = keyed_tour(seed)
    model, direct = mission.to_pyomo(), rpo.solve(mission)
    program = extract(model)
    assert holds(program, program.values())
    assert program.objective(program.values()) == pytest.approx(direct.objective, rel=2e-4)
    plan = rpo.solve(model)
    assert (plan.status, spent(plan)) == ("optimal", pytest.approx(spent(direct), rel=2e-4))


@pytest.mark.parametrize("seed", [0, 3, 5, 8])
def test_column_generation_leaves_out_the_same_targets(seed, monkeypatch):
    mission = keyed_tour(seed, steps=10, targets=4)
    by_sets = rpo.solve(mission)
    monkeypatch.setattr(search, "affordable", lambda grid: False)
    by_columns = rpo.solve(mission)
    assert any(target.reward for target in mission.targets)
    assert by_sets.status == by_columns.status == "optimal"
    assert by_columns.objective == pytest.approx(by_sets.objective, rel=2e-4)


# From enumeration, or from a separate exact method.
@pytest.mark.parametrize(
    ("name", "objective", "delta_v"),
    [
        ("quiet_rendezvous", 9.631515, 9.631515),
        ("few_burns", 29.07304, 29.07304),
        ("quickest_inspection", 900, 200.743),
        ("optional_targets", 27.563575, 15.563575),
        ("fly_through", 1.388656, 1.388656),
    ],
)
def test_known_optima_at_full_size(name, objective, delta_v):
    plan = rpo.solve(rpo.load(Path(__file__).with_name(f"{name}.toml")))
    assert plan.status == "optimal"
    assert (plan.objective, spent(plan)) == pytest.approx((objective, delta_v), rel=1e-4)
    assert plan.bound <= objective * (1 + 1e-6)


@pytest.mark.parametrize("burns", ["finite", "impulsive"])
def test_a_leg_that_needs_one_firing_or_none_is_not_counted_as_two(burns):
    """The first target drifts with the vehicle, and the second is where one burn after two steps leads."""
    start = np.array([20.0, -100, 10, 0.01, -0.03, 0.02])
    push = np.array([0, 0, 0, 0.02, 0.01, -0.01])
    if burns == "finite":
        push = expm(np.block([[-HILL, push[:, None] / STEP], [np.zeros((1, 7))]]) * STEP)[:6, 6]
    states = {"with": start, "after": start + np.linalg.solve(DRIFTS[2], push)}
    bodies = {name: {"name": name, "position": x[:3], "velocity": x[3:]} for name, x in states.items()}
    mission = open_tour(0).replace(
        burns=burns,
        vehicles=[bodies["with"] | {"end": "free", "max_burns": 1}],
        targets=[body | {"motion": "drifting"} for body in bodies.values()],
    )
    plan = rpo.solve(mission)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(0.04))


def test_too_few_firings_for_a_full_size_tour_are_proved_so():
    mission = rpo.load(Path(__file__).with_name("few_burns.toml"))
    mission = mission.replace(vehicles=[mission.vehicles[0].model_copy(update={"max_burns": 11})])
    assert search.solve(Grid(mission), Watch(Options())).bound == math.inf


def test_passing_six_viewpoints_round_a_sphere_is_cheaper_than_any_tour_that_stops():
    def tour(stop):
        points = 100 * np.vstack([np.eye(3), -np.eye(3)])
        return rpo.Tour(
            duration=5400,
            step=270,
            orbit={"semi_major_axis": "6778 km"},
            vehicles=[{"name": "inspector", "position": [0, -300, 0]}],
            targets=[{"name": str(point), "position": point, "stop": stop} for point in points],
            keep_out=[{"shape": "sphere", "radius": 60}],
        )

    def enough(progress):
        if progress.objective and progress.objective < 0.8 * stopping.bound and not found:
            found.append(progress)
            signal.raise_signal(signal.SIGINT)

    found, stopping = [], rpo.solve(tour(stop=True), gap=0.05)
    passing = rpo.solve(tour(stop=False), progress=enough)
    assert passing.bound < passing.objective < 0.8 * stopping.bound
