"""Turn a mesh into an ordinary tour: zones that hold it, and viewpoints that see it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, located, shown, warn
from rpo_opt.core.files import PathLike, as_path
from rpo_opt.core.units import to_si, unit_size
from rpo_opt.geometry.zones import Polytope
from rpo_opt.io.meshes import read_triangles
from rpo_opt.io.missions import load
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.validation import MAX_COUNTS
from rpo_opt.planning import MAX_SEED, count
from rpo_opt.studies.survey.hulls import enclosing_hulls
from rpo_opt.studies.survey.result import Survey
from rpo_opt.studies.survey.surface import Camera, Surface
from rpo_opt.studies.survey.viewpoints import Choice, Chooser

# From a CubeSat to a space station, in metres. A mesh beyond these is probably in another unit.
USUAL_SIZES = (0.1, 200.0)
# Lengths beyond these, in metres, are past what a tour's tolerances resolve.
LENGTHS = (1e-3, 1e6)
LOW_ORBIT = {"semi_major_axis": "6878 km"}
# What a survey takes from the tour that it is `like`.
INHERITED = {"orbit", "epoch", "burns", "vehicles", "origin", "truth"}
# The grid has so many steps for each leg, each of at least so many seconds.
STEPS_PER_LEG, LEAST_STEP = 3, 120


def survey(
    mesh: PathLike,
    *,
    margin: float | str = 2.0,
    max_range: float | str = 30.0,
    max_incidence: str = "70 deg",
    field_of_view: str = "60 deg",
    coverage: float | str = 0.95,
    unit: str = "m",
    attitude: Sequence[str] = ("0 deg", "0 deg", "0 deg"),
    like: Tour | PathLike | None = None,
    max_zones: int = 8,
    seed: int = 0,
) -> Survey:
    """Make a tour that inspects the spacecraft in a mesh file. It needs the extra `mesh`.

    Args:
        mesh: An STL, OBJ, PLY or glTF file. Its origin is that of RTN, where it keeps its attitude.
        margin: The least distance between a vehicle and the mesh.
        max_range: The greatest distance at which the camera sees a point.
        max_incidence: The greatest angle between the line of sight and the surface's normal.
        field_of_view: The full angle of the camera's cone.
        coverage: The share of the visible surface to be seen.
        unit: The unit of the file's coordinates.
        attitude: Turns of the mesh about R, then T, then N. With none, its x, y and z are R, T and N.
        like: A tour, or its file, that gives the orbit and vehicles. By default, one inspector in low orbit.
        max_zones: The most convex hulls to put round the mesh.
        seed: The seed of the points and of the candidate viewpoints.

    Returns:
        The survey, whose `mission` is the tour.

    Example:
        found = rpo.survey("models/small_satellite.obj", margin="1 m", max_range="12 m")
        found.plot("coverage.png", rpo.solve(found.mission))
    """
    camera = Camera(
        _length("max_range", max_range),
        _angle("max_incidence", max_incidence, 90),
        _angle("field_of_view", field_of_view, 180),
    )
    clearance = _length("margin", margin)
    with located("coverage"):
        if not 0 < (share := to_si(coverage, "pure number")) <= 1:
            raise InputError(f"must be above 0 and at most 1, not {share:g}. For 95%, write 0.95.")
    most, inherited = count("max_zones", max_zones, 1, MAX_COUNTS["keep_out"]), _inherited(like)
    rng = np.random.default_rng(count("seed", seed, 0, MAX_SEED))
    surface = Surface(_placed(mesh, unit, attitude))
    zones = enclosing_hulls(surface.triangles, clearance, most)
    chooser = Chooser(surface, camera, zones, rng)
    choice = chooser.choose(share, MAX_COUNTS["targets"])
    with located("the tour" if like is None else "like"):
        mission = _tour(inherited, zones, choice)
    return Survey(
        mission,
        as_path(mesh).name,
        clearance,
        choice.bound,
        choice.candidates,
        camera,
        surface,
        chooser.check,
    )


def _length(key: str, value: object) -> float:
    with located(key):
        if not LENGTHS[0] <= (length := to_si(value, "length")) <= LENGTHS[1]:
            raise InputError(f"must be from {LENGTHS[0]:g} m to {LENGTHS[1]:g} m, not {length:g} m.")
    return length


def _angle(key: str, value: object, most: float) -> float:
    with located(key):
        if not 0 < (angle := to_si(value, "angle")) <= math.radians(most):
            raise InputError(f"must be above 0 deg and at most {most} deg, not {math.degrees(angle):g} deg.")
    return angle


def _inherited(like: Tour | PathLike | None) -> dict[str, Any]:
    if like is None:
        return {}
    with located("like"):
        tour = like if hasattr(like, "kind") else load(like)
        if not isinstance(tour, Tour):
            raise InputError('expected a mission of kind "tour", whose orbit and vehicles the survey takes.')
    return tour.model_dump(mode="json", include=INHERITED, exclude_unset=True)


def _placed(mesh: PathLike, unit: object, attitude: Any) -> Floats:
    """The mesh's triangles in RTN and metres."""
    with located("unit"):
        scale = unit_size(str(unit), "length")
    with located("attitude"):
        if not is_list(attitude) or len(angles := [to_si(angle, "angle") for angle in attitude]) != 3:
            raise InputError(
                f'expected three angles, such as "0 deg", "90 deg", "0 deg", not {shown(attitude)}.'
            )
    with located(path := as_path(mesh)):
        triangles = scale * read_triangles(path)
        size = float(np.ptp(triangles, axis=(0, 1)).max())
        advice = (
            f'the mesh is {size:.4g} m across if its unit is {shown(unit)}. Check the unit, such as "mm".'
        )
        if size < LENGTHS[0] or np.abs(triangles).max() > LENGTHS[1]:
            raise InputError(f"too small, too large or too far from its origin: {advice}")
    if not USUAL_SIZES[0] <= size <= USUAL_SIZES[1]:
        warn(f"{path}: {advice}")
    return np.asarray(triangles @ Rotation.from_euler("xyz", angles).as_matrix().round(15).T)


def _tour(inherited: dict[str, Any], zones: list[Polytope], choice: Choice) -> Tour:
    reach = max(*(zone.reach for zone in zones), np.linalg.norm(choice.positions, axis=1).max())
    inspector = {"name": "inspector", "position": [0, -math.ceil(1.5 * reach), 0]}
    own = {"orbit": LOW_ORBIT, "burns": "impulsive", "vehicles": [inspector]}
    keys: dict[str, Any] = {"kind": "tour", **(inherited or own)}
    # A leg that speeds up for one step, coasts and then brakes must cross the scene.
    seconds = [
        math.sqrt((reach + math.hypot(*vehicle["position"])) / vehicle["max_acceleration"])
        for vehicle in keys["vehicles"]
        if vehicle.get("max_acceleration")
    ]
    step = LEAST_STEP * math.ceil(max([1, *seconds]) / LEAST_STEP)
    viewpoints = zip(choice.positions.tolist(), choice.looks.tolist(), strict=True)
    keys |= {"duration": step * STEPS_PER_LEG * (len(choice.positions) + 1), "step": step}
    keys["targets"] = [
        {"name": f"view-{number}", "position": position, "look": look}
        for number, (position, look) in enumerate(viewpoints, 1)
    ]
    keys["keep_out"] = [{"shape": "polytope", "vertices": zone.vertices} for zone in zones]
    return Tour(**keys)
