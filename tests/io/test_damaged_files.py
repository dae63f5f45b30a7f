"""Whatever is done to a file, its reader gives a result or a one-line InputError that names the file."""

import copy
import json
import math
import random

import pytest

import rpo_opt as rpo
from rpo_opt.io.examples import example_text
from rpo_opt.io.tables.reading import read_table
from tests.missions.tour.hand_built import plan_for, tour

PLAN = plan_for(tour(vehicle={"end": {"position": [0, 200, 0]}})).model_dump(mode="json")
TABLE = "name;x_km;y;z;vx_m_s;vy;vz;end;max_acceleration\na;1,5;2;3;0;0;0;free;1 mm/s^2\nb;4;5;6;;;;;\n"
NUMBERS = [0, -1, 5e-324, 1e-300, 1e300, 1.7e308, 10**400, math.nan, math.inf]
VALUES = [*NUMBERS, None, True, "", "free", "1 km", "a\nb", "\0", "\ud800", [], [[]], [1, 2, 3], {}, {"": 1}]
PIECES = [b"", b"\xff", b"\0", b"nan", b"e999", b"9" * 5000, *(bytes([b]) for b in b"\n\r\t\"'[]{},;.=#-\\0")]


def attempt(reader, path, content):
    """What the reader gives, or None if it refuses properly."""
    path.write_bytes(content)
    try:
        return reader(path)
    except rpo.InputError as error:
        message = str(error)
    assert message.startswith(f"{path}: ")
    assert message.isprintable()
    assert len(message) < 600 + 2 * len(str(path))
    return None


def slots(content):
    if isinstance(content, dict | list):
        for key in content if isinstance(content, dict) else range(len(content)):
            yield content, key
            yield from slots(content[key])


@pytest.mark.parametrize(
    ("reader", "name", "text"),
    [
        (rpo.load, "m.toml", example_text("inspection_one")),
        (rpo.load, "m.json", json.dumps(PLAN["mission"])),
        (rpo.load_plan, "p.json", json.dumps(PLAN)),
        (lambda path: read_table(path, rpo.Vehicle), "t.csv", TABLE),
    ],
    ids=["toml", "json", "plan", "table"],
)
def test_damaged_text(tmp_path, reader, name, text):
    chance, outcomes = random.Random(1), set()
    for _ in range(400):
        content = bytearray(text.encode())
        for _ in range(chance.randint(1, 2)):
            start = chance.randrange(len(content))
            content[start : start + chance.randrange(4)] = chance.choice(PIECES)
        outcomes.add(attempt(reader, tmp_path / name, content) is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize(("reader", "keys"), [(rpo.load, PLAN["mission"]), (rpo.load_plan, PLAN)])
def test_odd_values(tmp_path, reader, keys):
    chance, outcomes = random.Random(2), set()
    for _ in range(500):
        content = copy.deepcopy(keys)
        parent, key = chance.choice(list(slots(content)))
        parent[key] = chance.choice(VALUES)
        result = attempt(reader, tmp_path / "f.json", json.dumps(content).encode())
        outcomes.add(result is None)
        if isinstance(result, rpo.Plan):
            assert "Status" in str(result)
            assert "schedule" in str(result.verify())
    assert outcomes == {True, False}
