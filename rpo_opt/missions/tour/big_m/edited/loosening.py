"""Which key of a tour does the job of loosening a family of the model's rows."""

from collections.abc import Iterable

from rpo_opt.core.data import Data
from rpo_opt.missions.tour.mission import Target, Tour, Vehicle
from rpo_opt.solvers.models.edits import Label

# Most families have the name of their key, or begin with it. These do not.
KEYS = {
    "visit_once": "reward",
    "visit_match": "stop",
    "start_state": "position",
    "thrust": "max_acceleration",
    "fuel": "fuel_norm",
    "order": "after",
    "served_by": "vehicles",
    "sun_angle": "max_sun_angle",
}
# Keys that only restrict a tour, so that the tour without them has every plan of the tour with them.
RESTRICTIONS: dict[type[Data], tuple[str, ...]] = {
    Tour: ("keep_out", "max_range", "max_speed", "min_separation", "passive_safety"),
    Vehicle: ("max_acceleration", "delta_v_budget", "min_burn", "no_burn", "max_burns", "min_coast", "plume"),
    Target: ("after", "window", "vehicles", "max_sun_angle"),
}


def key_of(family: str) -> str | None:
    """The key that a family of rows states, if there is one."""
    keys = {key: key for data in RESTRICTIONS for key in data.model_fields} | KEYS
    name = family.removeprefix("brake_") + "_"
    return keys.get(max((start for start in keys if name.startswith(start + "_")), key=len, default=""))


def advice(family: str) -> str:
    """How to get from the mission what loosening this family gives the model."""
    if family == "visit_once":
        return "To make a target optional, give it a `reward`."
    return f"To loosen {family}, change `{key}` in the mission." if (key := key_of(family)) else ""


def loosened_tour(tour: Tour, loosened: Iterable[Label]) -> tuple[Tour, list[int], bool]:
    """The tour without the keys whose rows were loosened, and the targets that may now be left out.

    The last value says whether that tour's bounds hold for the model.
    """
    names, optional, keys, covers = [target.name for target in tour.targets], [], set(), True
    for label in loosened:
        if label.family == "visit_once":
            target = tour.targets[index := names.index(label.at)]
            optional.append(index)
            # The model may also visit it twice. That gains nothing unless a visit brings a hold or a brake.
            covers &= not (target.dwell or target.approach or tour.burns == "impulsive")
        else:
            keys.add(key := key_of(label.family))
            covers &= any(key in each for each in RESTRICTIONS.values())
    if "keep_out" in keys:
        # A plume names zones by their indices.
        keys.add("plume")

    def unset(data: type[Data]) -> dict[str, object]:
        return {key: data.model_fields[key].default for key in RESTRICTIONS[data] if key in keys}

    vehicles = tuple(each.model_copy(update=unset(Vehicle)) for each in tour.vehicles)
    targets = tuple(each.model_copy(update=unset(Target)) for each in tour.targets)
    looser = tour.model_copy(update={**unset(Tour), "vehicles": vehicles, "targets": targets})
    return looser, optional, covers
