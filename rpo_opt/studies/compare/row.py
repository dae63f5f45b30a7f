"""One row of a comparison."""

from dataclasses import dataclass, field

from rpo_opt.core.options import Progress, relative_gap


@dataclass(frozen=True)
class Row:
    """One method and solver on one mission. `time` is in seconds, and `memory` is the peak in bytes.

    Attributes:
        solver: None for the method's usual one.
        status: The plan's; or "refused" if the method or solver does not apply or is not installed;
            "crashed"; "killed" for overrunning the time limit; "interrupted" or "skipped" at Ctrl-C.
        objective: Only a plan that passed its replay has one.
        time: The solve and its replay by the clock, without starting Python and loading libraries.
        memory: Libraries included, but not a solver that runs as its own program. None on Windows.
        replay: "passed", "failed", or None if there was no plan.
        history: Each progress that the solve reported.
    """

    mission: str
    method: str
    solver: str | None
    status: str
    objective: float | None = None
    bound: float | None = None
    time: float | None = None
    memory: int | None = None
    replay: str | None = None
    message: str = ""
    history: tuple[Progress, ...] = field(default=(), repr=False)

    @property
    def gap(self) -> float | None:
        """The distance from the bound as a fraction of the objective; None without both."""
        return relative_gap(self.objective, self.bound)

    @property
    def found(self) -> bool:
        """Whether the row has a plan that passed its replay."""
        return self.replay == "passed"

    @property
    def label(self) -> str:
        """The method, and the solver if one was named."""
        return f"{self.method} with {self.solver}" if self.solver else self.method
