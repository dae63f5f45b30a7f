"""Each optional rule passes a hand-built plan that keeps it, and catches one that breaks it."""

import math

import numpy as np
import pytest

from rpo_opt.core.plan import Burn, Plan, VehiclePlan, Visit
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.geometry.zones import Sphere
from tests.missions.tour.hand_built import (
    BURNS,
    DEBRIS,
    HOME,
    PERCH,
    RATE,
    STEP,
    cost,
    plan_for,
    tour,
)
from tests.missions.tour.test_checks import failures, only_failure


def closed_form_states():
    """The hand-built plan's state at every second."""
    coast, push, states = transition(RATE, 1), thrust_response(RATE, 1), [HOME]
    for time in range(1800):
        thrust = sum((np.array(b.acceleration) for b in BURNS if b.start <= time < b.end), np.zeros(3))
        states.append(coast @ states[-1] + push @ thrust)
    return np.array(states)


STATES = closed_form_states()
DRIFTER = np.array([transition(RATE, time) @ DEBRIS for time in range(1801)])


def detail(plan, name):
    return next(check.detail for check in plan.verify().checks if check.name == name)


def test_range_between_grid_times():
    # Out of plane, 0.3 m/s swings a vehicle out to 300 m at 1571 s.
    vehicle = {"position": [0, 0, 0], "velocity": [0, 0, 0.3], "end": "free"}
    assert not failures(tour(vehicle, targets=[], max_range=300), burns=(), visits=())
    mission = tour(vehicle, targets=[], max_range=299.999)
    assert "at 1570.8 s" in only_failure("max_range", mission, burns=(), visits=())


def test_speed():
    peak = np.linalg.norm(STATES[:, 3:], axis=1).max()
    assert not failures(tour(max_speed=peak * 1.0001))
    assert '"scout" reaches' in only_failure("max_speed", tour(max_speed=peak * 0.9995))


def test_separation_between_grid_times():
    # The second vehicle drifts, unused, close to where the first passes at 330 s.
    start = transition(RATE, -330) @ np.append(STATES[330, :3] + [0, 0, 2], [0, 0, 0])
    idle = {"name": "idle", "position": start[:3], "velocity": start[3:], "end": "free"}
    path = np.array([transition(RATE, time) @ start for time in range(1801)])
    gaps = np.linalg.norm((path - STATES)[:, :3], axis=1)
    assert gaps[::STEP].min() > 2 * gaps.min()
    parts = [*plan_for(tour()).vehicles, VehiclePlan(name="idle")]
    vehicles = [*tour().vehicles, idle]
    assert not failures(tour(vehicles=vehicles, min_separation=0.99 * gaps.min()), vehicles=parts)
    only_failure("min_separation", tour(vehicles=vehicles, min_separation=1.01 * gaps.min()), vehicles=parts)


@pytest.mark.parametrize(
    "zone",
    [
        {"shape": "sphere", "radius": 0.5},
        {"shape": "ellipsoid", "semi_axes": [1, 0.05, 1]},
        {"shape": "polytope", "vertices": [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]},
    ],
)
def test_each_shape_crossed_between_grid_times_whether_attached_or_not(zone):
    only_failure("keep_out", tour(keep_out=[zone | {"center": STATES[317, :3]}]))
    assert not failures(tour(keep_out=[zone | {"center": STATES[317, :3] + [0, 0, 3]}]))
    carried = zone | {"attached_to": "debris"}
    only_failure("keep_out", tour(keep_out=[carried | {"center": (STATES - DRIFTER)[317, :3]}]))
    assert not failures(tour(keep_out=[carried | {"center": STATES[317, :3] - DEBRIS[:3]}]))


def test_an_offset_moves_the_visit_but_not_the_attached_zone():
    zone = {"shape": "sphere", "radius": 4, "attached_to": "perch"}
    perch = {"position": [100, 0, -5], "offset": [0, 0, 5]}
    assert "1 m clear" in detail(plan_for(tour(perch=perch, keep_out=[zone])), "keep_out")
    assert not failures(tour(perch=perch))
    assert "by 1 m" in only_failure("visit_match", tour(debris={"offset": [0, 1, 0]}))
    assert not failures(tour(debris={"position": DEBRIS[:3] - [0, 1, 0], "offset": [0, 1, 0]}))


@pytest.mark.parametrize(("target", "arrival"), [("perch", 600), ("debris", 1200)])
def test_the_approach_cone_moves_with_its_target(target, arrival):
    offsets = (STATES - (PERCH if target == "perch" else DRIFTER))[arrival - 300 : arrival, :3]
    axis = offsets[0]
    widest = np.arccos(np.min(offsets @ axis / np.linalg.norm(offsets, axis=1)) / np.linalg.norm(axis))

    def mission(angle, axis=axis):
        return tour(**{target: {"approach": {"axis": axis, "half_angle": f"{angle} rad", "duration": 300}}})

    assert not failures(mission(widest * 1.02))
    assert "outside its cone" in only_failure("approach", mission(widest * 0.9))
    assert "outside its cone" in only_failure("approach", mission(1.5, -axis))


def test_an_approach_needs_its_whole_time_to_itself():
    def approach(duration):
        return {
            "approach": {"axis": (STATES - DRIFTER)[900, :3], "half_angle": "80 deg", "duration": duration}
        }

    assert not failures(tour(debris=approach(480)))
    assert 'to visit "perch"' in only_failure("approach", tour(debris=approach(540)))
    assert "too soon" in only_failure("approach", tour(perch=approach(660)))


def test_a_window_holds_the_whole_stay():
    assert not failures(tour(perch={"window": [600, 720]}))
    only_failure("window", tour(perch={"window": [601, 900]}))
    only_failure("window", tour(perch={"window": [0, 719]}))


@pytest.mark.parametrize(
    ("perch", "widest"), [({}, 0.72), ({"position": [100, 5, 0], "offset": [0, -5, 0]}, math.pi / 2 - 0.6)]
)
def test_the_sun_turns_backwards_through_the_stay(perch, widest):
    def mission(angle):
        return tour(perch=perch | {"max_sun_angle": f"{angle} rad"}, sun=[2, 0, 0])

    assert not failures(mission(widest))
    only_failure("sun_angle", mission(widest - 2e-4))


def test_order():
    assert not failures(tour(debris={"after": ["perch"]}))
    assert 'must follow "debris"' in only_failure("order", tour(perch={"after": ["debris"]}))


def test_order_and_service_across_vehicles():
    points = [{"name": name, "position": [0, y, 0]} for name, y in (("a", 100), ("b", 200))]

    def failed(second, **keys):
        mission = tour(vehicles=points, targets=[points[0], points[1] | keys])
        parts = [
            VehiclePlan(name=name, visits=[Visit(target=name, start=time, end=time)])
            for name, time in (("a", 60), ("b", second))
        ]
        plan = Plan(mission=mission, status="feasible", objective=0, method="by hand", vehicles=parts)
        return [check.name for check in plan.verify().failures]

    assert failed(120, after=["a"], vehicles=["b"]) == []
    assert failed(60, after=["a"]) == ["order"]
    assert failed(120, vehicles=["a"]) == ["served_by"]


def test_budget():
    assert not failures(tour({"delta_v_budget": cost(BURNS)}))
    only_failure("delta_v_budget", tour({"delta_v_budget": cost(BURNS) * 0.9999}))


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_min_burn_is_per_thruster_and_step_and_counts_holding(norm):
    kicks = STEP * np.abs([burn.acceleration for burn in BURNS])
    least = kicks[kicks > 1e-12].min() if norm == "l1" else np.linalg.norm(kicks, axis=1).min()
    halves = [
        Burn(start=start, end=start + STEP / 2, acceleration=burn.acceleration)
        for burn in BURNS
        for start in np.arange(burn.start, burn.end, STEP / 2)
    ]
    for burns in (BURNS, halves):
        changes = {"burns": burns, "objective": cost(BURNS, int(norm[1]))}
        assert not failures(tour({"min_burn": least, "fuel_norm": norm}), **changes)
        only_failure("min_burn", tour({"min_burn": least * 1.001, "fuel_norm": norm}), **changes)


def test_propellant_follows_the_rocket_equation_and_is_shown():
    mission, kilograms = tour({"mass": 50, "isp": 2}), 50 - 50 / math.exp(cost(BURNS) / 19.6133)
    part = {"propellant": kilograms, "delta_v": cost(BURNS)}
    assert not failures(mission, part=part)
    assert f"propellant {kilograms:.7g} kg" in str(plan_for(mission, part=part))
    only_failure("propellant", mission, part={"propellant": kilograms * 1.001})
    assert "no mass" in only_failure("propellant", part=part)


@pytest.mark.parametrize("enforce", ["always", "samples"])
def test_passive_safety_is_reported_always_and_enforced_on_request(enforce):
    # Thrust lost during the stay at the perch: the vehicle falls behind and outwards.
    zone = {
        "shape": "sphere",
        "radius": 0.1,
        "center": (transition(RATE, 1017) @ PERCH)[:3],
        "enforce": enforce,
    }
    assert not failures(tour(keep_out=[zone]))
    assert "enters a zone within one orbit (not required)" in str(plan_for(tour(keep_out=[zone])))
    assert not failures(tour(keep_out=[zone], passive_safety=1010))
    assert "0.1 m inside" in only_failure("passive_safety", tour(keep_out=[zone], passive_safety=1020))


def test_an_attached_zone_moves_on_after_the_tour_ends():
    center = (HOME - transition(RATE, 2500) @ DEBRIS)[:3]
    zone = {"shape": "sphere", "radius": 1, "center": center, "attached_to": "debris"}
    assert not failures(tour(keep_out=[zone], passive_safety=600))
    assert "inside at 2500 s" in only_failure("passive_safety", tour(keep_out=[zone], passive_safety=720))


@pytest.mark.parametrize("seed", range(6))
def test_passive_safety_matches_dense_closed_form_drift_from_every_grid_time(seed):
    random = np.random.default_rng(seed)
    horizon, center = int(random.choice([25, 130, 900])), random.uniform(-150, 150, 3)
    drifts = np.array([transition(RATE, time) for time in range(horizon + 1)]) @ STATES[::STEP].T
    nearest = np.linalg.norm(drifts[:, :3] - center[:, None], axis=1).min()
    for factor in (0.995, 1.001):
        zone = Sphere(radius=nearest * factor, center=center)
        # Not validated, since the zone may swallow a target.
        mission = tour(passive_safety=horizon).model_copy(update={"keep_out": (zone,)})
        assert ("passive_safety" in failures(mission)) == (factor > 1)
