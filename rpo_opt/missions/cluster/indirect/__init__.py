"""The indirect method: Pontryagin's conditions, solved by shooting from another manoeuvre."""

import numpy as np

from rpo_opt.missions.cluster.indirect.shooting import Shooter
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch


def refine(problem: Problem, manoeuvre: Manoeuvre, watch: Watch) -> Manoeuvre | None:
    """The extremal that shooting reaches from `manoeuvre`, or None if it reaches none.

    The conditions know nothing of distances, tanks or the shortest pulse: the caller must check those.
    """
    # A wild trial may overflow. Its residual is then not finite, and the step is shortened.
    with np.errstate(all="ignore"):
        shot = Shooter(problem, manoeuvre, watch).solve()
    return shot.manoeuvre() if shot else None
