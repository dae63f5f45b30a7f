"""Surveys, checked by plain NumPy ray casting and distances that share no code with them."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.io.meshes import read_triangles
from rpo_opt.io.writers.source import Source
from rpo_opt.studies.survey import cover, hulls, pictures, viewpoints
from tests.test_exchange import status

trimesh = pytest.importorskip("trimesh")
pytest.importorskip("embreex")

MODELS = Path(__file__).parents[2] / "models"
SATELLITE = MODELS / "small_satellite.obj"
BOX = trimesh.creation.box([1, 2, 3])


@pytest.fixture(autouse=True)
def little_effort(monkeypatch):
    for name, value in {"CHOOSING": 2000, "MEASURING": 6000, "POSITIONS": (60, 30), "MOVES": 10}.items():
        monkeypatch.setattr(viewpoints, name, value)
    monkeypatch.setattr(cover, "GROUPS", 30)
    monkeypatch.setattr(hulls, "CUTS", (0.3, 0.7))
    monkeypatch.setattr(pictures, "PIXELS", 80)


def blocked(triangles, starts, ends):
    """Whether each segment crosses a triangle, by the signs of tetrahedra's volumes."""
    a, b, c = (triangles[None, :, k] - starts[:, None] for k in range(3))
    ray = (ends - starts)[:, None]
    ab, bc, ca = ((np.cross(u, v) * ray).sum(-1) for u, v in ((a, b), (b, c), (c, a)))
    with np.errstate(all="ignore"):
        along = (np.cross(a, b) * c).sum(-1) / (ab + bc + ca)
    return ((ab * bc > 0) & (bc * ca > 0) & (along > 1e-6) & (along < 1)).any(axis=1)


def coverage(mesh, tour, reach, incidence=70, view=60):
    places, faces = trimesh.sample.sample_surface(mesh, 1000, seed=1)
    normals, seen = mesh.face_normals[faces], np.zeros(len(places), bool)
    for target in tour.targets:
        ranges = np.linalg.norm(sights := places - target.position, axis=1)
        good = (
            ~seen
            & (ranges <= reach)
            & (abs((sights * normals).sum(1)) >= ranges * np.cos(np.radians(incidence)))
        )
        good &= sights @ target.look >= ranges * np.linalg.norm(target.look) * np.cos(np.radians(view / 2))
        seen[good] = ~blocked(mesh.triangles, places[good], places[good] - sights[good])
    visible = seen.copy()
    for way in trimesh.creation.icosphere(1).vertices:
        good = ~visible & (abs(normals @ way) >= np.cos(np.radians(incidence)))
        visible[good] = ~blocked(mesh.triangles, places[good], places[good] + 1e3 * way)
    return seen.sum() / visible.sum(), 1 - visible.mean()


def least_distance(mesh, plan):
    path = Source(plan, None).replayed.vehicles[0].motion(np.linspace(0, plan.mission.duration, 400))
    return trimesh.proximity.closest_point_naive(mesh, path[:, :3])[1].min()


def test_the_shipped_survey_sees_its_mesh_and_keeps_clear_of_it():
    mesh, tour = trimesh.load(SATELLITE, force="mesh"), rpo.load(MODELS / "small_satellite_survey.toml")
    assert coverage(mesh, tour, 12)[0] > 0.94
    plan = rpo.solve(tour)
    assert plan.status == "optimal"
    assert least_distance(mesh, plan) >= 1


def test_an_untidy_mesh_in_another_unit_and_attitude(tmp_path):
    rng = np.random.default_rng(3)
    parts = [
        trimesh.creation.box(rng.uniform(0.5, 5, 3)).apply_translation(rng.normal(size=3)) for _ in range(4)
    ]
    sheet = [[[0, 0, 0], [9, 0, 1], [9, 3, 0]]]
    triangles = np.concatenate([*(part.triangles for part in parts), sheet])
    triangles[::3] = triangles[::3, ::-1]
    written = np.concatenate([triangles, np.zeros((1, 3, 3))]) * 1000
    trimesh.Trimesh(**trimesh.triangles.to_kwargs(written), process=False).export(tmp_path / "a.stl")
    found = rpo.survey(
        tmp_path / "a.stl",
        unit="mm",
        attitude=["90 deg", "0 deg", "90 deg"],
        margin="50 cm",
        max_range=9,
        coverage=0.9,
    )
    found.save(tmp_path / "a.toml")
    tour = rpo.load(tmp_path / "a.toml")
    assert tour == found.mission
    # A quarter turn about R and then one about N take x to T, y to N and z to R.
    mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles[..., [2, 0, 1]]))
    assert coverage(mesh, tour, 9) == pytest.approx((found.coverage, found.hidden), abs=0.035)
    assert found.coverage >= 0.9
    assert 1 <= found.bound <= len(tour.targets)
    places = np.vstack([mesh.vertices, mesh.sample(2000)])
    depths = np.min([zone.clearance(places) for zone in tour.keep_out], axis=0)
    assert depths.max() <= -0.5 + 1e-6
    assert all(len(zone.faces()[0]) <= 26 for zone in tour.keep_out)


@pytest.mark.parametrize("seed", range(4))
def test_the_cover_and_its_bound_bracket_the_enumerated_optimum(seed):
    table = np.random.default_rng(seed).random((11, 90)) < 0.3
    choices = (list(rows) for size in range(1, 12) for rows in itertools.combinations(range(11), size))
    least = len(next(rows for rows in choices if table[rows].any(axis=0).sum() >= 78))
    found = cover.SetCover(table, 78, 11)
    assert 1 < found.bound <= least <= len(found.rows(78)) <= least + 1
    assert table[found.rows(78)].any(axis=0).sum() >= 78
    assert found.rows(91) is None


def test_the_command_takes_a_tours_vehicles_and_draws_the_coverage(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BOX.export("<b>.ply")
    Path("like.toml").write_text(
        'kind = "tour"\nduration = 600\nstep = 60\norbit = { semi_major_axis = "42164 km" }\n'
        'vehicles = [{ name = "slow", position = [0, 200, 0], max_acceleration = 0.002 }]'
    )
    options = ["--like", "like.toml", "--coverage", "90%", "--plot", "a.svg", "--write", "a.html"]
    assert status("survey", "<b>.ply", "-o", "a.toml", *options) == 0
    tour, like = rpo.load("a.toml"), rpo.load("like.toml")
    assert (tour.orbit, tour.vehicles) == (like.orbit, like.vehicles)
    assert "no viewpoint can see 0.0%" in capsys.readouterr().out
    assert "<svg" in Path("a.svg").read_text()
    assert '"name":"seen once"' in Path("a.html").read_text()


def test_an_edited_tour_sees_less(tmp_path):
    BOX.export(tmp_path / "a.glb")
    found = rpo.survey(tmp_path / "a.glb", coverage=0.9)
    keys = found.mission.model_dump()
    keys["targets"] = [{"name": "top", "position": (20, 0, 0), "look": (-2, 0, 0)}]
    # From there, only the face of 2 m by 3 m shows, of 22 m² in all.
    assert found.coverage_of(rpo.solve(rpo.Tour(**keys))) == pytest.approx(6 / 22, abs=0.01)


OBJ = BOX.export(file_type="obj").encode()
STL, TEXT_STL = BOX.export(file_type="stl"), BOX.export(file_type="stl_ascii").encode()
PLY, TEXT_PLY = BOX.export(file_type="ply"), BOX.export(file_type="ply", encoding="ascii")
GLB = BOX.export(file_type="glb")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.STL", STL),
        ("a.stl", b"solid made by CAD".ljust(80) + STL[80:] + b"\0\0"),
        ("a.stl", TEXT_STL.upper().replace(b"\n", b"\r\n")),
        ("a.ply", PLY),
        ("a.ply", TEXT_PLY.replace(b"\n", b"\r\n")),
        ("a.glb", GLB),
        ("a.obj", b"\xef\xbb\xbf" + OBJ.replace(b" ", b"\t")),
        ("a.obj", b"# W\xfcrfel\nmtllib absent.mtl\nusemtl gold\n" + OBJ.replace(b"\n", b" # note\r")),
    ],
    ids=range(8),
)
def test_files_as_programs_write_them(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_triangles(tmp_path / name) == pytest.approx(BOX.triangles)


def test_a_gltf_scene_places_each_use_of_a_part(tmp_path):
    scene = trimesh.Scene({"box": BOX})
    scene.graph.update("copy", matrix=trimesh.transformations.translation_matrix([10, 0, 0]), geometry="box")
    for name, content in scene.export(file_type="gltf").items():
        (tmp_path / name).write_bytes(content)
    triangles = read_triangles(tmp_path / "model.gltf")
    assert (len(triangles), triangles[..., 0].max()) == (24, 10.5)


def test_an_obj_polygon_that_is_not_convex_keeps_its_area(tmp_path):
    corners = [(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)]
    lines = [f"v {x} {y} 0" for x, y in corners] + ["f " + " ".join(f"{k}/1/1" for k in range(-6, 0))]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    assert trimesh.triangles.area(read_triangles(tmp_path / "a.obj")).sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.stl", b"", "empty"),
        ("a.step", STL, "cannot read this format"),
        ("a.stl", STL[:-60], "damaged"),
        ("a.stl", STL[:80] + struct.pack("<I", 2**31) + STL[84:], "damaged"),
        ("a.stl", STL[:96] + struct.pack("<f", np.nan) + STL[100:], "not a finite number"),
        ("a.stl", TEXT_STL[:-200], "cut short"),
        ("a.ply", PLY[:-30], "damaged|cut short"),
        ("a.ply", TEXT_PLY[:-30], "damaged|cut short"),
        ("a.glb", GLB[:-40], "damaged"),
        ("a.gltf", b'{"extensionsRequired": ["KHR_draco_mesh_compression"]}', "without compression"),
        ("a.obj", b"v 0 0 0\nv 1 0 0\nv 0 1 0\n", "no triangles"),
        ("a.obj", OBJ + b"\nf 1 2 99", "damaged"),
        ("a.obj", OBJ + b"\nv 1 2", "line .* is damaged"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(rpo.InputError, match=f"{name}: .*({words})"):
        rpo.survey(tmp_path / name)


def test_too_many_triangles_are_refused(monkeypatch):
    monkeypatch.setattr("rpo_opt.io.meshes.MAX_TRIANGLES", 100)
    with pytest.raises(rpo.InputError, match="limit of 100 triangles"):
        rpo.survey(SATELLITE)


@pytest.mark.parametrize(
    "keys",
    [
        {"margin": 0},
        {"max_incidence": 70},
        {"field_of_view": "200 deg"},
        {"coverage": 95},
        {"unit": "kg"},
        {"attitude": "90 deg"},
        {"like": MODELS / "fleet_twelve.toml"},
        {"max_range": 1, "max_zones": 1},
    ],
)
def test_a_bad_argument_is_named(keys):
    with pytest.raises(rpo.InputError, match=f"^{next(iter(keys))}: "):
        rpo.survey(SATELLITE, **keys)


def test_a_mesh_in_the_wrong_unit_gets_a_warning(tmp_path):
    BOX.copy().apply_scale(1000).export(tmp_path / "a.stl")
    with pytest.warns(UserWarning, match="3000 m across"), pytest.raises(rpo.InputError, match="coverage: "):
        rpo.survey(tmp_path / "a.stl")
