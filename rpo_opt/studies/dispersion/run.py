"""A Monte Carlo study of a plan that is flown under navigation and thrust errors."""

from concurrent.futures import Executor
from itertools import pairwise
from typing import Any

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.files import PathLike
from rpo_opt.core.kinds import KINDS, has_part
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan, enforced
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.planning import MAX_SEED, count
from rpo_opt.studies.dispersion.result import Dispersion, Risk, Scatter
from rpo_opt.studies.runner.batch import MAX_RUNS, check_running, fingerprint, journal_of, run_batch, spread
from rpo_opt.studies.runner.journal import Outcome
from rpo_opt.verification.monte_carlo import Trial

# The runs of one case share its set-up. The first cases are small, so that a short study is shared out too.
# The random numbers depend on these, so they are the same everywhere.
SMALL_CASE, LARGE_CASE = 50, 1000
SMALL_CASES = 4


class _UsualText(str):
    """A default that gives way to the mission's own `errors`."""


class _UsualShare(float):
    """The same for a number."""


POSITION, VELOCITY, POINTING = map(_UsualText, ("1 m", "1 mm/s", "0.5 deg"))
THRUST = _UsualShare(0.01)


class UnflyableError(InputError):
    """There is no plan, or it fails its replay even without errors."""


def disperse(
    plan: Plan,
    *,
    runs: int = 1000,
    position_noise: float | str = POSITION,
    velocity_noise: float | str = VELOCITY,
    thrust_error: float = THRUST,
    pointing_error: str = POINTING,
    seed: int = Options.seed,
    executor: Executor | None = None,
    results: PathLike | None = None,
    progress: bool = False,
) -> Dispersion:
    """Fly the plan `runs` times, and give its misses, its Δv and its chance of breaking each limit.

    The errors are standard deviations. The noises are those of each vehicle's start state, on each axis.
    Each firing errs in size by the fraction `thrust_error`, and by `pointing_error` about each axis.
    If the mission has `errors`, they replace these defaults, and the plan flies under its own guidance.

    Runs go to `executor`, by default a process pool. The .csv file `results` gets the table. Runs are kept
    beside it as they finish, and the same call resumes from there. Ctrl-C keeps the finished runs.

    Example:
        print(rpo.disperse(plan, runs=200, position_noise="2 m"))
    """
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, not {shown(plan)}. Make one with solve, or use load_plan(path).")
    if not has_part(kind := plan.mission.kind, "course"):
        others = ", ".join(each for each in KINDS if has_part(each, "course"))
        mend = "Use guidance_study on its mission." if kind == "cluster" else f"Use {others}."
        raise InputError(f"a plan of kind {shown(kind)} is not flown in RTN, so cannot be dispersed. {mend}")
    runs = count("runs", runs, 1, MAX_RUNS)
    seed = count("seed", seed, 0, MAX_SEED)
    arguments = {
        "position": ("position_noise", position_noise, "length", 1e4),
        "velocity": ("velocity_noise", velocity_noise, "speed", 10),
        "thrust": ("thrust_error", thrust_error, "pure number", 0.5),
        # Zero is the one angle that needs no unit.
        "pointing": (
            "pointing_error",
            "0 rad" if str(pointing_error) in ("0", "0.0") else pointing_error,
            "angle",
            0.5,
        ),
    }
    stated: Uncertainty | None = getattr(plan.mission, "errors", None)
    usual = (_UsualText, _UsualShare) if stated else ()
    sizes = {key: spread(*each) for key, each in arguments.items() if not isinstance(each[1], usual)}
    errors = (stated or Uncertainty()).model_copy(update=sizes)
    check_running(executor, progress)
    journal = journal_of(results)
    # A risk that does not hold is what a dispersion is there to show.
    if fault := next((check for check in enforced(plan).failures if check.name != "risk"), None):
        raise UnflyableError(f"the plan fails its replay without errors: {fault.name} ({fault.detail}).")
    firsts = [
        *range(0, SMALL_CASES * SMALL_CASE, SMALL_CASE),
        *range(SMALL_CASES * SMALL_CASE, runs, LARGE_CASE),
    ]
    edges = [first for first in firsts if first < runs] + [runs]
    flown = fingerprint(plan.model_dump(mode="json", include={"mission", "vehicles"}))
    outcomes = run_batch(
        _fly_runs,
        {f"runs {first + 1} to {last}": (plan, errors, last - first) for first, last in pairwise(edges)},
        study={
            "kind": "dispersion",
            "plan": flown,
            **{arguments[key][0]: getattr(errors, key) for key in arguments},
        },
        seed=seed,
        executor=executor,
        results=journal,
        progress=progress,
    )
    dispersion = _gathered(Trial(plan), outcomes, runs, errors)
    if results is not None and dispersion.runs:
        dispersion.save(results)
    return dispersion


def _fly_runs(job: tuple[Plan, Uncertainty, int], random: np.random.Generator) -> dict[str, Any]:
    plan, errors, runs = job
    return Trial(plan).fly(errors, random, runs)._asdict()


def _gathered(trial: Trial, outcomes: list[Outcome], asked: int, errors: Uncertainty) -> Dispersion:
    failures = tuple(f"{each.case}: {each.error}" for each in outcomes if each.error is not None)
    guided = any(flyer.part.guidance for flyer in trial.flyers)
    if not (done := [each.result for each in outcomes if each.error is None]):
        return Dispersion(0, asked, (), (), failures, errors, guided)
    offsets, clearances = (np.concatenate([each[key] for each in done]) for key in ("offsets", "clearances"))
    misses = tuple(Scatter(*event, offsets[:, index]) for index, event in enumerate(trial.events))
    limits = list(zip(trial.course.hazards, trial.planned_clearances.tolist(), clearances.T, strict=True))
    if len(limits) > 1:
        limits.append(("any", min(each[1] for each in limits), clearances.min(axis=1)))
    risks = tuple(
        Risk(limit, int((least < -trial.course.tolerance).sum()), planned, least)
        for limit, planned, least in limits
    )
    # The results of earlier releases hold no Δv.
    spent = np.concatenate(
        [np.zeros((0, len(trial.flyers))), *(each["delta_v"] for each in done if "delta_v" in each)]
    )
    costs = {flyer.part.name: own for flyer, own in zip(trial.flyers, spent.T, strict=True) if len(own)}
    return Dispersion(len(offsets), asked, misses, risks, failures, errors, guided, costs)
