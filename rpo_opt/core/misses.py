"""The result of flying a plan under nonlinear gravity."""

from rpo_opt.core.data import Data, ListOf
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.core.units import Number


class Miss(Data):
    """The error in position and velocity at a visit or, with no `target`, at the end state."""

    vehicle: str
    target: str | None = None
    time: Number
    distance: Number
    speed: Number


class TruthCheck(Reported, Data):
    """The miss at each visit and end state, under two-body gravity with or without J2."""

    j2: bool
    misses: ListOf[Miss]

    @property
    def worst(self) -> float:
        """The widest miss, in metres."""
        return max((miss.distance for miss in self.misses), default=0.0)

    def _report(self) -> Report:
        rows = [
            (m.vehicle, m.target or "(end state)", f"{m.time:.10g}", f"{m.distance:.5g}", f"{m.speed:.3g}")
            for m in self.misses
        ]
        title = f"Misses under two-body gravity{' and J2' if self.j2 else ''}"
        if not rows:
            return [Table(f"{title}: the plan has no visit or end state to miss", (), [])]
        return [Table(title, ("Vehicle", "Visit", "At (s)", "Miss (m)", "Miss (m/s)"), rows, text_columns=2)]
