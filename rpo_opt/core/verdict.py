"""The result of replaying a plan."""

from dataclasses import dataclass

from rpo_opt.core.report import Report, Reported, Table


@dataclass(frozen=True)
class Check:
    """One constraint, under its name in the model, and what the replay measured."""

    name: str
    ok: bool
    detail: str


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
        rows = [(check.name, "ok" if check.ok else "FAILED", check.detail) for check in self.checks]
        passed = len(self.checks) - len(self.failures)
        title = f"Replay {'passed' if self.ok else 'FAILED'}: {passed} of {len(self.checks)} checks hold"
        return [Table(title, ("Check", "Result", "Detail"), rows, text_columns=3)]
