"""The band of a cluster's picture that shows how well the plan meets the conditions of optimality."""

import numpy as np

from rpo_opt.missions.cluster.indirect.primer import conditions
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.plotting.charts import LIMIT, Page, heading
from rpo_opt.plotting.drawing import unit_for, vehicle_colour

HEIGHT = 1.8


def draw_conditions(problem: Problem, manoeuvre: Manoeuvre, page: Page, index: int) -> None:
    """Draw each switching function, thick during the burns, and each thrust's angle from its primer."""
    band, clock = page.band(index, 1, 2), unit_for("time", problem.duration)
    left, right = (page.time_chart(band[column], problem.duration) for column in (0, 1))
    found = conditions(problem, manoeuvre)
    for module, own in enumerate(found):
        times, colour = own.times / clock.size, vehicle_colour(module)
        left.plot(times, own.switching, color=colour, lw=1)
        # The dots keep a burn of one span visible.
        burning = np.where(own.burning, own.switching, np.nan)
        left.plot(times, burning, color=colour, lw=3, marker="o", ms=3, mew=0)
        right.plot(times, np.degrees(own.angles), color=colour, lw=1.2, marker="o", ms=1.5, mew=0)
    left.axhline(0, **LIMIT)
    right.set_ylim(0, max(1.0, right.get_ylim()[1]))
    agreement, waste = min(own.agreement for own in found), max(own.waste for own in found)
    heading(left, f"Switching function (burn below 0), obeyed {agreement:.1%} of the time")
    heading(right, f"Thrust's angle from the primer (deg); burns waste up to {waste:.2%}")
