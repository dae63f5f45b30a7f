import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.constraints.ladders import lowering
from rpo_opt.missions.tour.infeasibility.relaxations import keeping, relaxations
from tests.missions.tour.hand_built import tour
from tests.missions.tour.test_diagnosis import _no_hurry, explain, free_space  # noqa: F401
from tests.missions.tour.test_validation import BALL, EVERY_KEY, PAIR


def changed(mission, keys):
    return rpo.Tour(**dict(mission) | dict(keys))


def test_every_key_has_a_remedy_that_is_a_valid_and_different_tour():
    vehicles = [PAIR[0] | EVERY_KEY["vehicle"] | {"name": "{0}"}, PAIR[1] | {"name": "scout"}]
    mission, advice = tour(**EVERY_KEY, vehicles=vehicles), []
    for ladder in (ladder for ladders in relaxations(mission) for ladder in ladders if ladder.top):
        for change in map(ladder.rung, (1, ladder.top)):
            assert changed(mission, change.keys) != mission
            advice.append(change.advice)
    keys = "max_range max_speed min_separation passive_safety min_burn window max_sun_angle approach after"
    for words in (
        *keys.split(),
        "`vehicles`",
        'delta_v_budget of "{0}" to 9.01 m/s',
        'drop "debris" and its zones',
    ):
        assert words in " ".join(advice)


@pytest.mark.parametrize(("start", "first"), [(10, 9.99), (12.34, 12.3)])
def test_lowering_starts_just_below_and_ends_with_removal(start, first):
    ladder = lowering(start, "m", "it", lambda value: {"it": value})
    assert ladder.rung(1).keys == {"it": first}
    assert ladder.rung(ladder.top).keys == {"it": None}


def test_a_dropped_target_leaves_the_order_and_only_a_fixed_one_leaves_its_zone():
    zones = [BALL | {"attached_to": name, "center": [0, 0, 9]} for name in ("perch", "debris")]
    mission = tour(debris={"after": ["perch"]}, keep_out=zones)
    rest = changed(mission, keeping(mission, ["debris"]))
    assert rest.targets[0].after == ()
    assert rest.keep_out == (rpo.Sphere(radius=5, center=[100, 0, 9]), mission.keep_out[1])
    assert changed(mission, keeping(mission, ["perch"])).keep_out == mission.keep_out[:1]


def moving(**vehicle):
    """Ten metres from rest to rest, in ten steps of ten seconds."""
    return free_space(end={"position": [0, 10, 0]}, **vehicle)


def visiting(**keys):
    return free_space() | {"targets": [{"name": "t", "position": [0, 3, 0]} | keys], "sun": [0, -1, 0]}


LEAVING = free_space(velocity=[0, 0.2, 0], end="free")
HEAD_ON = [
    {"name": name, "position": [0, 0, 5 * side], "velocity": [0, 0, -0.2 * side], "end": "free"}
    | {"max_acceleration": 1e-9}
    for name, side in (("a", 1), ("b", -1))
]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        # The cheapest and slowest move burns in its first and last steps, and cruises at 10 m / 90 s.
        (
            moving(delta_v_budget=0.1, max_acceleration=1),
            'delta_v_budget of "v" to 0.223 m/s (0.222 m/s is not',
        ),
        (moving(max_acceleration=1) | {"max_speed": 0.1}, "raise max_speed to 0.11"),
        # Stopping from 0.2 m/s at 0.01 m/s² takes 2 m.
        (LEAVING | {"max_range": 1}, "raise max_range to 2 m (1.99 m is not enough)"),
        (free_space() | {"vehicles": HEAD_ON, "min_separation": 2}, "remove min_separation"),
        (
            LEAVING | {"keep_out": [BALL | {"center": [0, 15.1, 0]}], "passive_safety": 90},
            "lower passive_safety to 50.",
        ),
        # In two steps there is one way to move 1.005 m: two burns of 0.1005 m/s.
        (
            free_space(duration=20, end={"position": [0, 0, 1.005]}, max_acceleration=0.02, min_burn=0.15),
            'min_burn of "v" to 0.1 m/s (0.101 m/s is not enough)',
        ),
        (visiting(window=[0, 20]), 'remove `window` from "t"'),
        (visiting(max_sun_angle="10 deg"), 'remove `max_sun_angle` from "t"'),
        (visiting(approach={"axis": [0, 1, 0], "half_angle": "9 deg", "duration": 90}), "remove `approach`"),
    ],
)
def test_the_remedy_is_found_by_solving(keys, words):
    assert words in explain(keys)
