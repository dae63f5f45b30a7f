import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rpo_opt as rpo
from rpo_opt.missions.cluster import guidance
from rpo_opt.missions.cluster.forces import ForceModel
from rpo_opt.missions.cluster.guidance import Belief
from rpo_opt.missions.cluster.plans import manoeuvre_of
from rpo_opt.missions.cluster.problem import Problem

MODELS = Path(__file__).parents[2] / "models"
NO_NOISE = {"position_noise": 0, "velocity_noise": 0, "mass_noise": 0}


@pytest.fixture(scope="module")
def mission():
    keys = rpo.load(MODELS / "cluster_three.toml").model_dump(exclude={"reference", "tolerance"})
    first, second, _ = (module | {"thrust": 0.08} for module in keys["vehicles"])
    return rpo.Cluster(**keys | {"vehicles": [first, second | {"name": "<b>$x$</b>"}]})


@pytest.fixture(scope="module")
def trial(mission):
    errors, forces = guidance.Errors(5, 0.02, 5e-4, 0.125), ForceModel(density=mission.density)
    return guidance.GuidanceSetup(mission, manoeuvre_of(rpo.solve(mission)), forces, errors, 5, False)


@pytest.fixture(scope="module")
def study(mission):
    return studied(mission, runs=6)


def studied(mission, **options):
    with ThreadPoolExecutor(1) as executor:
        return rpo.guidance_study(mission, executor=executor, **options)


def test_the_metrics_match_a_circular_orbit_in_closed_form(mission):
    problem, radius = Problem.of(mission), 7e6
    speed = math.sqrt(3.986004418e14 / radius)
    turn = Rotation.from_euler("z", problem.raan_shifts[1]) * Rotation.from_euler(
        "y", -speed / radius * problem.time_shifts[1]
    )
    payload = np.array([[radius, 0, 0], [0, 0, speed]])
    other = turn.apply(payload) + np.array([[3, 0, 4], [0, -0.2, 0]])
    ended = problem.restarted([payload.ravel(), other.ravel()], [6, 5.99])
    assert guidance.terminal_errors(ended)[:, 0] == pytest.approx([5, 0.2, 0.01], abs=1e-4)


def test_without_errors_both_loops_arrive(mission):
    study = studied(mission, runs=1, thrust_error=0, calibrate=True, **NO_NOISE)
    for loop in (study.open, study.closed):
        assert loop.position.max() < 1
        assert loop.velocity.max() < 1e-3
        assert loop.mass.max() < 1e-5


def test_closing_the_loop_lowers_every_metric(study):
    assert study.closed.position.shape == (6, 1)
    for metric in ("position", "velocity", "mass"):
        assert getattr(study.closed, metric).mean() < getattr(study.open, metric).mean()


def test_calibration_removes_most_of_a_thrust_error(trial):
    quiet = replace(trial, errors=guidance.Errors(0, 0, 0, 0.125))
    plain, calibrated = (
        guidance.fly_both(replace(quiet, calibrate=flag), np.random.default_rng(3)) for flag in (False, True)
    )
    assert calibrated["open"]["position"] == plain["open"]["position"]
    assert calibrated["closed"]["position"] < 0.2 * plain["closed"]["position"]


def test_the_filter_tells_thrust_from_a_force_that_all_modules_share():
    effects, gains = np.array([[2.0, 0, 0], [0, 2, 0], [0, 0, 0]]), np.array([1.1, 0.8, 1.3])
    surprises = (gains - 1)[:, None] * effects + [0.1, -0.1, 0.05]
    belief = Belief.before_flight(3, 0.125).updated(effects, surprises, 0, 1000)
    assert belief.gains == pytest.approx([1.1, 0.8, 1], abs=1e-3)


def test_a_loop_whose_solves_fail_flies_the_last_plan_with_the_same_draws(trial, monkeypatch):
    real = guidance.solve
    monkeypatch.setattr(
        guidance, "solve", lambda seen, *rest: real(seen, *rest) if seen.duration == 5800 else None
    )
    run = guidance.fly_both(trial, np.random.default_rng(0))
    assert (run["open"]["failed_solves"], run["closed"]["failed_solves"]) == (0, 4)
    assert run["open"]["position"] > 100
    assert run["closed"]["position"] == pytest.approx(run["open"]["position"], abs=0.1)
    assert run["closed"]["mass"] == pytest.approx(run["open"]["mass"], abs=1e-9)


def test_thrusters_stop_when_the_tank_is_empty(trial):
    problem = Problem.of(trial.mission)
    needed = trial.nominal.propellant(problem)
    problem = problem.but(dry_masses=problem.masses - 1.2 * needed)
    ended = guidance._flown(trial, problem, trial.nominal, np.array([1.5, 1.1]), problem.duration)
    assert problem.masses - ended.masses == pytest.approx(needed * [1.2, 1.1])


def test_a_study_on_the_default_pool_extends_from_its_file(mission, study, tmp_path):
    path = tmp_path / "runs.jsonl"
    rpo.guidance_study(mission, runs=1, results=path)
    longer = studied(mission, runs=2, results=path)
    assert len(path.read_text().splitlines()) == 3
    assert longer.closed.position == pytest.approx(study.closed.position[:2], abs=0.1)
    with pytest.raises(rpo.InputError, match="another study"):
        studied(mission, runs=2, results=path, mass_noise="1 g")
    path.write_text(path.read_text().replace('"velocity": [', '"velocity": ["n/a", '))
    with pytest.raises(rpo.InputError, match="run 1 is damaged"):
        studied(mission, runs=2, results=path)


def test_the_table_and_histograms_show_every_run(study):
    assert f"{np.median(study.open.position):.0f}" in str(study)
    assert "<b>" not in study._repr_html_()
    figure = study.plot()
    assert [sum(bar.get_height() for bar in axes.patches) for axes in figure.axes] == [12, 12, 12]


def test_failed_runs_are_listed(mission, monkeypatch):
    monkeypatch.setattr(guidance, "solve", lambda *_: 1 / 0)
    study = studied(mission, runs=2)
    assert "0 of 2 runs" in str(study)
    assert "ZeroDivisionError" in study.failures["run 2"]
    with pytest.raises(rpo.InputError, match="no run finished"):
        study.plot()


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("runs", 0), ("runs", 2.5), ("solves", 1), ("seed", -1), ("forces", "ful"), ("calibrate", "no")],
        *[("thrust_error", 12.5), ("thrust_error", "0.01 N"), ("mass_noise", 5), ("position_noise", -1)],
        *[("velocity_noise", math.nan), ("executor", 2), ("progress", "yes")],
    ],
)
def test_a_bad_argument_is_refused_by_name(mission, key, value):
    with pytest.raises(rpo.InputError, match=f"^{key}: "):
        rpo.guidance_study(mission, **{key: value})


def test_another_kind_of_mission_is_refused():
    with pytest.raises(rpo.InputError, match="needs a cluster mission"):
        rpo.guidance_study(rpo.load(MODELS / "rendezvous_small.toml"))
