import numpy as np
import pytest
from scipy.spatial.distance import pdist

import rpo_opt as rpo
from rpo_opt.core.errors import InputError
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Impulse
from rpo_opt.missions.assembly.formation import Formation
from rpo_opt.missions.assembly.legs import manoeuvres
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.solve import solve
from rpo_opt.solvers.watch import Watch
from rpo_opt.verification.replay import fly

WIDE = {"rings": 1, "segment_aperture": 1, "curvature_radius": 10, "expansion": 1000}


def scattered(rings=2, seed=0, **changes):
    random = np.random.default_rng(seed)
    own = random.permutation([ring for ring in range(1, rings + 1) for _ in range(6 * ring)])
    vehicles = [
        {
            "name": f"s{index}",
            "ring": int(ring),
            "position": random.uniform(-3000, 3000, 3).tolist(),
            "velocity": random.normal(0, 0.3, 3).tolist(),
            "yaw": f"{random.uniform(-180, 180)} deg",
        }
        for index, ring in enumerate(own)
    ]
    keys = {
        "orbit": {"semi_major_axis": "7275 km", "eccentricity": 0.05},
        "approach_duration": 4000,
        "communication_radius": 1000,
        "min_separation": 3,
        "mirror": {"rings": rings, "segment_aperture": 1.32, "curvature_radius": 15.88, "expansion": 10},
    }
    return Assembly(**keys | {"vehicles": vehicles} | changes)


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("distributed", {"rings": 3, "communication_radius": 250}),
        ("distributed", {"seed": 1, "communication_radius": 10_000, "cost": "delta-v"}),
        ("distributed", {"seed": 2, "pulses": 1, "assignment": "greedy", "cost": "squared-distance"}),
        ("distributed", {"seed": 3, "min_separation": 9}),
        ("distributed", {"rings": 1, "orbit": {"semi_major_axis": "20000 km", "eccentricity": 0.6}}),
        ("central", {"seed": 4, "min_separation": 6}),
    ],
)
def test_integration_finds_all_apart_and_then_at_rest_in_their_own_rings(method, changes):
    mission = scattered(**changes)
    plan = rpo.solve(mission, method=method)
    assert plan.status == "feasible", plan.message
    slots, end = mission.mirror.slots, plan.details["stages"][-1]["end"]
    times = np.linspace(0, end, 3000)
    paths, taken, spent = [np.zeros((len(times), 3))], set(), 0
    for segment, flown in zip(mission.vehicles, plan.vehicles, strict=True):
        path = fly(mission.orbit, [*segment.position, *segment.velocity], end, flown.impulses, flown.burns)
        slot = slots.names.index(flown.visits[-1].target)
        assert (slots.rings[slot], flown.visits[-1].end) == (segment.ring, end)
        assert path.states(end) == pytest.approx([*slots.positions[slot], 0, 0, 0], abs=1e-4)
        paths.append(path.positions(times))
        taken.add(slot)
        spent += sum(np.linalg.norm(impulse.delta_v) for impulse in flown.impulses)
        spent += sum(np.linalg.norm(burn.acceleration) * (burn.end - burn.start) for burn in flown.burns)
    assert len(taken) == len(slots)
    assert min(pdist(bodies).min() for bodies in np.stack(paths, axis=1)) >= mission.min_separation
    assert plan.objective == pytest.approx(spent)
    assert sum(stage["delta_v"] for stage in plan.details["stages"]) == pytest.approx(spent)


def test_the_hybrid_shakes_hands_until_the_graph_joins_up():
    log = solve(scattered(), Options()).details["assignment"]
    assert len(log) == 10
    assert (log[0]["method"], log[-1]["method"]) == ("greedy", "auction")
    assert all((pulse["method"] == "auction") == (pulse["groups"] == 1) for pulse in log)


def test_an_auction_out_of_range_at_the_last_pulse_gets_more_pulses():
    plan = rpo.solve(scattered(assignment="auction", pulses=2, communication_radius=100))
    log = plan.details["assignment"]
    assert (plan.status, plan.details["stages"][0]["end"]) == ("feasible", 4000)
    assert [pulse["method"] for pulse in log] == [None] * (len(log) - 1) + ["auction"]
    assert len(log) > 2


def test_a_conflict_is_named_and_gives_no_plan():
    plan = solve(scattered(assignment="local-hungarian", communication_radius=20), Options())
    assert (plan.status, plan.vehicles, plan.objective) == ("no_solution", (), None)
    assert "ended in conflict: s" in plan.message
    assert plan.details["assignment"][-1]["conflicts"] > 0


def test_the_central_method_needs_no_exchange_and_less_delta_v():
    central, distributed = (solve(scattered(), Options(method=name)) for name in ("central", "distributed"))
    assert central.details["exchanges"] == []
    assert distributed.details["exchanges"]
    assert central.objective < distributed.objective


def test_the_same_seed_gives_the_same_detours():
    first, second = (solve(scattered(min_separation=9), Options(seed=5)) for _ in range(2))
    assert first.vehicles == second.vehicles


def test_no_time_gives_no_plan():
    plan = solve(scattered(), Options(time_limit=1e-9))
    assert plan.status == "no_solution"
    assert "time limit" in plan.message


@pytest.mark.parametrize("options", [{"solver": "highs"}, {"method": "legs"}])
def test_an_option_that_does_not_apply_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options.values()))):
        solve(scattered(), Options(**options))


def test_positions_along_a_leg_with_detours_match_integration():
    mission = scattered(1, min_separation=400, communication_radius=None, mirror=WIDE)
    flight = Formation(mission, Watch(Options()))
    first = flight.states
    flight.go(-first[:, :3], 200)
    assert flight.legs[0].kicks.any()
    times, (moments, kicks) = np.linspace(0, 200, 9), manoeuvres(first[:, 3:], flight.legs)
    for index, found in enumerate(flight.positions(times)):
        impulses = [
            Impulse(time=t, delta_v=tuple(kick)) for t, kick in zip(moments, kicks[:, index], strict=True)
        ]
        assert found == pytest.approx(
            fly(mission.orbit, first[index], 200, impulses).positions(times), abs=1e-5
        )


def test_a_train_released_one_separation_apart_fans_out_and_assembles():
    train = [
        {"name": f"s{index}", "ring": 2 - (index % 3 == 0), "position": [0, 100 + 3 * index, 0]}
        for index in range(18)
    ]
    assert rpo.solve(scattered(vehicles=train)).status == "feasible"
