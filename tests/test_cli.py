import subprocess
import sys
from pathlib import Path

import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.io.examples import example_text, examples
from tests.missions.tour.hand_built import BURNS, plan_for, tour

MISSION = example_text("inspection_small_sampled")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds m.toml, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text(MISSION)

    def run(command):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("old", "new", "field", "mend"),
    [
        ("duration", "duraton", 'unknown key "duraton"', 'Did you mean "duration"?'),
        ("fuel_norm", "fuelnorm", "vehicles[0]: unknown key", 'Did you mean "fuel_norm"?'),
        ('step = "240 s"', "", 'the key "step" is missing', "Add it."),
        ("240 s", "240 m", "step: ", "Use one of s, ms, min, h, d."),
        ('"42164 km"', "42164", "orbit.semi_major_axis: ", 'write "42164 km".'),
        ("[500, 0, 0]", "[500, nan, 0]", "targets[0].position[1]: ", "Give an ordinary value."),
        ("48 min", "50 min", "duration: ", "Use 2880 s or 3120 s, or change the step."),
        ("nadir", "zenith", 'targets[1] "zenith" repeats', "Rename one."),
        ("[0, 1500, 0]", "[0, 400, 0]", 'vehicles[0] "inspector" starts', "y >= 450 m or shrink the box."),
        ("[-500, 0, 0]", "[-400, 0, 0]", 'targets[1] "nadir" lies 50 m', "x <= -450 m or shrink the box."),
        ("240 s", "1 ms", "step: ", "Lengthen it to 0.576 s or more."),
    ],
)
@pytest.mark.parametrize("command", ["solve m.toml -o old.json", "export m.toml -o old.lp"])
def test_a_bad_mission_gets_one_line_and_harms_no_file(run, command, old, new, field, mend):
    Path("m.toml").write_text(MISSION.replace(old, new))
    output = Path(command.split()[-1])
    output.write_text("old")
    status, out, err = run(command)
    assert (status, out, err.count("\n"), output.read_text()) == (2, "", 1, "old")
    assert err.startswith(f"m.toml: {field}")
    assert err.endswith(f"{mend}\n")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve gone.toml", "gone.toml: no such file"),
        ("solve inspection_one", "rpo-opt example inspection_one -o inspection_one.toml"),
        ("solve m.toml -o m.toml", "this is the input file"),
        ("solve m.toml -o gone/p.json", "does not exist"),
        ("solve m.toml --plot p.gif", "End the name in .png"),
        ("solve m.toml --gap 5", "For 1%, write 0.01"),
        ("solve m.toml --time-limit soon", "--time-limit"),
        ("export m.toml -o m.txt", "End the name in .lp or .mps"),
        ("verify m.toml", "not a plan file"),
        ("example inspection_on", 'Did you mean "inspection_one"?'),
        ("example inspection_one -o m.toml", "the file exists"),
    ],
)
def test_a_bad_command_is_refused_before_solving(run, monkeypatch, command, message):
    monkeypatch.setattr("rpo_opt.missions.tour.solve.solve", lambda *_: pytest.fail("solved"))
    status, out, err = run(command)
    assert (status, out, Path("m.toml").read_text()) == (2, "", MISSION)
    assert message in err


def test_a_solve_with_no_plan_leaves_earlier_files(run, monkeypatch):
    nothing = rpo.Plan(mission=tour(), status="no_solution", method="legs", message="Out of time.")
    monkeypatch.setattr("rpo_opt.missions.tour.solve.solve", lambda *_: nothing)
    files = Path("p.json"), Path("p.png")
    for file in files:
        file.write_text("old")
    status, out, err = run("solve m.toml -o p.json --plot p.png")
    assert (status, [file.read_text() for file in files]) == (1, ["old", "old"])
    assert "Out of time." in out
    assert "left as it was" in err


def test_a_plan_that_misses_is_neither_verified_nor_drawn(run):
    plan_for(tour(), burns=BURNS[:-1]).save("p.json")
    status, out, _ = run("verify p.json")
    assert status == 1
    assert "misses its end state" in out
    assert run("plot p.json -o p.png")[0] == 1
    assert not Path("p.png").exists()


def test_examples_are_listed_and_written(run):
    assert [line.split()[0] for line in run("example")[1].splitlines()] == list(examples())
    assert run("example inspection_small_sampled") == (0, MISSION, "")
    assert run("example inspection_small_sampled -o new.toml")[0] == 0
    assert Path("new.toml").read_text() == MISSION


def test_the_process_exits_with_status_2_and_no_traceback(tmp_path):
    path = tmp_path / "gone.toml"
    result = subprocess.run([sys.executable, "-m", "rpo_opt", "solve", path], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (2, f"{path}: no such file. Check the path.\n")


def test_solve_verify_plot_and_export_work_together(run):
    status, out, _ = run("solve m.toml -o p.json")
    assert status == 0
    assert "optimal" in out
    assert rpo.load_plan("p.json").objective == pytest.approx(32.316283, rel=1e-4)
    assert run("verify p.json")[0] == run("plot p.json -o p.png")[0] == run("export m.toml -o m.lp")[0] == 0
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "keep_out" in Path("m.lp").read_text()


def test_a_copy_of_a_shipped_mission_prefers_the_table_beside_it_to_the_shipped_one(tmp_path):
    root = Path(__file__).parents[1]
    (copy := tmp_path / "copy.toml").write_text((root / "models" / "campaign_nineteen.toml").read_text())
    assert len(rpo.load(copy).clients) == 19
    rows = (root / "data" / "campaign_nineteen.csv").read_text().splitlines()
    (tmp_path / "campaign_nineteen.csv").write_text("\n".join(rows[:-1]))
    assert len(rpo.load(copy).clients) == 18


def test_options_are_typed_as_in_a_mission_file(run, monkeypatch):
    seen, nothing = [], rpo.Plan(mission=tour(), status="no_solution", method="legs")
    monkeypatch.setattr(
        "rpo_opt.missions.tour.solve.solve", lambda _, options: seen.append(options) or nothing
    )
    run("solve m.toml --method BIG_M --solver HiGHS --gap 1% --time-limit 2min")
    assert [(o.method, o.solver, o.gap, o.time_limit) for o in seen] == [("big-m", "highs", 0.01, 120)]
