"""The manual's two missions, from element sets that are kept beside the checkout if at all."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from brahe.ccsds import OEM

import rpo_opt as rpo
from rpo_opt.cli import main
from tests.io.writers.independent import Opm, tour_misses

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT.parent / "shared" / "samples" / "tle"


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the sample element sets are not here")
@pytest.mark.parametrize(
    ("name", "sample", "visits"),
    [("astra.tle", "astra_19e2_2026-05-30.tle", 4), ("tandem.tle", "terrasarx_tandemx_2026-05-30.tle", 0)],
)
def test_one_command_gives_an_opm_that_arrives(tmp_path, monkeypatch, capsys, name, sample, visits):
    missions = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "orbit-data.md").read_text("utf-8"), re.S)
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text(next(text for text in missions if name in text), "utf-8")
    shutil.copy(SAMPLES / sample, name)
    with pytest.raises(SystemExit) as stop:
        main(["solve", "m.toml", "-o", "plan.json", "--write", "a.oem", "--write", "a.opm"])
    assert stop.value.code == 0
    assert "Misses under two-body gravity and J2" in capsys.readouterr().out
    plan = rpo.load_plan("plan.json")
    assert len(plan.vehicles[0].visits) == visits
    assert plan.truth.worst < 0.01
    reported = [miss.distance for miss in plan.truth.misses]
    assert tour_misses(plan, Path("a.opm")) == pytest.approx(reported, abs=1e-3)
    opm, last = Opm(Path("a.opm")), OEM.from_file("a.oem").segments[-1].states[-1]
    assert np.array(last.position) == pytest.approx(opm.state(last.epoch - opm.file.epoch)[:3], abs=1e-3)
