"""What a user's rows imply for one vehicle in one step, in the forms that `legs` can keep."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns, picked
from rpo_opt.missions.tour.formulation.envelope import row_units
from rpo_opt.missions.tour.grid import Engine, Grid
from rpo_opt.missions.tour.rule_forms import Limits
from rpo_opt.missions.tour.rules import TOLERANCE, Rules
from rpo_opt.solvers.program.inequalities import ROUNDING, Inequalities

# Rows beyond these are left to the solver, which only weakens the bound. A cone takes 290.
MOST_PER_STEP = 320
# Limits give each vehicle its own table, with an entry for every leg.
MOST_LEGS = 1e8
# A scaled burn that can be no larger than this is zero.
NO_BURN = 1e-12
# A row that switches off one burn has no more terms than this.
SHORT_ROW = 8


class StepRows:
    """The user's rows and cones as `inequalities`, and the `bounds` on the columns that follow from them."""

    def __init__(self, columns: ModelColumns) -> None:
        self._columns, program, aligned = columns, columns.program, columns.edits.aligned
        cones = [cone for cone, added in zip(program.cones, aligned.added_cones, strict=True) if added]
        self.inequalities = Inequalities.of(program, aligned.added, cones)
        # The model's own fuel rows carry a bound on an effort over to its burn.
        efforts = columns.named("effort", "brake_effort")
        others = ~(efforts | columns.named("burn", "brake"))
        fuel = ~aligned.added & (abs(program.matrix) @ efforts > 0) & (abs(program.matrix) @ others == 0)
        self._linked = Inequalities.of(program, aligned.added | fuel, cones)
        self.bounds = self._linked.tightened(program.column_bounds, program.integer)

    def engines(self, grid: Grid) -> list[Engine]:
        """The grid's engines, with a lower limit wherever every burn is bounded by one."""
        engines = []
        for engine, largest in zip(grid.engines, self._largest_burns(self.bounds), strict=True):
            limit = grid.speed * float(largest.max())
            # A box must lie inside a cone to take its place. The cap on Δv is too loose to be worth one.
            inside = 0 < limit * engine.thrust(np.ones(3)) < min(
                engine.limit, self._columns.origin.cap / 2
            ) and not _shifted(grid)
            engines.append(replace(engine, thrust_norm="linf", limit=limit) if inside else engine)
        return engines

    def restrict(self, grid: Grid, rules: Rules) -> None:
        """Add the steps without a burn, the most burns, and the limits on each row, to the rules."""
        quiet = self._largest_burns(self.bounds) <= NO_BURN
        quiet[:, -1] &= self._columns.brakes[:, -1, 0] >= 0
        rules.may_fire &= ~quiet
        rules.barred_holds |= quiet[:, None, :-1] & grid.holds[:, :-1].any(axis=2)
        for vehicle, most in self._most_burns(quiet).items() if not grid.impulsive else ():
            rules.max_burns[vehicle] = min(rules.max_burns[vehicle], most)
            # In a longer leg, the holding burns would count.
            rules.hold_extends_leg[vehicle] &= ~grid.holds.any(axis=(1, 2))
        legs = len(grid.engines) * (len(grid.paths) * grid.steps) ** 2
        if legs > MOST_LEGS or _shifted(grid):
            return
        barred = rules.bar("edits")
        for vehicle, limits in self._limits(grid, rules).items():
            rules.add_limits(vehicle, limits)
            on_position = ~limits.coefficients[..., 3:].any(axis=2)
            for target in range(len(grid.paths)):
                broken = limits.depths(grid.staying(target), 0) > 10 * TOLERANCE * grid.length
                barred[vehicle, target, 1:] = (broken & on_position)[1:].any(axis=1)

    def _largest_burns(self, bounds: Floats) -> Floats:
        """The most (vehicle, grid time) that any component of a scaled burn or brake can be."""
        columns = np.concatenate([self._columns.rows[..., 6:], self._columns.brakes], axis=-1)
        largest: Floats = picked(np.abs(bounds).max(axis=1), columns, 0.0).max(axis=-1)
        return largest

    def _most_burns(self, quiet: Flags) -> dict[int, float]:
        """The most steps in which a vehicle can burn, where one row counts a binary switch for each."""
        columns, (matrix, upper), found = self._columns, self._linked, dict[int, float]()
        binary = columns.users & columns.program.integer & (self.bounds[:, 0] == 0) & (self.bounds[:, 1] == 1)
        sizes, burns = np.diff(matrix.indptr), columns.rows[:, :-1, 6:]
        counting = (matrix > 0) @ binary.astype(int) == sizes
        short = Inequalities(
            matrix[~counting & (sizes <= SHORT_ROW)], upper[~counting & (sizes <= SHORT_ROW)]
        )
        # What follows in one connected part of the short rows follows from that part's own switches.
        parts = connected_components(abs(short.matrix).T @ abs(short.matrix), directed=False)[1]
        for row in np.flatnonzero(counting & (sizes >= max((~quiet[:, :-1]).sum(axis=1).min(), 2)))[
            : len(burns) + 1
        ]:
            counted, bounds = matrix[[row]], self.bounds.copy()
            bounds[counted.indices] = 0
            off = self._largest_burns(short.tightened(bounds, columns.program.integer)) <= NO_BURN
            switches = np.bincount(parts[counted.indices], minlength=len(parts))
            for vehicle, live in enumerate(~quiet[:, :-1]):
                own = parts[burns[vehicle, live]]
                single = (own == own[:, :1]).all() and (switches[own] == 1).all()
                if single and off[vehicle].all() and len(np.unique(own)) == len(own):
                    most = math.floor(upper[row] / counted.data.min() + ROUNDING)
                    found[vehicle] = min(found.get(vehicle, math.inf), most)
        return found

    def _limits(self, grid: Grid, rules: Rules) -> dict[int, Limits]:
        slots, weights, upper = self._on_one_row()
        vehicles, steps = np.divmod(slots, grid.steps + 1)
        # What the envelope or the engine already keeps would only make the legs slower.
        reach = self._columns.origin.formulation.reach
        low, high = reach.low.min(axis=1)[vehicles], reach.high.max(axis=1)[vehicles]
        limits = np.array([engine.limit for engine in grid.engines]) / grid.speed
        most = np.where(rules.may_fire, limits[:, None], 0.0)[vehicles, steps, None]
        low[:, 6:], high[:, 6:] = np.maximum(low[:, 6:], -most), np.minimum(high[:, 6:], most)
        useful = (
            np.maximum(weights * low, weights * high).sum(axis=1) > upper + 2e-4 * np.abs(upper) + NO_BURN
        )
        found = {}
        for vehicle in np.unique(vehicles[useful]).tolist():
            chosen = np.flatnonzero(useful & (vehicles == vehicle))
            chosen = chosen[steps[chosen].argsort(kind="stable")]
            places = np.arange(len(chosen)) - steps[chosen].searchsorted(steps[chosen])
            chosen, places = chosen[places < MOST_PER_STEP], places[places < MOST_PER_STEP]
            table = np.zeros((grid.steps + 1, places.max() + 1, 10))
            lines = np.column_stack([weights[chosen] / row_units(grid), upper[chosen]])
            table[steps[chosen], places] = (
                -grid.length * lines / np.linalg.norm(weights[chosen], axis=1)[:, None]
            )
            found[vehicle] = Limits(table[..., :9].copy(), table[..., 9].copy())
        return found

    def _on_one_row(self) -> tuple[Ints, Floats, Floats]:
        """weights (count, 9) · row ≤ upper, for the bounds and for each inequality that holds only one row.

        The rows are numbered through the vehicles and grid times. Other columns give way to their bounds.
        """
        columns, width = self._columns.rows.ravel(), len(self.bounds)
        places = np.full(width, -1)
        places[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
        inside: Flags = places >= 0
        relaxed, unit = self.inequalities.on(inside, self.bounds), csr_array(eye_array(width))[inside]
        matrix = csr_array(vstack([unit, -unit, relaxed.matrix]))
        upper = np.concatenate([self.bounds[inside, 1], -self.bounds[inside, 0], relaxed.upper])
        entries = matrix.tocoo()
        slot, part = np.divmod(places[entries.col], 9)
        first, last = np.full(len(upper), len(columns)), np.full(len(upper), -1)
        np.minimum.at(first, entries.row, slot)
        np.maximum.at(last, entries.row, slot)
        weights = np.zeros((len(upper), 9))
        weights[entries.row, part] = entries.data
        kept = (first == last) & (upper < np.inf)
        return first[kept], weights[kept], upper[kept]


def _shifted(grid: Grid) -> bool:
    """Whether any stay's holding burns are outside the model's `burn`, and so outside the user's rows."""
    return bool((~grid.held & (grid.dwells > 0)).any())
