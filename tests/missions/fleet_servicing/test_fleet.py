import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.dynamics.targeting import two_impulse
from rpo_opt.missions.fleet_servicing.beam.search import challenge
from rpo_opt.missions.fleet_servicing.beam.steps import Stepper, WeightedTransfers
from rpo_opt.missions.fleet_servicing.plans import Itinerary, assemble
from rpo_opt.solvers.watch import Watch

RATE = 7.2e-5
MODELS = Path(__file__).parents[3] / "models"


def servicer(name, position, **keys):
    usual = {"dry_mass": 180, "propellant": 20, "isp": 200, "tools": {"A": 600}}
    return {"name": name, "position": position} | usual | keys


def site(name, position, **keys):
    return {"name": name, "position": position, "task": "A"} | keys


def fleet(**keys):
    usual = {
        "duration": 8000,
        "orbit": {"mean_motion": RATE},
        "min_separation": 10,
        "keep_out": [{"shape": "sphere", "radius": 20}],
        "vehicles": [servicer("one", (0, -100, 30)), servicer("two", (0, 100, 0))],
        "targets": [site("aft", (10, -30, 5), value=2), site("fore", (5, 30, 0), value=3)],
    }
    return rpo.FleetServicing(**usual | keys)


def trip(mission, vehicle, target, flight=500, stay=600, hold_until=math.inf):
    goal = mission.targets[target]
    first, second = two_impulse(RATE, mission.vehicles[vehicle].state, (*goal.position, 0, 0, 0), flight)
    holds = [(flight, hold_until, goal.position)]
    return Itinerary([(0, first), (flight, second)], holds, [(goal.name, flight, flight + stay)])


def failures(mission, *itineraries):
    return {check.name for check in assemble(mission, itineraries, "by hand").verify().failures}


def test_shipped_missions_load():
    assert [len(rpo.load(MODELS / f"fleet_{n}.toml").targets) for n in ("twelve", "twenty")] == [12, 20]


def test_servicers_and_sites_may_be_tables(tmp_path):
    (tmp_path / "v.csv").write_text(
        "name,x,y,z,dry_mass,propellant_g,isp,tools\na,0,9,0,99,500,200,1 = 2 min; B=7\n"
    )
    (tmp_path / "t.csv").write_text("name,x,y,z,task\ns,1,2,3,1\n")
    keys = {"duration": 900, "orbit": {"mean_motion": RATE}, "vehicles": "v.csv", "targets": "t.csv"}
    (tmp_path / "m.json").write_text(json.dumps({"kind": "fleet_servicing"} | keys))
    (vehicle,) = rpo.load(tmp_path / "m.json").vehicles
    assert (vehicle.tools, vehicle.propellant) == ({"1": 120, "B": 7}, 0.5)


def test_every_offender_is_named():
    inside = [site(f"in-{index}", (index, 0, 0)) for index in range(5)]
    odd = [site(f"odd-{index}", (0, 50, index), task="BC"[index % 2]) for index in range(5)]
    with pytest.raises(rpo.InputError) as error:
        fleet(targets=[*inside, site("fine", (0, 20, 0)), *odd])
    assert all(f'"{each["name"]}"' in str(error.value) for each in inside + odd)
    assert all(words in str(error.value) for words in ('task "B"', 'task "C"', '"in-4" lies 16 m inside'))
    assert "fine" not in str(error.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"min_separation": 500}, "starts 202.237 m from"),
        ({"keep_out": [{"shape": "sphere", "radius": 1, "enforce": "samples"}]}, "Remove enforce"),
        ({"keep_out": [{"shape": "sphere", "radius": 1, "attached_to": "aft"}]}, "attached_to"),
        ({"orbit": {"mean_motion": RATE, "eccentricity": 0.1}}, "circular"),
        ({"targets": []}, "targets: list 1"),
        ({"vehicles": [servicer("one", (0, 99, 0), tools=["A"])]}, "tasks and their times"),
        ({"vehicles": [servicer("one", (0, 99, 0), tools="A = 1; A = 2")]}, "listed twice"),
        ({"vehicles": [servicer("one", (0, 99, 0), tools={"A": "2 kg"})]}, "no unit of time"),
        ({"vehicles": [servicer("one", (0, 99, 0), tools={"A": 0})]}, "greater than zero"),
    ],
)
def test_bad_missions_are_refused(change, words):
    with pytest.raises(rpo.InputError, match=words):
        fleet(**change)


def test_propellant_counts_impulses_in_l2_and_holds_in_l1():
    mission = fleet(minimize="propellant")
    one = trip(mission, 0, 0)
    plan = assemble(mission, [one, Itinerary()], "by hand")
    delta_v = sum(np.linalg.norm(kick) for _, kick in one.impulses) + RATE**2 * 600 * 35
    assert plan.objective == pytest.approx(200 * (1 - math.exp(-delta_v / 1961.33)))
    assert plan.verify().ok
    assert (plan.details["value"], list(plan.details["unserved"])) == (2, ["fore"])


def test_replay_finds_short_visits_missing_holds_and_missing_tools():
    mission = fleet()
    assert failures(mission, trip(mission, 0, 0), trip(mission, 1, 1)) == set()
    assert failures(mission, trip(mission, 0, 0, stay=599), Itinerary()) == {"tools"}
    assert failures(mission, trip(mission, 0, 0, hold_until=700), Itinerary()) == {"visits"}
    assert failures(mission, trip(mission, 0, 0), trip(mission, 1, 0)) == {"schedule"}
    assert failures(mission, trip(mission, 0, 0, stay=8000), Itinerary()) == {"schedule"}
    other = fleet(vehicles=[servicer("one", (0, -100, 30), tools={"B": 1}), servicer("two", (0, 100, 0))])
    assert failures(other, trip(other, 0, 0), Itinerary()) == {"tools"}


def test_replay_finds_a_jolt_within_a_visit():
    mission = fleet()
    one = trip(mission, 0, 0)
    jolt = [(800, (1e-3, 0, 0)), (800.01, (-1e-3, 0, 0))]
    assert failures(mission, one._replace(impulses=[*one.impulses, *jolt]), Itinerary()) == {"visits"}


def test_replay_finds_empty_tanks_and_budgets():
    mission = fleet(propellant_budget="10 g")
    assert failures(mission, trip(mission, 0, 0), Itinerary()) == {"propellant_budget"}
    mission = fleet(vehicles=[servicer("one", (0, -100, 30), propellant="10 g")])
    assert failures(mission, trip(mission, 0, 0)) == {"tanks"}


@pytest.mark.parametrize(
    ("position", "speed", "broken"),
    [
        ((0, 0, 1000), -1, {"keep_out"}),
        ((10, -30, 1000), -1, {"min_separation"}),
        ((0, 0, 1000), -0.8, set()),
    ],
)
def test_an_unused_servicer_is_checked_until_the_last_service_ends(position, speed, broken):
    mission = fleet(
        vehicles=[servicer("one", (0, -100, 30)), servicer("two", position, velocity=(0, 0, speed))]
    )
    assert failures(mission, trip(mission, 0, 0), Itinerary()) == broken


def test_a_finished_servicer_that_drifts_is_checked():
    mission = fleet(duration=2e4, targets=[site("top", (0, 0, 21)), site("fore", (5, 30, 0))])
    slow = trip(mission, 1, 1, stay=1e4)
    assert failures(mission, trip(mission, 0, 0), slow) == set()
    assert failures(mission, trip(mission, 0, 0, hold_until=1100), slow) == {"keep_out"}


@pytest.mark.parametrize(
    ("kicks", "broken"),
    [([(0, 0.1)], set()), ([(0, -0.1)], {"keep_out"}), ([(0, 0.1), (100, -0.2), (180, 0.2)], {"keep_out"})],
)
def test_a_start_inside_a_zone_may_only_be_left(kicks, broken):
    mission = fleet(vehicles=[servicer("one", (0, -100, 30)), servicer("two", (0, 15, 0))])
    leaving = Itinerary([(time, (0, speed, 0)) for time, speed in kicks])
    assert failures(mission, trip(mission, 0, 0), leaving) == broken
    assert "two starts 5 m inside" in str(assemble(mission, [trip(mission, 0, 0), leaving], "by hand"))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("objective",), 1000),
        (("bound",), 2000),
        (("status",), "optimal"),
        (("details", "value"), "all"),
        (("details", "makespan"), 10**300),
        (("details", "unserved"), {}),
        (("vehicles", 0, "name"), "two"),
        (("vehicles", 0, "propellant"), 0),
        (("vehicles", 0, "visits", 0, "target"), "nowhere"),
        (("vehicles", 0, "burns", 0, "end"), 0),
        (("vehicles", 0, "impulses", 0, "delta_v"), [1e300, 0, 0]),
    ],
)
def test_a_tampered_plan_fails(tmp_path, path, value):
    mission, file = fleet(), tmp_path / "plan.json"
    assemble(mission, [trip(mission, 0, 0), Itinerary()], "by hand").save(file)
    assert rpo.load_plan(file).verify().ok
    place = content = json.loads(file.read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    file.write_text(json.dumps(content))
    plan = rpo.load_plan(file)
    assert not plan.verify().ok
    assert "fleet_servicing" in str(plan)


def test_two_steps_give_the_schedules_of_plantenga_appendix_a():
    sites = [site(f"site-{value}", (0, 10 * value, 0), value=value) for value in (2, 3, 5)]
    stepper = Stepper(
        WeightedTransfers(fleet(targets=sites, keep_out=[], min_separation=None), 0.01), 4000, 999, bool
    )
    first = stepper.advance([stepper.start()], 0)
    counts = Counter(len(schedule.served) for schedule in stepper.advance(first, 1))
    # The thesis counts each step in which all wait twice, and so has 14, and 24, 3 × 16, 3 × 8 and 4.
    assert len(first) == 13
    assert counts == {3: 24, 2: 3 * 12, 1: 3 * 4, 0: 1}


@pytest.mark.parametrize("seed", range(4))
def test_every_schedule_that_the_search_accepts_passes_replay(seed):
    random = np.random.default_rng(seed)
    ways = random.normal(size=(4, 3))
    ways *= 26 / np.linalg.norm(ways, axis=1, keepdims=True)
    starts = [(40, 0, 0), (-30, 40, 10), (0, -50, -10)]
    mission = fleet(
        duration=3e4,
        min_separation=25,
        propellant_budget="60 g",
        targets=[site(str(index), way) for index, way in enumerate(ways)],
        vehicles=[servicer(str(at), at, velocity=np.multiply(at, -random.uniform(0, 1e-4))) for at in starts],
    )
    stepper = Stepper(WeightedTransfers(mission, 1e-5), 5000, 8, bool)
    schedules, accepted = [stepper.start()], []
    for number in range(3):
        schedules = stepper.advance(schedules, number)
        accepted += [each for each in schedules[::3] if each.served and stepper.can_finish(each)]
    assert accepted
    for schedule in accepted:
        plan = assemble(mission, stepper.itineraries(schedule), "beam")
        assert not plan.verify().failures


def test_beam_serves_all_the_same_way_twice_and_minds_the_objective():
    quick, again, thrifty = (
        rpo.solve(fleet(minimize=goal), method="beam") for goal in ("makespan", "makespan", "propellant")
    )
    assert (quick.status, quick.bound, quick.details["value"], thrifty.details["value"]) == (
        "feasible",
        None,
        5,
        5,
    )
    assert quick.vehicles == again.vehicles
    assert quick.objective < thrifty.details["makespan"]
    assert thrifty.objective < quick.details["propellant"]


def test_beam_replaces_only_a_plan_that_it_beats():
    mission, watch = fleet(minimize="propellant", targets=[site("aft", (10, -30, 5))]), Watch(Options())
    hasty = assemble(mission, [trip(mission, 0, 0), Itinerary()], "by hand")
    better = challenge(mission, hasty, "routing", watch)
    assert better.objective < hasty.objective / 2
    assert better.verify().ok
    assert challenge(mission, better, "routing", watch) is better


@pytest.mark.parametrize("goal", ["makespan", "propellant"])
def test_no_pruning_hides_beams_plan_from_one_that_it_barely_beats(goal):
    mission = fleet(minimize=goal, keep_out=[], min_separation=None)
    beam = rpo.solve(mission, method="beam")
    worse = beam.model_copy(update={"objective": beam.objective * (1 + 1e-9)})
    assert challenge(mission, worse, "routing", Watch(Options())).objective == beam.objective


def test_beam_stops_a_servicer_that_would_drift_into_the_zone():
    falling = servicer("two", (0, 0, 40), velocity=(0, 0, -0.1), tools={})
    plan = rpo.solve(fleet(vehicles=[servicer("one", (0, -100, 30)), falling]), method="beam")
    assert plan.found
    assert plan.vehicles[1].burns[0].end == plan.objective


def test_beam_serves_the_greater_value_and_says_why_not_the_rest():
    targets = [
        site("low", (0, -40, 0)),
        site("high", (0, -30, 0), value=2),
        site("slow", (0, 30, 0), task="B"),
    ]
    vehicles = [servicer("one", (0, -100, 0), tools={"A": 600, "B": 2000})]
    plan = rpo.solve(fleet(duration=1000, targets=targets, vehicles=vehicles), method="beam")
    assert plan.details["value"] == 2
    assert plan.details["unserved"]["low"].startswith("no time")
    assert "its task takes 2000 s" in str(plan)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"duration": 500}, "task takes 600 s"), ({"propellant_budget": 1e-9}, "propellant_budget")],
)
def test_infeasible_when_no_site_can_be_served(change, words):
    plan = rpo.solve(fleet(**change), method="beam")
    assert plan.status == "infeasible"
    assert words in str(plan)


def test_beam_minds_its_options():
    plan = rpo.solve(rpo.load(MODELS / "fleet_twelve.toml"), method="beam", time_limit=1e-3)
    assert plan.status in ("no_solution", "feasible")
    assert "time limit" in plan.message
    with pytest.raises(rpo.InputError, match="highs"):
        rpo.solve(fleet(), method="beam", solver="highs")
    with pytest.raises(rpo.InputError, match="beam"):
        rpo.solve(fleet(), method="bean")


def test_the_plot_shows_names_as_text_and_an_unused_servicer(tmp_path):
    mission = fleet(targets=[site("$\\bad{$", (10, -30, 5)), site("fore", (5, 30, 0))])
    figure = assemble(mission, [trip(mission, 0, 0), Itinerary()], "by hand").plot(tmp_path / "plan.png")
    assert len(figure.axes) == 5
    assert {"1. $\\bad{$", "2. fore (unserved)"} <= {
        text.get_text() for text in figure.legends[0].get_texts()
    }
