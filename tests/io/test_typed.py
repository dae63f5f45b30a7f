"""Words, names and quantities as people type them mean the same in TOML, in tables and in Python."""

import datetime
import json
import math
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import rpo_opt as rpo
from rpo_opt.core.errors import suggestion
from rpo_opt.core.units import to_si
from rpo_opt.io.tables.reading import read_table
from tests.io.test_saved_tables import workbook

FILES = Path(__file__).parents[1] / "fixtures" / "files"
TOUR = {"duration": 600, "step": 60, "orbit": {"altitude": "400 km"}}
OWN = {"name": "own ship", "position": [0, 900, 0]}


def load(name):
    return rpo.load(FILES / f"{name}.toml")


def table(folder, content, row=rpo.Target):
    (folder / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(folder / "t", row)


def test_the_typed_cases_give_their_values():
    assert load("name_case").targets[1].after == ("aft",)
    spaced = load("no_break_space").targets
    assert spaced[1].after == (spaced[0].name,)
    assert [each.position[0] for each in load("pandas_index").targets] == [100, 200]
    assert load("thousands").targets[0].position == (100.5, -1500.25, 0)
    assert load("clock_dwell").targets[0].dwell == 240
    assert (load("fee_dollars").clients[0].fee, load("percent").clients[0].success) == (25e6, 0.99)
    feet = load("feet")
    assert (feet.vehicles[0].position[1], feet.orbit.size) == pytest.approx((-6437.376, 6700005.8))
    assert math.degrees(load("mean_anomaly").orbit.true_anomaly) == pytest.approx(115.09, abs=0.005)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("one_unit.toml", 'no unit for "y" and "z"'),
        ("fee_title.toml", r'speaks of "\$M", but the column "fee"'),
        ("lunar.toml", 'add body = "moon"'),
    ],
)
def test_the_doubtful_cases_are_refused(name, words):
    with pytest.raises(rpo.InputError, match=words):
        rpo.load(FILES / name)


@pytest.mark.parametrize(
    ("dimension", "expected", "forms"),
    [
        ("length", 1852, ["1 nmi", "1 NM", "1 Nautical Mile", "1.852 KM", "1,852.0 M", "1'852 Metres"]),
        ("length", 1609.344, ["1 mi", "5280 feet", "1 MILES"]),
        ("speed", 0.3048, ["1 ft/s", "1 feet per second", "304.8 MM/S"]),
        ("force", 0.002, ["2 mN", "2 mn", "2000 µN"]),
        (
            "time",
            5400,
            ["1:30:00", "1:30 h", "90:00 min", "1 h 30 min", "1h30min", "0 days 01:30:00", "1.5 H"],
        ),
        ("time", 5400, [datetime.timedelta(hours=1.5), np.timedelta64(90, "m")]),
        (
            "money",
            25e6,
            ["$25,000,000", "$25M", "25 M$", "USD 25 million", "25000 kUSD", "$0.025bn", "25,000,000"],
        ),
        ("money", 25e3, ["$25,000", "$25k"]),
        ("pure number", 0.57, ["57%", "57 percent"]),
    ],
)
def test_every_spelling_gives_one_value(dimension, expected, forms):
    assert [to_si(form, dimension) for form in forms] == pytest.approx([expected] * len(forms), rel=1e-14)


@pytest.mark.parametrize(
    ("dimension", "form"),
    [
        *(("length", form) for form in ["1 nm", "1 Mm", "1,500 km", "1,50,000", "12,3456.5"]),
        *(("time", form) for form in ["4:30", "1:75:00", np.timedelta64(1, "M"), np.timedelta64("NaT", "s")]),
        *(("money", form) for form in ["€25", "25 EUR", "$25,00"]),
        ("force", "1 MN"),
    ],
)
def test_what_could_mean_two_things_is_refused(dimension, form):
    with pytest.raises(rpo.InputError):
        to_si(form, dimension)


def test_case_spaces_and_hyphens_never_matter_in_keys_words_or_references():
    targets = [{"name": "aft-port", "position": [99, 0, 0]}, {"name": "b", "position": [0, 0, 99]}]
    zone = {"shape": "sphere", "radius": 5, "attached_to": "b", "center": [0, 50, 0]}
    plain = [targets[0], targets[1] | {"after": ["aft-port"], "vehicles": ["own ship"]}]
    loose = [
        targets[0],
        targets[1] | {"After": [" AFT_PORT"], "vehicles": ["Own\xa0Ship"], "motion": "Fixed "},
    ]
    keys = {"Kind": "Tour", "BURNS": "Impulsive", "vehicles": [OWN | {"end": "FREE", "fuel-norm": "L2"}]}
    keys |= {"targets": loose, "keep out": [zone | {"shape": "Sphere", "attached_to": "B"}]}
    vehicles = [OWN | {"end": "free", "fuel_norm": "l2"}]
    expected = rpo.Tour(**TOUR, burns="impulsive", vehicles=vehicles, targets=plain, keep_out=[zone])
    assert rpo.from_keys(TOUR | keys) == rpo.Tour(**TOUR, **keys) == expected
    with pytest.raises(rpo.InputError, match='"step" appears twice'):
        rpo.Tour(**TOUR, vehicles=[OWN], Step=30)


def test_a_spelling_that_tells_two_names_apart_counts():
    def tour(after):
        names = [{"name": name, "position": [99 * i, 0, 0]} for i, name in enumerate(["aft", "AFT", "b"])]
        return rpo.Tour(**TOUR, vehicles=[OWN], targets=[*names[:2], names[2] | {"after": [after]}])

    assert tour("AFT").targets[2].after == ("AFT",)
    with pytest.raises(rpo.InputError, match='no target "Aft"'):
        tour("Aft")


def test_operations_and_contracts_are_references_too():
    clients = [{"name": "Sat 1", "longitude": "5 E", "operation": "Refuel"}]
    mission = rpo.GeoServicing(visits=1, clients=clients, contracts=["sat-1"])
    assert (mission.clients[0].operation, mission.contracts) == ("refuel", ("Sat 1",))


@pytest.mark.parametrize(
    ("typed", "known", "offered"),
    [
        ("semimajor_axis", "semi_major_axis", True),
        ("centre", "center", True),
        ("inclinaton", "inclination", True),
        ("eccentric_anomaly", "eccentricity", False),
        ("mean_anomaly", "mean_motion", False),
        ("min_speed", "max_speed", False),
        ("wet_mass", "dry_mass", False),
        ("dry_mass", "mass", False),
        ("perigee", "arg_perigee", False),
        ("vx", "x", False),
    ],
)
def test_a_hint_mends_a_spelling_and_never_changes_the_meaning(typed, known, offered):
    assert suggestion(typed, [known, "other"]).startswith("Did you mean") == offered


@pytest.mark.parametrize(
    "text",
    [
        "name;x;y;z\na;0,5;-1.500,25;2.000",
        "name;x;y;z\na;0,5;-1 500,25;2 000",
        "name\tx\ty\tz\na\t0.5\t-1,500.25\t2,000",
        "name,x,y,z\na,0.5,-1'500.25,2'000",
        'Unnamed: 0,name,x,y,z\n0,a,0.5,"-1,500.25",2000',
        ",Unnamed: 0,name,x,y,z\n0,7,a,0.5,-1500.25,2000",
    ],
)
def test_thousands_and_indices_in_a_table(tmp_path, text):
    assert table(tmp_path, text)[0].position == (0.5, -1500.25, 2000)


@pytest.mark.parametrize(
    "title", ["Fees (USD thousands)", "All sums in $'000", "Fees in M$", "Fees, in millions"]
)
def test_a_title_that_scales_the_fees_is_not_skipped(tmp_path, title):
    text = "\nname,longitude,operation,fee{}\na,75,repair,25"
    with pytest.raises(rpo.InputError, match='the column "fee" has no unit'):
        table(tmp_path, title + text.format(""), rpo.Client)
    assert table(tmp_path, title + text.format(" ($M)"), rpo.Client)[0].fee == 25e6
    assert table(tmp_path, "A $25M campaign" + text.format(""), rpo.Client)[0].fee == 25


def test_a_message_quotes_the_cell_as_typed(tmp_path):
    with pytest.raises(rpo.InputError, match='"1,5,2" is ambiguous'):
        table(tmp_path, "name;x;y;z\na;1,5,2;0,5;0")


def test_a_workbook_is_read_as_it_shows_percentages_millions_and_clock_times(tmp_path):
    def edit(sheet):
        for cell, shown in {"D2": "0%", "E2": '"$"0.0,,"M"', "F2": "[h]:mm:ss"}.items():
            sheet[cell].number_format = shown

    header = ["name", "longitude", "operation", "success (%)", "fee", "duration"]
    row = ["a", 75, "repair", 0.57, 25e6, datetime.timedelta(hours=30)]
    (client,) = table(tmp_path, workbook([header, row], edit), rpo.Client)
    assert (client.success, client.fee, client.duration) == (0.57, 25e6, 108000)


@pytest.mark.parametrize("eccentricity", [0, 0.3, 0.7])
def test_other_keys_give_the_same_orbit(eccentricity):
    root = brentq(lambda angle: angle - eccentricity * math.sin(angle) - 2, 0, math.pi, xtol=1e-14)
    true = 2 * math.atan(math.sqrt((1 + eccentricity) / (1 - eccentricity)) * math.tan(root / 2))
    for size in ({"altitude": "35786.033 km"}, {"period": "23:56:04.0905"}):
        orbit = rpo.Orbit(**size, eccentricity=eccentricity, mean_anomaly="2 rad")
        assert (orbit.size, orbit.true_anomaly) == pytest.approx((42164170, true), rel=1e-7)
        assert rpo.Orbit(**orbit.model_dump(mode="json")) == orbit


def test_the_moon_and_mars_have_their_own_rates():
    assert rpo.Orbit(semi_major_axis="1848 km", body="Moon").rate == pytest.approx(8.81e-4, abs=5e-7)
    # Phobos.
    assert rpo.Orbit(semi_major_axis="9376 km", body="mars").period == pytest.approx(27554, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"altitude": 400}, 'Write "400 km"'),
        ({"altitude": "400 km", "period": "2 h"}, "Give only one"),
        ({"period": 90}, "period: give 5069"),
        ({"period": "2 h", "mean_anomaly": "1 deg", "true_anomaly": "1 deg"}, "Give only one"),
        ({"altitude": "100 km", "body": "moon", "eccentricity": 0.1}, "below the Moon's surface"),
    ],
)
def test_faulty_orbit_keys_are_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        rpo.Orbit(**keys)


@pytest.mark.parametrize(
    ("key", "keys"), [("epoch", {"epoch": "2026-01-01"}), ("truth.j2", {"truth": {"j2": True}})]
)
def test_what_needs_the_earth_is_refused_by_name(key, keys):
    with pytest.raises(rpo.InputError, match=f"{key} needs an orbit round the Earth, not round Mars"):
        rpo.Tour(**TOUR | keys | {"orbit": {"altitude": "400 km", "body": "mars"}}, vehicles=[OWN])


@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", 'x = {{ y = """z"""", {} = 1 }}'])
def test_a_key_of_many_parts_is_refused_before_it_is_parsed(tmp_path, part, line):
    (tmp_path / "m.toml").write_text(line.format(".".join([part] * 20_000)))
    read = rpo.load
    tracemalloc.start()
    try:
        with pytest.raises(rpo.InputError, match="limit of 10 dotted parts"):
            read(tmp_path / "m.toml")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("burns", ["finite", "impulsive"])
def test_too_long_a_drift_is_refused_on_loading_with_the_longest_allowed(burns):
    keys = json.loads((FILES / "long_drift.json").read_text()) | {"burns": burns}
    with pytest.raises(rpo.InputError, match=r"passive_safety: .*100,000 arcs") as refusal:
        rpo.from_keys(keys)
    longest = int(re.search(r"Give (\d+) s", str(refusal.value))[1])
    rate = rpo.from_keys(keys | {"passive_safety": longest}).orbit.rate
    assert 120 * math.ceil(rate * (longest + 60 * (burns == "impulsive")) / 0.25) <= 100_000
    with pytest.raises(rpo.InputError, match="100,000 arcs"):
        rpo.from_keys(keys | {"passive_safety": longest + 1})
