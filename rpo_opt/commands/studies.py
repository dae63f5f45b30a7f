"""Run many solves."""

from typing import Annotated, Any

import typer

from rpo_opt.commands.common import (
    BAD_INPUT,
    NO_PLAN,
    Commands,
    MissionFile,
    PlanFile,
    SolverOptions,
    check_target,
    load_found,
    load_mission,
    output_option,
    plot_option,
    quantity_option,
    show,
    solver_options,
    stop,
    tell,
)
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.files import PLOT_FORMATS
from rpo_opt.core.options import Options

Results = Annotated[
    str | None, output_option("Write the table to this .csv file, and resume from beside it.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes; by default, one to a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]


def compare(
    missions: Annotated[
        list[str],
        typer.Argument(metavar="MISSION...", help="Mission files, or Python scripts that make a `model`."),
    ],
    output: Annotated[str | None, output_option("Write the rows to this .csv file.")] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="M,M", help="Methods to try; by default, all of the kind's.")
    ] = None,
    solver: Annotated[
        list[str] | None, typer.Option(metavar="S,S", help="Solvers to try; by default, the usual one.")
    ] = None,
    gap: Annotated[float, quantity_option("G", "Stop each row at this gap.")] = Options.gap,
    time_limit: Annotated[
        float, quantity_option("TIME", "The limit for each row; inf for none.", "time")
    ] = Options.time_limit,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of each search.")] = Options.seed,
    plot: Annotated[str | None, plot_option("gap against time")] = None,
    solver_option: SolverOptions = None,
) -> None:
    """Solve missions by several methods and solvers, and flag disagreement."""
    from rpo_opt.studies.compare.run import compare
    from rpo_opt.studies.compare.subject import is_script

    for path in missions:
        if not is_script(path):
            load_mission(path)
        check_target(output, (".csv",), path)
        check_target(plot, PLOT_FORMATS, path)
    methods, solvers = _split(method), _split(solver)
    result = compare(
        missions,
        methods=methods,
        solvers=solvers,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        progress=True,
        solver_options=solver_options(solver_option),
    )
    ran = any(row.status not in ("refused", "interrupted", "skipped") for row in result.rows)
    # Files come first, so that a closed pipe cannot lose them; the table is printed even if they fail.
    try:
        for target, write in ((output, result.save), (plot, result.plot)):
            if target is not None and ran:
                write(target)
                tell(f"Wrote {target}")
            elif target is not None:
                tell(f"No row was run, so {target} is not written.")
    finally:
        show(result)
    if all(row.status == "refused" for row in result.rows):
        raise typer.Exit(BAD_INPUT)
    if result.disagreements or {row.mission for row in result.rows if row.found} != set(result.missions):
        raise typer.Exit(NO_PLAN)


def sweep(
    mission: MissionFile,
    settings: Annotated[
        list[str],
        typer.Option(
            "--set",
            metavar="KEY=V1,V2,...",
            help="A key and its values, or FIRST:LAST:STEP; repeat for a grid. Keys look like duration, "
            "orbit.eccentricity, targets[0].dwell, targets[*].dwell or vehicles.count.",
        ),
    ],
    output: Results = None,
    plot: Annotated[str | None, plot_option("the fronts")] = None,
    prefer: Annotated[
        str, typer.Option(metavar="less|more", help="What is better for the first key with numbers.")
    ] = "less",
    method: Annotated[str, typer.Option(metavar="M", help="The method for each case.")] = Options.method,
    solver: Annotated[str | None, typer.Option(metavar="S", help="The solver for each case.")] = None,
    gap: Annotated[float, quantity_option("G", "Stop each case at this gap.")] = Options.gap,
    time_limit: Annotated[
        float, quantity_option("TIME", "The limit for each case; inf for none.", "time")
    ] = Options.time_limit,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of each search.")] = Options.seed,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a mission over a grid of values, and find the Pareto fronts."""
    from rpo_opt.studies.runner.executors import running
    from rpo_opt.studies.sweep.run import sweep

    values = _settings(settings)
    load_mission(mission)
    check_target(output, (".csv",), mission)
    check_target(plot, PLOT_FORMATS, mission)
    options: dict[str, Any] = {"method": method, "solver": solver, "gap": gap, "time_limit": time_limit}
    options |= {"prefer": prefer, "seed": seed}
    with running(workers, scheduler) as executor:
        result = sweep(mission, values, executor=executor, results=output, progress=True, **options)
    found = any(case.objective is not None for case in result.cases)
    try:
        if output is not None:
            tell(f"Wrote {output}")
        if plot is not None and found:
            result.plot(plot)
            tell(f"Wrote {plot}")
        elif plot is not None:
            tell(f"No case has a plan, so {plot} is not written.")
    finally:
        show(result)
    statuses = {case.status for case in result.cases}
    if statuses == {"invalid"}:
        stop(f"No case could be run: {result.cases[0].message}", BAD_INPUT)
    if statuses & {"crashed", "unfinished"}:
        stop(_incomplete("cases", output), NO_PLAN)
    if not found:
        raise typer.Exit(NO_PLAN)


def disperse(
    context: typer.Context,
    plan: PlanFile,
    output: Results = None,
    runs: Annotated[int, typer.Option(metavar="N", help="The number of flights.")] = 1000,
    position_noise: Annotated[
        str, typer.Option(metavar="LENGTH", help="Error of the start position, 1 sigma on each axis.")
    ] = "1 m",
    velocity_noise: Annotated[
        str, typer.Option(metavar="SPEED", help="Error of the start velocity, 1 sigma on each axis.")
    ] = "1 mm/s",
    thrust_error: Annotated[
        float, quantity_option("FRACTION", "Error in the size of each firing, 1 sigma.")
    ] = 0.01,
    pointing_error: Annotated[
        str, typer.Option(metavar="ANGLE", help="Error in its direction, 1 sigma about each axis.")
    ] = "0.5 deg",
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the errors.")] = Options.seed,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly a plan under navigation and thrust errors, and report misses and risks."""
    from rpo_opt.studies.dispersion.run import UnflyableError, disperse
    from rpo_opt.studies.runner.executors import running

    found = load_found(plan)
    check_target(output, (".csv",), plan)
    # An error that is not given is the mission's own, if it has any.
    errors = ("position_noise", "velocity_noise", "thrust_error", "pointing_error")
    given = {
        key: context.params[key] for key in errors if "DEFAULT" not in str(context.get_parameter_source(key))
    }
    try:
        with running(workers, scheduler) as executor:
            result = disperse(
                found,
                runs=runs,
                **given,
                seed=seed,
                executor=executor,
                results=output,
                progress=True,
            )
    except UnflyableError as error:
        stop(f"{plan}: {error}", NO_PLAN)
    if output is not None and result.runs:
        tell(f"Wrote {output}")
    show(result)
    if result.runs < result.asked:
        stop(_incomplete("runs", output), NO_PLAN)


def _settings(settings: list[str]) -> dict[str, str]:
    values = {}
    for setting in settings:
        key, equals, given = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--set: {shown(setting)} has no values. Write it like duration=1h,2h.")
        if key in values:
            raise InputError(f"--set: {shown(key)} is given twice. List all its values in one.")
        values[key] = given
    return values


def _incomplete(what: str, output: str | None) -> str:
    mend = "The same command runs only those." if output else "With -o, a study can be resumed."
    return f"Some {what} crashed or were not finished. {mend}"


def _split(values: list[str] | None) -> list[str] | None:
    return [name.strip() for value in values for name in value.split(",")] if values else None


def lifetime(
    mission: MissionFile,
    years: Annotated[float, typer.Option(metavar="Y", help="How long to fly.")] = 3.0,
    forces: Annotated[
        str, typer.Option(metavar="MODEL", help="j2-drag, or full (needs the astro extra).")
    ] = "j2-drag",
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FILE.json", help="Keep the run here, and resume from it.")
    ] = None,
    plot: Annotated[str | None, plot_option("distances and elements")] = None,
) -> None:
    """Coast a cluster for years, and re-establish it whenever it breaks a limit."""
    from rpo_opt.missions.cluster.lifetime.run import lifetime
    from rpo_opt.missions.cluster.mission import Cluster

    cluster = load_mission(mission)
    if not isinstance(cluster, Cluster):
        raise InputError(f'{mission}: a lifetime run needs a mission of kind "cluster".')
    check_target(checkpoint, (".json",), mission)
    check_target(plot, PLOT_FORMATS, mission)
    result = lifetime(cluster, years, forces=forces, checkpoint=checkpoint, progress=True)
    try:
        if plot is not None:
            result.plot(plot)
            tell(f"Wrote {plot}")
    finally:
        show(result)
    if not result.completed:
        raise typer.Exit(NO_PLAN)


COMMANDS: Commands = {"compare": compare, "sweep": sweep, "disperse": disperse, "lifetime": lifetime}
