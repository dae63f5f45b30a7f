import itertools
import json
import math
import random

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Visit
from rpo_opt.io.examples import examples
from rpo_opt.missions.geo_servicing import genetic
from rpo_opt.missions.geo_servicing.exact import search as exact
from rpo_opt.missions.geo_servicing.exact.prices import tightening
from rpo_opt.missions.geo_servicing.exact.relaxation import TimeRiskGrid
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.missions.geo_servicing.verify import walk
from rpo_opt.solvers.watch import Watch

DAY = 86400
NINETEEN = rpo.load(examples()["campaign_nineteen"])
FIFTY_THREE = rpo.load(examples()["campaign_fifty_three"])
TABLE_TEN = [f"client-{number:02}" for number in (4, 3, 2, 1, 8, 7, 9, 6, 11, 10)]


def changed(mission, **keys):
    return rpo.GeoServicing(**mission.model_dump() | keys)


def walked(mission, names):
    return walk(mission, [*mission._completed, *(Visit(target=name, start=0, end=0) for name in names)])


def worth(stops):
    return sum(stop.fee - stop.penalty for stop in stops)


def names(plan):
    return [visit.target for visit in plan.vehicles[0].visits]


def drawn(seed):
    """A small campaign with a random mix of every feature."""
    rng = random.Random(seed)
    clients = []
    for number in range(rng.randint(1, 6)):
        terms = {
            "fee": rng.uniform(0, 3e7),
            "success": rng.choice([1, 0.97, 0.8, 0.3]),
            "duration": rng.uniform(0, 40) * DAY,
            "penalty_per_day": rng.choice([0, 1e4, 5e5]),
            "grace_period": rng.choice([0, 33.3, 700, 5000]) * DAY,
            "moves_by": f"{rng.uniform(-90, 90)} deg",
        }
        clients.append(
            {"name": f"c{number}", "longitude": f"{rng.choice([10, 350.5, rng.uniform(-180, 360)])} deg"}
            | {"operation": rng.choice(list(NINETEEN.operations))}
            | {key: value for key, value in terms.items() if rng.random() < 0.3}
        )
    visits = rng.randint(1, min(len(clients), 4))
    keys = {
        "clients": clients,
        "visits": visits,
        "extra_visits": rng.choice([0, 0, 1]),
        "drift_rate": f"{rng.choice([0.05, 0.7, 2, 9])} deg/d",
        "grace_period": rng.choice([0, 60, 120]) * DAY,
        "start_longitude": rng.choice([None, "100 deg"]),
        "transfer_delta_v": 10,
        "delta_v_budget": rng.choice([None, rng.uniform(5, 20) * visits]),
        "contracts": [each["name"] for each in rng.sample(clients, rng.randint(0, min(visits, 2)))],
    }
    if rng.random() < 0.3 and len(keys["contracts"]) < visits:
        done = [{"target": "c0", "start": 0, "end": 30 * DAY}]
        keys["resume"] = {"time": 41.5 * DAY, "longitude": "20 deg", "delta_v": 3, "completed": done}
    return rpo.GeoServicing(**keys)


def enumerated(mission):
    done = [visit.target for visit in mission._completed]
    free = [client.name for client in mission.clients if client.name not in done]
    budget = math.inf if mission.delta_v_budget is None else mission.delta_v_budget
    values = [
        worth(stops)
        for count in range(mission.visits, mission.visits + mission.extra_visits + 1)
        for order in itertools.permutations(free, count - len(done))
        if set(mission.contracts) <= {*done, *order}
        and (stops := walked(mission, order))[-1].delta_v <= budget
    ]
    return max(values, default=None)


def test_verstraete_table_ten():
    stops = walked(NINETEEN, TABLE_TEN)
    days = [30, 88, 120, 158, 191, 202, 222]
    assert [stop.end / DAY for stop in stops[:7]] == days
    assert worth(stops) == pytest.approx(144_907_827, abs=1)
    problem = CampaignProblem(NINETEEN)
    ends, values, _ = problem.follow(np.array([[problem.names.index(name) for name in TABLE_TEN]]))
    assert ends[0, :7].tolist() == days
    assert values[0, -1] == pytest.approx(144_907_827, abs=1)


def test_verstraete_equation_two():
    assert round(genetic.population_size(53, 10, 0.99)) == 41


def test_overrides_a_start_and_a_reposition_by_hand():
    clients = [
        {"name": "a", "longitude": "355 deg", "operation": "reposition", "fee": 2e7, "success": 0.5},
        {"name": "b", "longitude": "17 deg", "operation": "retire", "grace_period": "50 d", "success": 1},
    ]
    plan = rpo.solve(rpo.GeoServicing(clients=clients, visits=2, start_longitude="-10 deg"))
    assert [(visit.start / DAY, visit.end / DAY) for visit in plan.vehicles[0].visits] == [(3, 29), (34, 54)]
    assert plan.objective == pytest.approx(3e7 / 1.5 - 29 * 1e5 - 4 * 5e3)
    assert plan.vehicles[0].delta_v == pytest.approx(3 * 10.8 + 10.88)


@pytest.mark.parametrize(("mission", "value"), [(NINETEEN, 147_556_579), (FIFTY_THREE, 142_496_035)])
def test_the_shipped_campaigns_are_proved(mission, value):
    news = []
    plan = rpo.solve(mission, progress=news.append)
    assert (plan.status, round(plan.objective)) == ("optimal", value)
    assert all(0 < each.objective <= value + 1 and value - 1 <= each.bound for each in news)


@pytest.mark.parametrize("seed", range(80))
def test_the_exact_method_and_every_bound_agree_with_enumeration(seed, monkeypatch):
    mission = drawn(seed)
    best = enumerated(mission)
    # Narrow sweeps leave the proof to the bounds.
    monkeypatch.setattr(exact, "GREEDY_WIDTH", 1)
    monkeypatch.setattr(exact, "FIRST_WIDTH", 1)
    if seed % 2:
        monkeypatch.setattr(exact.ExactSearch, "_offer", lambda *_: None)
    plan = rpo.solve(mission, gap=0)
    if best is None:
        assert plan.status == "infeasible"
        enough = float(plan.message.split(". ")[-1].split()[0])
        assert rpo.solve(changed(mission, delta_v_budget=enough)).found
        return
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(best, rel=1e-6))
    if (problem := CampaignProblem(mission)).most:
        assert all(
            bound >= best - 1e-3 for _, bound in tightening(TimeRiskGrid(problem), None, Watch(Options()))
        )


@pytest.mark.parametrize("seed", range(20))
def test_the_milp_agrees_with_enumeration(seed):
    if not CampaignProblem(mission := drawn(seed)).most:
        with pytest.raises(rpo.InputError, match="completed"):
            mission.to_pyomo()
        return
    plan, best = rpo.solve(mission.to_pyomo(), gap=0), enumerated(mission)
    expected = ("infeasible", None) if best is None else ("optimal", pytest.approx(best, rel=1e-6))
    assert (plan.status, plan.objective) == expected


@pytest.mark.parametrize("seed", range(20))
def test_the_genetic_algorithm_finds_small_optima(seed):
    mission = drawn(seed)
    if (problem := CampaignProblem(mission)).most:
        order = genetic.search(problem, Watch(Options()), patience=100)
        found = None if order is None else worth(walked(mission, [problem.names[each] for each in order]))
        assert found == pytest.approx(enumerated(mission))
    else:
        assert rpo.solve(mission, method="genetic").objective == pytest.approx(enumerated(mission))


def test_the_genetic_algorithm_repeats_itself_and_beats_table_ten():
    first, second = (
        genetic.search(CampaignProblem(NINETEEN), Watch(Options(seed=3)), patience=300) for _ in "12"
    )
    assert first == second
    assert worth(walked(NINETEEN, [NINETEEN.clients[each].name for each in first])) > 144_907_827


@pytest.mark.parametrize("looks", [0, 5, 20, 300, 900])
def test_a_bound_holds_wherever_the_search_is_stopped(looks):
    class Impatient(Watch):
        count = itertools.count()
        stopped = property(lambda self: next(self.count) >= looks)

    search = exact.ExactSearch(CampaignProblem(FIFTY_THREE), Impatient(Options()))
    search.run()
    assert search.value <= 142_496_035 <= search.bound + 1


@pytest.mark.parametrize("method", rpo.GeoServicing.methods)
def test_a_millisecond_is_no_error(method):
    plan = rpo.solve(NINETEEN, method=method, time_limit=1e-3)
    assert plan.status in ("feasible", "no_solution")
    assert "time limit" in plan.message


def small():
    odd = ["aft port", "aft_port", "aft-port", "$höhe$", "e"]
    clients = [
        each.model_dump() | {"name": name} for each, name in zip(NINETEEN.clients[3:], odd, strict=False)
    ]
    resume = {
        "time": "30 d",
        "longitude": "0 deg",
        "completed": [{"target": "e", "start": 0, "end": 30 * DAY}],
    }
    return changed(NINETEEN, clients=clients, visits=4, resume=resume)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_files_keep_the_optimum_and_the_constant(tmp_path, suffix):
    rpo.export(small(), path := tmp_path / f"m{suffix}", start=True)
    best, highs = pytest.approx(enumerated(small())), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    highs.run()
    sign = -1 if suffix == ".mps" else 1
    assert sign * highs.getObjectiveValue() == best
    highs.writeSolution(str(tmp_path / "m.sol"), 0)
    assert rpo.load_solution(small(), tmp_path / "m.sol").objective == best
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert sign * scip.getObjVal() == best


def test_an_edited_model_is_obeyed():
    model, news = small().to_pyomo(), []
    model.first = pyo.Constraint(expr=model.visit[1, "$höhe$"] == 1)
    plan = rpo.solve(model, progress=news.append)
    assert (plan.status, names(plan)[1]) == ("optimal", "$höhe$")
    assert news[-1].objective == pytest.approx(plan.objective)
    model.net_value.deactivate()
    model.soon = pyo.Objective(expr=model.end[3])
    other = rpo.solve(model)
    assert (other.status, other.bound) == ("feasible", None)


@pytest.mark.parametrize("day", [0, 10, 30, 45.3, 123, 291, 400])
def test_replanning_keeps_the_past_and_the_contracts(day):
    plan = rpo.solve(changed(NINETEEN, delta_v_budget=160))
    newcomer = {"name": "new", "longitude": "295 deg", "operation": "refuel"}
    mission = rpo.replan(plan, newcomer, time=f"{day} d")
    fresh = rpo.solve(mission)
    past = tuple(visit for visit in plan.vehicles[0].visits if visit.start < day * DAY)
    assert fresh.vehicles[0].visits[: len(past)] == past
    assert set(names(fresh)) == {*names(plan), "new"}
    assert fresh.objective > plan.objective
    stop = walk(mission, fresh.vehicles[0].visits)[names(fresh).index("new")]
    assert stop.start >= day * DAY
    assert stop.penalty == pytest.approx(1e5 * max(stop.end / DAY - day - 120, 0))
    # A newcomer that does not pay changes nothing, even in mid-transfer and on a second occasion.
    poor = rpo.Client(name="poor", longitude="90 deg", operation="repair", fee=0, grace_period=0)
    again = rpo.solve(rpo.replan(fresh, [poor], time=(day + 1) * DAY))
    assert "poor" not in names(again)
    assert again.objective >= fresh.objective - 1e-3


@pytest.mark.parametrize(
    ("tamper", "check"),
    [
        (lambda plan, visits: plan.update(objective=1.5e8), "objective"),
        (lambda plan, visits: plan.update(bound=1e8), "objective"),
        (lambda plan, visits: plan.update(vehicles=[]), "servicer"),
        (lambda plan, visits: plan["mission"].update(delta_v_budget=100), "delta_v_budget"),
        (lambda plan, visits: plan["mission"].update(contracts=["client-19"]), "visits"),
        (lambda plan, visits: visits[3].update(target="nobody"), "servicer"),
        (lambda plan, visits: visits[3].update(target=visits[0]["target"]), "visits"),
        (lambda plan, visits: visits[3].update(end=visits[3]["end"] - 1), "timing"),
        (lambda plan, visits: visits.pop(), "visits"),
    ],
)
def test_a_saved_plan_verifies_until_it_is_tampered_with(tmp_path, tamper, check):
    rpo.solve(NINETEEN).save(path := tmp_path / "plan.json")
    assert rpo.load_plan(path).verify().ok
    content = json.loads(path.read_text())
    tamper(content, content["vehicles"][0]["visits"])
    path.write_text(json.dumps(content))
    plan = rpo.load_plan(path)
    assert check in [each.name for each in plan.verify().failures]
    assert "geo_servicing" in str(plan)


def test_one_message_names_every_offender():
    needs = ["repiar", "paint", "repiar", "paint", "paint", "repair"]
    clients = [{"name": f"c{n}", "longitude": "1 deg", "operation": need} for n, need in enumerate(needs)]
    with pytest.raises(rpo.InputError) as error:
        rpo.GeoServicing(clients=clients, visits=9)
    for words in (*(f'"c{n}"' for n in range(5)), 'Did you mean "repair"', '"paint"', "9 visits", "only 6"):
        assert words in str(error.value)
    assert '"c5"' not in str(error.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"drift_rate": 2}, '"2 deg/d"'),
        ({"contracts": ["x", "y"]}, '"x", "y"'),
        ({"contracts": TABLE_TEN, "visits": 3}, "Allow 10"),
        ({"visits": True}, "visits"),
        ({"resume": {"time": 0, "longitude": "0 deg", "heading": "client-01"}}, "Give both"),
        ({"clients": [NINETEEN.clients[0].model_dump() | {"appears": 5}], "visits": 1}, "before appearing"),
    ],
)
def test_bad_keys_are_explained(keys, message):
    with pytest.raises(rpo.InputError, match=message):
        changed(NINETEEN, **keys)


def test_a_solver_is_used_or_refused():
    assert rpo.solve(small(), solver="highs").method == "big-m"
    with pytest.raises(rpo.InputError, match="takes no solver"):
        rpo.solve(small(), method="exact", solver="highs")


def test_the_picture_shows_the_route_and_the_value(tmp_path):
    plan = rpo.solve(small())
    belt, timeline, value = plan.plot(tmp_path / "plan.png").axes
    assert [text.get_text() for text in belt.texts] == ["1", "2", "3", "4"]
    assert [text.get_text()[3:] for text in timeline.texts] == names(plan)
    assert value.lines[1].get_ydata()[-1] == pytest.approx(plan.objective / 1e6)
