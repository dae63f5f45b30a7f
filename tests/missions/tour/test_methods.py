import signal
from pathlib import Path

import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.big_m.reading import set_start
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.program.matrices import extract
from tests.missions.tour.exported import flight_of
from tests.missions.tour.random_tours import random_keys, random_tour

MODELS = Path(__file__).parents[3] / "models"
# Found by a separate prototype, whose plans were replayed by numerical integration.
OPTIMA = {
    "inspection_small_sampled": 32.316283,
    "inspection_one_sampled": 29.073003,
    "inspection_two_sampled": 52.816693,
    "inspection_symmetric_sampled": 25.429044,
    "inspection_dwell_sampled": 46.681672,
    "inspection_one": 30.015265,
    "rendezvous_one": 37.023517,
    "rendezvous_two": 9.293680,
    "rendezvous_twenty": 17.5767,
    "transfer_atv": 10.79500,
    "transfer_simbol_x": 1.32121,
    "rendezvous_small": 18.938135,
    "rendezvous_weak_thruster": 43.460167,
}


def shipped(name):
    return rpo.load(MODELS / f"{name}.toml")


@pytest.mark.parametrize("name", OPTIMA)
def test_legs_proves_the_known_optimum_and_satisfies_the_model(name):
    plan = rpo.solve(shipped(name))
    assert (plan.status, plan.method) == ("optimal", "legs")
    assert plan.objective == pytest.approx(OPTIMA[name], rel=1e-4)
    assert plan.objective * (1 - 1e-4) <= plan.bound <= OPTIMA[name] * (1 + 4e-6)
    model = plan.mission.to_pyomo(strong=False)
    set_start(model, flight_of(plan))
    program = extract(model)
    assert holds(program, program.values())
    assert program.objective(program.values()) == pytest.approx(plan.objective, rel=1e-9)


@pytest.mark.parametrize("norms", [("l2", "l2"), ("l1", "l2"), ("l2", "linf")])
@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_cone_legs_agree_with_scip_and_between_ecos_and_clarabel(seed, norms):
    keys = random_keys(seed, steps=7)
    for vehicle in keys["vehicles"]:
        vehicle["fuel_norm"], vehicle["thrust_norm"] = norms
    plans = [rpo.solve(rpo.Tour(**keys), solver=solver, gap=1e-5) for solver in ("scip", None, "clarabel")]
    assert [plan.method for plan in plans] == ["big-m", "legs", "legs"]
    assert plans[1].status == plans[2].status == plans[0].status == "optimal"
    assert [plan.objective for plan in plans[1:]] == pytest.approx([plans[0].objective] * 2, rel=3e-5)


@pytest.mark.parametrize("seed", range(16))
def test_legs_and_big_m_agree_on_random_tours(seed):
    mission = random_tour(seed)
    legs, big_m = (rpo.solve(mission, method=method, gap=1e-6) for method in ("legs", "big-m"))
    assert legs.status == big_m.status == "optimal"
    assert legs.objective == pytest.approx(big_m.objective, rel=1e-5)


def test_ctrl_c_returns_the_best_plan_and_its_gap():
    def press(progress):
        if progress.objective and not pressed:
            pressed.append(progress)
            signal.raise_signal(signal.SIGINT)

    pressed = []
    plan = rpo.solve(shipped("inspection_one_sampled"), progress=press)
    assert (plan.status, plan.message) == ("feasible", "Stopped by Ctrl-C.")
    assert plan.bound < OPTIMA["inspection_one_sampled"] < plan.objective <= pressed[0].objective * (1 + 1e-9)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("method", ["legs", "big-m"])
def test_a_time_limit_of_one_millisecond_gives_no_stale_answer(method):
    plan = rpo.solve(shipped("inspection_one_sampled"), method=method, time_limit=0.001)
    assert plan.status in ("no_solution", "feasible")
    assert (plan.objective is not None) == plan.found
    assert "time limit of 0.001 s" in plan.message


def test_an_unknown_method_is_refused_with_the_nearest():
    with pytest.raises(rpo.InputError, match='Did you mean "big-m"'):
        rpo.solve(shipped("inspection_one"), method="bigm")
