"""The convexified manoeuvre as a CVXPY problem, and the way from its solution to an on-off plan."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rpo_opt.core.errors import InputError, quoted, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.cluster.direct.program import Subproblem, first_throttles, linearised, normalised
from rpo_opt.missions.cluster.direct.rounds import relaxations, switched
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.plans import plan_of
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.missions.cluster.solve import checked_solver
from rpo_opt.missions.cluster.terminal import unit
from rpo_opt.solvers.backends.cones import HAVE_ECOS
from rpo_opt.solvers.models.cvxpy_reading import OWN_SOLVE
from rpo_opt.solvers.watch import Watch, watching


def to_cvxpy(mission: Cluster) -> Any:
    """The program about the settled throttles, or about the coast if the rounds do not settle.

    `throttle` (modules × cells, 3) and `level` list the cells module by module; `dump` is in seconds.
    """
    problem = Problem.of(mission)
    coast = first_throttles(problem)
    program = linearised(problem, next(relaxations(problem, Watch(Options()), coast), coast))
    if program is None:
        raise InputError("the modules' coast cannot be flown. Check their orbits and the density.")
    cells = coast.levels.size
    throttle, level = cp.Variable((cells, 3), name="throttle"), cp.Variable(cells, name="level")
    dump = cp.Variable(problem.count, name="dump")
    table = cp.hstack([cp.reshape(level, (cells, 1), order="C"), throttle])
    x = cp.hstack([cp.vec(table, order="C"), dump / problem.duration, np.array([0.0, 0, 1])])
    tangents = [
        unit(ring.vector) @ ring.slopes - ring.radius * np.eye(1, x.size, x.size - 1)
        for ring in program.rings
    ]
    constraints = [
        normalised(np.vstack([program.zero, *tangents])) @ x == 0,
        cp.norm(throttle, 2, axis=1) <= level,
        level <= 1,
        dump >= 0,
        dump <= problem.duration,
    ]
    if len(program.positive):
        constraints.append(normalised(program.positive) @ x >= 0)
    setattr(throttle, OWN_SOLVE, _Reader(mission, program, x, (throttle, level, dump), constraints))
    return cp.Problem(cp.Minimize(program.propellant @ x[:-1]), constraints)


@dataclass(frozen=True, eq=False)
class _Reader:
    """Solves the problem, edited or not, and makes its throttles on-off."""

    mission: Cluster
    program: Subproblem
    x: Any
    variables: tuple[Any, Any, Any]
    constraints: list[Any]

    def __call__(self, model: Any, options: Options) -> Plan:
        if options.method not in ("auto", "direct"):
            raise InputError(
                f'method: this model is solved by "direct", not {shown(options.method)}. Leave it out.'
            )
        solver = checked_solver(options.solver) or ("ecos" if HAVE_ECOS else "clarabel")
        with watching(options) as watch:
            plan = self._plan(model, solver, watch)
            return plan.model_copy(update={"solve_time": watch.elapsed})

    def _plan(self, model: Any, solver: str, watch: Watch) -> Plan:
        def nothing(message: str) -> Plan:
            return Plan(mission=self.mission, status="no_solution", method="direct", message=message)

        try:
            # An inexact solution does no harm: the switching times are solved for afresh.
            with warnings.catch_warnings(action="ignore"):
                model.solve(solver=solver.upper())
        except (cp.SolverError, cp.DCPError, ValueError) as error:
            raise InputError(
                f"the problem must be a continuous cone program. CVXPY said: {quoted(error)}"
            ) from None
        if self.x.value is None or not math.isfinite(model.value):
            return nothing(f"The convexified problem is {model.status}.")
        problem, throttles = self.program.problem, self.program.throttles(self.x.value[:-1])
        if (manoeuvre := switched(problem, throttles, watch)) is None:
            return nothing(
                watch.reason if watch.stopped else "No on-off burns were found near the throttles."
            )
        flown = first_throttles(problem, manoeuvre)
        throttle, level, dump = self.variables
        throttle.value, level.value, dump.value = (
            flown.vectors.reshape(-1, 3),
            flown.levels.ravel(),
            flown.dumps,
        )
        own = {constraint.id for constraint in self.constraints}
        misses = [np.max(added.violation()) for added in model.constraints if added.id not in own]
        message = (
            f"The on-off burns miss your added constraints by up to {max(misses):.3g}." if misses else ""
        )
        return plan_of(self.mission, manoeuvre).model_copy(update={"message": message})
