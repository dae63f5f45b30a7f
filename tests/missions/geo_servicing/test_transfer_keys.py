"""Plane changes, a drift rate for each leg, and the bound among many clients."""

import itertools
import math

import pytest

import rpo_opt as rpo
from benchmarks.generators.geo_servicing import generate
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Visit
from rpo_opt.missions.geo_servicing.exact import relaxation
from rpo_opt.missions.geo_servicing.exact.prices import tightening
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.missions.geo_servicing.verify import walk
from rpo_opt.solvers.watch import Watch

RATES = ["0.5 deg/d", "2 deg/d", "6 deg/d"]


def pair(**keys):
    clients = [
        {"name": "a", "longitude": "20 deg", "operation": "repair", "inclination": "3 deg", "raan": "40 deg"},
        {
            "name": "b",
            "longitude": "60 deg",
            "operation": "observe",
            "inclination": "4 deg",
            "raan": "220 deg",
        },
    ]
    return rpo.GeoServicing(clients=clients, visits=2, start_longitude="0 deg", **keys)


def enumerated(mission):
    values = []
    for order in itertools.permutations(mission.clients, mission.visits):
        visits = [Visit(target=client.name, start=0, end=0) for client in order]
        for rates in itertools.product(mission.drift_rates or [None], repeat=mission.visits):
            if (stops := walk(mission, visits, rates))[-1].delta_v <= mission.delta_v_budget:
                values.append(sum(stop.fee - stop.penalty for stop in stops))
    return max(values, default=None)


def test_a_plane_change_costs_twice_the_speed_times_the_sine_of_half_the_angle():
    plan = rpo.solve(pair(plane_changes=True))
    # The nodes are opposite, so the two planes are 7 degrees apart.
    turns = sum(
        2 * math.sqrt(3.986004418e14 / 42164170) * math.sin(math.radians(each / 2)) for each in (3, 7)
    )
    assert plan.vehicles[0].delta_v == pytest.approx(2 * 10.8 + turns, abs=0.01)
    assert rpo.solve(pair(plane_changes=True, delta_v_budget=500)).status == "infeasible"
    assert "inclined by up to 4 deg" in str(rpo.solve(pair()))


def test_the_budget_goes_to_the_leg_that_is_dear_to_delay():
    plan = rpo.solve(pair(drift_rates=RATES, delta_v_budget=5.4 * 6.5))
    assert [math.degrees(rate) * 86400 for rate in plan.details["drift_rates"]] == pytest.approx([6, 0.5])
    assert [visit.start / 86400 for visit in plan.vehicles[0].visits] == [3, 113]
    for stated, check in (
        ([1.0, 1.0], "servicer"),
        (plan.details["drift_rates"][::-1], "timing"),
        (7, "servicer"),
    ):
        tampered = plan.model_copy(update={"details": {"drift_rates": stated}})
        assert check in [each.name for each in tampered.verify().failures]
    for method in ("genetic", "big-m"):
        with pytest.raises(rpo.InputError, match="drift_rates"):
            rpo.solve(plan.mission, method=method)


@pytest.mark.parametrize("day", [0, 1, 20, 60])
def test_replanning_keeps_the_plane_and_the_rates(day):
    plan = rpo.solve(pair(drift_rates=RATES, plane_changes=True, delta_v_budget=580))
    poor = {"name": "poor", "longitude": "90 deg", "operation": "repair", "fee": 0}
    again = rpo.solve(rpo.replan(plan, poor, time=f"{day} d"))
    assert (again.objective, again.vehicles[0].delta_v) == pytest.approx(
        (plan.objective, plan.vehicles[0].delta_v)
    )


@pytest.mark.parametrize("seed", range(8))
def test_rates_planes_and_lumped_neighbours_agree_with_enumeration(seed, monkeypatch):
    whole = generate(seed)
    keys = {"clients": whole.clients[:5], "visits": 3, "drift_rates": RATES, "start_longitude": "10 deg"}
    mission = rpo.GeoServicing(
        **whole.model_dump() | keys | {"delta_v_budget": 60 + 60 * whole.plane_changes}
    )
    best, plan = enumerated(mission), rpo.solve(mission, gap=0)
    assert plan.objective == pytest.approx(best, rel=1e-6)
    monkeypatch.setattr(relaxation, "FEWEST_NEIGHBOURS", 1)
    grid = relaxation.TimeRiskGrid(CampaignProblem(mission), relaxation.Fineness(1, 2, 1))
    assert next(tightening(grid, None, Watch(Options())))[1] >= (best or -math.inf) - 1e-3


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_generated_campaigns_keep_their_pace_and_a_greater_budget_or_grace_is_no_worse(seed):
    mission = generate(seed, 0.4)
    plan, clients = rpo.solve(mission), {client.name: client for client in mission.clients}
    legs = itertools.pairwise(plan.vehicles[0].visits)
    for (before, visit), rate in zip(legs, plan.details.get("drift_rates", [None] * 50)[1:], strict=False):
        left = clients[before.target]
        start = left.longitude + math.radians(12) * (left.operation == "reposition")
        way = abs(math.remainder(clients[visit.target].longitude - start, math.tau))
        # Longitudes are rounded to whole degrees, and times to whole days.
        rate = rate or mission.drift_rate
        assert visit.start - before.end == pytest.approx(way / rate, abs=math.radians(0.5) / rate + 43200)
    keys = {
        "grace_period": mission.grace_period + 1e6,
        "delta_v_budget": 1.2 * (mission.delta_v_budget or 1e3),
    }
    assert rpo.solve(mission.model_copy(update=keys)).objective >= (1 - 1e-4) * plan.objective
