import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.core.orbit import EARTH_MU, EARTH_RADIUS
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.correction import finishing
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.inertial import Sky, axes, worst_miss

CASES = Path(__file__).parent / "true_path"
LOW = {"semi_major_axis": "6900 km", "inclination": "51.6 deg"}
STEERABLE = {"name": "v", "fuel_norm": "l2"}


def solved(mission, **options):
    plan = rpo.solve(mission, time_limit=math.inf, **options)
    assert plan.found, plan.message
    return plan


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ("phasing_geo_1deg", 0.5695),
        ("phasing_15deg", 11.9501),
        ("electric_tug", 0.408),
        ("round_a_sphere", 1.2473),
        ("tour_round_a_sphere", 2.0914),
    ],
)
def test_the_cases_cost_no_more_than_their_known_plans(case, most):
    plan = solved(rpo.load(CASES / f"{case}.toml"))
    assert plan.objective <= most * 1.0005
    assert plan.bound is None if plan.mission.truth else plan.bound <= plan.objective
    if plan.bound:
        assert plan.status == "optimal"
        assert "50 planes round each curved zone" in " ".join(str(plan).split())


def test_a_hurried_transfer_stays_above_the_surface():
    plan = solved(rpo.load(CASES / "through_earth.toml"))
    times = np.linspace(0, plan.mission.duration, 400)[1:].tolist()
    places = Sky(plan.mission).positions(plan.mission.vehicles[0], times, plan.vehicles[0])
    altitudes = np.linalg.norm(places + np.array([plan.mission.orbit.size, 0, 0]), axis=1) - EARTH_RADIUS
    assert 0 < altitudes.min() < 100


def test_an_end_under_the_ground_is_refused():
    with pytest.raises(rpo.InputError, match="ends 100 km below the surface"):
        rpo.load(CASES / "end_underground.toml")


def phasing(seed):
    """A chaser on the origin's own orbit, and the Δv of two tangential burns whole turns apart."""
    rng = np.random.default_rng(seed)
    size, turns = rng.choice([7.2e6, 1.2e7, 4.2164e7]), int(rng.integers(2, 9))
    behind = (-1) ** (seed // 2) * np.geomspace(1e3 / size, math.radians(30), 5)[seed % 5]
    share, speed = 1 - behind / (math.tau * turns), math.sqrt(EARTH_MU / size)
    duration = turns * share * math.tau * size / speed
    position = [size * (math.cos(behind) - 1), -size * math.sin(behind), 0]
    mission = rpo.Tour(
        orbit={"semi_major_axis": size, "inclination": f"{rng.uniform(0, 180)} deg"},
        duration=duration,
        step=duration / (turns * int(rng.integers(6, 13))),
        burns="impulsive",
        truth={"correct": True},
        vehicles=[STEERABLE | {"position": position, "end": {"position": [0, 0, 0]}}],
    )
    return mission, 2 * speed * abs(math.sqrt(2 - share ** (-2 / 3)) - 1)


@pytest.mark.parametrize("seed", range(10))
def test_phasing_costs_no_more_than_two_tangential_burns(seed):
    mission, two_burns = phasing(seed)
    assert solved(mission).objective <= two_burns * (1 + 1e-5)


def test_a_tour_corrected_for_j2_and_drag_hits_in_brahe():
    brahe = pytest.importorskip("brahe")
    from rpo_opt.missions.cluster.forces import library

    library()
    views = [{"name": name, "position": at} for name, at in (("a", [30, 10, 20]), ("b", [-20, 35, -10]))]
    vehicle = STEERABLE | {"position": [0, -400, 0], "mass": 22, "area": 0.1}
    truth = {"j2": True, "density": 3e-12, "correct": True}
    keys = {"orbit": LOW, "duration": 7200, "step": 300, "burns": "impulsive", "truth": truth}
    plan = solved(rpo.Tour(**keys, vehicles=[vehicle], targets=views))
    (part,), sky, epoch = plan.vehicles, Sky(plan.mission), brahe.Epoch(datetime(2013, 1, 1, tzinfo=UTC))
    mass, area, coefficient = map(brahe.ParameterSource.parameter_index, range(3))
    model = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration.earth_zonal(brahe.ZonalHarmonicsDegree.J2),
        drag=brahe.DragConfiguration(brahe.AtmosphericModel.exponential(1e15, 3e-12, 0.0), area, coefficient),
        mass=mass,
        frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
    )
    method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
    method = method.with_rel_tol(1e-14).with_abs_tol(1e-10)

    def coasted(state, start, end, exposed):
        given = np.array([22, exposed, 2.2, 0, 0])
        propagator = brahe.NumericalOrbitPropagator(epoch + start, state, method, model, given)
        propagator.propagate_to(epoch + end)
        return np.array(propagator.current_state())

    origin, (frame, spin), place = sky.first, sky.turning(0, sky.first), np.array(vehicle["position"])
    state, now = origin + np.append(place @ frame, np.cross(spin, place) @ frame), 0.0
    wanted = {
        visit.start: next(v["position"] for v in views if v["name"] == visit.target) for visit in part.visits
    }
    wanted[7200.0] = place
    for time in sorted({*wanted, *(impulse.time for impulse in part.impulses)}):
        origin, state, now = coasted(origin, now, time, 0.0), coasted(state, now, time, 0.1), time
        if time in wanted:
            assert math.dist(axes(origin) @ (state - origin)[:3], wanted[time]) < 0.01
        state[3:] += sum((each.delta_v @ axes(origin) for each in part.impulses if each.time == time), 0.0)


def test_a_stay_in_geostationary_eclipse_holds_against_sunlight():
    vehicle = STEERABLE | {"position": [0, -800, 0], "mass": 50, "area": 2}
    mission = rpo.Tour(
        orbit={"semi_major_axis": "42164 km"},
        duration=21600,
        step=900,
        sun=[-1, -0.8, 0],
        origin={"mass": 3000, "area": 40},
        truth={"solar_pressure": True, "correct": True},
        vehicles=[vehicle],
        targets=[{"name": "view", "position": [0, -50, 0], "dwell": 7200, "window": [5400, 12600]}],
    )
    assert worst_miss(solved(mission)) < 0.01


def two_vehicles(draggy):
    """Drag carries one of two like vehicles forwards, to a point that the other must pay to reach."""
    vehicles = [
        {"name": name, "position": [0, 0, 0], "end": "free", "mass": 10, "area": 0.5 * (name == draggy)}
        for name in "ab"
    ]
    return rpo.Tour(
        orbit={"semi_major_axis": "6778 km"},
        duration=6000,
        step=500,
        truth={"density": 3e-12, "correct": True},
        vehicles=vehicles,
        targets=[{"name": "ahead", "position": [-85, 370, 0], "stop": False}],
    )


@pytest.mark.parametrize("draggy", "ab")
def test_the_schedule_is_chosen_with_each_vehicles_own_drag(draggy):
    plan = solved(two_vehicles(draggy))
    assert [part.name for part in plan.vehicles if part.visits] == [draggy]
    assert worst_miss(plan) < 0.01


def test_both_methods_see_the_same_forces_and_hold_against_them():
    vehicle = {"name": "v", "position": [0, -200, 0], "mass": 10, "area": 0.5}
    target = {"name": "near", "position": [0, -20, 0], "dwell": 1000}
    keys = {"orbit": LOW, "duration": 4000, "step": 500, "vehicles": [vehicle], "targets": [target]}
    mission = rpo.Tour(**keys, truth={"j2": True, "density": 3e-12, "correct": True})
    plans = [solved(mission, method=method) for method in ("legs", "big-m")]
    linear = [float(plan.message.split(" at ")[-1].split()[0]) for plan in plans]
    assert linear[0] == pytest.approx(linear[1], rel=2e-4)
    assert plans[0].objective == pytest.approx(linear[0], rel=0.01)
    (visit,), push = plans[0].vehicles[0].visits, 3e-12 * 2.2 * 0.05 / 2 * 7290**2
    holds = [burn for burn in plans[0].vehicles[0].burns if visit.start <= burn.start < visit.end]
    assert [burn.acceleration[1] for burn in holds] == pytest.approx([push] * len(holds), rel=0.03)
    grid = Grid(mission)
    assert holds
    assert not Tables(grid, rules_of(grid), Watch(Options())).timeless


SWAP = [
    STEERABLE
    | {"name": name, "position": [3 * side, 100 * side, 5], "end": {"position": [0, -100 * side, 0]}}
    for name, side in (("a", 1), ("b", -1))
]
CONE = {"axis": [0.3, -1, 0.2], "half_angle": "25 deg", "duration": 600, "distance": 40}


@pytest.mark.parametrize(
    "keys",
    [
        {"vehicles": SWAP, "min_separation": 150},
        {"vehicles": SWAP[:1], "keep_out": [{"shape": "ellipsoid", "semi_axes": [90, 60, 70]}]},
        {"vehicles": [SWAP[0] | {"end": {"position": [0, 0, 0], "approach": CONE}}]},
    ],
    ids=["separation", "ellipsoid", "cone"],
)
def test_a_plan_on_the_true_shape_is_cheaper_than_on_its_polytope(keys, monkeypatch):
    mission = rpo.Tour(orbit=LOW, duration=900, step=100, **keys)
    plan = solved(mission, gap=1e-3)
    monkeypatch.setattr(finishing, "approximations", lambda _: [])
    faceted = solved(mission, gap=1e-3)
    assert plan.bound <= plan.objective < 0.9995 * faceted.bound
    assert plan.status == "optimal"


def test_the_warning_leads_the_output_and_says_what_to_add():
    vehicle = {
        "name": "v",
        "position": [0, -300, 0],
        "end": {"position": [0, -50, 0]},
        "mass": 10,
        "area": 0.5,
    }
    keys = {"orbit": LOW, "duration": 6000, "step": 500, "vehicles": [vehicle]}
    assert solved(rpo.Tour(**keys)).message == ""
    lines = str(solved(rpo.Tour(**keys, truth={"density": 1e-12}))).splitlines()
    assert next(line for line in lines if "Warning" in line or "Status" in line).split()[0] == "Warning"
    assert "Add correct = true to truth" in " ".join(" ".join(lines).split())
