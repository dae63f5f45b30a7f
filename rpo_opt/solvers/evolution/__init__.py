"""Population search over an order, bits and bounded reals together. It proves nothing.

    space = Space(order=5, bits=3, lower=[0, 0], upper=[60, 2 * pi], periodic=[False, True])

    def evaluate(designs):      # designs.orders (n, 5), designs.bits (n, 3), designs.reals (n, 2)
        return costs, violations    # (n,) and (n,) or (n, m); or the costs alone

    found = minimise(space, evaluate, watch, effort=Effort(population=60), seeds=None)
    found.feasible, found.cost, found.designs.reals[0], found.evaluations, found.stopped

A design is feasible when all its violations are <= 0. Give them signed, one column for each
constraint and scaled to about 1, so that the polish can follow them. Feasible designs rank first, by
cost; the others by summed violation; NaN ranks last. `evaluate` must be deterministic.

- `minimise` evolves a population, then polishes its best few. `method` is `Differential()` (the
  default, for any space) or `Genetic(...)` (the textbook algorithm, with replaceable operators;
  `polished=0` leaves it plain). With `maximise=True` the costs are gains, and keep their sign.
- `polish` is the local method alone: SLSQP on the reals, neighbourhood descent on orders and bits.
- `front` is NSGA-II, for costs of shape (n, 2).

All three return a `Found`. Randomness comes from `watch.seed` (and `stream`, for independent runs).
The first batch is always evaluated, so there is a result however soon the watch stops. Progress goes
to the watch; use `watch.muted()` where the cost is not the plan's objective.
"""

from rpo_opt.solvers.evolution.differential import Differential
from rpo_opt.solvers.evolution.genetic import Genetic
from rpo_opt.solvers.evolution.scoring import Effort, Evaluate, Found
from rpo_opt.solvers.evolution.search import front, minimise, polish
from rpo_opt.solvers.evolution.space import Designs, Space

__all__ = [
    "Designs",
    "Differential",
    "Effort",
    "Evaluate",
    "Found",
    "Genetic",
    "Space",
    "front",
    "minimise",
    "polish",
]
