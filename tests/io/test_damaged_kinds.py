"""Seeded properties of every reader, over every kind: a result or an InputError, and then a verdict."""

import copy
import json
import math
import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rpo_opt as rpo
from rpo_opt.core.kinds import KINDS
from rpo_opt.core.units import UNITS, to_si
from rpo_opt.io.tables.columns import known_columns, nested_class
from rpo_opt.io.tables.reading import read_table
from tests.io.test_damaged_files import NUMBERS, PIECES, VALUES, attempt
from tests.io.test_saved_tables import HEADER, delimited, flat, rewritten, workbook

FIXTURES = Path(__file__).parents[1] / "fixtures/format_1"
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
WORDS = [
    "-",
    "1",
    "9" * 400,
    ".",
    ",",
    "e",
    "E",
    "W",
    "°",
    " ",
    "/",
    "−",
    "nan",
    "km",
    "s",
    "deg",
    "rad",
    "٣",
]
CELLS = [*map(str, VALUES[:13]), "1,5", "1.500", "75 W", "1e300 rad", "a = 1", "=", "|", "#N/A", '"', "x"]


def saved(kind):
    return json.loads((FIXTURES / f"{kind}.json").read_text("utf-8"))


def paths(content, path=()):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield (*path, key)
            yield from paths(content[key], (*path, key))


def damaged(keys, count, seed):
    """Copies with one value changed or removed. Each key is as likely as any other, however long its list."""
    chance, groups = random.Random(seed), {}
    for path in paths(keys):
        groups.setdefault(tuple(key if isinstance(key, str) else 0 for key in path), []).append(path)
    for _ in range(count):
        *above, last = chance.choice(chance.choice(list(groups.values())))
        content = parent = copy.copy(keys)
        for key in above:
            parent[key] = copy.copy(parent[key])
            parent = parent[key]
        if chance.random() < 0.1:
            del parent[last]
        else:
            numeric = isinstance(parent[last], float) and chance.random() < 0.8
            parent[last] = chance.choice([*NUMBERS, 1e-9, 1e7, -1e12] if numeric else VALUES)
        yield json.dumps(content).encode()


@SEEDED
@given(
    st.lists(st.sampled_from(WORDS), max_size=5).map("".join)
    | st.floats()
    | st.integers()
    | st.sampled_from(VALUES)
)
def test_a_quantity_is_finite_and_reads_back_the_same(value):
    for dimension, units in UNITS.items():
        try:
            number = to_si(value, dimension)
        except rpo.InputError:
            continue
        assert math.isfinite(number)
        assert to_si(f"{number!r} {next(iter(units))}", dimension) == number


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_missions(tmp_path, kind):
    missions = [
        attempt(rpo.load, tmp_path / "m.json", each) for each in damaged(saved(kind)["mission"], 100, 1)
    ]
    assert {mission is None for mission in missions} == {True, False}
    for mission in filter(None, missions):
        assert kind in str(mission)
        assert type(mission)(**mission.model_dump(mode="json")) == mission


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_plans_are_refused_or_judged(tmp_path, kind):
    plans = [attempt(rpo.load_plan, tmp_path / "p.json", each) for each in damaged(saved(kind), 40, 2)]
    assert {plan is None for plan in plans} == {True, False}
    for plan in filter(None, plans):
        assert "Status" in str(plan)
    for plan in list(filter(None, plans))[:6]:
        assert plan.verify().checks


@pytest.mark.parametrize("number", [10**400, math.nan])
def test_details_hold_only_usable_numbers(tmp_path, number):
    keys = saved("observation")
    keys["details"]["coverage_gap"] = number
    (tmp_path / "p.json").write_text(json.dumps(keys))
    with pytest.raises(rpo.InputError, match=r"details.*finite"):
        rpo.load_plan(tmp_path / "p.json")


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        (kind, key)
        for kind in KINDS
        for key in ("vehicles", "targets", "clients")
        if key in KINDS[kind].model_fields
    ],
)
def test_damaged_tables(tmp_path, kind, key):
    row_class, chance = nested_class(KINDS[kind].model_fields[key].annotation), random.Random(3)
    entry = rpo.load_plan(FIXTURES / f"{kind}.json").mission.model_dump(mode="json", exclude_defaults=True)[
        key
    ][0]
    cells = {
        heading: cell
        for heading, cell in flat(entry).items()
        if not isinstance(cell, list) and "approach" not in heading
    }
    headings, outcomes = list(known_columns(row_class)), set()
    for _ in range(100):
        rows = [list(cells), list(cells.values()), list(cells.values())]
        rows[chance.randrange(3)][chance.randrange(len(cells))] = chance.choice(
            chance.choice([CELLS, headings])
        )
        content = bytearray(
            delimited(rows, chance.choice(",;\t"), encoding=chance.choice(["utf-8", "utf-16-le"]))
        )
        if chance.random() < 0.4:
            start = chance.randrange(len(content))
            content[start : start + chance.randrange(4)] = chance.choice(PIECES)
        outcomes.add(attempt(lambda path: read_table(path, row_class), tmp_path / "t.csv", content) is None)
    assert outcomes == {True, False}


def test_damaged_workbooks(tmp_path):
    raw, chance, outcomes = workbook([HEADER, ["a", 1, 2.5, 3, 4]]), random.Random(4), set()
    for _ in range(30):
        piece = chance.choice([b"", b"9", b"999999999999", b"-1", b"e", b"<", b"nan"])
        inside = rewritten(raw, rb"(?s)(?<=<sheetData>.{%d})." % chance.randrange(400), piece)
        start = chance.randrange(len(raw))
        for content in (inside, raw[:start] + piece + raw[start + len(piece) :]):
            outcomes.add(
                attempt(lambda path: read_table(path, rpo.Target), tmp_path / "t.xlsx", content) is None
            )
    assert outcomes == {True, False}
