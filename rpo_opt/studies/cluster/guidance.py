"""A Monte Carlo study of a cluster's manoeuvre, flown open loop and closed loop."""

from concurrent.futures import Executor
from dataclasses import asdict

from rpo_opt.core.errors import InputError, check_switch, located
from rpo_opt.core.files import PathLike, check_output
from rpo_opt.core.options import Options
from rpo_opt.missions.cluster.forces import EPOCH, ForceModel, library
from rpo_opt.missions.cluster.guidance import Errors, GuidanceSetup, fly_both
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.plans import manoeuvre_of
from rpo_opt.planning import MAX_SEED, count, solve
from rpo_opt.studies.cluster.guidance_errors import GuidanceErrors
from rpo_opt.studies.runner.batch import MAX_RUNS, check_running, run_batch, spread

MAX_SOLVES = 1000


def guidance_study(
    mission: Cluster,
    *,
    runs: int = 22,
    solves: int = 5,
    position_noise: float | str = "5 m",
    velocity_noise: float | str = "0.02 m/s",
    mass_noise: float | str = "0.5 g",
    thrust_error: float = 0.125,
    calibrate: bool = False,
    forces: str = "j2-drag",
    seed: int = Options.seed,
    executor: Executor | None = None,
    results: PathLike | None = None,
    progress: bool = False,
) -> GuidanceErrors:
    """Fly the manoeuvre `runs` times under errors, each time open loop and closed loop with the same draws.

    Args:
        mission: A cluster of two modules or more.
        runs: How many times both loops are flown.
        solves: How many plans the closed loop makes, evenly spaced from the start.
        position_noise: The standard deviation of a measured position, on each inertial axis.
        velocity_noise: The same for a velocity.
        mass_noise: The same for a mass. This default is ours, and the others are the SAMSON paper's.
        thrust_error: The standard deviation of each module's lasting thrust error, as a fraction.
        calibrate: Whether the closed loop estimates those errors from its measurements, and plans for them.
        forces: What is flown: "j2-drag", which is the planner's own model, or "full".
        seed: With a run's number, it fixes that run's errors on any executor.
        executor: Where the runs go; by default, a process pool.
        results: A .jsonl file that gets each run as it finishes, and from which the same call resumes.
        progress: Whether to count the runs on standard error.

    Returns:
        The errors of the `open` and `closed` loops, the `failures` of any runs, and `plot`. Ctrl-C keeps the
            finished runs.

    Example:
        rpo.guidance_study(mission, runs=4).plot("errors.png")
    """
    if not isinstance(mission, Cluster) or len(mission.vehicles) < 2:
        raise InputError(
            "the study needs a cluster mission of two modules or more. Read one with load(path)."
        )
    runs, solves = count("runs", runs, 1, MAX_RUNS), count("solves", solves, 2, MAX_SOLVES)
    seed = count("seed", seed, 0, MAX_SEED)
    errors = Errors(
        spread("position_noise", position_noise, "length", 1e4),
        spread("velocity_noise", velocity_noise, "speed", 10),
        spread("mass_noise", mass_noise, "mass", 0.1 * min(module.mass for module in mission.vehicles)),
        spread("thrust_error", thrust_error, "pure number", 0.5),
    )
    check_switch("calibrate", calibrate)
    with located("forces"):
        truth = ForceModel(forces, mission.density, mission.epoch or EPOCH)
        if forces == "full":
            library()
    check_running(executor, progress)
    if results is not None:
        check_output(results, (".jsonl",))
    if not (nominal := solve(mission, progress=progress)).found:
        raise InputError(f"the mission has no plan even without errors. {nominal.message}")
    trial = GuidanceSetup(mission, manoeuvre_of(nominal), truth, errors, solves, calibrate)
    study = {"kind": "guidance", "mission": mission.model_dump(mode="json"), "errors": asdict(errors)}
    outcomes = run_batch(
        fly_both,
        {f"run {number + 1}": trial for number in range(runs)},
        study={**study, "forces": forces, "solves": solves, "calibrate": calibrate},
        seed=seed,
        executor=executor,
        results=results,
        progress=progress,
    )
    return GuidanceErrors.of(outcomes, mission, runs, solves)
