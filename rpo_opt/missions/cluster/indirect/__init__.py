"""The indirect method: Pontryagin's conditions, solved by shooting from another manoeuvre.

With the numbers of the SAMSON paper's equations, the conditions are:

- Thrust points along the primer p (27, 28).
- A module burns where S = 1 − c ‖p‖ / (m π) is negative; c is thrust over flow, π the price of mass (30, 31).
- It dumps while mass is worth nothing. That price rises with every burn, so a dump comes first (32, 33).
- The final costates are the cost's gradient, plus a sum of the terminal conditions' gradients (35).
"""

import numpy as np

from rpo_opt.missions.cluster.indirect.extremal import ON_OFF, advance, engines, fly
from rpo_opt.missions.cluster.indirect.shooting import Shooter
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch


def prepare(problem: Problem) -> None:
    """Compile or load the integrator, so that no solve's time limit pays for it."""
    point = np.concatenate([problem.states[0], np.ones(8)])
    advance(point, 1.0, np.zeros(3), 0.0, 0.0)
    fly(point, engines(problem)[0], 0.0, np.zeros(1), ON_OFF, np.empty((0, 5)))


def refine(problem: Problem, manoeuvre: Manoeuvre, watch: Watch) -> Manoeuvre | None:
    """The extremal that shooting reaches from `manoeuvre`, or None if it reaches none.

    The conditions know nothing of distances, tanks or the shortest pulse: the caller must check those.
    """
    # A wild trial may overflow. Its residual is then not finite, and the step is shortened.
    with np.errstate(all="ignore"):
        shot = Shooter(problem, manoeuvre, watch).solve()
    return shot.manoeuvre() if shot else None
