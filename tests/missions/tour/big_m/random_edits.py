"""Seeded edits of a tour's Pyomo model. Each takes its limits from the plan that the strong model holds."""

import numpy as np
import pyomo.environ as pyo


class Editor:
    """Makes the same edits, for one seed, to any model of one tour."""

    def __init__(self, model, solved, seed):
        self.m, self.solved, self.rng = model, solved, np.random.default_rng(seed)
        model.mine = pyo.ConstraintList()
        self.vehicle, self.target = self.pick(model.vehicles), self.pick(model.targets)

    def pick(self, items):
        return list(items)[self.rng.integers(len(items))]

    def variable(self, *sets, **keys):
        self.m.add_component(f"mine_{len(self.m.component_map())}", variable := pyo.Var(*sets, **keys))
        return variable

    def cut(self, expression, low=0.05, high=0.4):
        """Hold an expression, given as a function of the model, below its value in the solved plan."""
        value = pyo.value(expression(self.solved))
        self.m.mine.add(expression(self.m) <= value - self.rng.uniform(low, high) * abs(value))

    def largest(self, name):
        return max(abs(pyo.value(each)) for each in self.solved.component(name).values())

    def minimise(self, expression):
        for objective in self.m.component_objects(pyo.Objective):
            objective.deactivate()
        self.m.add_component(f"aim_{len(self.m.component_map())}", pyo.Objective(expr=expression))

    def priced(self, name):
        """The price at which this quantity, at its largest, costs about as much as the plan."""
        return self.rng.uniform(0.3, 3) * self.largest("delta_v") / self.largest(name)

    def one_step(self):
        step, (near, far) = self.pick(list(self.m.steps)[1:]), self.rng.normal(size=(2, 3))
        near, far = near / self.largest("position"), far / self.largest("velocity")
        at = [(self.vehicle, step, axis) for axis in "xyz"]
        self.cut(lambda m: sum(near[i] * m.position[k] + far[i] * m.velocity[k] for i, k in enumerate(at)))

    def every_step(self):
        name = self.pick(["velocity", "acceleration"])
        most = self.rng.uniform(0.6, 0.95) * self.largest(name)
        for each in self.m.component(name).values():
            self.m.mine.add(pyo.inequality(-most, each, most))

    def cone(self):
        most, m = self.rng.uniform(0.8, 1.1) * self.largest("velocity"), self.m
        for step in m.grid_times:
            m.mine.add(sum((m.velocity[self.vehicle, step, axis] / most) ** 2 for axis in "xyz") <= 1)

    def quiet(self):
        step = self.pick(self.m.steps)
        for burn in self.pick([self.m.burn, self.m.effort])[self.vehicle, step, :]:
            burn.fix(0)

    def many_steps(self):
        weights = self.rng.normal(size=len(self.m.grid_times)) / self.largest("position")
        self.cut(lambda m: sum(w * m.position[self.vehicle, k, "x"] for k, w in enumerate(weights)))

    def early_fuel(self):
        self.cut(lambda m: sum(effort for at, effort in m.effort.items() if at[1] < len(m.steps) // 2))

    def budget(self):
        self.m.mine.add(self.m.delta_v[self.vehicle] <= self.rng.uniform(0.6, 1.2) * self.largest("delta_v"))

    def visit_row(self):
        weights = dict(zip(self.m.visit, self.rng.normal(size=len(self.m.visit)), strict=True))
        self.cut(lambda m: sum(weight * m.visit[at] for at, weight in weights.items()))

    def fixed_visit(self):
        self.m.visit[self.pick(self.m.visit)].fix(1)

    def either_order(self):
        one, other = list(self.m.arrival_time.values())[:2]
        first, latest = self.variable(domain=pyo.Binary), 10 * self.largest("arrival_time")
        apart = self.rng.uniform(0.02, 0.06) * latest
        self.m.mine.add(one + apart <= other + 2 * latest * (1 - first))
        self.m.mine.add(other + apart <= one + 2 * latest * first)

    def few_burns(self):
        m, most = self.m, 20 * self.largest("acceleration")
        on = self.variable(m.steps, domain=pyo.Binary)
        for step, axis in m.steps * m.axes:
            m.mine.add(m.acceleration[self.vehicle, step, axis] / most <= on[step])
            m.mine.add(-m.acceleration[self.vehicle, step, axis] / most <= on[step])
        m.mine.add(sum(on.values()) <= int(self.rng.integers(4, 7)))

    def finish(self):
        finish = self.variable()
        for arrival in self.m.arrival_time.values():
            self.m.mine.add(finish >= arrival)
        self.minimise(
            self.priced("arrival_time") * finish + self.pick([0, 1, 1]) * sum(self.m.delta_v.values())
        )

    def priced_times(self):
        times = sum(self.rng.normal() * each for each in self.m.arrival_time.values())
        self.minimise(
            self.priced("arrival_time") * times + self.pick([0, 1, 1]) * sum(self.m.delta_v.values())
        )

    def priced_vehicles(self):
        self.minimise(sum(self.rng.uniform(0.2, 3) * each for each in self.m.delta_v.values()))

    def dearest_vehicle(self):
        most = self.variable()
        for spent in self.m.delta_v.values():
            self.m.mine.add(spent <= most)
        self.minimise(most)

    def optional(self):
        row = self.m.visit_once[self.target]
        row.set_value(row.body <= 1) if self.rng.random() < 0.5 else row.deactivate()

    def no_family(self):
        names = [
            "keep_out",
            "keep_out_face",
            "thrust_limit",
            "end_state",
            "visit_match",
            "dwell",
            "delta_v_cap",
        ]
        self.m.component(self.pick([name for name in names if self.m.component(name)])).deactivate()

    def slack(self):
        family = self.pick([each for each in (self.m.dynamics, self.m.start_state, self.m.fuel) if each])
        row = family[self.pick(family)]
        row.set_value((row.lower, row.body - self.variable(bounds=(-0.05, 0.05)), row.upper))

    def other_bounds(self):
        if self.rng.random() < 0.5:
            self.m.effort[self.pick(self.m.effort)].domain = pyo.Reals
        else:
            for visit in self.m.visit[:, self.target, :]:
                visit.domain = pyo.UnitInterval


ADDING = [
    *("one_step", "every_step", "cone", "quiet", "many_steps", "early_fuel", "budget", "visit_row"),
    *(
        "fixed_visit",
        "either_order",
        "few_burns",
        "finish",
        "priced_times",
        "priced_vehicles",
        "dearest_vehicle",
    ),
]
LOOSENING = ["optional", "no_family", "slack", "other_bounds"]


def edit(model, solved, seed, names):
    editor = Editor(model, solved, seed)
    for name in names:
        getattr(editor, name)()
    return model


def value(model):
    """The objective of the solution that the variables hold."""
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
