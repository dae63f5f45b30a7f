"""The result of a dispersion: miss distances, and the chance of breaking each limit."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv

from rpo_opt.core.arrays import Floats
from rpo_opt.core.files import PathLike, check_output
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.io.tables.spreadsheets import Cell, write_csv

CONFIDENCE = 0.95
MISS_COLUMNS = ("vehicle", "event", "target", "time_s", "rms_m", "p95_m", "worst_m", "rms_m_s")
RISK_COLUMNS = ("limit", "breaches", "chance", "low", "high", "planned_clearance_m", "least_clearance_m")


@dataclass(frozen=True, eq=False)
class Scatter:
    """The misses at one event. `offsets` (runs, 6) are the states in RTN less the planned one."""

    vehicle: str
    event: str
    target: str | None
    time: float
    offsets: Floats

    @property
    def distances(self) -> Floats:
        """Each run's miss in metres."""
        return np.asarray(np.linalg.norm(self.offsets[:, :3], axis=1))

    def _figures(self) -> list[float]:
        distances = self.distances
        position, velocity = np.sqrt((self.offsets**2).mean(axis=0).reshape(2, 3).sum(axis=1))
        return [float(each) for each in (position, np.quantile(distances, 0.95), distances.max(), velocity)]


@dataclass(frozen=True, eq=False)
class Risk:
    """How many runs broke a limit. Clearances are the least at any instant, in metres; negative inside.

    A run's clearance on free drifts is exact only if it is negative or the least of all. A servicer that
    starts inside a zone counts once it has left, or if it fails to leave, so that zone's clearance is never
    much above zero.
    """

    limit: str
    breaches: int
    planned_clearance: float
    clearances: Floats

    @property
    def chance(self) -> float:
        """The share of the runs that broke the limit."""
        return self.breaches / len(self.clearances)

    @property
    def interval(self) -> tuple[float, float]:
        """The exact 95% confidence interval of the chance (Clopper-Pearson)."""
        broke, kept, tail = self.breaches, len(self.clearances) - self.breaches, (1 - CONFIDENCE) / 2
        low = float(betaincinv(broke, kept + 1, tail)) if broke else 0.0
        return low, float(betaincinv(broke + 1, kept, 1 - tail)) if kept else 1.0


@dataclass(frozen=True, eq=False)
class Dispersion(Reported):
    """The statistics of the `runs` that were flown, of those `asked`. `failures` names any that crashed."""

    runs: int
    asked: int
    misses: tuple[Scatter, ...]
    risks: tuple[Risk, ...]
    failures: tuple[str, ...]
    _errors: Uncertainty
    _guided: bool = False
    # Each vehicle's Δv in each run, corrections included.
    delta_v: dict[str, Floats] = field(default_factory=dict)

    def save(self, path: PathLike) -> None:
        """Write a row for each miss and each limit as CSV."""
        check_output(path, (".csv",))
        rows: list[list[Cell]] = [
            [self.runs, m.vehicle, m.event, m.target, m.time, *m._figures(), *[None] * len(RISK_COLUMNS)]
            for m in self.misses
        ]
        for risk in self.risks:
            figures = (risk.chance, *risk.interval, risk.planned_clearance, float(risk.clearances.min()))
            rows.append([self.runs, *[None] * len(MISS_COLUMNS), risk.limit, risk.breaches, *figures])
        write_csv(path, ("runs", *MISS_COLUMNS, *RISK_COLUMNS), rows)

    def _report(self) -> Report:
        errors = self._errors
        head = [
            ("Runs", f"{self.runs} of {self.asked}, {'under guidance' if self._guided else 'open loop'}"),
            ("Navigation (1 sigma)", f"{errors.position:g} m, {errors.velocity:g} m/s"),
            (
                "Thrust (1 sigma)",
                f"{100 * errors.thrust:g}%, {math.degrees(errors.pointing):g} deg",
            ),
            *(("Crashed", failure) for failure in self.failures),
        ]
        report = [Table("", (), head, 2)]
        if not self.runs:
            return report
        misses = [
            (m.vehicle, m.event, m.target or "", f"{m.time:.7g}", *(f"{each:.4g}" for each in m._figures()))
            for m in self.misses
        ]
        header = ("Vehicle", "Event", "Target", "At (s)", "RMS (m)", "95% (m)", "Worst (m)", "RMS (m/s)")
        report.append(Table("Misses", header, misses, 3))
        costs = [
            (name, f"{own.mean():.5g}", f"{np.quantile(own, 0.99):.5g}") for name, own in self.delta_v.items()
        ]
        report += [Table("", ("Delta-v (m/s)", "Mean", "99%"), costs, 1)] * bool(costs)
        if not self.risks:
            return [*report, Table("The mission sets no zone or separation to keep.", (), [])]
        columns = ("Limit", "Runs", "Chance", "95% interval", "Planned clearance (m)", "Least (m)")
        return [*report, Table("Limits broken at any instant", columns, [*map(_risk_row, self.risks)], 1)]


def _risk_row(risk: Risk) -> tuple[str, ...]:
    chance, low, high = (f"{100 * share:.4g}%" for share in (risk.chance, *risk.interval))
    clearances = (f"{each:.4g}" for each in (risk.planned_clearance, risk.clearances.min()))
    return risk.limit, str(risk.breaches), chance, f"{low} to {high}", *clearances
