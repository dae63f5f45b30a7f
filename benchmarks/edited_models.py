"""Ordinary edits of three full-size tours, as raw Pyomo rows: the strong model beside the plain one on HiGHS.

Name tours, edits, `strong` or `plain` on the command line to run only those.
"""

import re
import sys
from itertools import product

import numpy as np
import pyomo.environ as pyo
from measure import alone, figure, header, row, shipped

import rpo_opt as rpo
from rpo_opt.core.options import relative_gap

TOURS = ("inspection_one_sampled", "rendezvous_one", "rendezvous_two")
KINDS = ("strong", "plain")
GAP, FIRST_SECONDS, SECONDS = 0.05, 10.0, 30.0
EDITS = {}


def edit(function):
    EDITS[function.__name__] = function
    return function


class Usual:
    """The unedited optimum, from which each edit takes limits that it breaks."""

    def __init__(self, model):
        self.arrival = {t: pyo.value(model.arrival_time[t]) for t in model.targets}
        self.order = sorted(self.arrival, key=self.arrival.get)
        self.total, self.steps = pyo.value(model.total_delta_v), len(model.steps)
        self.early = pyo.value(first_half(model))
        self.position, self.velocity, self.acceleration = (
            np.reshape([pyo.value(each) for each in part.values()], (len(model.vehicles), -1, 3))
            for part in (model.position, model.velocity, model.acceleration)
        )


def add(model, rows):
    model.add_component(f"mine_{len(model.component_map())}", family := pyo.ConstraintList())
    for each in rows:
        family.add(each)


def minimise(model, expression):
    model.total_delta_v.deactivate()
    model.objective = pyo.Objective(expr=expression)


def each_burn(model, steps=None):
    return product(model.vehicles, model.steps if steps is None else steps, model.axes)


def switches(model):
    model.on = pyo.Var(model.vehicles, model.steps, domain=pyo.Binary)
    add(
        model,
        (sign * model.acceleration[at] <= model.on[at[:2]] for at in each_burn(model) for sign in (1, -1)),
    )
    return model.on


def first_half(model):
    return sum(effort for (_, step, _), effort in model.effort.items() if step < len(model.steps) // 2)


@edit
def no_burn_window(m, usual):
    """No burn in steps 40 to 69."""
    add(m, (m.acceleration[at] == 0 for at in each_burn(m, range(40, 70))))


@edit
def deadline(m, usual):
    """The last target in half its time."""
    last = usual.order[-1]
    add(m, [m.arrival_time[last] <= usual.arrival[last] / 2])


@edit
def spacing(m, usual):
    """The second target at least 20 minutes before or after the third, by a binary."""
    m.first, (one, other) = pyo.Var(domain=pyo.Binary), (m.arrival_time[t] for t in usual.order[1:3])
    add(m, [one + 1200 <= other + 9000 * (1 - m.first), other + 1200 <= one + 9000 * m.first])


@edit
def least_time(m, usual):
    """Minimise the time of the last visit."""
    m.last = pyo.Var()
    add(m, (m.last >= m.arrival_time[t] for t in m.targets))
    minimise(m, m.last)


@edit
def time_and_fuel(m, usual):
    """Minimise the Δv plus a price on the time of the last visit."""
    m.last = pyo.Var()
    add(m, (m.last >= m.arrival_time[t] for t in m.targets))
    minimise(m, m.total_delta_v.expr + usual.total * m.last / max(usual.arrival.values()))


@edit
def early_visits(m, usual):
    """Minimise the Δv plus a price on every arrival time."""
    waits = sum(m.arrival_time.values()) / sum(usual.arrival.values())
    minimise(m, m.total_delta_v.expr + usual.total * waits)


@edit
def weak_thruster(m, usual):
    """A quarter of the greatest acceleration."""
    most = np.abs(usual.acceleration).max() / 4
    add(m, (pyo.inequality(-most, m.acceleration[at], most) for at in each_burn(m)))


@edit
def speed_cone(m, usual):
    """Four fifths of the greatest speed, as a cone."""
    most = 0.8 * np.linalg.norm(usual.velocity, axis=-1).max()
    speeds = (sum(m.velocity[v, k, a] ** 2 for a in m.axes) for v, k in product(m.vehicles, m.grid_times))
    add(m, (speed <= most**2 for speed in speeds))


@edit
def waypoint(m, usual):
    """The first vehicle at least 300 m out of plane at a quarter of the time."""
    add(m, [m.position[m.vehicles.first(), usual.steps // 4, "z"] >= 300])


@edit
def few_burns(m, usual):
    """Two burning steps fewer than the optimum has, by a binary for each."""
    count = int((np.abs(usual.acceleration).max(axis=2) > 1e-9).sum())
    add(m, [sum(switches(m).values()) <= count - 2])


@edit
def coast_between(m, usual):
    """No burns in two steps running, by the same binaries."""
    on = switches(m)
    add(m, (on[v, k - 1] + on[v, k] <= 1 for v, k in on if k))


@edit
def saving_early(m, usual):
    """A tenth less Δv than the optimum's in the first half."""
    add(m, [first_half(m) <= 0.9 * usual.early])


@edit
def gentle_throttle(m, usual):
    """From step to step, the acceleration changes by at most a third of its greatest value."""
    most = np.abs(usual.acceleration).max() / 3
    changes = (m.acceleration[v, k, a] - m.acceleration[v, k - 1, a] for v, k, a in each_burn(m) if k)
    add(m, (pyo.inequality(-most, change, most) for change in changes))


@edit
def mean_height(m, usual):
    """The first vehicle's mean radial position 100 m above the optimum's."""
    heights = [m.position[m.vehicles.first(), k, "x"] for k in m.grid_times]
    add(m, [sum(heights) / len(heights) >= usual.position[0, :, 0].mean() + 100])


@edit
def forbidden_slots(m, usual):
    """Visits only at every fifth step, by fixing binaries."""
    for (_, _, step), visit in m.visit.items():
        if step % 5:
            visit.fix(0)


def solved(model, usual, name, seconds):
    """The solve's time, and its verified plan's objective and gap."""
    EDITS[name](model := model.clone(), usual)
    plan = rpo.solve(model, gap=GAP, time_limit=seconds)
    figures = [plan.objective, plan.bound]
    if plan.found and not model.total_delta_v.active:
        words = (re.search(rf"{each} is ([-+.\de]*\d)", plan.message) for each in ("objective", "bound"))
        figures = [each and float(each[1]) for each in words]
    return plan.solve_time, figures[0], relative_gap(*figures)


def measure(tour, kind, names):
    """A strong model that has not closed its gap at the first limit is solved again with the second."""
    usual = Usual(model := shipped(tour).to_pyomo())
    model = model if kind == "strong" else shipped(tour).to_pyomo(strong=False)
    for name in names:
        seconds, first, gap = solved(model, usual, name, FIRST_SECONDS)
        last = first
        if kind == "strong" and (gap is None or gap > GAP):
            seconds, last, gap = solved(model, usual, name, SECONDS)
        row(tour, kind, name, figure(first, ".5g"), figure(last, ".5g"), figure(gap, ".1%"), f"{seconds:.1f}")


def chosen(names):
    return [name for name in names if name in sys.argv] or list(names)


if __name__ == "__main__":
    header("Tour", "Model", "Edit", "Objective by 10 s", "At the end", "Gap", "Time, s")
    peaks = [alone(measure, *pair, chosen(EDITS))[1] for pair in product(chosen(TOURS), chosen(KINDS))]
    print(f"\nPeak memory: {max(peaks):.0f} MB")
