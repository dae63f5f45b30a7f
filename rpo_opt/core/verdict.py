"""The results of replaying a plan: the verdict on its constraints, and its misses under nonlinear forces."""

from dataclasses import dataclass

from rpo_opt.core.data import Data, ListOf
from rpo_opt.core.report import Report, Reported, Table
from rpo_opt.core.units import Number


@dataclass(frozen=True)
class Check:
    """One constraint, under its name in the model, and what the replay measured.

    One that is not `required` only reports a figure that the mission sets no limit on. It is always `ok`.
    """

    name: str
    ok: bool
    detail: str
    required: bool = True

    @property
    def result(self) -> str:
        """The outcome in a word."""
        return "FAILED" if not self.ok else "ok" if self.required else "not required"


@dataclass(frozen=True)
class Verdict(Reported):
    """All checks of one replay. True only if every check passed."""

    checks: tuple[Check, ...]

    @property
    def ok(self) -> bool:
        """Whether the plan passed."""
        return bool(self.checks) and not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that did not pass."""
        return tuple(check for check in self.checks if not check.ok)

    def __bool__(self) -> bool:
        return self.ok

    def _report(self) -> Report:
        rows = [(check.name, check.result, check.detail) for check in self.checks]
        count = sum(check.required for check in self.checks)
        title = (
            f"Replay {'passed' if self.ok else 'FAILED'}: {count - len(self.failures)} of {count} checks hold"
        )
        return [Table(title, ("Check", "Result", "Detail"), rows, text_columns=3)]


class Miss(Data):
    """The error in position and velocity at a visit or, with no `target`, at the end state."""

    vehicle: str
    """The name of the vehicle."""
    target: str | None = None
    """The name of the target."""
    time: Number
    """When the miss is measured, in s from the start."""
    distance: Number
    """The error in position, in m."""
    speed: Number
    """The error in velocity, in m/s."""


class TruthCheck(Reported, Data):
    """The miss at each visit and end state, under nonlinear forces."""

    j2: bool
    """Whether the Earth's oblateness was among the forces."""
    misses: ListOf[Miss]
    """One for each visit and each end state."""
    forces: str = ""
    """All the forces, in words."""

    @property
    def worst(self) -> float:
        """The widest miss, in metres."""
        return max((miss.distance for miss in self.misses), default=0.0)

    def _report(self) -> Report:
        rows = [
            (m.vehicle, m.target or "(end state)", f"{m.time:.10g}", f"{m.distance:.5g}", f"{m.speed:.3g}")
            for m in self.misses
        ]
        title = "Misses under " + (self.forces or "two-body gravity" + " and J2" * self.j2)
        if not rows:
            return [Table(f"{title}: the plan has no visit or end state to miss", (), [])]
        return [Table(title, ("Vehicle", "Visit", "At (s)", "Miss (m)", "Miss (m/s)"), rows, text_columns=2)]
