"""The price of light: a circumnavigation's Δv against the Sun angle allowed at entry."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.files import PathLike, drawn
from rpo_opt.core.plan import Plan
from rpo_opt.core.report import Report, Reported, Table, amount
from rpo_opt.core.units import to_si
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.planning import replayed, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ANGLES = ("10 deg", "20 deg", "30 deg", "45 deg", "60 deg", "90 deg", "135 deg", "180 deg")


@dataclass(frozen=True)
class SunFront(Reported):
    """Rising angles in radians, and the plan for each."""

    angles: tuple[float, ...]
    plans: tuple[Plan, ...]

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the front, and save the picture if given a path."""
        return drawn(self._draw, path)

    def _draw(self) -> Figure:
        from rpo_opt.plotting.charts import heading
        from rpo_opt.plotting.drawing import PALETTE, ZONE, Picture, chart

        figure = Picture(figsize=(7, 4), dpi=110, layout="constrained")
        axes, degrees = chart(figure, figure.add_gridspec()[0]), [math.degrees(a) for a in self.angles]
        costs = [math.nan if plan.objective is None else plan.objective for plan in self.plans]
        axes.plot(degrees, costs, color=PALETTE[0], marker="o")
        if lost := [angle for angle, plan in zip(degrees, self.plans, strict=True) if not plan.found]:
            floor = axes.get_xaxis_transform()
            axes.plot(lost, [0.03] * len(lost), "x", color=ZONE, transform=floor, label="no plan")
            axes.legend()
        axes.set(xlabel="Greatest Sun angle at entry (deg)", ylabel="Total Δv (m/s)")
        heading(axes, "Least Δv found against Sun angle")
        return figure

    def _report(self) -> Report:
        rows = [
            (plan.status, f"{math.degrees(angle):.6g}", amount(plan.objective, "m/s"))
            for angle, plan in zip(self.angles, self.plans, strict=True)
        ]
        return [Table("Delta-v against Sun angle", ("Status", "Angle (deg)", "Delta-v"), rows, 1)]


def sun_front(mission: Circumnavigation, angles: Iterable[str] = ANGLES, **options: Any) -> SunFront:
    """Solve the mission with each angle, such as "30 deg", as every target's `max_sun_angle`.

    The options are those of `solve`, and hold for each angle. Ctrl-C ends the front at the angle in hand.

    Example:
        rpo.sun_front(mission, ["10 deg", "45 deg", "90 deg"]).plot("front.png")
    """
    if not isinstance(mission, Circumnavigation):
        raise InputError("the front needs a circumnavigation mission. Read one with load(path).")
    with located("angles"):
        if not is_list(angles) or not (limits := sorted({to_si(angle, "angle") for angle in angles})):
            raise InputError(f'expected a list such as ["30 deg", "45 deg"], not {shown(angles)}.')
    missions = [_limited(mission, limit) for limit in limits]
    plans: list[Plan] = []
    for limited in missions:
        plan = solve(limited, **options)
        interrupted = "Ctrl-C" in plan.message
        # A plan for a narrower angle also serves a wider one, so the front never rises.
        if plans and _cost(plans[-1]) < _cost(plan):
            plan = replayed(plans[-1].model_copy(update={"mission": limited}))
        plans.append(plan)
        if interrupted:
            break
    return SunFront(tuple(limits[: len(plans)]), tuple(plans))


def _limited(mission: Circumnavigation, angle: float) -> Circumnavigation:
    keys = mission.model_dump()
    keys["targets"] = [target | {"max_sun_angle": f"{angle!r} rad"} for target in keys["targets"]]
    return Circumnavigation(**keys)


def _cost(plan: Plan) -> float:
    return math.inf if plan.objective is None else plan.objective
