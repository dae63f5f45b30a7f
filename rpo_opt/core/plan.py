"""The plan: manoeuvres and visits, with a status, an objective and a bound."""

from __future__ import annotations

import json
import math
import re
from typing import TYPE_CHECKING, Literal

from pydantic import Field, InstanceOf, JsonValue, SerializeAsAny

from rpo_opt.core.data import Data, ListOf
from rpo_opt.core.files import PathLike, check_output, replacing
from rpo_opt.core.misses import TruthCheck
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import relative_gap
from rpo_opt.core.report import Report, Reported
from rpo_opt.core.summary import summarise
from rpo_opt.core.units import Direction, Number
from rpo_opt.core.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]
Vector = Direction

FORMAT_VERSION = 1
PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


class Impulse(Data):
    """An instant change of velocity, in RTN."""

    time: Number
    delta_v: Vector


class Burn(Data):
    """An acceleration that is constant in RTN."""

    start: Number
    end: Number
    acceleration: Vector


class Visit(Data):
    """A stay at a target."""

    target: str
    start: Number
    end: Number


class VehiclePlan(Data):
    """What one vehicle does. Impulses at one time are listed in the order flown."""

    name: str
    impulses: ListOf[Impulse] = ()
    burns: ListOf[Burn] = ()
    visits: ListOf[Visit] = ()
    delta_v: Number | None = None
    propellant: Number | None = None


class Plan(Reported, Data):
    """The answer to a mission, in SI units. `message` says why there is no plan, or no proof."""

    format_version: Literal[1] = 1
    mission: SerializeAsAny[InstanceOf[Mission]]
    status: Status
    objective: Number | None = None
    bound: Number | None = None
    method: str
    solve_time: Number = 0.0
    message: str = ""
    vehicles: ListOf[VehiclePlan] = ()
    truth: TruthCheck | None = None
    # What only one kind of mission reports, as its page in the docs lists.
    details: dict[str, JsonValue] = Field(default_factory=dict)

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
        if path is None:
            return self.mission._plot(self)
        check_output(path, PLOT_FORMATS)
        figure = self.mission._plot(self)
        with replacing(path) as temporary:
            figure.savefig(temporary)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the plan, with its whole mission, as JSON."""
        content = {}
        for key, value in self.model_dump(mode="json").items():
            content[key] = value
            if key == "bound":
                content["gap"] = None if self.gap == math.inf else self.gap
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        # One line per vector. No string can match, since JSON escapes line breaks in strings.
        text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda vector: json.dumps(json.loads(vector[0])), text)
        with replacing(path) as temporary:
            temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")

    def _report(self) -> Report:
        return summarise(self) + (self.truth._report() if self.truth else [])
