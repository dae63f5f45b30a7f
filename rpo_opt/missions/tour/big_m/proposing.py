"""Starts and bounds for an edited model, from `legs` under those of the user's rows that it can keep."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.big_m.reading import TourOrigin, set_start
from rpo_opt.missions.tour.big_m.step_rows import reachable, step_limits
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.legs.choices import Choices
from rpo_opt.missions.tour.legs.search import TourSearch
from rpo_opt.solvers.backends.fixing import holds, solve_fixed
from rpo_opt.solvers.backends.milp import polished
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

# The share of the time that goes to `legs`, and the most rows on visits that it takes.
SHARE = 0.4
MOST_SECONDS = 60.0
MOST_ROWS = 200


@dataclass(frozen=True, eq=False)
class StrongOrigin(TourOrigin):
    """The origin of a strong model: the bound proved when it was built, and the families that it then had."""

    bound: float
    families: frozenset[str]

    def propose(self, model: Any, program: Program, watch: Watch) -> tuple[Floats, float]:
        held = program.values()
        known = program.objective(held) if holds(program, held) else np.inf
        if self.bound >= watch.cutoff(known) or self.grid.mission.minimize == "time":
            return held, self.bound
        with watch.share(min(SHARE * watch.remaining, MOST_SECONDS)), watch.muted():
            rules = rules_of(self.grid)
            for vehicle, limits in step_limits(model, self.grid, program, self._added(program)).items():
                rules.add_limits(vehicle, limits)
            search = TourSearch(self.grid, watch, rules)
            search.restrict(self._choices(model, program, reachable(self.grid, rules.limits)))
            flight, bound, *_ = search.run()
        bound = max(bound, self.bound)
        if flight is None:
            return held, bound
        set_start(model, flight)
        proposed = program.values()
        program.load(held)
        start = _completed(program, proposed)
        if start is not None and program.objective(start) < known:
            return start, bound
        if known < np.inf:
            return held, bound
        visits = [variable.parent_component() is model.visit for variable in program.variables]
        return np.where(visits, proposed, np.nan), bound

    def _added(self, program: Program) -> list[int]:
        return [i for i, row in enumerate(program.rows) if row.parent_component().name not in self.families]

    def _choices(self, model: Any, program: Program, allowed: Flags) -> Choices:
        """The visits that are fixed or bounded, and the added rows that hold nothing but visits."""
        vehicles, targets = (
            {name: i for i, name in enumerate(each)} for each in (model.vehicles, model.targets)
        )
        places = {}
        for (vehicle, target, step), visit in model.visit.items():
            at = places[id(visit)] = vehicles[vehicle], targets[target], step
            least, most = (visit.value,) * 2 if visit.fixed else visit.bounds
            if least > 0.5:
                allowed[:, at[1]] &= np.equal.outer(np.arange(len(vehicles)), at[0])[:, None]
                allowed[:, at[1]] &= np.arange(self.grid.steps + 1) == step
            allowed[at] &= most > 0.5
        weights: list[Floats] = []
        upper: list[float] = []
        for index in self._added(program):
            row = program.matrix[[index]]
            found = [places.get(id(program.variables[column])) for column in row.indices]
            if not found or None in found or len(upper) >= MOST_ROWS:
                continue
            size, weight = np.abs(row.data).max(), np.zeros(allowed.shape)
            weight[tuple(np.array(found).T)] = row.data / size
            for sign, limit in zip((-1, 1), program.row_bounds[index], strict=True):
                if np.isfinite(limit):
                    weights.append(sign * weight)
                    upper.append(sign * limit / size)
        return Choices(allowed, np.reshape(weights, (len(upper), *allowed.shape)), np.array(upper))


def _completed(program: Program, point: Floats) -> Floats | None:
    """The point if it meets every row; otherwise the best one, if any, with its integers."""
    if holds(program, point):
        return point
    if np.isnan(point[program.integer]).any():
        return None
    return solve_fixed(program, point).values if program.cones else polished(program, point)
