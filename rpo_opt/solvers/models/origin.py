"""Solve a mission's Pyomo model, edited or not, and read it back as a plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.solvers.backends.choice import route, solve_program, takes_nonlinear
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.backends.milp import Report, Solution
from rpo_opt.solvers.models.edits import Edits
from rpo_opt.solvers.program.matrices import Program, extract, minimises
from rpo_opt.solvers.watch import Watch, negating, watching

METHOD = "big-m"
_ATTRIBUTE = "_rpo_opt_origin"


class Guidance(NamedTuple):
    """What is known of a program before its solver runs.

    The `start` has NaN for what it leaves open. The `bound` is on the program's own objective. If there are
    `column_bounds`, nothing outside them is better than the start.
    """

    start: Floats
    bound: float = -math.inf
    column_bounds: Floats | None = None


class Origin(ABC):
    """What a model remembers of its mission. It holds no part of the model, so clones share it."""

    # Whether the mission's value is maximised. Objectives and bounds here are then its negative.
    maximised = False
    # The methods that differ on this model.
    methods: ClassVar[tuple[str, ...]] = (METHOD,)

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

    @property
    @abstractmethod
    def mission(self) -> Mission:
        """The mission that the model states."""

    @abstractmethod
    def objective(self, model: Any) -> Any:
        """The mission's own objective, to be minimised, in this model's variables."""

    @abstractmethod
    def mission_bound(self, bound: float) -> float:
        """What a bound on the model proves for the mission, of whose plans the model may hold only some."""

    @property
    def scope(self) -> str:
        """A sentence on any of the mission's plans that the model leaves out."""
        return ""

    def propose(self, model: Any, program: Program, watch: Watch) -> Floats:
        """A start for the mission's own objective, with NaN for what it leaves open."""
        return program.values()

    def guide(self, edits: Edits, start: Floats, watch: Watch, report: Report) -> Guidance:
        """Search an edited model by other means than the solver's."""
        return Guidance(start)

    @abstractmethod
    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        """The plan for a solution, whose values the model's variables hold."""

    def best_plan(self, model: Any, solve: Callable[[], Solution], watch: Watch) -> Plan:
        """The plan for the mission's own objective. `solve` solves the model as it then stands."""
        return self.plan(model, solve(), watch)


def solve_model(model: Any, options: Options) -> Plan:
    """Solve, starting from any values that the variables hold, and leave the solution in them."""
    origin = Origin.of(model)
    check_options(options)
    with watching(negating(options) if origin.maximised else options) as watch:
        edits: Edits | None = None

        def solve(unchanged: bool) -> Solution:
            nonlocal edits
            program = extract(model, nonlinear=takes_nonlinear(options.solver))
            start = origin.propose(model, program, watch) if unchanged else program.values()
            edits = Edits.of(model, program)
            found = solve_for(
                origin, program, edits, watch, start, method=options.method, unchanged=unchanged
            )
            if found.values is not None:
                program.load(found.values)
            return found

        if minimises(model, origin.objective(model)):
            plan = origin.best_plan(model, lambda: solve(True), watch)
        else:
            plan = origin.plan(model, solve(False), watch)
        return noted(plan, edits)


def noted(plan: Plan, edits: Edits | None) -> Plan:
    """The plan, with a message that names any of the model's own rows that were loosened."""
    if edits is None or not edits.loosened:
        return plan
    return plan.model_copy(update={"message": f"{plan.message} {edits.note}".strip()})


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
    edits: Edits | None,
    watch: Watch,
    start: Floats,
    *,
    method: str,
    unchanged: bool,
) -> Solution:
    """Solve a mission's program: by "big-m", on the solver alone. A bound needs an `unchanged` objective."""
    proved = -math.inf

    def report(objective: float, bound: float) -> None:
        # Another objective's figures are not in the mission's unit.
        figures = min(objective, known), origin.mission_bound(max(bound, proved))
        watch.report(*(figures if unchanged else (math.inf, -math.inf)))

    def value(point: Floats) -> float:
        return program.objective(point) if not program.nonlinear and holds(program, point) else math.inf

    program = program if edits is None else edits.sound
    known, narrowed = value(start), program
    if edits is not None and method != METHOD:
        start, proved, bounds = origin.guide(edits, start, watch, report)
        if (known := value(start)) < math.inf and bounds is not None:
            narrowed = replace(program, column_bounds=bounds)
    solution = Solution()
    if proved < watch.cutoff(known) or watch.solver is not None:
        solution = solve_program(narrowed, watch, report=report, start=start)
    if known < solution.objective:
        # A solver's bound above a known solution is wrong.
        bound = solution.bound if watch.cutoff(solution.bound) <= known else -math.inf
        solution = Solution(start, known, bound)
    solution = solution._replace(bound=min(max(solution.bound, proved), solution.objective))
    report(solution.objective, solution.bound)
    if unchanged or solution.bound == math.inf:
        return solution
    return _without_bound(solution, program.sense, watch, origin.scope)


def _without_bound(solution: Solution, sense: int, watch: Watch, scope: str) -> Solution:
    """A bound on the user's objective says nothing of the mission's, so it goes into the message."""
    note = ""
    if solution.values is not None:
        optimal = solution.bound >= watch.cutoff(solution.objective)
        note = f"Your objective is {sense * solution.objective:.8g}, which is "
        note += f"{'optimal' if optimal else 'not proved optimal'} for the model."
        if solution.bound > -math.inf:
            note += f" Its bound is {sense * solution.bound:.8g}."
        note = f"{note} {scope}".strip()
    return solution._replace(bound=-math.inf, message=f"{note} {solution.message}".strip())
