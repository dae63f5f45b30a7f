"""Assignment against enumeration and SciPy, and the locality of the distributed methods."""

from itertools import combinations, permutations

import highspy
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import rpo_opt as rpo
from rpo_opt.assignment import METHODS, assign, range_graph, to_pyomo
from rpo_opt.solvers.assignment import auction
from rpo_opt.solvers.assignment.inputs import Network

INF = np.inf


def line(n):
    return range_graph(np.arange(n)[:, None], 1)


def ring(n):
    links = line(n)
    links[0, -1] = links[-1, 0] = True
    return links


def switching(n):
    """A line whose links take turns, so that no round's graph is connected."""
    turn = np.minimum.outer(np.arange(n), np.arange(n)) % 3
    return [line(n) & (turn == k) for k in (2, 0, 1)]


def awkward(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 6, 2)
    costs = random.integers(-3, 4, shape) * 10.0 ** random.integers(-9, 9)
    return np.where(random.random(shape) < random.random(), INF, costs)


def enumerated(costs):
    """The most pairs, and their least cost."""
    wide = costs if len(costs) <= costs.shape[1] else costs.T
    picks = [wide[range(len(wide)), order] for order in permutations(range(wide.shape[1]), len(wide))]
    fewest, cost = min((-np.isfinite(pick).sum(), pick[np.isfinite(pick)].sum()) for pick in picks)
    return -fewest, cost


@pytest.mark.parametrize("method", ["hungarian", "highs", "auction", "local-hungarian", "hybrid"])
def test_matches_enumeration_with_ties_and_forbidden_pairs(method):
    for seed in range(120):
        costs = awkward(seed)
        result = assign(costs, method, switching(len(costs)) if method == "auction" else None)
        pairs, cost = enumerated(costs)
        assert len(costs) - len(result.left_out) == pairs
        assert not result.conflicts
        assert result.cost == pytest.approx(cost, abs=1e-9 * np.abs(costs[costs < INF]).max(initial=0))


@pytest.mark.parametrize("graph", [line, ring, switching])
@pytest.mark.parametrize("epsilon", [3.0, 0.1, 1e-6])
def test_auction_is_within_n_epsilon_of_scipy(graph, epsilon):
    for seed, shape in enumerate([(12, 12), (30, 30), (70, 70), (9, 25), (25, 9)] * 3):
        costs = np.random.default_rng(seed).uniform(0, 100, shape)
        result = assign(costs, "auction", graph(len(costs)), epsilon=epsilon)
        assert result.settled
        assert not result.conflicts
        assert (result.tasks >= 0).sum() == min(shape)
        excess = result.cost - costs[linear_sum_assignment(costs)].sum()
        assert -1e-9 <= excess <= result.gap <= len(costs) * epsilon * (1 + 1e-12)


def test_highs_matches_scipy():
    for seed, shape in enumerate([(40, 40), (15, 30), (30, 15)]):
        costs = np.random.default_rng(seed).lognormal(0, 4, shape)
        assert assign(costs, "highs").cost == pytest.approx(costs[linear_sum_assignment(costs)].sum())


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(method):
    result = assign([[1, INF], [2, INF]], method)
    assert (result.tasks.tolist(), result.cost, result.message) == ([0, -1], 1, "Left out: agent 1.")
    assert assign([[2, INF], [1, INF]], method).left_out == (0,)
    assert assign(np.full((2, 2), INF), method).left_out == (0, 1)
    with pytest.raises(rpo.InputError, match="agent 1 has a cost of nan for task 0"):
        assign([[1, 2], [np.nan, 3]], method)
    assert sorted(assign(np.ones((6, 6)), method).tasks) == list(range(6))
    wide = np.array([[9, 9, 9, 9, 1], [9, 9, 9, 1, 9], [1, 9, 9, 9, 9]])
    assert assign(wide, method).tasks.tolist() == [4, 3, 0]
    assert assign(wide.T, method).left_out == (1, 2)


@pytest.mark.parametrize("graph", [line, switching])
def test_greedy_ends_where_no_neighbours_gain_by_a_swap(graph):
    for seed in range(10):
        random = np.random.default_rng(seed)
        costs, start = random.integers(0, 9, (14, 14)), random.permutation(14)
        result = assign(costs, "greedy", graph(14), start=start)
        tasks = result.tasks
        assert sorted(tasks) == list(range(14))
        assert result.cost < costs[range(14), start].sum()
        for i in range(13):
            assert costs[[i, i + 1], tasks[[i, i + 1]]].sum() <= costs[[i, i + 1], tasks[[i + 1, i]]].sum()


def test_greedy_uncrosses_lines_of_sight():
    points, slots = np.random.default_rng(0).normal(size=(2, 20, 2)) @ [1, 1j]
    ends = slots[assign(abs(points[:, None] - slots), "greedy").tasks]

    def straddles(i, j):
        sides = ((np.array([points[j], ends[j]]) - points[i]) / (ends[i] - points[i])).imag
        return sides.prod() < 0

    assert not any(straddles(i, j) and straddles(j, i) for i, j in combinations(range(20), 2))


def furthest_effect(run, hops, rounds):
    """Change the last agent's costs; check that no one differs sooner than `hops` a round allows."""
    spread = 0
    for seed in range(8):
        random = np.random.default_rng(seed)
        costs = random.random((12, 12))
        changed = np.vstack([costs[:-1], random.random(12) * 50 - 25])
        for limit in rounds:
            differs = (run(costs, limit) != run(changed, limit)).reshape(12, -1).any(axis=1)
            distance = 11 - np.flatnonzero(differs).min(initial=11)
            assert distance <= hops * limit
            spread = max(spread, distance)
    return spread


def test_auction_news_travels_one_link_a_round():
    network = Network(line(12), 12)

    def tables(costs, limit):
        prices = np.zeros((12, 12))
        auction.run_phase(costs, prices, auction._packed(network), network.links.sum(axis=2), 0.01, 0, limit)
        return prices.T

    assert furthest_effect(tables, 1, range(1, 12)) == 11
    assert furthest_effect(lambda c, limit: auction._survey(c, network, limit)[0], 1, range(1, 12)) == 11


def test_handshake_news_travels_two_links_a_round():
    def tasks(costs, limit):
        return assign(costs, "greedy", line(12), max_rounds=limit).tasks

    assert furthest_effect(tasks, 2, range(1, 5)) >= 2


def test_local_hungarian_hears_neighbours_only():
    assert furthest_effect(lambda c, _: assign(c, "local-hungarian", line(12)).tasks, 1, [1]) == 1


def test_conflicts_are_reported():
    result = assign([[1, 5, 9], [9, 9, 1], [1, 5, 9]], "local-hungarian", line(3))
    assert (result.conflicts, result.rounds, result.messages) == ({0: (0, 2)}, 1, 4)
    assert "task 0 by agents {0, 2}" in result.message


def test_an_auction_cut_short_proves_nothing():
    costs = np.random.default_rng(0).random((8, 8))
    whole = assign(costs, "auction", line(8))
    assert assign(costs, "auction", line(8), max_rounds=whole.rounds).settled
    for limit in (1, 7, 8, whole.rounds - 1):
        result = assign(costs, "auction", line(8), max_rounds=limit)
        assert (result.settled, result.gap, result.rounds) == (False, None, limit)
    assert assign(costs, "auction", line(8), max_rounds=8).conflicts


def test_a_disconnected_graph_is_named():
    graph, costs = range_graph([[0], [9], [1], [10]], 2), np.eye(4)
    with pytest.raises(rpo.InputError, match=r"2 groups .*: \{0, 2\}, \{1, 3\}"):
        assign(costs, "auction", graph)
    result = assign(costs, "hybrid", graph)
    assert (result.method, result.tasks.tolist()) == ("greedy", [2, 3, 0, 1])
    assert "{0, 2}, {1, 3}" in result.message


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_exported_model_has_the_same_optimum(tmp_path, suffix):
    costs = np.array([[4, INF, INF], [-2, INF, INF], [1, 7, 3], [INF, 2, 1]])
    rpo.export(to_pyomo(costs), path := tmp_path / f"assignment{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(enumerated(costs)[1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "auktion"}, 'Did you mean "auction"'),
        ({"method": "highs", "graph": line(2)}, "does not use it"),
        ({"costs": [[1, 2], [3]]}, "differ in length"),
        ({"costs": [["1"]]}, "real numbers"),
        ({"costs": []}, "a row per agent"),
        ({"costs": [[-INF]]}, "-inf"),
        ({"graph": line(3)}, "2 × 2"),
        ({"graph": [[0, 1], [0, 0]]}, "one-way"),
        ({"graph": [[0, 2], [2, 0]]}, "range_graph"),
        ({"start": [1, 1]}, "held twice"),
        ({"start": [0, 2]}, "from 0 to 1"),
        ({"epsilon": 0}, "above zero"),
        ({"epsilon": 1e-30}, "rounding"),
        ({"max_rounds": 1.5}, "whole number"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(rpo.InputError, match=words):
        assign(**{"costs": np.eye(2), "method": "hybrid"} | arguments)
