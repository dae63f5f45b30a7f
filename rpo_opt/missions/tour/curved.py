"""A tour in coordinates that follow the curve of the orbit, for the search of a plan that will be corrected.

In straight axes, a body far ahead on the origin's own orbit lies low and seems to drift. The linear model
would pay to stop that drift, or find that it cannot.
"""

from typing import Any

import numpy as np

from rpo_opt.core.errors import InputError
from rpo_opt.core.kinds import part
from rpo_opt.dynamics.equinoctial import Curvilinear
from rpo_opt.dynamics.gravity import origin_frames, origin_path
from rpo_opt.missions.tour.mission import End, Tour

# A point nearer the origin than this share of the orbit's size stays as it is: it would move by centimetres.
NEAR = 1e-4


def along_the_curve(mission: Tour) -> Tour:
    """The tour with each far state in place of the one that has its orbital elements to first order.

    It is the tour itself if that is not to be corrected, or if a moved point would break one of its rules.
    """
    orbit, truth = mission.orbit, mission.truth
    if not (truth and truth.correct) or mission.length_scale < NEAR * orbit.size:
        return mission
    forces, ends = mission.forces(truth), np.array([0.0, mission.duration])
    origins = origin_path(orbit, mission.duration, forces).states(ends)
    curve = Curvilinear(origins, origin_frames(forces, ends, origins), orbit.central_body.mu)

    def moved(state: tuple[float, ...], end: int = 0) -> dict[str, Any]:
        """The keys of a state, or of a position alone, at time zero or at the end."""
        whole = np.pad(state, (0, 6 - len(state)))
        if np.abs(whole[:3]).max() >= NEAR * orbit.size:
            whole = curve.minus(np.array([whole, whole]), np.zeros((2, 6)))[end]
        parts = whole[: len(state)].reshape(-1, 3).tolist()
        return dict(zip(("position", "velocity"), map(tuple, parts), strict=False))

    vehicles = []
    for vehicle in mission.vehicles:
        keys = moved(vehicle.state)
        if state := vehicle.end_state:
            end = vehicle.end if isinstance(vehicle.end, End) else End(position=vehicle.position)
            keys["end"] = end.model_copy(update=moved(state, 1))
        vehicles.append(vehicle.model_copy(update=keys))
    targets = [
        each.model_copy(update=moved(each.position if each.motion == "fixed" else each.state))
        for each in mission.targets
    ]
    zones = [
        zone if zone.attached_to else zone.model_copy(update={"center": moved(zone.center)["position"]})
        for zone in mission.keep_out
    ]
    curved = mission.model_copy(
        update={"vehicles": tuple(vehicles), "targets": tuple(targets), "keep_out": tuple(zones)}
    )
    try:
        part(mission.kind, "check")(curved)
    except InputError:
        return mission
    return curved
