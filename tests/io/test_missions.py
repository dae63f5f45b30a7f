import json

import pytest

import rpo_opt as rpo
from rpo_opt.io.examples import example_text, examples, self_contained

TEXT = """kind = "tour"
duration = "30 min"
step = 60
orbit = { mean_motion = 1e-3 }
vehicles = [{ name = "éclaireur", position = [0, "1.2 km", 0] }]
"""
KEYS = {
    "kind": "tour",
    "duration": 1800,
    "step": 60,
    "orbit": {"mean_motion": 1e-3},
    "vehicles": [{"name": "éclaireur", "position": [0, 1200, 0]}],
}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("m.toml", TEXT), ("m.json", json.dumps(KEYS, indent=1, ensure_ascii=False))],
    ids=["toml", "json"],
)
def test_files_give_the_same_mission_as_python(tmp_path, name, text, encoding, newline):
    (tmp_path / name).write_text(text, encoding, newline=newline)
    assert rpo.load(tmp_path / name) == rpo.Tour(**KEYS)


@pytest.mark.parametrize("name", examples())
def test_shipped_missions_load_the_same_from_any_folder(tmp_path, name):
    (tmp_path / "m.toml").write_text(example_text(name), "utf-8")
    assert rpo.load(tmp_path / "m.toml") == rpo.load(examples()[name])


def test_a_table_of_vectors_and_odd_names_is_written_inline(tmp_path):
    (tmp_path / "m.toml").write_text(TEXT + 'targets = "t.csv"  # two\n', "utf-8")
    (tmp_path / "t.csv").write_text(
        'name,x_km,y,z,dwell_min\n"a ""b"" \\1 🛰",0.5,0,0,2\n1 rad,1,0,0,', "utf-8"
    )
    (tmp_path / "inline.toml").write_text(self_contained(tmp_path / "m.toml"), "utf-8")
    expected = rpo.load(tmp_path / "m.toml")
    (tmp_path / "t.csv").unlink()
    assert rpo.load(tmp_path / "inline.toml") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "the file is empty"),
        (b"# Tour\n# Se\xf1al", "line 2 is not UTF-8 text, and code pages differ"),
        (TEXT.replace('"30 min"', "30 min").encode(), 'needs quotes: "30 min"'),
        (TEXT.replace('"tour"', "“tour”").encode(), "straight quotes"),
        (TEXT.replace('"tour"', '"tuor"').encode(), 'Did you mean "tour"'),
        (TEXT.replace("= 60", "=\xa060").encode(), "special space"),
        (b"step = 60", 'Add kind = "tour"'),
        (TEXT.encode() + b'keep_out = "zones.csv"', "keep_out: .*Give the list itself"),
        (TEXT.encode() + b'targets = "gone.csv"', "targets: .*gone.csv: no such file"),
        (b'{"kind": "tour", "step": 1, "step": 2}', '"step" appears twice'),
        (b'{"format_version": 1, "mission": {}}', "this is a plan file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * (10**6 + 1), "limit of 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_explained(tmp_path, content, message):
    (tmp_path / "m.toml").write_bytes(content)
    with pytest.raises(rpo.InputError, match=rf"m\.toml: .*{message}"):
        rpo.load(tmp_path / "m.toml")


def test_a_table_is_found_beside_its_mission(tmp_path):
    (tmp_path / "m.toml").write_text(TEXT + 'targets = "t.csv"', "utf-8")
    (tmp_path / "t.csv").write_text("name,x_km,y,z\ntop,0.5,0,0")
    assert rpo.load(tmp_path / "m.toml").targets == (rpo.Target(name="top", position=[500, 0, 0]),)
