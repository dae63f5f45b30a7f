"""The default method against enumeration, dense sampling and the replay."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.targeting import two_impulse
from rpo_opt.geometry.zones import Box, Ellipsoid
from rpo_opt.missions.fleet_servicing.routing.bound import priced_leg
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, arc_clearance
from rpo_opt.missions.fleet_servicing.routing.library import survey
from rpo_opt.solvers.watch import Watch

GEO, LEO = 7.2e-5, 1.1e-3
AXES = np.array([40.0, 70.0, 30.0])
ZONE = {"shape": "ellipsoid", "semi_axes": AXES.tolist()}


def servicer(k, position, velocity=(0, 0, 0), propellant=5.0, tools=None):
    load = {
        "dry_mass": 100,
        "propellant": propellant,
        "isp": 200,
        "tools": tools or {"A": 600, "B": 900 + 200 * k},
    }
    return {"name": f"v{k}", "position": position, "velocity": velocity, **load}


def scattered(seed, sites=3, fleet=2, rate=GEO, tank=5.0, **keys):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((sites, 3))
    points *= 1.1 * AXES / np.linalg.norm(points, axis=1, keepdims=True)
    targets = [
        {"name": f"s{j}", "position": point.tolist(), "task": "AB"[j % 2], "value": int(rng.integers(1, 9))}
        for j, point in enumerate(points)
    ]
    vehicles = [
        servicer(
            k,
            (80 * math.cos(a), -160 * math.sin(a), 5),
            (-80 * rate * math.sin(a), -160 * rate * math.cos(a), 0),
            tank,
        )
        for k, a in enumerate(np.arange(fleet) * math.tau / fleet)
    ]
    keys = {"duration": 20_000, "targets": targets, "vehicles": vehicles, **keys}
    return rpo.FleetServicing(orbit={"mean_motion": rate}, **keys)


def hop(mission, start, site, time):
    coast = hcw.transition(mission.orbit.rate, time)
    first = np.linalg.solve(coast[:3, 3:], site.position - coast[:3] @ start)
    return np.linalg.norm(first) + np.linalg.norm(coast[3:] @ start + coast[3:, 3:] @ first)


def figures(mission, routes, times):
    """The makespan and each servicer's propellant, for direct transfers of these times."""
    times, ends, spent, holds = iter(times), [], [], []
    for vehicle, route in zip(mission.vehicles, routes, strict=True):
        state, clock, delta_v, hold = np.array(vehicle.state), 0, 0, 0
        for site in route:
            hold = mission.orbit.rate**2 * (3 * abs(site.position[0]) + abs(site.position[2]))
            time, work = next(times), vehicle.tools[site.task]
            delta_v, clock = delta_v + hop(mission, state, site, time) + hold * work, clock + time + work
            state = np.array([*site.position, 0, 0, 0])
        ends, spent, holds = [*ends, clock], [*spent, delta_v], [*holds, hold]
    spent = np.array(spent) + np.array(holds) * (max(ends) - np.array(ends))
    return np.array(ends), np.array([v.burnt(dv) for v, dv in zip(mission.vehicles, spent, strict=True)])


def best_timing(mission, routes):
    def limits(x):
        ends, burnt = figures(mission, routes, np.exp(x[1:]))
        tanks = 1 - burnt / [vehicle.propellant for vehicle in mission.vehicles]
        return [
            *(x[0] - ends / mission.duration),
            *tanks,
            1 - burnt.sum() / (mission.propellant_budget or 1e3),
        ]

    def cost(x):
        return (
            x[0] if mission.minimize == "makespan" else 10 * figures(mission, routes, np.exp(x[1:]))[1].sum()
        )

    count = sum(map(len, routes))
    found = minimize(
        cost,
        [1] + [7] * count,
        method="SLSQP",
        bounds=[(0, 1)] + [(1, 10)] * count,
        constraints={"type": "ineq", "fun": limits},
        options={"maxiter": 30},
    )
    scale = mission.duration if mission.minimize == "makespan" else 0.1
    return found.fun * scale if min(limits(found.x)) > -1e-5 else math.inf


def enumerated(mission):
    """The greatest value and least objective of two servicers, over every set, order and split of sites."""
    sets = [s for n in (1, 2, 3) for s in itertools.combinations(mission.targets, n)]
    best = (0, math.inf)
    for sites in sorted(sets, key=lambda sites: -sum(site.value for site in sites)):
        if (value := sum(site.value for site in sites)) < best[0]:
            break
        splits = [(o[:c], o[c:]) for o in itertools.permutations(sites) for c in range(len(sites) + 1)]
        if (least := min(best_timing(mission, routes) for routes in splits)) < best[1]:
            best = value, least
    return best


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (0, {"propellant_budget": 0.03}),
        (1, {"tank": 0.012}),
        (2, {"minimize": "propellant", "duration": 6000}),
        (3, {"propellant_budget": 0.012, "duration": 3500}),
    ],
)
def test_matches_enumeration_in_open_space(seed, keys):
    mission = scattered(seed, **keys)
    plan, (value, least) = rpo.solve(mission), enumerated(mission)
    assert plan.details["value"] == value
    assert plan.objective == pytest.approx(least, rel=2e-3)
    assert 0.7 * least < plan.bound <= least
    assert plan.status == "feasible"


@pytest.mark.parametrize("zone", [Ellipsoid(semi_axes=AXES.tolist()), Box(half_widths=AXES.tolist())])
def test_clearance_never_exceeds_that_of_dense_samples(zone):
    rng = np.random.default_rng(0)
    states, spans = rng.normal(size=(150, 6)) * np.repeat([90, 0.1], 3), rng.uniform(10, 4000, 150)
    paths = hcw.transition(LEO, spans[:, None] * np.linspace(0, 1, 200)) @ states[:, None, :, None]
    sampled = zone.clearance(paths[..., :3, 0]).min(axis=1)
    bound = arc_clearance(LEO, zone, states[:, :3], states[:, 3:], spans)
    assert (bound[bound >= 0] <= sampled[bound >= 0] + 1e-9).all()
    assert (bound[sampled > 5] > 0).all()
    assert (sampled < 0).sum() > 5


@pytest.mark.parametrize("rate", [GEO, LEO])
def test_no_transfer_beats_the_bound_on_a_leg(rate):
    fleet, prices = Fleet(scattered(4, rate=rate, keep_out=[ZONE])), np.geomspace(1e-8, 1e-1, 12)
    library = survey(fleet, Watch(Options()))
    for i, j in fleet.pairs(0):
        assert np.isfinite(library.delta_v[i, j]).sum() > 10
        costs = library.delta_v[i, j] + prices[:, None] * library.durations[i, j]
        assert (priced_leg(fleet, i, j, prices) <= costs.min(axis=1)).all()
        for rung in np.flatnonzero(
            library.direct[i, j] & (library.waits[i, j] == 0) & (library.delta_v[i, j] < 1e3)
        ):
            ends = [*fleet.positions[i], *fleet.velocities[i]], [*fleet.positions[j], 0, 0, 0]
            assert library.delta_v[i, j, rung] == pytest.approx(
                two_impulse(rate, *ends, library.durations[i, j, rung]).delta_v
            )


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": LEO, "propellant_budget": 0.3, "keep_out": [ZONE]},
        {"rate": LEO, "minimize": "propellant", "keep_out": [ZONE]},
        {"propellant_budget": 0.1, "keep_out": [{"half_widths": [20, 35, 15]}]},
    ],
)
def test_serves_all_round_a_zone(keys):
    plan = rpo.solve(scattered(5, sites=3, min_separation=15, **keys))
    assert plan.found, plan.message
    assert not plan.details["unserved"]
    assert plan.bound <= plan.objective


def crowded():
    """Two sites too near to be served at once, each by its own servicer."""
    targets = [{"name": t, "position": (50, y, 0), "task": t} for t, y in (("A", -4), ("B", 4))]
    vehicles = [servicer(k, (0, y, 0), tools={t: 1000}) for k, (t, y) in enumerate((("A", -120), ("B", 120)))]
    return scattered(
        0, targets=targets, vehicles=vehicles, min_separation=20, propellant_budget=0.1, keep_out=[ZONE]
    )


def test_a_finished_servicer_makes_way():
    plan = rpo.solve(crowded())
    assert not plan.details["unserved"], plan.message
    assert 2000 < plan.objective < 2500


def test_an_idle_servicer_is_kept_out_of_the_zone_and_one_inside_leaves():
    vehicles = [
        servicer(0, (36, 0, 0), (-0.01, 0, 0)),
        servicer(1, (0, 90, 0), (0, -0.05, 0), tools={"C": 1}),
    ]
    plan = rpo.solve(scattered(6, sites=1, vehicles=vehicles, keep_out=[ZONE], propellant_budget=0.1))
    assert plan.found, plan.message
    assert not plan.details["unserved"]
    assert plan.vehicles[1].impulses


def test_an_edited_model_is_obeyed(tmp_path):
    model = scattered(7, keep_out=[ZONE], propellant_budget=0.1, min_separation=15).to_pyomo()
    rpo.export(model, tmp_path / "fleet.lp")
    assert "not_before" in (tmp_path / "fleet.lp").read_text()
    model.start["s0"].setlb(5000)
    model.serves["v0", "s1"].fix(1)
    plan = rpo.solve(model)
    visits = {visit.target: (part.name, visit.start) for part in plan.vehicles for visit in part.visits}
    assert len(visits) == 3
    assert visits["s0"][1] >= 5000 - 1e-6
    assert visits["s1"][0] == "v0"
    assert plan.objective == pytest.approx(model.makespan.value)
    assert plan.bound is None


def test_a_model_reroutes_servicers_that_would_meet():
    targets = [{"name": t, "position": (0, y, 0), "task": t} for t, y in (("A", 60), ("B", -60))]
    targets.append({"name": "aside", "position": (0, 0, 80), "task": "A"})
    vehicles = [servicer(k, (0, y, 0), tools={t: 1000}) for k, (t, y) in enumerate((("A", -100), ("B", 100)))]
    model = scattered(
        0, targets=targets, vehicles=vehicles, min_separation=15, propellant_budget=0.1
    ).to_pyomo()
    model.start["aside"].setlb(2500)
    plan = rpo.solve(model)
    assert "re-routed" in plan.message
    assert not plan.details["unserved"]
    assert next(visit.start for visit in plan.vehicles[0].visits if visit.target == "aside") >= 2500 - 1e-6


def test_repeats_and_stops():
    mission = scattered(8, sites=2, keep_out=[ZONE], propellant_budget=0.1)
    assert rpo.solve(mission, seed=3).vehicles == rpo.solve(mission, seed=3).vehicles
    assert rpo.solve(mission, time_limit=1e-3).status in ("no_solution", "feasible")
    with pytest.raises(rpo.InputError, match="nonesuch"):
        rpo.solve(mission, solver="nonesuch")


def test_twelve_sites_by_12000_s_on_520_g():
    plan = rpo.solve(rpo.load(Path(__file__).parents[3] / "models" / "fleet_twelve.toml"))
    assert not plan.details["unserved"]
    assert plan.bound <= plan.objective <= 12_000
    assert plan.details["propellant"] <= 0.52
