import json
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

import rpo_opt as rpo
from rpo_opt.core.plan import Visit
from rpo_opt.geometry.minimum import least
from rpo_opt.missions.assembly import attitude
from rpo_opt.missions.assembly.mirror import Mirror
from rpo_opt.missions.assembly.replay import AssemblyReplay, Batch, bernstein
from rpo_opt.missions.assembly.verify import Nearest
from rpo_opt.verification.replay import fly

MODEL = Path(__file__).parents[3] / "models" / "assembly_eighteen.toml"
MIRROR = {"segment_aperture": 1.32, "curvature_radius": 15.88, "expansion": 10}


@pytest.fixture(scope="module")
def plan():
    return rpo.solve(changed(assignment="hungarian"))


def changed(**keys):
    return rpo.Assembly(**rpo.load(MODEL).model_dump() | keys)


def edited(plan, folder, edit):
    content = plan.model_dump(mode="json")
    edit(content)
    (folder / "plan.json").write_text(json.dumps(content))
    return rpo.load_plan(folder / "plan.json")


def test_slots_lie_on_the_paraboloid_and_reflect_starlight_to_its_focus():
    slots = Mirror(rings=12, **MIRROR).slots
    x, y, z = (points := slots.positions / 10).T
    assert np.bincount(slots.rings).tolist() == list(range(0, 73, 6))
    assert len(set(slots.names)) == 468
    assert z == pytest.approx((x**2 + y**2) / (2 * 15.88))
    normals = slots.attitudes[:, :, 2]
    reflected = 2 * normals[:, 2:] * normals - (0, 0, 1)
    assert np.abs(np.cross(reflected, (0, 0, 15.88 / 2) - points)).max() < 1e-12


def test_each_ring_spans_a_chord_of_one_aperture():
    slots, inner = Mirror(rings=12, **MIRROR).slots, 0.66
    for ring in range(1, 13):
        outer = 2 * slots.positions[slots.rings == ring][0, 1] / 10 - inner
        assert math.hypot(outer - inner, (outer**2 - inner**2) / (2 * 15.88)) == pytest.approx(1.32)
        inner = outer


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"mirror": MIRROR | {"rings": 3}}, "ring 3 has 18 slots but 0 segments"),
        ({"mirror": MIRROR | {"rings": 1}}, "belongs to ring 2"),
        ({"mirror": MIRROR | {"rings": 13}}, "from 1 to 12"),
        ({"mirror": MIRROR | {"rings": 2, "expansion": 2}}, "closest slots"),
        ({"communication_radius": 13}, "disconnected"),
        ({"pulses": 2.5}, "whole number"),
        ({"assignment": "hybird"}, "hybrid"),
    ],
)
def test_bad_missions_are_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        changed(**keys)


def test_a_turn_depends_on_neighbours_alone():
    offsets, hops = Rotation.random(6, random_state=1).as_quat(), np.arange(1.0, 7)
    links = np.roll(np.eye(6, 7, dtype=bool), -1, axis=1) | np.eye(6, 7, 1, dtype=bool)
    links[5, 6] = False
    before, _ = attitude.one_round(Rotation.from_quat(offsets), hops, links, 10)
    offsets[2] = (0, 0, 0, 1)
    after, _ = attitude.one_round(Rotation.from_quat(offsets), hops, links, 10)
    assert np.flatnonzero((before != after).any(axis=1)).tolist() == [2, 3]


@pytest.mark.parametrize("seed", range(3))
def test_random_attitudes_align_over_nearest_neighbours_and_never_without_the_leader(seed):
    mirror, random = MIRROR | {"rings": 4}, np.random.default_rng(seed)
    slots = Mirror(**mirror).slots
    vehicles = [
        {"name": name, "ring": int(ring), "position": place}
        | {key: f"{random.uniform(-180, 180)} deg" for key in ("yaw", "pitch", "roll")}
        for name, ring, place in zip(slots.names, slots.rings, slots.positions, strict=True)
    ]
    mission = changed(mirror=mirror, vehicles=vehicles, communication_radius=15)
    visits = [[Visit(target=name, start=100, end=100)] for name in slots.names]

    def positions(times):
        return np.repeat(slots.positions[:, None], len(times), axis=1)

    assert attitude.align(mission, visits, positions)["error"] < math.radians(0.1)
    deaf = mission.model_copy(update={"communication_radius": 1.0})
    assert attitude.align(deaf, visits, positions)["error"] > 1


def test_the_replay_agrees_with_flying_each_segment_alone(plan):
    replay, mission = AssemblyReplay(plan.mission, plan), plan.mission
    paths = [
        fly(mission.orbit, each.state, replay.end, part.impulses, part.burns)
        for each, part in zip(mission.vehicles, replay.parts, strict=True)
    ]
    times = np.linspace(0, replay.end, 500)
    assert np.abs(replay.positions(times) - np.stack([p.positions(times) for p in paths], 1)).max() < 1e-6
    nearest = Nearest(1e-6)
    for batch in replay.batches():
        nearest.follow(batch)

    def closest(times):
        points = [path.positions(times) for path in paths] + [0]
        return np.min([np.linalg.norm(a - b, axis=-1) for a, b in combinations(points, 2)], axis=0)

    assert nearest.distance == pytest.approx(least(closest, replay.breakpoints).value, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_no_dense_sample_beats_the_closest_approach(seed):
    random = np.random.default_rng(seed)
    controls = random.normal(size=(1, 15, 8, 3)).cumsum(axis=2) + 4 * random.normal(size=(1, 15, 1, 3))
    nearest = Nearest(1e-7)
    nearest.follow(Batch(0, np.zeros(1), np.ones(1), controls, np.zeros((1, 15, 3))))
    points = [*(bernstein(np.linspace(0, 1, 5001)) @ controls[0]), 0]
    sampled = min(np.linalg.norm(a - b, axis=-1).min() for a, b in combinations(points, 2))
    assert sampled - 1e-4 < nearest.distance <= sampled + 1e-7


def test_a_fast_pass_by_the_central_spacecraft_is_seen():
    controls = np.linspace((-7e4, 0.5, 0), (3.1e4, 0.5, 0), 8)[None, None]
    nearest = Nearest(1e-7)
    nearest.follow(Batch(0, np.zeros(1), np.array([10.1]), controls, np.zeros((1, 1, 3))))
    assert (nearest.distance, nearest.time, *nearest.pair) == pytest.approx((0.5, 7, 0, 1), abs=1e-6)


def test_a_plan_verifies_from_its_file_with_or_without_details(plan, tmp_path):
    assert edited(plan, tmp_path, lambda c: None).verify()
    assert edited(plan, tmp_path, lambda c: c.pop("details")).verify()


def swap_rings(content):
    segments = content["mission"]["vehicles"]
    segments[0]["ring"], segments[4]["ring"] = segments[4]["ring"], segments[0]["ring"]


def align_late(content):
    for part in content["vehicles"]:
        part["visits"][-1]["start"] = part["visits"][-1]["end"] - 20


@pytest.mark.parametrize(
    ("check", "edit"),
    [
        ("schedule", lambda c: c["vehicles"].pop()),
        ("schedule", lambda c: c["vehicles"][0].update(visits=[])),
        ("schedule", lambda c: c["vehicles"][0]["visits"][-1].update(target="nowhere")),
        ("schedule", lambda c: c["vehicles"][0]["visits"][-1].update(end=1e5)),
        ("schedule", lambda c: c["vehicles"][0]["visits"][-1].update(end=1e300)),
        ("slots", swap_rings),
        ("slots", lambda c: c["vehicles"][0].update(visits=c["vehicles"][1]["visits"])),
        ("at_rest", lambda c: c["vehicles"][0]["impulses"][-1].update(delta_v=[0.01, 0, 0])),
        ("at_rest", lambda c: c["vehicles"][0].update(burns=[])),
        ("visits", lambda c: c["vehicles"][0]["visits"][0].update(start=3000)),
        ("min_separation", lambda c: c["mission"].update(min_separation=12)),
        ("min_separation", lambda c: c["vehicles"][0]["impulses"][0].update(delta_v=[1e308, 0, 0])),
        ("min_separation", lambda c: c["vehicles"][0]["impulses"][0].update(delta_v=[1e30, 0, 0])),
        ("attitudes", align_late),
        ("objective", lambda c: c.update(objective=c["objective"] - 0.01)),
        ("objective", lambda c: c.update(status="optimal")),
        ("details", lambda c: c["details"].update(stages="none", assignment=[1], exchanges=None)),
        ("details", lambda c: c["details"]["stages"][1].update(start=5)),
        ("details", lambda c: c["details"]["attitude"].update(error=1)),
    ],
)
def test_a_tampered_plan_fails_and_still_prints(plan, tmp_path, check, edit):
    tampered = edited(plan, tmp_path, edit)
    assert check in [failure.name for failure in tampered.verify().failures]
    assert "18 segments" in str(tampered)


def test_the_plot_and_the_animation_show_the_stages(plan, tmp_path, monkeypatch):
    titles = " ".join(axes.get_title("left") for axes in plan.plot().axes)
    assert all(word in titles for word in ("Approach", "Exchange", "Alignment", "Links", "attitude"))
    monkeypatch.setattr("rpo_opt.missions.assembly.animation.FRAMES", 3)
    rpo.animate(plan, tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 10
    with pytest.raises(rpo.InputError, match="gif"):
        rpo.animate(plan, tmp_path / "a.mp4")
    with pytest.raises(rpo.InputError, match="cannot be drawn"):
        plan.model_copy(update={"status": "no_solution"}).plot()
