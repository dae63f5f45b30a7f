"""A Monte Carlo study of a plan that is flown under navigation and thrust errors."""

from concurrent.futures import Executor
from dataclasses import asdict

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.files import PathLike
from rpo_opt.core.kinds import KINDS, has_part
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.planning import MAX_SEED, count
from rpo_opt.studies.dispersion.result import Dispersion, Risk, Scatter
from rpo_opt.studies.dispersion.sampling import Errors, Trial, fly_runs
from rpo_opt.studies.runner.batch import MAX_RUNS, check_running, fingerprint, journal_of, run_batch, spread
from rpo_opt.studies.runner.journal import Outcome

# The runs of one case share its set-up. The random numbers depend on this, so it is the same everywhere.
RUNS_PER_CASE = 50


class UnflyableError(InputError):
    """There is no plan, or it fails its replay even without errors."""


def disperse(
    plan: Plan,
    *,
    runs: int = 1000,
    position_noise: float | str = "1 m",
    velocity_noise: float | str = "1 mm/s",
    thrust_error: float = 0.01,
    pointing_error: str = "0.5 deg",
    seed: int = Options.seed,
    executor: Executor | None = None,
    results: PathLike | None = None,
    progress: bool = False,
) -> Dispersion:
    """Fly the plan `runs` times, open loop, and give its misses and its chance of breaking each limit.

    The errors are standard deviations. The noises are those of each vehicle's start state, on each axis.
    Each firing errs in size by the fraction `thrust_error`, and by `pointing_error` about each axis.

    Runs go to `executor`, by default a process pool. The .csv file `results` gets the table. Runs are kept
    beside it as they finish, and the same call resumes from there. Ctrl-C keeps the finished runs.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, not {shown(plan)}. Make one with solve, or use load_plan(path).")
    if not has_part(kind := plan.mission.kind, "course"):
        others = ", ".join(each for each in KINDS if has_part(each, "course"))
        mend = "Use guidance_study on its mission." if kind == "cluster" else f"Use {others}."
        raise InputError(f"a plan of kind {shown(kind)} is not flown in RTN, so cannot be dispersed. {mend}")
    runs = count("runs", runs, 1, MAX_RUNS)
    seed = count("seed", seed, 0, MAX_SEED)
    errors = Errors(
        spread("position_noise", position_noise, "length", 1e4),
        spread("velocity_noise", velocity_noise, "speed", 10),
        spread("thrust_error", thrust_error, "pure number", 0.5),
        # Zero is the one angle that needs no unit.
        0.0
        if str(pointing_error) in ("0", "0.0")
        else spread("pointing_error", pointing_error, "angle", 0.5),
    )
    check_running(executor, progress)
    journal = journal_of(results)
    if not (verdict := plan.verify()).ok:
        fault = verdict.failures[0]
        raise UnflyableError(f"the plan fails its replay without errors: {fault.name} ({fault.detail}).")
    sizes = {first: min(RUNS_PER_CASE, runs - first) for first in range(0, runs, RUNS_PER_CASE)}
    flown = fingerprint(plan.model_dump(mode="json", include={"mission", "vehicles"}))
    outcomes = run_batch(
        fly_runs,
        {f"runs {first + 1} to {first + size}": (plan, errors, size) for first, size in sizes.items()},
        study={"kind": "dispersion", "plan": flown, **asdict(errors)},
        seed=seed,
        executor=executor,
        results=journal,
        progress=progress,
    )
    dispersion = _gathered(Trial(plan), outcomes, runs, errors)
    if results is not None and dispersion.runs:
        dispersion.save(results)
    return dispersion


def _gathered(trial: Trial, outcomes: list[Outcome], asked: int, errors: Errors) -> Dispersion:
    failures = tuple(f"{each.case}: {each.error}" for each in outcomes if each.error is not None)
    if not (done := [each.result for each in outcomes if each.error is None]):
        return Dispersion(0, asked, (), (), failures, errors)
    offsets, clearances = (np.concatenate([each[key] for each in done]) for key in ("offsets", "clearances"))
    misses = tuple(Scatter(*event, offsets[:, index]) for index, event in enumerate(trial.events))
    limits = list(zip(trial.course.hazards, trial.clearances(trial.nominal), clearances.T, strict=True))
    if len(limits) > 1:
        limits.append(("any", min(each[1] for each in limits), clearances.min(axis=1)))
    risks = tuple(
        Risk(limit, int((least < -trial.course.tolerance).sum()), planned, least)
        for limit, planned, least in limits
    )
    return Dispersion(len(offsets), asked, misses, risks, failures, errors)
