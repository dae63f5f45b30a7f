"""What every kind of mission provides."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from rpo_opt.core.data import Data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpo_opt.core.options import Options
    from rpo_opt.core.plan import Plan
    from rpo_opt.core.verdict import Verdict


class Mission(Data):
    """A job to plan. The underscored methods are called by `solve`, `Plan.verify` and `Plan.plot`."""

    objective_label: ClassVar[str]
    objective_unit: ClassVar[str]
    # What `method` may be besides "auto", the usual choice first.
    methods: ClassVar[tuple[str, ...]]
    maximised: ClassVar[bool] = False

    kind: str

    @abstractmethod
    def to_pyomo(self) -> Any:
        """The mission as a Pyomo model."""

    @abstractmethod
    def _solve(self, options: Options) -> Plan:
        """Find a plan. The caller replays it."""

    def _finish(self, plan: Plan) -> Plan:
        """Amend a plan that any solver has found, before its replay."""
        return plan

    @abstractmethod
    def _verify(self, plan: Plan) -> Verdict:
        """Fly the plan by numerical integration, and check every constraint."""

    @abstractmethod
    def _plot(self, plan: Plan) -> Figure:
        """Draw the plan."""
