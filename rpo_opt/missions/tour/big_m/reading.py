"""From the model's variables to a candidate, and back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.big_m.cap import most_delta_v
from rpo_opt.missions.tour.candidate import Candidate, Route, SearchResult, to_plan
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.formulation.envelope import row_units
from rpo_opt.missions.tour.formulation.families import Formulation
from rpo_opt.missions.tour.formulation.variables import (
    Kicks,
    avoidances,
    delta_v,
    kicks_of,
    objective,
    row_variables,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rule_forms import Rule
from rpo_opt.missions.tour.rules import ALL, AXES
from rpo_opt.solvers.backends.milp import Solution
from rpo_opt.solvers.models.origin import METHOD, Origin
from rpo_opt.solvers.program.matrices import active_objective
from rpo_opt.solvers.watch import Watch


@dataclass(frozen=True, eq=False)
class TourOrigin(Origin):
    """How a model states its tour, and the cap on Δv, in m/s, for which its Ms hold.

    Clones of a model share its origin, so `formulation.model` need not be the model at hand.
    """

    formulation: Formulation
    cap: float
    # If the tour minimises time, what `legs` proved of it under no cap.
    quickest: SearchResult = field(default=SearchResult(None, 0.0), kw_only=True)

    @property
    def grid(self) -> Grid:
        """The tour on its time grid."""
        return self.formulation.grid

    @property
    def mission(self) -> Tour:
        return self.grid.given

    @property
    def scope(self) -> str:
        capped = self.cap < most_delta_v(self.grid)
        return f"The model holds plans of up to {self.cap:.6g} m/s, which max_delta_v sets." if capped else ""

    def objective(self, model: Any) -> Any:
        return objective(model, self.grid, self.formulation.stays)

    def mission_bound(self, bound: float) -> float:
        # Every tour that the model leaves out costs more than the cap.
        least = self.quickest.soonest if self.grid.mission.minimize == "time" else self.cap
        return bound if self.cap >= most_delta_v(self.grid) else min(bound, least)

    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        outcome = self.outcome(model, solution)
        message = outcome.message
        if solution.bound == math.inf:
            message = "No plan meets all of the model's constraints."
            if outcome.bound < math.inf:
                message = (
                    f"No plan of at most {self.cap:.6g} m/s meets all of the model's constraints. "
                    "To look further, give to_pyomo() a larger max_delta_v."
                )
        return to_plan(self.grid, outcome._replace(message=message), METHOD, watch)

    def best_plan(self, model: Any, solve: Callable[[], Solution], watch: Watch) -> Plan:
        """With the least time found, a second solve finds the least Δv that ends as soon."""
        if self.grid.mission.minimize != "time":
            return super().best_plan(model, solve, watch)
        with watch.share(watch.remaining / 2):
            solution = solve()
        candidate, bound, *_ = self.outcome(model, solution)
        if candidate is None or bound >= watch.cutoff(candidate.fuel(self.grid)):
            return self.plan(model, solution, watch)
        (first := active_objective(model)).deactivate()
        model.add_component(name := unique_component_name(model, "tie_break"), block := pyo.Block())
        try:
            block.as_soon = pyo.Constraint(expr=model.finish[0] <= candidate.finish(self.grid))
            block.fuel = pyo.Objective(expr=delta_v(model, self.grid, self.formulation.stays, model.vehicles))
            with watch.muted():
                second = solve()
        finally:
            model.del_component(name)
            first.activate()
        bound = 0.0 if second.values is None else min(second.bound, self.cap)
        quickest = self.quickest._replace(candidate=candidate, bound=bound)
        return replace(self, quickest=quickest).plan(model, solution, watch)

    def outcome(self, model: Any, solution: Solution) -> SearchResult:
        """The candidate that the variables hold, and what the solution proves of the mission."""
        bound = self.mission_bound(solution.bound)
        if solution.values is None:
            return SearchResult(None, bound, solution.message, bound)
        candidate = read_candidate(model)
        if self.grid.mission.minimize == "time":
            known = self.quickest.candidate
            as_soon = known is not None and candidate.finish(self.grid) <= known.finish(self.grid)
            return SearchResult(candidate, self.quickest.bound if as_soon else 0.0, solution.message, bound)
        lost = np.delete(
            self.formulation.rules.rewards, [t for route in candidate.schedule for t, _ in route]
        )
        if bound > candidate.fuel(self.grid) + lost.sum() + 1e-6 * max(bound, self.grid.speed):
            message = "A constraint holds delta_v above what the burns cost, so nothing is proved."
            return SearchResult(candidate, -math.inf, message)
        return SearchResult(candidate, bound, solution.message)


def read_candidate(model: Any) -> Candidate:
    """The candidate that the variables hold."""
    grid = TourOrigin.of(model).grid
    numbers = {target: index for index, target in enumerate(model.targets)}
    chosen = sorted(
        (k, v, numbers[t]) for (v, t, k), visit in model.visit.items() if (visit.value or 0) > 0.5
    )
    schedule = tuple(tuple((t, k) for k, v, t in chosen if v == vehicle) for vehicle in model.vehicles)
    burns = np.array([burn.value or 0.0 for burn in model.burn.values()])
    burns = grid.speed * burns.reshape(-1, grid.steps, 3)
    brakes = np.zeros((len(burns), grid.steps + 1, 3))
    for index, (vehicle, route) in enumerate(zip(model.vehicles, schedule, strict=True)):
        # Only rounding is left of a burn that the model has switched off.
        for target, step in route:
            burns[index, step : step + grid.dwells[target]] *= grid.held[target]
        for step in (*(step for target, step in route if grid.stops[target]), grid.steps):
            if (vehicle, step, AXES[0]) in model.brake:
                brakes[index, step] = [model.brake[vehicle, step, axis].value or 0.0 for axis in AXES]
    return Candidate(schedule, burns, grid.speed * brakes if grid.impulsive else None)


def set_start(model: Any, candidate: Candidate) -> None:
    """Give every variable its value for this candidate. Each arc takes the face that it clears best."""
    formulation = replace(TourOrigin.of(model).formulation, model=model)
    grid, targets = formulation.grid, list(model.targets)
    for name in ("visit", *formulation.face_choices.values()):
        for binary in model.component(name).values():
            formulation.assign(binary, 0)
    rows = np.array([candidate.rows(grid, index) for index in range(len(candidate.schedule))])
    rows[:, :-1, 6:] = candidate.burns
    for vehicle, route, own in zip(model.vehicles, candidate.schedule, rows, strict=True):
        for variables, values in zip(row_variables(model, vehicle), own / row_units(grid), strict=True):
            for variable, value in zip(variables, values, strict=False):
                formulation.assign(variable, value)
        for target, step in route:
            formulation.assign(model.visit[vehicle, targets[target], step], 1)
        for ball in formulation.rules.within:
            points = (ball.points(own, 0) + _shifts(grid, ball, route)) / ball.radius
            for (*at, axis), value in np.ndenumerate(points):
                formulation.assign(model.point[vehicle, ball.name, *at, AXES[axis]], value)
    for kicks, burns in zip(kicks_of(model), (candidate.burns, candidate.brakes), strict=True):
        given = np.zeros_like(rows[..., 6:]) if burns is None else burns
        _set_kicks(formulation, kicks, given)
        for constraint in CONSTRAINTS:
            constraint.set_start(formulation, kicks, given)
    for rule, key, signs in avoidances(grid, formulation.rules):
        points = rule.points(np.sum([sign * rows[index] for index, sign in signs.items()], axis=0), 0)
        points += sum(sign * _shifts(grid, rule, candidate.schedule[index]) for index, sign in signs.items())
        binaries = model.component(formulation.face_choices[rule.name])
        for arc, face in np.ndenumerate(
            (rule.required[:, :, None] - points @ rule.normals.T).max(axis=2).argmin(axis=2)
        ):
            lifted = any(visit.value for visit in formulation.visits_through(key[0], rule, arc[0]))
            formulation.assign(binaries[*key, *arc, int(face)], not lifted)


def _set_kicks(formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
    scaled, numbers = burns / formulation.grid.speed, formulation.numbers
    for (vehicle, step, axis), variable in kicks.burn.items():
        formulation.assign(variable, scaled[numbers[vehicle], step, AXES.index(axis)])
    for (vehicle, step, part), effort in kicks.effort.items():
        burn = scaled[numbers[vehicle], step]
        formulation.assign(effort, math.hypot(*burn) if part == ALL else abs(burn[AXES.index(part)]))


def _shifts(grid: Grid, rule: Rule, route: Route) -> Floats:
    """What a route's stays add to a rule's points."""
    shifts = np.zeros(rule.centers.shape)
    for target, step in route:
        if target in rule.shifts:
            stay = slice(step, step + grid.dwells[target])
            shifts[stay] = rule.shifts[target][stay]
    return shifts
