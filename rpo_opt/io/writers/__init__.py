"""Write a verified plan as flight files, tables or a 3-D page."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.files import PathLike, replacing
from rpo_opt.core.plan import Plan, enforced
from rpo_opt.core.report import Report, Reported, Table, report_of
from rpo_opt.core.verdict import Miss, TruthCheck
from rpo_opt.io.writers.ephemeris import oem, stk
from rpo_opt.io.writers.naming import FORMATS, INERTIAL, Output, outputs, time_zero
from rpo_opt.io.writers.opm import opm
from rpo_opt.io.writers.page import page
from rpo_opt.io.writers.source import Source
from rpo_opt.io.writers.tables import write_table

__all__ = ["FORMATS", "Written", "outputs", "write", "write_verified"]


@dataclass(frozen=True)
class Written(Reported):
    """The files written. If any is inertial, `forces` names its model and `misses` holds under that."""

    paths: tuple[Path, ...]
    forces: str | None
    misses: tuple[Miss, ...]
    notes: tuple[str, ...]

    def _report(self) -> Report:
        if self.forces is None:
            return [Table("Files written", (), [(str(path),) for path in self.paths], text_columns=1)]
        return report_of(TruthCheck(j2=False, misses=self.misses, forces=self.forces))


def write(plan: Plan, path: PathLike, *, epoch: str | datetime | None = None) -> Written:
    """Write a plan that passes its replay, as .oem, .opm, .e (STK), .csv or .html.

    `epoch` is the date of time zero in UTC, for a mission that has none.

    Example:
        rpo.write(plan, "chaser.oem", epoch="2026-03-20T12:00:00Z")
    """
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, not {shown(plan)}. Make one with solve, or use load_plan(path).")
    if not plan.found:
        raise InputError(f"there is no plan to write: the status is {plan.status}. {plan.message}".rstrip())
    if failures := enforced(plan).failures:
        raise InputError(
            f"the plan fails its replay, so it is not written: {failures[0].name} ({failures[0].detail})."
        )
    return write_verified(plan, [path], epoch)


def write_verified(plan: Plan, paths: Sequence[PathLike], epoch: str | datetime | None) -> Written:
    """As `write`, for a plan that has just passed. No file is replaced until all are complete."""
    wanted, source = outputs(plan.mission, paths, epoch), Source(plan, time_zero(plan.mission, epoch))
    with ExitStack() as stack:
        for output in wanted:
            _write(source, output, stack.enter_context(replacing(output.path)))
    files, notes = tuple(output.path for output in wanted), tuple(dict.fromkeys(source.notes))
    if any(output.form in INERTIAL for output in wanted):
        return Written(files, source.real.model, tuple(source.real.misses), notes)
    return Written(files, None, (), notes)


def _write(source: Source, output: Output, path: Path) -> None:
    if output.form in INERTIAL:
        lines = {".oem": oem, ".opm": opm, ".e": stk}[output.form](
            source, source.real.vehicles[output.vehicle]
        )
        path.write_text("\n".join(lines) + "\n", encoding="ascii")
    elif output.form == ".html":
        path.write_text(page(source), encoding="utf-8")
    else:
        write_table(source, output.form, path)
