"""Where a tour's quantities stand among the columns of its edited program."""

from functools import cached_property
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.missions.tour.big_m.build import build
from rpo_opt.missions.tour.big_m.reading import TourOrigin, set_start
from rpo_opt.missions.tour.candidate import Candidate, Schedule
from rpo_opt.missions.tour.formulation.variables import STATES
from rpo_opt.missions.tour.legs.choices import LEFT_OUT
from rpo_opt.missions.tour.rules import AXES
from rpo_opt.solvers.models.edits import Edits


class ModelColumns:
    """The columns of `edits.aligned`, with −1 where there is none.

    `rows` is indexed by vehicle, grid time and the nine parts of a row, `brakes` by vehicle, grid time and
    axis, and `visits` by vehicle, target and arrival, as a mask is.
    """

    def __init__(self, origin: TourOrigin, edits: Edits) -> None:
        self.origin, self.edits, self.grid = origin, edits, origin.grid
        self.program, self.own = edits.aligned.program, edits.aligned.own
        tour, labels = self.grid.mission, edits.baseline.program.variables
        vehicles = {each.name: i for i, each in enumerate(tour.vehicles)}
        targets = {each.name: i for i, each in enumerate(tour.targets)}
        self.rows = np.full((len(vehicles), tour.steps + 1, 9), -1)
        self.brakes = np.full((len(vehicles), tour.steps + 1, 3), -1)
        self.visits = np.full((len(vehicles), len(targets), tour.steps + 1), -1)
        parts = {
            "state": (self.rows, STATES),
            "burn": (self.rows[..., 6:], AXES),
            "brake": (self.brakes, AXES),
        }
        for column, (family, at) in enumerate(labels):
            if family == "visit":
                self.visits[vehicles[at[0]], targets[at[1]], at[2]] = column
            elif family == "left_out":
                self.visits[0, targets[at], LEFT_OUT] = column
            elif family in parts:
                table, names = parts[family]
                table[vehicles[at[0]], at[1], names.index(at[2])] = column
        self._families = np.array([label.family for label in labels])

    def named(self, *families: str) -> Flags:
        """Whether each column belongs to one of these families of the model's own variables."""
        return np.pad(np.isin(self._families, families), (0, len(self.program.cost) - self.own))

    @cached_property
    def users(self) -> Flags:
        """Whether each column is one that the user added."""
        return np.arange(len(self.program.cost)) >= self.own

    @cached_property
    def spending(self) -> Floats:
        """The weights (vehicle, column) that give each vehicle's Δv in m/s."""
        model, variables = self._unedited
        places = {id(variable): column for column, variable in enumerate(variables)}
        weights = np.zeros((len(self.visits), len(self.program.cost)))
        for row, vehicle in zip(weights, model.vehicles, strict=True):
            form = generate_standard_repn(model.delta_v[vehicle])
            row[[places[id(variable)] for variable in form.linear_vars]] = form.linear_coefs
        return weights

    def point(self, candidate: Candidate) -> Floats:
        """The candidate's value for each column, and NaN for the user's."""
        model, variables = self._unedited
        set_start(model, candidate)
        values = np.array([variable.value for variable in variables], float)
        return np.pad(values, (0, len(self.program.cost) - self.own), constant_values=np.nan)

    def schedule(self, point: Floats) -> Schedule:
        """The visits that a point makes."""
        made = picked(point, self.visits, 0.0) > 0.5
        made[..., LEFT_OUT] = False
        return tuple(tuple((target, step) for step, target in np.argwhere(own.T).tolist()) for own in made)

    @cached_property
    def _unedited(self) -> tuple[Any, list[Any]]:
        """A model that no user has touched, to write candidates into, and its variable for each column."""
        model = build(self.grid.given, self.origin.cap)
        return model, self.edits.baseline.variables(model)


def picked(values: Floats, columns: Ints, missing: float) -> Floats:
    """The values along the last axis at these columns, and `missing` where the column is −1."""
    return np.where(columns >= 0, values[..., columns], missing)
