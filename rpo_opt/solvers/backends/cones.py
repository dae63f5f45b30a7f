"""Second-order cone programs on ECOS or Clarabel, called directly."""

import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, vstack

from rpo_opt.core.arrays import Floats

HAVE_ECOS = find_spec("ecos") is not None
TOLERANCE = 1e-9
# What a solver may settle for when it cannot reach that.
LOOSE_TOLERANCE = 2e-8
# Nearly parallel rows can stall Clarabel. It then tries again with shorter steps, and then without scaling.
TUNINGS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.9, "equilibrate_enable": False, "static_regularization_constant": 1e-10},
)

# A sparse matrix and a right-hand side.
System = tuple[Any, Floats]


class ConeSolution(NamedTuple):
    """The optimum and its multipliers y and z, with cost + Aᵀy + Gᵀz = 0; if infeasible, a ray of them."""

    status: Literal["optimal", "infeasible", "failed"]
    x: Floats
    equality_duals: Floats
    cone_duals: Floats


def solve_cones(
    cost: Floats,
    equalities: System,
    inequalities: System,
    linear: int,
    cones: list[int],
    solver: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> ConeSolution:
    """Minimise cost · x with A x = b, and h − G x in `linear` half-lines and then cones of these sizes.

    ECOS goes first where it is installed and Clarabel is not asked for. Clarabel takes over if it fails.
    `settings` are the user's own, for the solver that is named.
    """
    equalities, inequalities = ((csc_matrix(matrix), side) for matrix, side in (equalities, inequalities))
    own = {solver: settings}
    if HAVE_ECOS and solver != "clarabel":
        solution = _on_ecos(cost, equalities, inequalities, linear, cones, own.get("ecos") or {})
        if solution.status != "failed":
            return solution
    for tuning in TUNINGS:
        chosen = {**tuning, **(own.get("clarabel") or {})}
        solution = _on_clarabel(cost, equalities, inequalities, linear, cones, chosen)
        if solution.status != "failed":
            break
    return solution


def _on_ecos(
    cost: Floats,
    equalities: System,
    inequalities: System,
    linear: int,
    cones: list[int],
    own: Mapping[str, Any],
) -> ConeSolution:
    import ecos

    tolerances = dict.fromkeys(("feastol", "abstol", "reltol"), TOLERANCE)
    tolerances |= {f"{name}_inacc": LOOSE_TOLERANCE for name in tolerances}
    # ECOS crashes on equations with no entries.
    if len(equalities[1]) and not equalities[0].nnz:
        return ConeSolution("failed", *np.empty((3, 0)))
    given = equalities if len(equalities[1]) else ()
    with warnings.catch_warnings(action="ignore"):
        result = ecos.solve(
            cost, *inequalities, {"l": linear, "q": cones}, *given, **{"verbose": False, **tolerances, **own}
        )
    flag = result["info"]["exitFlag"]
    status: Any = {0: "optimal", 10: "optimal", 1: "infeasible"}.get(flag, "failed")
    return ConeSolution(status, result["x"], result["y"], result["z"])


def _on_clarabel(
    cost: Floats,
    equalities: System,
    inequalities: System,
    linear: int,
    cones: list[int],
    own: Mapping[str, Any],
) -> ConeSolution:
    import clarabel

    settings, count = clarabel.DefaultSettings(), len(equalities[1])
    settings.verbose = False
    for name in ("tol_feas", "tol_gap_abs", "tol_gap_rel"):
        setattr(settings, name, TOLERANCE)
        setattr(settings, f"reduced_{name}", LOOSE_TOLERANCE)
    for name, value in own.items():
        setattr(settings, name, value)
    kinds = [
        clarabel.ZeroConeT(count),
        clarabel.NonnegativeConeT(linear),
        *map(clarabel.SecondOrderConeT, cones),
    ]
    matrix = vstack([equalities[0], inequalities[0]], format="csc")
    side = np.concatenate([equalities[1], inequalities[1]])
    result = clarabel.DefaultSolver(
        csc_matrix((len(cost), len(cost))), cost, matrix, side, kinds, settings
    ).solve()
    verdicts = {"Solved": "optimal", "AlmostSolved": "optimal", "PrimalInfeasible": "infeasible"}
    status: Any = verdicts.get(str(result.status), "failed")
    return ConeSolution(status, np.array(result.x), np.array(result.z[:count]), np.array(result.z[count:]))
