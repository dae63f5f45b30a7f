"""The plan: manoeuvres and visits, with a status, an objective and a bound."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from pydantic import SerializeAsAny

from rpo_opt.core.data import Data
from rpo_opt.core.files import PathLike, replacing
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import relative_gap
from rpo_opt.core.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Vector = tuple[float, float, float]


class Impulse(Data):
    """An instant change of velocity, in RTN."""

    time: float
    delta_v: Vector


class Burn(Data):
    """An acceleration that is constant in RTN."""

    start: float
    end: float
    acceleration: Vector


class Visit(Data):
    """A stay at a target."""

    target: str
    start: float
    end: float


class VehiclePlan(Data):
    """What one vehicle does. Impulses at one time are listed in the order flown."""

    name: str
    impulses: tuple[Impulse, ...] = ()
    burns: tuple[Burn, ...] = ()
    visits: tuple[Visit, ...] = ()
    delta_v: float | None = None


class Plan(Data):
    """The answer to a mission, in SI units. `message` says why there is no plan, or no proof."""

    format_version: Literal[1] = 1
    mission: SerializeAsAny[Mission]
    status: Status
    objective: float | None = None
    bound: float | None = None
    method: str
    solve_time: float = 0.0
    message: str = ""
    vehicles: tuple[VehiclePlan, ...] = ()

    @property
    def gap(self) -> float | None:
        """The distance from the bound as a fraction of the objective; None without both."""
        return relative_gap(self.objective, self.bound)

    @property
    def found(self) -> bool:
        """Whether there is a plan to fly."""
        return self.status in ("optimal", "feasible")

    def verify(self) -> Verdict:
        """Fly the plan by numerical integration, and check every constraint of its mission."""
        return self.mission._verify(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the plan, and save the picture if given a path."""
        figure = self.mission._plot(self)
        if path is not None:
            with replacing(path) as temporary:
                figure.savefig(temporary)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the plan, with its mission, as JSON."""
        with replacing(path) as temporary:
            temporary.write_text(self.model_dump_json(indent=2), encoding="utf-8")
