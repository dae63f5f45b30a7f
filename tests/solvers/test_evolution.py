import itertools
import random
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from rpo_opt.core.options import Options
from rpo_opt.solvers.evolution import (
    Designs,
    Differential,
    Effort,
    Genetic,
    Space,
    front,
    local,
    minimise,
    operators,
    polish,
)
from rpo_opt.solvers.watch import Watch, watching

SHORT = Effort(population=20, generations=15)
MIXED = Space(order=5, bits=4, lower=[-2, -2, 0], upper=[2, 2, 2 * np.pi], periodic=[False, False, True])
SQUARE = Space(lower=[-2, -2], upper=[2, 2])
WEIGHTS = np.random.default_rng(0).random((5, 5))
METHODS = pytest.mark.parametrize("method", [Differential(), Genetic()], ids=["differential", "genetic"])


def watch(seed=0, **options):
    return Watch(Options(seed=seed, **options))


def mixed(designs):
    """An assignment, a linear cost on a disc that each bit widens, and a phase next to its wrap."""
    x, y, phase = designs.reals.T
    cost = WEIGHTS[np.arange(5), designs.orders].sum(axis=1) + designs.bits @ [0.1, 0.3, 0.2, 0.4]
    chosen = designs.bits.sum(axis=1)
    return cost + x + y - np.cos(phase + 0.01), np.column_stack([x**2 + y**2 - chosen, chosen - 2])


def two_costs(designs):
    return np.column_stack([mixed(designs)[0], designs.reals[:, 0] ** 2])


def bowl(designs):
    return (designs.reals**2).sum(axis=1)


def recording(evaluate, seen):
    def recorded(designs):
        seen.append(designs[:])
        return evaluate(designs)

    return recorded


@METHODS
@pytest.mark.parametrize("seed", range(3))
def test_shortest_path_matches_enumeration(method, seed):
    points = np.random.default_rng(seed).random((8, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)

    def length(orders):
        return distance[orders[:, :-1], orders[:, 1:]].sum(axis=1)

    found = minimise(Space(order=8), lambda d: length(d.orders), watch(seed), method=method)
    assert found.cost == pytest.approx(length(np.array(list(itertools.permutations(range(8))))).min())


@pytest.mark.parametrize("seed", range(3))
def test_knapsack_matches_enumeration_and_reports_its_gain(seed, monkeypatch):
    monkeypatch.setattr("rpo_opt.solvers.watch.REPORT_INTERVAL", -1)
    value, weight = np.random.default_rng(seed).integers(1, 100, (2, 14))
    every = np.array(list(itertools.product([0, 1], repeat=14)))
    reports = []
    found = minimise(
        Space(bits=14),
        lambda d: (d.bits @ value, d.bits @ weight - 250),
        watch(seed, progress=reports.append),
        maximise=True,
    )
    assert found.feasible
    assert found.cost == (every @ value)[every @ weight <= 250].max()
    gains = [report.objective for report in reports if report.objective is not None]
    assert gains == sorted(gains)
    assert gains[0] > 0
    assert gains[-1] == found.cost


@pytest.mark.parametrize("seed", range(3))
def test_rastrigin_reaches_its_global_minimum(seed):
    def rastrigin(designs):
        x = designs.reals - 1.3
        return (x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)

    found = minimise(Space(lower=[-5.12] * 5, upper=[5.12] * 5), rastrigin, watch(seed))
    assert found.designs.reals[0] == pytest.approx([1.3] * 5, abs=1e-6)


@METHODS
@pytest.mark.parametrize("seed", range(3))
def test_mixed_problem_matches_its_closed_form(method, seed):
    found = minimise(MIXED, mixed, watch(seed), method=method, effort=Effort(generations=60))
    assert found.cost == pytest.approx(WEIGHTS[linear_sum_assignment(WEIGHTS)].sum() + 0.3 - 2 - 1, abs=1e-6)
    costs, limits = mixed(found.designs)
    assert (limits[0] <= 0).all()
    assert found.costs == pytest.approx(costs)
    assert found.violations == pytest.approx(np.maximum(limits, 0).sum(axis=1))


@pytest.mark.parametrize("start", [[1, 5, 5, 1], [3, 3, 3, 3], [5, 5, 5, 5]])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_polish_matches_hock_schittkowski_71_in_any_unit(start, unit):
    def evaluate(designs):
        a, b, c, d = designs.reals.T
        limits = np.column_stack([1 - a * b * c * d / 25, bowl(designs) / 40 - 1])
        return unit * (a * d * (a + b + c) + c), limits

    space = Space(lower=[1] * 4, upper=[5] * 4)
    found = polish(space, evaluate, watch(), space.designs(reals=start))
    assert found.feasible
    assert found.cost / unit == pytest.approx(17.0140173, abs=1e-5)


@pytest.mark.parametrize("form", [lambda g: g, lambda g: 1e5 * g, lambda g: np.maximum(g, 0)])
@pytest.mark.parametrize("start", [[0, 0.5], [2, 1]])
def test_polish_ends_inside_a_curved_constraint(form, start):
    found = polish(
        SQUARE, lambda d: (d.reals.sum(1), form(bowl(d) - 1)), watch(), SQUARE.designs(reals=start)
    )
    assert found.feasible
    assert found.cost == pytest.approx(-np.sqrt(2), abs=1e-3)


def test_polish_untangles_a_long_trip_round_a_circle():
    points, space = np.exp(2j * np.pi * np.arange(70) / 70), Space(order=70)

    def length(designs):
        return np.abs(points[designs.orders] - points[np.roll(designs.orders, 1, axis=1)]).sum(axis=1)

    found = polish(space, length, watch(), space.sample(1, np.random.default_rng(0)))
    assert found.cost == pytest.approx(140 * np.sin(np.pi / 70))


def test_polish_crosses_the_wrap_and_leaves_a_fixed_real():
    space = Space(lower=[0, 3], upper=[2 * np.pi, 3], periodic=[True, False])
    found = polish(space, lambda d: -np.cos(d.reals[:, 0] + 0.3), watch(), space.designs(reals=[0.2, 3]))
    assert found.designs.reals[0] == pytest.approx([2 * np.pi - 0.3, 3], abs=1e-5)


def test_polish_follows_a_slope_beside_an_undefined_region():
    def evaluate(designs):
        return np.where(designs.reals[:, 0] < 1, np.nan, ((designs.reals - [1.5, 0]) ** 2).sum(axis=1))

    found = polish(SQUARE, evaluate, watch(), SQUARE.designs(reals=[1, 1]))
    assert found.designs.reals[0] == pytest.approx([1.5, 0], abs=1e-5)


def test_polish_is_not_held_by_a_broken_constraint_that_the_reals_cannot_alter():
    found = polish(SQUARE, lambda d: (bowl(d), np.ones(len(d))), watch(), SQUARE.designs(reals=[1, 1]))
    assert not found.feasible
    assert found.cost == pytest.approx(0, abs=1e-9)


def test_an_impossible_problem_gives_its_least_violation_and_true_cost():
    reports = []
    found = minimise(SQUARE, lambda d: (bowl(d), 3 - d.reals), watch(progress=reports.append))
    assert not found.feasible
    assert (found.cost, found.violations[0]) == pytest.approx((8, 2), abs=1e-4)
    assert {report.objective for report in reports} == {None}


@METHODS
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_undefined_costs_are_never_feasible(method, bad):
    half = minimise(
        SQUARE, lambda d: np.where(d.reals[:, 0] < 1, bad, bowl(d)), watch(), method=method, effort=SHORT
    )
    assert half.feasible
    assert 1 <= half.cost < 1.5
    assert not minimise(SQUARE, lambda d: np.full(len(d), bad), watch(), method=method, effort=SHORT).feasible


def test_an_undefined_violation_is_not_kept():
    assert not minimise(SQUARE, lambda d: (bowl(d), bowl(d) * np.nan), watch(), effort=SHORT).feasible


@pytest.mark.parametrize(("search", "evaluate"), [(minimise, mixed), (front, two_costs)])
def test_a_seed_fixes_the_result_and_global_randomness_is_untouched(search, evaluate, capsys):
    def states():
        return random.getstate(), repr(np.random.get_state())  # noqa: NPY002

    before = states()
    one, again, other, stream = (
        search(MIXED, evaluate, watch(seed), effort=SHORT, stream=stream).costs.tolist()
        for seed, stream in [(1, 0), (1, 0), (2, 0), (1, 1)]
    )
    assert one == again
    assert one not in (other, stream)
    assert states() == before
    assert capsys.readouterr().out == ""


@METHODS
def test_every_evaluated_design_is_counted_and_lies_in_the_space(method):
    seen = []
    effort = Effort(population=20, generations=15, batch=7)
    found = minimise(MIXED, recording(mixed, seen), watch(), method=method, effort=effort)
    every = seen[0].join(*seen[1:])
    assert found.evaluations == len(every)
    assert {len(batch) for batch in seen} <= set(range(1, 8))
    assert (np.sort(every.orders) == np.arange(5)).all()
    assert ((MIXED.lower <= every.reals) & (every.reals <= MIXED.upper)).all()
    costs, limits = mixed(every)
    assert found.cost == pytest.approx(costs[(limits <= 0).all(axis=1)].min(), abs=1e-12)


@pytest.mark.parametrize("budget", [1, 59, 200])
def test_the_budget_of_evaluations_is_kept(budget):
    found = minimise(MIXED, mixed, watch(), effort=Effort(evaluations=budget), polished=0)
    assert max(budget - 60, 0) < found.evaluations <= budget


def test_a_stall_ends_the_search():
    assert minimise(SQUARE, lambda d: np.ones(len(d)), watch(), effort=Effort(stall=7)).generations == 7
    assert front(SQUARE, lambda d: np.ones((len(d), 2)), watch(), effort=Effort(stall=7)).generations == 7


@pytest.mark.parametrize("calls", [1, 2, 5, 9, 14, 16, 20])
@pytest.mark.parametrize(
    ("search", "evaluate", "options"),
    [
        (minimise, mixed, {"effort": Effort(population=12, generations=3, batch=4)}),
        (minimise, mixed, {"effort": Effort(population=12, batch=4), "method": Genetic()}),
        (minimise, lambda d: mixed(d)[0], {"effort": Effort(generations=0, batch=100)}),
        (front, two_costs, {"effort": Effort(population=12, batch=4)}),
    ],
)
def test_ctrl_c_ends_the_search_after_the_batch_in_hand(calls, search, evaluate, options):
    seen = []

    def interrupted(designs):
        if len(seen) == calls:
            signal.raise_signal(signal.SIGINT)
        return evaluate(designs)

    with watching(Options()) as clock:
        found = search(MIXED, recording(interrupted, seen), clock, **options)
    assert found.stopped
    assert len(seen) == calls
    assert len(found.designs) >= 1


def test_a_seed_design_survives_a_limit_that_has_already_passed():
    seeds = SQUARE.designs(reals=[0, 0])
    found = minimise(SQUARE, bowl, watch(time_limit=1e-9), seeds=seeds, effort=Effort(batch=1))
    assert (found.cost, found.evaluations, found.stopped) == (0, 1, True)


def test_the_callers_operators_are_used():
    space = Space(bits=30)

    def first_bit_off(space, designs, rng):
        designs.bits[:, 0] = False
        return designs

    def best(**options):
        method = Genetic(**{"crossover_rate": 0, "mutation_rate": 0, **options})
        return minimise(
            space, lambda d: d.bits.sum(1), watch(), method=method, effort=SHORT, polished=0, maximise=True
        ).cost

    def full(space, designs, *_):
        return space.designs(bits=np.ones_like(designs.bits))

    assert best() < 29
    assert best(crossover=full, crossover_rate=1) == best(mutation=full, mutation_rate=1) == 30
    assert best(immigration=lambda space, ranked, rng: full(space, ranked[0])) == 30
    assert best(mutation=full, mutation_rate=1, repair=first_bit_off) == 29


@pytest.mark.parametrize("kind", [Differential, Genetic])
def test_the_polish_does_not_undo_a_repair(kind):
    def repair(space, designs, rng):
        designs.bits[:, 0] = True
        designs.reals[:] = np.maximum(designs.reals, 1)
        return designs

    method = kind(repair=repair)
    found = minimise(MIXED, lambda d: d.bits.sum(1) + bowl(d), watch(), method=method, effort=SHORT)
    assert found.cost == pytest.approx(4)


@pytest.mark.parametrize("space", [Space(), Space(order=1), Space(order=2, bits=1), Space(lower=1, upper=1)])
@METHODS
def test_the_smallest_spaces(space, method):
    found = minimise(space, lambda d: d.bits.sum(1) + 1, watch(), method=method, effort=SHORT)
    assert (found.cost, found.feasible) == (1, True)


@pytest.mark.parametrize("size", range(2, 7))
def test_neighbours_are_every_reversal_swap_and_insertion_once(size):
    order, expected = list(range(size)), set()
    for a, b in itertools.permutations(order, 2):
        rest = [thing for thing in order if thing != a]
        expected.add((*rest[:b], a, *rest[b:]))
        if a < b:
            expected.add((*order[:a], *order[a : b + 1][::-1], *order[b + 1 :]))
            expected.add((*order[:a], b, *order[a + 1 : b], a, *order[b + 1 :]))
    space = Space(order=size)
    assert sorted(map(tuple, local.neighbours(space, space.designs(order)).orders)) == sorted(expected)


def test_order_crossover_keeps_a_stretch_of_the_mother_and_the_fathers_sequence():
    rng = np.random.default_rng(0)
    mothers, fathers = rng.random((2, 50, 7)).argsort(axis=2)
    children = operators.cross_orders(mothers, fathers, rng)
    for mother, father, child in zip(mothers.tolist(), fathers.tolist(), children.tolist(), strict=True):
        assert any(
            child[a:b] == mother[a:b] and child[:a] + child[b:] == [x for x in father if x not in mother[a:b]]
            for a, b in itertools.combinations(range(8), 2)
        )


def test_front_matches_zdt1_cut_by_a_constraint():
    def zdt1(designs):
        first, g = designs.reals[:, 0], 1 + 9 * designs.reals[:, 1:].mean(axis=1)
        return np.column_stack([first, g - np.sqrt(first * g)]), 0.2 - first

    found = front(Space(lower=[0] * 8, upper=[1] * 8), zdt1, watch(), effort=Effort(generations=150))
    first, second = found.costs.T
    assert second == pytest.approx(1 - np.sqrt(first), abs=0.02)
    assert first.min() >= 0.2
    assert np.diff([0.2, *first, 1]).max() < 0.06
    assert (np.diff(first) > 0).all()
    assert (np.diff(second) < 0).all()


def test_front_of_bits_matches_enumeration():
    prices = np.random.default_rng(1).integers(1, 30, (8, 2)) * [1, -1]
    every = np.array(list(itertools.product([0, 1], repeat=8))) @ prices
    best = {tuple(p) for p in every if not ((every <= p).all(axis=1) & (every < p).any(axis=1)).any()}
    found = front(Space(bits=8), lambda d: d.bits @ prices, watch(), effort=Effort(stall=20))
    assert list(map(tuple, found.costs)) == sorted(best)


def test_an_impossible_front_is_one_infeasible_design():
    found = front(SQUARE, lambda d: (d.reals, 1 + bowl(d)), watch(), effort=SHORT)
    assert (found.feasible, len(found.designs)) == (False, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Space(lower=[1], upper=[0]), "lower <= upper"),
        (lambda: Space(lower=[0], upper=[np.inf]), "finite"),
        (lambda: Space(lower=[0, 0], upper=[1]), "each real"),
        (lambda: Space(lower=[0, 0], upper=[1, 1], periodic=[1]), "True or False"),
        (lambda: Space(order=3).designs([0, 1, 1]), "once"),
        (lambda: Effort(population=2), "at least 4"),
        (lambda: minimise(SQUARE, lambda d: d.reals, watch()), "costs of shape"),
        (lambda: front(SQUARE, bowl, watch()), "costs of shape"),
        (lambda: minimise(SQUARE, bowl, watch(), seeds=Designs(*np.zeros((3, 1, 1)))), "space needs"),
    ],
)
def test_misuse_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_importing_loads_no_optimiser():
    code = "import sys, rpo_opt.solvers.evolution; print({'scipy.optimize'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
