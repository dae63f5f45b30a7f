"""The outcome of a lifetime run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rpo_opt.core.files import PathLike, drawn
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.missions.cluster.lifetime.limits import limits_of
from rpo_opt.missions.cluster.lifetime.record import Establishment, Stretch
from rpo_opt.missions.cluster.mission import Cluster

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAY = 86400.0
YEAR = 365.25 * DAY


@dataclass(frozen=True)
class Lifetime(Reported):
    """How many seconds were flown, and with which manoeuvres. `reason` says why a run ended early."""

    mission: Cluster = field(repr=False)
    forces: str
    duration: float
    reason: str
    manoeuvres: tuple[Establishment, ...]
    history: tuple[Stretch, ...] = field(repr=False)

    @property
    def completed(self) -> bool:
        """Whether the cluster was kept for all the time asked."""
        return not self.reason

    @property
    def propellant(self) -> list[float]:
        """The kilograms that each module used."""
        modules = range(len(self.mission.vehicles))
        return [sum((flown.propellant[k] for flown in self.manoeuvres), 0.0) for k in modules]

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the distances and the payload's elements, and save the picture if given a path."""
        from rpo_opt.missions.cluster.lifetime.plots import plot

        return drawn(lambda: plot(self.mission, self.history, self.manoeuvres), path)

    def _report(self) -> Report:
        facts = [
            ("Outcome", "completed" if self.completed else f"ended early. {self.reason}"),
            ("Forces", self.forces),
            ("Flown", f"{self.duration / DAY:.2f} d"),
            ("Manoeuvres", str(len(self.manoeuvres))),
            ("Most propellant of a module", f"{1e3 * max(self.propellant):.1f} g"),
        ]
        tables = [Table("Cluster lifetime", (), facts, 2), self._manoeuvres(), self._ranges()]
        return [table for table in tables if table.rows]

    def _manoeuvres(self) -> Table:
        rows = [
            (
                flown.cause,
                f"{flown.start / DAY:.2f}",
                f"{flown.end - flown.start:.0f} s",
                f"{1e3 * max(flown.propellant):.1f} g",
                f"{flown.position_miss:.3f} m, {1e3 * flown.velocity_miss:.3f} mm/s",
            )
            for flown in self.manoeuvres
        ]
        return Table("Manoeuvres", ("Cause", "Day", "Duration", "Most propellant", "Miss"), rows, 1)

    def _ranges(self) -> Table:
        rows = []
        for k, limit in enumerate(limits_of(self.mission) if self.history else ()):
            seen = min(part.lows[k] for part in self.history), max(part.highs[k] for part in self.history)
            rows.append((limit.name, *map(limit.text, (*seen, limit.low, limit.high))))
        header = ("Quantity", "Least", "Greatest", "Lower limit", "Upper limit")
        return Table("Distances and osculating elements, manoeuvres included", header, rows, 1)
