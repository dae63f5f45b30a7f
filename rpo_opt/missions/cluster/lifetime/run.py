"""Cluster keeping: establish, coast until a limit breaks, and repeat."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.files import PathLike, as_path, check_output
from rpo_opt.core.options import Options
from rpo_opt.missions.cluster.forces import EPOCH, ForceModel
from rpo_opt.missions.cluster.lifetime.keeping import Ended, coast, manoeuvre
from rpo_opt.missions.cluster.lifetime.record import Record, load, save
from rpo_opt.missions.cluster.lifetime.result import DAY, YEAR, Lifetime
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.solvers.watch import watching

MAX_YEARS = 50
SECONDS_BETWEEN_SAVES = 10.0


def lifetime(
    mission: Cluster,
    years: float = 3.0,
    *,
    forces: str = "j2-drag",
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Lifetime:
    """Establish the cluster, let it coast, and establish it again whenever it breaks a limit.

    Args:
        mission: The cluster, whose `min_distance`, `max_distance` and `tolerance` are the limits.
        years: How long to keep it, at most 50.
        forces: "j2-drag" or, with the astro extra, "full".
        checkpoint: A .json file that is kept up to date, and from which the run resumes with the same result
            as an unbroken one. One that is damaged, or from another mission or force model, is refused.
        progress: Whether to show the days flown on standard error.

    Returns:
        The run, so far if Ctrl-C ends it. It has `completed` and otherwise a `reason`, the `duration` in s,
            the `manoeuvres`, each module's `propellant` in kg, the `history` of distances and elements, and
            `plot`.

    Example:
        print(rpo.lifetime(mission, years=1, checkpoint="run.json"))
    """
    _check(mission, years)
    model, end = ForceModel(forces, mission.density, mission.epoch or EPOCH), float(years) * YEAR
    if forces == "full":
        from rpo_opt.missions.cluster.forces import library

        library()
    if checkpoint is not None:
        check_output(checkpoint, (".json",))
    path = None if checkpoint is None else as_path(checkpoint)
    record, reason, saved = _start(mission, model, path, end), "", time.monotonic()
    with watching(Options(time_limit=math.inf)) as watch, _display(end, progress) as show:
        try:
            while record.time < end and not watch.interrupted:
                show(record)
                if record.broken or not record.manoeuvres:
                    manoeuvre(mission, model, record, watch)
                else:
                    coast(mission, model, record, end)
                if path and (record.broken or time.monotonic() - saved > SECONDS_BETWEEN_SAVES):
                    save(path, record, mission, model)
                    saved = time.monotonic()
        except Ended as ending:
            reason = str(ending)
    if path:
        save(path, record, mission, model)
    if record.time < end and not reason:
        reason = watch.reason
    return Lifetime(mission, forces, record.time, reason, tuple(record.manoeuvres), tuple(record.history))


def _check(mission: object, years: object) -> None:
    if not isinstance(mission, Cluster):
        raise InputError('a lifetime run needs a mission of kind "cluster".')
    if isinstance(years, bool) or not isinstance(years, int | float) or not 0 < years <= MAX_YEARS:
        raise InputError(f"years: give a number above 0 and up to {MAX_YEARS}, not {shown(years)}.")
    if mission.tolerance and not mission.reference:
        raise InputError("tolerance: there is no reference orbit to measure it from. Add one, or remove it.")


def _start(mission: Cluster, forces: ForceModel, path: Path | None, end: float) -> Record:
    if path is None or not path.exists():
        return Record(
            states=[module.orbit.inertial_state_at(0.0).tolist() for module in mission.vehicles],
            masses=[module.mass for module in mission.vehicles],
        )
    record = load(path, mission, forces)
    # A manoeuvre that has begun is always flown to its end.
    if record.time > end and (record.history[-1].coasting or record.history[-1].start >= end):
        raise InputError(
            f"{path}: this checkpoint is already {record.time / YEAR:.6g} years in. "
            "Ask for more years, or choose another name."
        )
    return record


@contextmanager
def _display(end: float, wanted: bool) -> Iterator[Callable[[Record], None]]:
    """A callback that shows progress on standard error: a bar on a terminal, and periodic lines elsewhere."""
    if not wanted:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console, printed = Console(stderr=True, force_jupyter=False), time.monotonic()
    bar = Progress(console=console, transient=True, redirect_stdout=False, disable=not console.is_interactive)
    task = bar.add_task("", total=end)

    def show(record: Record) -> None:
        nonlocal printed
        line = f"day {record.time / DAY:.0f} of {end / DAY:.0f}   manoeuvres {len(record.manoeuvres)}"
        bar.update(task, completed=record.time, description=line)
        if bar.disable and time.monotonic() - printed > SECONDS_BETWEEN_SAVES:
            console.print(line, highlight=False)
            printed = time.monotonic()

    with bar:
        yield show
