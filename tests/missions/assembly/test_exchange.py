import numpy as np
import pytest

from rpo_opt.missions.assembly.exchange import sorting_steps


def layout(rings):
    """Each slot's ring, and its place in the plane with rings one unit apart."""
    slots = [(ring, place) for ring in range(1, rings + 1) for place in range(6 * ring)]
    ring, place = np.array(slots).T
    return ring, ring * np.exp(2j * np.pi * place / (6 * ring))


@pytest.mark.parametrize("rings", [1, 2, 3, 4, 5])
def test_every_start_ends_sorted_by_moves_between_neighbours(rings):
    ring, points = layout(rings)
    starts = [np.random.default_rng(seed).permutation(ring) for seed in range(30)]
    for start in [ring[::-1], *starts]:
        own = list(start)
        for step in sorting_steps(start):
            used = [slot for move in step for slot in move.slots]
            assert len(used) == len(set(used))
            for kind, slots in step:
                if kind == "swap":
                    assert list(ring[slots] - ring[slots[0]]) == [0, 1, 1]
                else:
                    assert sorted(slots) == list(np.flatnonzero(ring == ring[slots[0]]))
                goals = slots[1:] + slots[:1]
                assert np.abs(points[slots] - points[goals]).max() < 1.5
                for goal, segment in zip(goals, [own[slot] for slot in slots], strict=True):
                    own[goal] = segment
        assert own == list(ring)


def test_a_sorted_mirror_is_left_alone():
    assert list(sorting_steps(layout(3)[0])) == []


def test_a_distant_mismatch_is_turned_the_short_way_and_then_swapped():
    own = layout(2)[0]
    own[0], own[6 + 8] = 2, 1
    kinds = [move.kind for step in sorting_steps(own) for move in step]
    assert kinds == ["rotation", "rotation", "swap"]
