"""The least-fuel approach against closed forms, and seeded missions flown one segment at a time."""

import math
import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import rpo_opt as rpo
from benchmarks.generators.assembly import generate
from rpo_opt.missions.assembly import least_fuel
from rpo_opt.missions.assembly.legs import NoPlanError
from rpo_opt.verification.replay import fly


def in_line(**keys):
    usual = {
        "orbit": {"semi_major_axis": "6878 km"},
        "approach_duration": "90 min",
        "min_separation": 2,
        "mirror": {"rings": 1, "segment_aperture": 1.32, "curvature_radius": 15.88, "expansion": 3},
        "vehicles": [{"name": f"g{k}", "position": (0, -200 - 50 * k, 0), "ring": 1} for k in range(6)],
    }
    return rpo.Assembly(**usual | keys)


def test_the_summary_foretells_the_saving():
    glideslope, thrifty = rpo.solve(in_line()), rpo.solve(in_line(approach="least-fuel"))
    # One pulse, the two-impulse transfer, takes 0.273 m/s.
    assert thrifty.objective < 0.273
    assert (thrifty.method, thrifty.message) == ("central", "")
    assert max(len(part.impulses) for part in thrifty.vehicles) < 20
    saving = float(re.search(r"would save about ([\d.]+) m/s", str(glideslope))[1])
    assert saving == pytest.approx(glideslope.objective - thrifty.objective, rel=0.01)
    assert "would save" not in str(thrifty)


def test_segments_above_their_slots_need_only_cancel_their_swing():
    mission = in_line(approach="least-fuel", min_separation=None, approach_duration="3 h")
    slots, rate = mission.mirror.slots.positions, mission.orbit.rate
    vehicles = [{"name": f"g{k}", "position": (x, y, 5000), "ring": 1} for k, (x, y, _) in enumerate(slots)]
    mission = rpo.Assembly(**mission.model_dump() | {"vehicles": vehicles})
    # A swing of amplitude z takes n z to stop; the mirror's own size adds little.
    assert least_fuel.ApproachGrid(mission).assigned()[1] == pytest.approx(6 * rate * 5000, rel=0.01)
    assert rpo.solve(mission).objective == pytest.approx(6 * rate * 5000, rel=0.01)


def test_a_glideslope_stands_in_when_time_runs_out(monkeypatch):
    def late(*_):
        raise NoPlanError("Stopped at the time limit of 9 s.")

    monkeypatch.setattr(least_fuel, "fly", late)
    plan = rpo.solve(in_line(approach="least-fuel"))
    assert plan.found
    assert plan.message == "Stopped at the time limit of 9 s. This plan flies glideslopes instead."
    with pytest.raises(rpo.InputError, match="central"):
        rpo.solve(plan.mission, method="distributed")


@pytest.mark.parametrize("seed", range(3))
def test_seeded_missions_fly_and_less_separation_is_no_worse(seed):
    mission = generate(seed, 0.1).model_copy(update={"approach": "least-fuel"})
    plan = rpo.solve(mission)
    end = plan.details["stages"][-1]["end"]
    paths = [np.zeros((2000, 3))]
    for segment, part in zip(mission.vehicles, plan.vehicles, strict=True):
        path = fly(mission.orbit, segment.state, end, part.impulses, part.burns)
        paths.append(path.positions(np.linspace(0, end, 2000)))
        assert min(math.dist(paths[-1][-1], slot) for slot in mission.mirror.slots.positions) < 1e-3
    assert min(pdist(points).min() for points in np.swapaxes(paths, 0, 1)) >= mission.min_separation
    looser = mission.model_copy(update={"min_separation": mission.min_separation / 2})
    assert rpo.solve(looser).objective <= 1.01 * plan.objective
