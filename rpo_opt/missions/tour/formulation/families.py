"""The model under construction, and the families of rows that each form in `rules.py` becomes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.missions.tour.formulation.envelope import Envelope, row_units
from rpo_opt.missions.tour.formulation.variables import (
    STATES,
    Kicks,
    avoidances,
    delta_v,
    kicks_of,
    row_variables,
)
from rpo_opt.missions.tour.grid import Engine, Grid
from rpo_opt.missions.tour.rule_forms import Avoid, Exhaust, Limits
from rpo_opt.missions.tour.rules import AXES, HOME, Rules
from rpo_opt.solvers.models.rows import add_rows, dot, total

# A cone's limit, and the three parts of the vector whose length it bounds.
CONE_PARTS = ("limit", *AXES)


@dataclass(eq=False)
class Formulation:
    """A Pyomo model and what its rows are made from. `stays` is the cost of each visit's dwell."""

    model: Any
    grid: Grid
    rules: Rules
    stays: Floats
    reach: Envelope
    # The families with an M, which hold only for tours within the cap on Δv.
    resting_on_cap: list[str] = field(default_factory=list)
    # For each family of `Avoid` rules, the name of the binaries that choose a face.
    face_choices: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.engines: dict[str, Engine] = dict(zip(self.model.vehicles, self.grid.engines, strict=True))
        self.numbers = {vehicle: index for index, vehicle in enumerate(self.engines)}
        self.kicks: tuple[Kicks, Kicks] = kicks_of(self.model)

    def add(self, name: str, rows: Mapping[Any, Any], *, rests_on_cap: bool = False) -> None:
        """Add one family of rows, given by index."""
        add_rows(self.model, name, rows)
        self.resting_on_cap += [name] * rests_on_cap

    def add_binaries(self, name: str, indices: list[Any], dimensions: int) -> Any:
        """Declare one family of binary variables."""
        self.model.add_component(
            name, pyo.Var(pyo.Set(initialize=indices, dimen=dimensions), domain=pyo.Binary)
        )
        return self.model.component(name)

    @staticmethod
    def assign(variable: Any, value: float) -> None:
        """Give a variable a value, unless the user has fixed it."""
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)

    def delta_v(self, vehicles: Iterable[str], unit: float = 1.0) -> Any:
        """What these vehicles spend, in units of `unit` m/s."""
        return delta_v(self.model, self.grid, self.stays, vehicles, unit)

    def largest_burn(self, vehicle: str) -> float:
        """The most that any component of a scaled burn can be: an M for rows that switch it off."""
        return float(self.reach.high[self.numbers[vehicle], 0, 6])

    def visits_around(
        self, vehicle: str, step: int, spans: Ints, leads: Ints | None = None
    ) -> tuple[list[int], list[Any]]:
        """The targets and the binaries of the arrivals at step − span < k ≤ step + lead, by target."""
        grid, targets, visits = self.grid, [], []
        for index, target in enumerate(grid.mission.targets):
            last = min(step + (0 if leads is None else leads[index]), grid.steps - 1 - grid.dwells[index])
            for arrival in range(max(step - spans[index] + 1, 1), last + 1):
                targets.append(index)
                visits.append(self.model.visit[vehicle, target.name, arrival])
        return targets, visits

    def left_out(self, *targets: str) -> list[Any]:
        """The binaries that leave out those of these targets that are optional."""
        return [self.model.left_out[target] for target in targets if target in self.model.left_out]

    def add_pinned(self, name: str, step: int, states: Mapping[str, tuple[float, ...]]) -> None:
        """state[step] = each vehicle's given state, in as many parts as that has."""
        rows = {
            (vehicle, part): self.model.state[vehicle, step, part] == value / unit
            for vehicle, state in states.items()
            for part, value, unit in zip(STATES, state, self.grid.units.tolist(), strict=False)
        }
        self.add(name, rows)

    def add_barred(self, name: str, mask: Flags | None = None) -> None:
        """Σ visit = 0 over the visits in the mask: by default, those that the rules bar under this name."""
        model, rows, barred = self.model, {}, self.rules.bar(name) if mask is None else mask
        for (i, vehicle), (j, target) in product(enumerate(model.vehicles), enumerate(model.targets)):
            if visits := [model.visit[vehicle, target, k] for k in model.arrivals[target] if barred[i, j, k]]:
                rows[vehicle, target] = total(visits) == 0
        self.add(name, rows)

    def add_limits(self, name: str, limits: Mapping[int, Limits]) -> None:
        """coefficients · row ≥ lower, for each of these vehicles' `Limits` at each grid time."""
        names, rows = list(self.engines), {}
        for index, own in limits.items():
            left, right = self._scaled(own)
            for step, row in enumerate(row_variables(self.model, names[index])):
                for i in np.flatnonzero(left[step, :, : len(row)].any(axis=1)).tolist():
                    rows[names[index], step, i] = dot(left[step, i, : len(row)], row) >= float(right[step, i])
        self.add(name, rows)

    def add_avoid(self, name: str, choice: str) -> None:
        """The `Avoid` rules of this name, with the binaries `choice` and the family NAME_face.

        Each M is the row's greatest shortfall within the envelope.
        """
        grid, rows, choices = self.grid, {}, {}
        uses = [use for use in avoidances(grid, self.rules) if use[0].name == name]
        indices = [
            (*key, *at) for rule, key, _ in uses for at in np.ndindex(*rule.maps.shape[:2], len(rule.normals))
        ]
        binaries, self.face_choices[name] = self.add_binaries(choice, indices, 5), choice
        for rule, key, signs in uses:
            # Indexed by step, arc, point and face.
            left = rule.normals @ rule.maps * row_units(grid) / grid.length
            right = (rule.required[:, :, None] + rule.centers @ rule.normals.T) / grid.length
            shifts = {target: shift @ rule.normals.T / grid.length for target, shift in rule.shifts.items()}
            right[self.rules.lifted_from(self.numbers[key[0]], rule) :] = -np.inf
            big_m = right.copy()
            for index, sign in signs.items():
                big_m -= self._least(sign * left, index)
                big_m -= np.min([np.zeros_like(right), *(sign * shift for shift in shifts.values())], axis=0)
            big_m = np.maximum(big_m, 0)
            for step, (weights, variables) in enumerate(self._terms(signs, left, shifts)):
                corridors = self.visits_through(key[0], rule, step)
                for arc in range(left.shape[1]):
                    faces = [binaries[*key, step, arc, face] for face in range(len(rule.normals))]
                    choices[*key, step, arc] = total(faces + corridors) == 1
                    for point, face in np.argwhere(np.isfinite(right[step, arc])).tolist():
                        here = (step, arc, point, face)
                        body = dot([*weights[arc, point, face], -big_m[here]], [*variables, faces[face]])
                        rows[*key, step, arc, face, point] = body >= float(right[here] - big_m[here])
        self.add(name, rows, rests_on_cap=True)
        self.add(f"{name}_face", choices)

    def add_within(self, name: str) -> None:
        """The `Within` rules of this name, with the family NAME_point that defines their points."""
        model, grid, rules = self.model, self.grid, self.rules
        cones, links = {}, {}
        balls = [ball for ball in rules.within if ball.name == name]
        for ball, (index, vehicle) in product(balls, enumerate(model.vehicles)):
            left, right = ball.maps * row_units(grid) / ball.radius, ball.centers / ball.radius
            shifts = {target: shift / ball.radius for target, shift in ball.shifts.items()}
            for step, (weights, variables) in enumerate(self._terms({index: 1}, left, shifts)):
                for at in np.ndindex(left.shape[1:3]):
                    point = [model.point[vehicle, name, step, *at, axis] for axis in AXES]
                    cones[vehicle, step, *at] = sum(part**2 for part in point) <= 1
                    for i, axis in enumerate(AXES):
                        body = dot([*weights[*at, i], -1], [*variables, point[i]])
                        links[vehicle, step, *at, axis] = body == float(right[step, *at, i])
        self.add(name, cones)
        self.add(f"{name}_point", links)

    def add_corridors(self, name: str) -> None:
        """The corridors' limits of this name. The arrivals that a step leads to switch its rows on.

        Those on the way to an end need no switch, and form the family end_NAME.
        """
        rows: dict[str, dict[Any, Any]] = {"": {}, "end_": {}}
        for (index, destination), corridor in self.rules.corridors.items():
            entry = name in corridor.entry
            if (limits := (corridor.entry if entry else corridor.limits).get(name)) is None:
                continue
            left, right = self._scaled(limits)
            big_m = np.maximum(right - self._least(left, index), 0) * (destination != HOME)
            for prefix, key, step, row, visits in self._corridor_steps(index, destination, entry):
                for i, slack in enumerate(big_m[step].tolist()):
                    body = dot([*left[step, i], *[-slack] * len(visits)], [*row, *visits])
                    at = (step + corridor.steps,) if entry else (step, i)
                    rows[prefix][*key, *at] = body >= float(right[step, i]) - slack
        self.add(name, rows[""], rests_on_cap=True)
        self.add(f"end_{name}", rows["end_"])

    def add_corridor_cones(self, name: str) -> None:
        """The corridors' cones of this name, on variables NAME_part that the family NAME_point defines."""
        links: dict[str, dict[Any, tuple[list[float], list[Any], float]]] = {"": {}, "end_": {}}
        for (index, destination), corridor in self.rules.corridors.items():
            if name not in corridor.cones:
                continue
            left, right = self._scaled(Limits(*corridor.cones[name]))
            low, high = self._least(left, index) - right, -self._least(-left, index) - right
            big_m = np.zeros_like(right)
            if destination != HOME:
                longest = np.linalg.norm(np.maximum(-low, high)[..., 1:], axis=-1)
                big_m[..., 0] = np.maximum(longest - low[..., 0], 0)
            for prefix, key, step, row, visits in self._corridor_steps(index, destination, entry=False):
                for i, part in np.ndindex(right.shape[1:]):
                    slack = big_m[step, i, part]
                    weights, side = (
                        [*left[step, i, part], *[-slack] * len(visits)],
                        right[step, i, part] - slack,
                    )
                    links[prefix][*key, step, i, CONE_PARTS[part]] = weights, [*row, *visits], float(side)
        for prefix, own in links.items():
            indices = pyo.Set(initialize=list(own), dimen=4 if prefix else 5)
            parts = pyo.Var(indices, bounds=lambda _, *at: (0 if at[-1] == CONE_PARTS[0] else None, None))
            self.model.add_component(f"{prefix}{name}_part", parts)
            points = {at: dot([*w, -1], [*terms, parts[at]]) == side for at, (w, terms, side) in own.items()}
            cones = {
                at[:-1]: sum(parts[*at[:-1], axis] ** 2 for axis in AXES) - parts[at] ** 2 <= 0
                for at in own
                if at[-1] == CONE_PARTS[0]
            }
            self.add(f"{prefix}{name}", cones, rests_on_cap=not prefix)
            self.add(f"{prefix}{name}_point", points, rests_on_cap=not prefix)

    def set_corridor_cones(self, name: str) -> None:
        """Give the variables of `add_corridor_cones` the values that follow from all the others."""
        for prefix in ("", "end_"):
            parts = self.model.component(f"{prefix}{name}_part")
            for at, row in self.model.component(f"{prefix}{name}_point").items():
                self.assign(parts[at], 0)
                self.assign(parts[at], pyo.value(row.body) - row.ub)

    def visits_through(self, vehicle: str, rule: Avoid | Exhaust, step: int) -> list[Any]:
        """The binaries of the arrivals whose corridor lifts the rule in this step. At most one is chosen."""
        number, leads = self.numbers[vehicle], np.zeros_like(self.grid.dwells)
        for (index, target), corridor in self.rules.corridors.items():
            if index == number and target != HOME and corridor.passes(rule):
                leads[target] = corridor.steps
        return self.visits_around(vehicle, step, 0 * leads, leads)[1] if leads.any() else []

    def _corridor_steps(
        self, index: int, destination: int, entry: bool
    ) -> Iterator[tuple[str, tuple[str, ...], int, list[Any], list[Any]]]:
        """Each step that may lie in a corridor, or begin it: the start of its family's name and of its index,
        the step, its row, and the arrivals that would put it there."""
        model, vehicle = self.model, list(self.engines)[index]
        lead = self.rules.corridors[index, destination].steps
        for step, row in enumerate(row_variables(model, vehicle)[:-1]):
            arrivals = range(step + (lead if entry else 1), step + lead + 1)
            if destination == HOME:
                if self.grid.steps in arrivals:
                    yield "end_", (vehicle,), step, row, []
                continue
            target = self.grid.mission.targets[destination].name
            if visits := [model.visit[vehicle, target, k] for k in arrivals if k in model.arrivals[target]]:
                yield "", (vehicle, target), step, row, visits

    def _scaled(self, limits: Limits) -> Limits:
        return Limits(
            limits.coefficients * row_units(self.grid) / self.grid.length, limits.lower / self.grid.length
        )

    def _terms(
        self, signs: dict[int, int], left: Floats, shifts: dict[int, Floats]
    ) -> Iterator[tuple[Floats, list[Any]]]:
        """For each step, the weights and variables of Σ sign × (left · row + Σ shift × visit)."""
        model, grid = self.model, self.grid
        names = list(model.vehicles)
        rows = {index: row_variables(model, names[index]) for index in signs}
        spans = grid.dwells * np.isin(np.arange(len(grid.dwells)), list(shifts))
        for step in range(len(left)):
            weights, variables = [], []
            for index, sign in signs.items():
                targets, stays = self.visits_around(names[index], step, spans)
                weights.append(sign * left[step, ..., : len(rows[index][step])])
                weights += [sign * shifts[target][step, ..., None] for target in targets]
                variables += rows[index][step] + stays
            yield np.concatenate(weights, axis=-1), variables

    def _least(self, left: Floats, vehicle: int) -> Floats:
        """The least of left (step, ..., 9) · row within the envelope."""
        shape = (len(left), *[1] * (left.ndim - 2), 9)
        low, high = (bound[vehicle, : len(left)].reshape(shape) for bound in self.reach)
        least: Floats = np.minimum(left * low, left * high).sum(axis=-1)
        return least
