import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.relaxations import RELAXATIONS, keeping, lowering
from tests.missions.tour.hand_built import tour
from tests.missions.tour.test_validation import BALL, EVERY_KEY, PAIR


def changed(mission, keys):
    return rpo.Tour(**dict(mission) | dict(keys))


def test_every_key_has_a_remedy_that_is_a_valid_and_different_tour():
    vehicles = [PAIR[0] | EVERY_KEY["vehicle"] | {"name": "{0}"}, PAIR[1] | {"name": "scout"}]
    mission, advice = tour(**EVERY_KEY, vehicles=vehicles), []
    for ladder in (ladder for relax in RELAXATIONS for ladder in relax(mission)):
        for change in map(ladder.rung, (1, ladder.top)):
            assert changed(mission, change.keys) != mission
            advice.append(change.advice)
    keys = "max_range max_speed min_separation passive_safety min_burn window max_sun_angle approach after vehicles"
    for words in (*keys.split(), 'delta_v_budget of "{0}" to 9.01 m/s', 'drop "debris" and its zones'):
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
