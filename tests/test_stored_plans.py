"""Plans saved with format version 1 must open and verify in every later release. Never rewrite the files."""

import json
from pathlib import Path

import pytest

import rpo_opt as rpo
from rpo_opt.core.kinds import KINDS
from rpo_opt.io.missions import FORMER_MEANINGS

FOLDER = Path(__file__).parent / "fixtures" / "format_1"


def assert_kept(stored, saved):
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_kept(value, saved[key])
    elif isinstance(stored, list):
        for value, again in zip(stored, saved, strict=True):
            assert_kept(value, again)
    else:
        assert saved == stored


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_plan_loads_whole_and_verifies(kind, tmp_path):
    path = FOLDER / f"{kind}.json"
    plan = rpo.load_plan(path)
    assert (plan.format_version, plan.mission.kind, plan.found) == (1, kind, True)
    assert plan.verify().ok
    plan.save(tmp_path / "again.json")
    assert_kept(*(json.loads(each.read_text(encoding="utf-8")) for each in (path, tmp_path / "again.json")))


@pytest.mark.parametrize("kind", KINDS)
def test_replacing_nothing_gives_the_same_mission_and_a_wrong_key_is_refused(kind):
    mission = rpo.load_plan(FOLDER / f"{kind}.json").mission
    assert mission.replace() == mission
    with pytest.raises(rpo.InputError, match="no_such_key"):
        mission.replace(no_such_key=1)


def test_a_replaced_key_is_read_with_its_unit():
    assert rpo.load_plan(FOLDER / "tour.json").mission.replace(duration="4 h").duration == 14400


@pytest.mark.parametrize("kind", ["observation", "circumnavigation"])
def test_a_plan_from_before_shadow_counted_keeps_its_meaning(kind):
    plan = rpo.load_plan(FOLDER.parent / "before_shadow" / f"{kind}.json")
    assert plan.verify().ok
    assert not plan.model_copy(update={"mission": plan.mission.replace(shadow=True)}).verify().ok


@pytest.mark.parametrize(("kind", "meanings"), FORMER_MEANINGS.items())
def test_a_key_with_a_former_meaning_is_always_saved(kind, meanings, tmp_path):
    plan = rpo.load_plan(FOLDER / f"{kind}.json")
    assert {key: getattr(plan.mission, key) for key in meanings} == meanings
    defaults = {key: type(plan.mission).model_fields[key].default for key in meanings}
    plan.model_copy(update={"mission": plan.mission.replace(**defaults)}).save(tmp_path / "new.json")
    assert {key: getattr(rpo.load_plan(tmp_path / "new.json").mission, key) for key in meanings} == defaults
