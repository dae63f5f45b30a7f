"""What every kind of mission provides."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

from rpo_opt.core.data import Data
from rpo_opt.core.description import describe
from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.core.kinds import has_part, part
from rpo_opt.core.report import Report, Reported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpo_opt.core.flown import Flown
    from rpo_opt.core.options import Options
    from rpo_opt.core.plan import Plan
    from rpo_opt.core.verdict import Verdict


class Mission(Reported, Data):
    """A job to plan. Each underscored method calls the part of its kind that `core/kinds.py` names."""

    objective_label: ClassVar[str]
    objective_unit: ClassVar[str]
    # What `method` may be besides "auto", the usual choice first.
    methods: ClassVar[tuple[str, ...]]
    maximised: ClassVar[bool] = False
    # Whether its plans give burns as a thrust, with dumps, in place of an acceleration.
    burns_by_thrust: ClassVar[bool] = False

    kind: str

    def replace(self, **keys: object) -> Self:
        """A copy with these keys changed, read and checked like those of a new mission."""
        merged: dict[str, Any] = self.model_dump(mode="json") | keys
        return type(self)(**merged)

    def to_pyomo(self) -> Any:
        """The mission as a Pyomo model."""
        raise InputError(f'a mission of kind "{self.kind}" has no Pyomo model. Give it to solve() as it is.')

    def to_cvxpy(self) -> Any:
        """The mission as a CVXPY problem."""
        raise InputError(
            f'a mission of kind "{self.kind}" has no CVXPY problem. Give it to solve() as it is.'
        )

    def _report(self) -> Report:
        return describe(self, f"Mission: {self.kind}")

    def _method(self, options: Options) -> str:
        """The method that the options name, or the usual one."""
        if options.method not in (known := ("auto", *self.methods)):
            raise InputError(
                f"method: {shown(options.method)} is not available. {suggestion(options.method, known)}"
            )
        return self.methods[0] if options.method == "auto" else options.method

    def _solve(self, options: Options) -> Plan:
        """Find a plan. The caller replays it."""
        return cast("Plan", part(self.kind, "solve")(self, options))

    def _finish(self, plan: Plan) -> Plan:
        """Amend a plan that any solver has found, before its replay."""
        return cast("Plan", part(self.kind, "finish")(self, plan)) if has_part(self.kind, "finish") else plan

    def _verify(self, plan: Plan) -> Verdict:
        """Fly the plan by numerical integration, and check every constraint."""
        return cast("Verdict", part(self.kind, "verify")(self, plan))

    def _remarks(self, plan: Plan) -> list[tuple[str, str]]:
        """Labelled lines for the head of the plan's summary."""
        return list(part(self.kind, "remarks")(self, plan)) if has_part(self.kind, "remarks") else []

    def _tables(self, plan: Plan) -> Report | None:
        """The tables that follow it; None for each vehicle's visits and manoeuvres."""
        return part(self.kind, "tables")(self, plan) if has_part(self.kind, "tables") else None

    def _flown(self, plan: Plan, *, real: bool) -> Flown:
        """A verified plan's trajectories: as replayed or, if `real`, under nonlinear gravity, with misses."""
        if not has_part(self.kind, "flown"):
            raise InputError(f'a plan of kind "{self.kind}" has no trajectories.')
        return cast("Flown", part(self.kind, "flown")(self, plan, real))

    def _plot(self, plan: Plan) -> Figure:
        """Draw the plan."""
        return cast("Figure", part(self.kind, "plot")(self, plan))
