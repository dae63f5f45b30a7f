"""The model that users edit, and the way from its solution back to a plan."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.plans import assemble, no_plan
from rpo_opt.missions.fleet_servicing.routing.annealing import search
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Schedule
from rpo_opt.missions.fleet_servicing.routing.formulation import Choice, TransferGraph, formulate, objective
from rpo_opt.missions.fleet_servicing.routing.library import survey
from rpo_opt.missions.fleet_servicing.routing.timing import Draft, Estimator, timetables
from rpo_opt.missions.fleet_servicing.routing.tracks import (
    Assessment,
    assess,
    clearances,
    fly,
    gaps,
    itineraries,
)
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.backends.milp import Solution, polished
from rpo_opt.solvers.models.origin import METHOD, Origin
from rpo_opt.solvers.program.matrices import Program, extract
from rpo_opt.solvers.watch import Watch

REROUTINGS = 30
# In the first rounds only the clashing flight times are forbidden, and after them the steps at any pace.
RETIMINGS = 2
# Delays to try, as shares of the makespan.
DELAYS = (0.003, 0.01, 0.03, 0.1, 0.3)
# The share of the time limit that the search for a start may take.
SEEDING = 0.3
# Drafts whose transfers the start is chosen from.
SEEDS = 40


def build(mission: FleetServicing) -> Any:
    """The mission as a Pyomo model, over the whole library of transfers."""
    if any(each.leaves for each in mission.vehicles):
        raise InputError(
            "the model ends with the last service. Remove end and safe_drift, or solve the mission itself."
        )
    fleet = Fleet(mission)
    network = TransferGraph(fleet, survey(fleet, Watch(Options(time_limit=math.inf))))
    model = formulate(network)
    FleetOrigin(network).attach(model)
    return model


def rounded(estimator: Estimator, draft: Draft) -> list[Choice]:
    """A draft's transfers, each slowed to the next rung of the library, which tends to save propellant."""
    fleet, library, choices = estimator.fleet, estimator.library, []
    for k, table in enumerate(timetables(estimator, draft)):
        left = draft.makespan
        for index, (i, j) in enumerate(fleet.steps(k, table.route), 1):
            times, costs = library.options(i, j)
            times += fleet.service[k][j]
            option = (costs + table.to_go(index, left - times)).argmin()
            choices.append((k, i, j, math.ceil(library.levels[option])))
            left -= times[option]
    return choices


def start_from(model: Any, program: Program, choices: list[Choice]) -> Floats:
    """A start that flies these transfers, and leaves the rest to the solver."""
    values = {id(variable): float(choice in choices) for choice, variable in model.fly.items()}
    return np.array([values.get(id(variable), np.nan) for variable in program.variables])


def chosen(model: Any, fleet: Fleet) -> list[list[Choice]]:
    """Each servicer's transfers in a solved model, in order."""
    onward = {choice[:2]: choice for choice, variable in model.fly.items() if (variable.value or 0) > 0.5}
    routes: list[list[Choice]] = [[] for _ in range(fleet.vehicles)]
    for k, route in enumerate(routes):
        while choice := onward.pop((k, route[-1][2] if route else fleet.sites + k), None):
            route.append(choice)
    return routes


class FleetOrigin(Origin):
    """Conflicts that the model does not see are resolved within its rows, and so within the user's."""

    def __init__(self, network: TransferGraph) -> None:
        self.network, self.fleet = network, network.fleet

    @property
    def mission(self) -> FleetServicing:
        return self.fleet.mission

    def objective(self, model: Any) -> Any:
        """The mission's own objective."""
        return objective(model, self.network)

    def mission_bound(self, bound: float) -> float:
        """Nothing: the library holds only some of the possible transfers."""
        return -math.inf

    def propose(self, model: Any, program: Program, watch: Watch) -> Floats:
        """The values that the variables hold, or else the heuristic's routes."""
        if np.isnan(held := program.values()).all():
            estimator = Estimator(self.fleet, self.network.library)
            with watch.share(SEEDING * watch.remaining):
                drafts = search(estimator, watch)
            for draft in drafts[:SEEDS]:
                point = start_from(model, program, rounded(estimator, draft))
                if (
                    not program.cones
                    and not program.nonlinear
                    and (whole := _completed(program, point)) is not None
                ):
                    return whole
        return held

    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        """The plan for a solution, after any delays or re-routing."""
        mission, note = self.fleet.mission, solution.message
        if solution.values is None:
            why = "The model has no solution." if solution.bound == math.inf else note or watch.reason
            return no_plan(mission, METHOD, watch.elapsed, why)
        if self._outcome(model).conflict:
            note = "Its solution was delayed or re-routed to keep the servicers clear."
            if not self._resolved(model, watch):
                why = "No solution of the model was found that keeps the servicers clear of all else."
                return no_plan(mission, METHOD, watch.elapsed, why)
        elif solution.bound >= watch.cutoff(solution.objective):
            note = f"Optimal for the model, which holds only some of the possible transfers. {note}".strip()
        return assemble(
            mission,
            itineraries(self.fleet, self._schedule(model)),
            METHOD,
            watch.elapsed,
            message=note,
        )

    def _schedule(self, model: Any) -> Schedule:
        network, result = self.network, []
        for route in chosen(model, self.fleet):
            legs = []
            for k, i, j, rung in route:
                leg = network.library.leg(i, j, rung)
                if i < self.fleet.sites:
                    leg = leg._replace(
                        wait=np.maximum(model.stay[network.servicers[k], network.sites[i]].value, 0.0)
                    )
                legs.append(leg)
            result.append(tuple(legs))
        return tuple(result)

    def _outcome(self, model: Any) -> Assessment:
        return assess(self.fleet, self._schedule(model))

    def _resolved(self, model: Any, watch: Watch) -> bool:
        """Delay; failing that, forbid the transfers that clash and solve again."""
        model.add_component("_rerouting", cuts := pyo.ConstraintList())
        try:
            for turn in range(REROUTINGS):
                if self._delayed(model):
                    return True
                cuts.add(self._cut(model, any_pace=turn >= RETIMINGS))
                program = extract(model, nonlinear=True)
                with watch.muted():
                    values = solve_program(program, watch).values
                if values is None:
                    break
                program.load(values)
            return False
        finally:
            model.del_component(cuts)

    def _delayed(self, model: Any) -> bool:
        """Put off one service after another, each time the one that lessens the conflicts most."""
        program, outcome = extract(model, nonlinear=True), self._outcome(model)
        columns = {id(variable): column for column, variable in enumerate(program.variables)}
        while outcome.close and not program.cones and not program.nonlinear:
            point, routes, tried = program.values(), chosen(model, self.fleet), []
            later = [c[2] for k in outcome.close[0] for c in routes[k][1:]]
            for column in (columns.get(id(model.start[self.network.sites[j]])) for j in later):
                for share in DELAYS if column is not None else ():
                    bounds = program.column_bounds.copy()
                    bounds[column, 0] = min(point[column] + share * outcome.makespan, bounds[column, 1])
                    if (values := polished(rival := replace(program, column_bounds=bounds), point)) is None:
                        break
                    program.load(values)
                    if (result := self._outcome(model)).conflict < outcome.conflict - 0.01:
                        tried.append((result, rival, values))
            if not tried:
                program.load(point)
                break
            outcome, program, values = min(tried, key=lambda each: (each[0].conflict, each[0].objective))
            program.load(values)
        return not outcome.conflict

    def _cut(self, model: Any, *, any_pace: bool) -> Any:
        """Forbid that the servicers in the first conflict both do again what they did last before it."""
        fleet, schedule, outcome = self.fleet, self._schedule(model), self._outcome(model)
        tracks, end = (
            [fly(fleet, *each) for each in enumerate(schedule)],
            np.array([outcome.makespan]),
        )
        if outcome.close:
            culprits: tuple[int, ...] = outcome.close[0]
            edges, spare = gaps(fleet, tracks[culprits[0]], tracks[culprits[1]], end)
            when = edges[0, spare.argmin()]
        else:
            culprits, when = (
                (int(np.argmin([clearances(fleet, t, end).min() for t in tracks])),),
                end[0],
            )
        repeats = []
        for k in culprits:
            if route := chosen(model, fleet)[k]:
                departures = tracks[k].starts[0, np.flatnonzero(~tracks[k].coasting)[:-1] + 1]
                last = route[int((departures <= when).sum())]
                alike = [c for c in self.network.joining[last[1:3]] if c == last or (any_pace and c[0] == k)]
                repeats.append(sum(model.fly[c] for c in alike))
            else:
                repeats.append(1 - sum(model.fly[c] for c in self.network.leaving[k, fleet.sites + k]))
        row = sum(repeats) <= len(repeats) - 1
        # Servicers with nowhere to go cannot be re-routed.
        return model.makespan <= -1 if row is False else row


def _completed(program: Program, point: Floats) -> Floats | None:
    """The best solution that agrees with what `point` gives, if there is one."""
    bounds = np.where(np.isnan(point)[:, None], program.column_bounds, point[:, None])
    if (bounds[:, 0] < program.column_bounds[:, 0]).any() or (
        bounds[:, 1] > program.column_bounds[:, 1]
    ).any():
        return None
    return solve_program(replace(program, column_bounds=bounds), Watch(Options())).values
