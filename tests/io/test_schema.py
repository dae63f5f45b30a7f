"""The published schema, as the independent validator `jsonschema` applies it."""

import copy
import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.units import UNITS, spellings, to_si
from rpo_opt.io.examples import examples
from rpo_opt.io.missions import from_keys
from rpo_opt.io.schema import mission_schema

ROOT = Path(__file__).parents[2]
SCHEMA = mission_schema()
VALIDATOR = Draft202012Validator(SCHEMA)


def keys_of(text):
    """TOML as JSON has it, with dates as text."""
    return json.loads(json.dumps(tomllib.loads(text), default=str))


def test_the_published_schema_is_current(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["schema", "-o", str(tmp_path / "s.json")])
    published = json.loads((ROOT / "docs/mission.schema.json").read_text("utf-8"))
    assert json.loads((tmp_path / "s.json").read_text()) == published, (
        "rpo-opt schema -o docs/mission.schema.json"
    )
    Draft202012Validator.check_schema(published)


@pytest.mark.parametrize("name", examples())
def test_shipped_missions_fit_as_written_and_as_saved(name):
    VALIDATOR.validate(keys_of(examples()[name].read_text("utf-8")))
    VALIDATOR.validate(rpo.load(examples()[name]).model_dump(mode="json"))


@pytest.mark.parametrize("kind", KINDS)
def test_the_missions_of_saved_plans_fit(kind):
    VALIDATOR.validate(
        json.loads((ROOT / f"tests/fixtures/format_1/{kind}.json").read_text("utf-8"))["mission"]
    )


def test_missions_with_orbit_files_fit():
    blocks = re.findall(r"(?s)```toml\n(kind = .*?)```", (ROOT / "docs/orbit-data.md").read_text("utf-8"))
    assert blocks
    for block in blocks:
        VALIDATOR.validate(keys_of(block))
    group = {"file": "geo.tle", "operation": "refuel", "longitudes": ["10 W", "30 E"], "exclude": [41588]}
    VALIDATOR.validate({"kind": "geo_servicing", "visits": 1, "clients": [group]})
    circle = {"file": "geo.tle", "object": "ASTRA 1N", "eccentricity": 0}
    keys = {
        "duration": "2 d",
        "orbit": circle,
        "vehicles": "a.opm",
        "targets": {"file": "geo.tle", "ellipse": 50},
    }
    VALIDATOR.validate({"kind": "circumnavigation", **keys})


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("inspection_one", ["kind"], "tuor"),
        ("inspection_one", ["durration"], 60),
        ("inspection_one", ["duration"], None),
        ("inspection_one", ["duration"], "2 km"),
        ("inspection_one", ["duration"], "1,5 h"),
        ("inspection_one", ["step"], -60),
        ("inspection_one", ["burns"], "impulse"),
        ("inspection_one", ["orbit"], {}),
        ("inspection_one", ["orbit"], {"file": "a.tle", "name": "ISS"}),
        ("inspection_one", ["orbit", "inclination"], 51.6),
        ("inspection_one", ["vehicles", 0, "position"], [0, 1]),
        ("inspection_one", ["vehicles", 0, "name"], 7),
        ("inspection_one", ["targets"], {"file": "a.tle", "object": "ISS"}),
        ("inspection_one", ["keep_out"], "zones.csv"),
        ("inspection_one", ["keep_out", 0], {"radius": 5}),
        ("circumnavigation_published", ["step"], 60),
        ("observation_lit", ["linear_limits"], "perhaps"),
        ("fleet_twelve", ["vehicles", 0, "tools"], {"A": "5 kg"}),
        ("campaign_nineteen", ["visits"], 0),
        ("campaign_nineteen", ["clients", 0, "success"], 99),
        ("campaign_nineteen", ["clients", 0, "moves_by"], "12 W"),
        ("assembly_eighteen", ["mirror", "rings"], 2.5),
        ("cluster_three", ["vehicles", 0, "thrust"], "15 kg"),
    ],
)
def test_schema_and_reader_both_refuse_a_mistake(tmp_path, name, path, value):
    keys = parent = rpo.load(examples()[name]).model_dump(mode="json")
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = copy.deepcopy(value)
    assert not VALIDATOR.is_valid(keys)
    with pytest.raises(rpo.InputError):
        from_keys(keys, tmp_path)


@pytest.mark.parametrize("dimension", UNITS)
def test_schema_and_reader_agree_on_units(dimension):
    units = {unit for each in UNITS.values() for unit in each}
    units |= {form for each in UNITS for forms in spellings(each).values() for form in forms}
    units |= {"km / hour", "metres/sec", "m/s/s", "mm/s²", "°/day", "°W", "deg east", "KM", "ft"}
    validator = Draft202012Validator(SCHEMA["$defs"][dimension.replace(" ", "_")])
    for value in [1.5, "W1.5", "", "nan", *(f"1.5 {unit}" for unit in units)]:
        try:
            readable = to_si(value, dimension) > 0
        except rpo.InputError:
            readable = False
        assert validator.is_valid(value) == readable, value
