"""Solve a mission's Pyomo model, edited or not, and read it back as a plan."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.solvers.backends.choice import route, solve_program, takes_nonlinear
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.backends.milp import Solution
from rpo_opt.solvers.program.matrices import Program, extract, minimises
from rpo_opt.solvers.watch import Watch, negating, watching

METHOD = "big-m"
_ATTRIBUTE = "_rpo_opt_origin"


class Origin(ABC):
    """What a model remembers of its mission. It holds no part of the model, so clones share it."""

    # Whether the mission's value is maximised. Objectives and bounds here are then its negative.
    maximised = False

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def attach(self, model: Any) -> None:
        """Mark a model as coming from here."""
        setattr(model, _ATTRIBUTE, self)

    @classmethod
    def of(cls, model: Any) -> Self:
        """The origin of a model."""
        origin = getattr(model, _ATTRIBUTE, None)
        if not isinstance(origin, cls):
            raise InputError(
                "this model belongs to no mission. Start from mission.to_pyomo(), and add to that."
            )
        return origin

    @abstractmethod
    def objective(self, model: Any) -> Any:
        """The mission's own objective, to be minimised, in this model's variables."""

    @abstractmethod
    def mission_bound(self, bound: float) -> float:
        """What a bound on the model proves for the mission, of whose plans the model may hold only some."""

    def propose(self, model: Any, program: Program, watch: Watch) -> tuple[Floats, float]:
        """A start, with NaN for what it leaves open, and a bound proved by other means than the solver's."""
        return program.values(), -math.inf

    @abstractmethod
    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        """The plan for a solution, whose values the model's variables hold."""


def solve_model(model: Any, options: Options) -> Plan:
    """Solve, starting from any values that the variables hold, and leave the solution in them."""
    origin = Origin.of(model)
    check_options(options)
    with watching(negating(options) if origin.maximised else options) as watch:
        program = extract(model, nonlinear=takes_nonlinear(options.solver))
        unchanged = minimises(model, origin.objective(model))
        start, proved = origin.propose(model, program, watch) if unchanged else (program.values(), -math.inf)
        solution = solve_for(origin, program, watch, start, unchanged=unchanged, proved=proved)
        if solution.values is not None:
            program.load(solution.values)
        return origin.plan(model, solution, watch)


def check_options(options: Options) -> None:
    """Refuse a method or a solver that cannot solve a model."""
    if options.method not in ("auto", METHOD):
        raise InputError(
            f'method: a model is solved by "{METHOD}", not {shown(options.method)}. Leave it out.'
        )
    route(options.solver)


def solve_for(
    origin: Origin,
    program: Program,
    watch: Watch,
    start: Floats,
    *,
    unchanged: bool,
    proved: float = -math.inf,
) -> Solution:
    """Solve a mission's program. Its bound, or one `proved` before, needs an `unchanged` objective."""

    def report(objective: float, bound: float) -> None:
        # Another objective's figures are not in the mission's unit.
        figures = objective, max(origin.mission_bound(bound), proved)
        watch.report(*(figures if unchanged else (math.inf, -math.inf)))

    known = program.objective(start) if not program.nonlinear and holds(program, start) else math.inf
    if proved >= watch.cutoff(known) and watch.solver is None:
        report(known, proved)
        return Solution(start if known < math.inf else None, known, min(proved, known))
    solution = solve_program(program, watch, report=report, start=start)
    if known < watch.cutoff(solution.objective):
        solution = Solution(start, known, solution.bound if solution.bound <= known else -math.inf)
    if not unchanged and solution.bound < math.inf:
        return _without_bound(solution, program.sense, watch)
    return solution._replace(bound=min(max(solution.bound, proved), solution.objective))


def _without_bound(solution: Solution, sense: int, watch: Watch) -> Solution:
    """A bound on the user's objective says nothing of the mission's, so it goes into the message."""
    note = ""
    if solution.values is not None:
        proof = "optimal" if solution.bound >= watch.cutoff(solution.objective) else "not proved optimal"
        note = f"Your objective is {sense * solution.objective:.8g}, which is {proof} for the model."
    return solution._replace(bound=-math.inf, message=f"{note} {solution.message}".strip())
