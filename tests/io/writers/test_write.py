import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.commands.plans import METHODS
from rpo_opt.io.examples import example_text
from rpo_opt.io.writers.naming import file_tags
from tests.io.writers.plans import EPOCH, NAMES, named, stored, tour

KINDS = ["tour", "circumnavigation", "observation", "fleet_servicing", "geo_servicing", "assembly", "cluster"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return stop.value.code, *capsys.readouterr()

    return run


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_tables_hold_the_plan(tmp_path):
    plan = tour("impulsive")
    burns, path, visits = map(rows, rpo.write(plan, tmp_path / "a.csv").paths)
    part, vehicle = plan.vehicles[0], plan.mission.vehicles[0]
    assert sum(abs(float(row[f"dv{x}_m/s"])) for row in burns for x in "xyz") == pytest.approx(plan.objective)
    assert sum(float(row["propellant_kg"]) for row in burns) == pytest.approx(part.propellant)
    assert [(row["target"], float(row["end_s"])) for row in visits] == [
        (v.target, v.end) for v in part.visits
    ]
    states = np.array([list(row.values())[1:-1] for row in path], dtype=float)
    assert states[0].tolist() == [0, *vehicle.state]
    assert states[-1] == pytest.approx([4200, *vehicle.end_state], abs=1e-4)
    assert set(states[1:, 0][np.diff(states[:, 0]) == 0]) == {impulse.time for impulse in part.impulses}
    assert path[-1]["utc"] == "2017-01-01T00:59:59.250000000Z"


def test_names_are_no_formulas(tmp_path):
    (path,) = rpo.write(named(), tmp_path / "trajectory.csv").paths
    assert path.name == "trajectory.csv"
    assert {row["vehicle"] for row in rows(path)} == {f"'{n}" if n[0] == "=" else n for n in NAMES}


def test_file_tags_are_safe_and_distinct():
    names = ["Zoë/1", "zoe 1", "星", "3", "a-6", "..", "A", "a", "x" * 300]
    assert file_tags(names) == ["Zoe-1", "zoe-1-2", "3", "3-4", "a-6", "6", "A", "a-8", "x" * 40]


def test_geo_servicing_has_only_visits(tmp_path):
    plan = stored("geo_servicing")
    for name in ("a.oem", "a.html", "burns.csv"):
        with pytest.raises(rpo.InputError, match='kind "geo_servicing" has visits, but no'):
            rpo.write(plan, tmp_path / name)
    (path,) = rpo.write(plan, tmp_path / "a.csv").paths
    assert [row["target"] for row in rows(path)] == [v.target for p in plan.vehicles for v in p.visits]


def test_refusals_write_nothing(tmp_path, monkeypatch):
    plan = tour("impulsive")
    idle = plan.model_copy(update={"vehicles": (plan.vehicles[0].model_copy(update={"impulses": ()}),)})
    monkeypatch.setitem(sys.modules, "plotly", None)
    for given, name, epoch, words in [
        (idle, "a.oem", None, "fails its replay"),
        (plan.model_copy(update={"status": "infeasible"}), "a.csv", None, "no plan to write"),
        (plan.mission, "a.oem", None, "expected a plan"),
        (plan, "a.txt", None, "End the name in .oem"),
        (plan, "a.html", None, "interactive"),
        (plan, "a.oem", "2020-01-01", "made for 2016-12-31T23:50:00Z"),
        (stored("fleet_servicing"), "a.opm", None, "has no epoch"),
        (stored("fleet_servicing"), "a.e", "soon", "no date and time"),
        (stored("fleet_servicing"), "a.e", "1965-01-01", "before 1972"),
    ]:
        with pytest.raises(rpo.InputError, match=words):
            rpo.write(given, tmp_path / name, epoch=epoch)
    assert not list(tmp_path.iterdir())


def test_solve_checks_files_first_and_prints_the_misses(run, monkeypatch):
    text = example_text("transfer_atv").replace('"10 s"', '"600 s"')
    Path("m.toml").write_text(text)
    with monkeypatch.context() as patch:
        patch.setattr(rpo, "solve", lambda *_, **__: pytest.fail("solved"))
        status, _, errors = run("solve m.toml --write a.csv --write a.oem")
    assert (status, "Add epoch = " in errors) == (2, True)
    Path("m.toml").write_text(f'epoch = "{EPOCH}"\n{text}')
    status, output, errors = run("solve m.toml --write a.oem --write a.opm")
    assert (status, output.count("Misses under two-body gravity")) == (0, 1)
    assert "Wrote a.oem\nWrote a.opm\n" in errors


def test_the_write_command(run):
    plan = stored("fleet_servicing")
    plan.save("p.json")
    status, output, _ = run(f"write p.json a.e burns.csv --epoch {EPOCH}")
    assert (status, "Misses under" in output, len(list(Path().glob("a-*.e")))) == (
        0,
        True,
        len(plan.vehicles),
    )
    plan.model_copy(update={"objective": 1.0}).save("p.json")
    assert run("write p.json visits.csv")[0] == 1
    assert not Path("visits.csv").exists()


def test_plot_animates_only_an_assembly(run, monkeypatch):
    monkeypatch.setattr("rpo_opt.missions.assembly.animation.FRAMES", 3)
    stored("assembly").save("a.json")
    tour("impulsive").save("t.json")
    assert run("plot a.json -o a.gif")[0] == 0
    with Image.open("a.gif") as image:
        assert image.n_frames > 3
    assert "only an assembly" in run("plot t.json -o t.gif")[2]


@pytest.mark.parametrize("kind", KINDS)
def test_the_help_lists_every_method(kind):
    assert f"{kind}: {', '.join(stored(kind).mission.methods)}." in METHODS
