"""Turn the orbit files that a mission names into plain keys, so that its plans need no file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError, as_known, located, shown, warn
from rpo_opt.core.mission import Mission
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import read_epoch, to_si
from rpo_opt.dynamics.clocks import from_utc, to_utc
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.io.orbits.formats import READABLE, names_file, uses_files
from rpo_opt.io.orbits.manoeuvres import first_manoeuvre
from rpo_opt.io.orbits.picks import Pick, Picker, client_rows
from rpo_opt.io.orbits.sources import MeanElements, osculating


def resolved(
    kind: type[Mission], keys: dict[str, Any], row_classes: dict[str, type[Data]], folder: Path
) -> dict[str, Any]:
    """The keys with no `file` left. `row_classes` has the class of each list of named things."""
    picker = Picker(folder)
    keys = _placed(kind, dict(keys), row_classes, picker)
    picker.report()
    return keys


def _placed(
    kind: type[Mission], keys: dict[str, Any], row_classes: dict[str, type[Data]], picker: Picker
) -> dict[str, Any]:
    lists = {
        key: _items(picker, key, keys[key], row_classes[key])
        for key in row_classes
        if uses_files(keys.get(key))
    }
    if "clients" in lists:
        return keys | {"clients": client_rows(lists["clients"])}
    _leave_out_vehicles(lists)
    picks = [item for items in lists.values() for item in items if isinstance(item, Pick)]
    origin = _orbit_pick(picker, "orbit", keys["orbit"]) if names_file(keys.get("orbit")) else None
    if "epoch" not in kind.model_fields or not (origin or picks):
        return keys | lists
    if keys.get("epoch") is None:
        keys["epoch"] = to_utc(_latest_epoch(keys, origin, picks))
    with located("epoch"):
        instant = from_utc(read_epoch(keys["epoch"]))
    if origin:
        orbit = _orbit(origin, instant)
        keys["orbit"] = _circular(orbit) if "eccentricity" in origin.keys else orbit
    for key, items in lists.items():
        if "orbit" in row_classes[key].model_fields:
            keys[key] = [_module(item, instant) if isinstance(item, Pick) else item for item in items]
            continue
        frame = _Frame(instant, _state(origin, instant) if origin else _given_origin(keys), _feels_j2(keys))
        keys[key] = [frame.row(item, row_classes[key]) if isinstance(item, Pick) else item for item in items]
    _check_coasts({"orbit": [origin], **lists}, instant, keys)
    return keys


@dataclass(frozen=True, eq=False)
class _Frame:
    """The RTN frame at time zero. With `j2` it also rolls, as the frame does in which the plan is flown."""

    instant: float
    origin: Floats
    j2: bool

    def row(self, pick: Pick, row_class: type[Data]) -> dict[str, Any]:
        state = rtn_matrices(self.origin, self.j2) @ (_state(pick, self.instant) - self.origin)
        with pick.blamed():
            if "motion" not in row_class.model_fields:
                return pick.row(position=state[:3].tolist(), velocity=state[3:].tolist())
            if as_known(pick.keys.get("motion"), ["fixed"]) == "fixed":
                state[3:] = 0
            return {"motion": "drifting"} | pick.row(position=state[:3].tolist(), velocity=state[3:].tolist())


def _items(picker: Picker, key: str, given: Any, row_class: type[Data]) -> list[Any]:
    fields = row_class.model_fields
    if not fields.keys() & {"velocity", "orbit", "longitude"}:
        raise InputError(
            f"{key}: these are fixed in RTN, so no orbit file can place them. Give each a position."
        )
    items = picker.items(key, given)
    for index, item in enumerate(items):
        if "orbit" in fields and isinstance(item, Mapping) and names_file(item.get("orbit")):
            pick = _orbit_pick(picker, f"{key}[{index}].orbit", item["orbit"])
            items[index] = Pick(
                pick.entry, pick.place, {name: item[name] for name in item if name != "orbit"}
            )
    return items


def _orbit_pick(picker: Picker, place: str, given: Mapping[str, Any]) -> Pick:
    for key, value in given.items():
        if key not in ("file", "object") and (place, key, value) != ("orbit", "eccentricity", 0):
            raise InputError(f"{place}: the file gives the whole orbit. Remove {shown(key)}.")
    return picker.one(place, given)


def _leave_out_vehicles(lists: dict[str, list[Any]]) -> None:
    """A whole catalogue of targets leaves out the vehicles, and one of vehicles the named targets."""
    for key, other in (("vehicles", "targets"), ("targets", "vehicles")):
        taken = [
            item.entry
            for item in lists.get(other, [])
            if isinstance(item, Pick) and (item.named or key == "targets")
        ]
        if key in lists:
            lists[key] = [
                item
                for item in lists[key]
                if not isinstance(item, Pick) or item.named or not any(map(item.entry.is_same, taken))
            ]


def _latest_epoch(keys: dict[str, Any], origin: Pick | None, picks: list[Pick]) -> float:
    modules = keys["vehicles"] if isinstance(keys.get("vehicles"), list | tuple) else ()
    orbits = [
        each.get("orbit") if isinstance(each, Mapping) else getattr(each, "orbit", None) for each in modules
    ]
    if any(orbit is not None and not names_file(orbit) for orbit in (keys.get("orbit"), *orbits)):
        raise InputError(
            "an orbit given by its elements needs a date beside objects from files. "
            'Add epoch = "2026-03-20T12:00:00Z", say, or take that orbit from a file too.'
        )
    return max(_moving(pick).entry.epoch for pick in (origin, *picks) if pick)


def _moving(pick: Pick) -> Pick:
    if not pick.entry.sources:
        raise InputError(f"{pick.place}: the UCS table gives longitudes, not orbits. Give a {READABLE}.")
    return pick


def _state(pick: Pick, instant: float) -> Floats:
    source = _moving(pick).entry.source_at(instant)
    with pick.blamed():
        return source.state_at(instant)


def _orbit(pick: Pick, instant: float) -> Orbit:
    state = _state(pick, instant)
    with pick.blamed():
        return osculating(state)


def _circular(orbit: Orbit) -> Orbit:
    """The circle of the same period whose RTN axes are the same at time zero."""
    latitude = (orbit.arg_perigee + orbit.true_anomaly) % math.tau
    return orbit.model_copy(update={"eccentricity": 0.0, "arg_perigee": 0.0, "true_anomaly": latitude})


def _module(pick: Pick, instant: float) -> dict[str, Any]:
    orbit = _orbit(pick, instant)
    with pick.blamed():
        return pick.row(orbit=orbit)


def _given_origin(keys: dict[str, Any]) -> Floats:
    orbit = keys.get("orbit")
    if not isinstance(orbit, Mapping | Orbit):
        raise InputError(
            'orbit: the origin of RTN is needed. Write orbit = { file = "...", object = "..." }.'
        )
    with located("orbit"):
        given = orbit if isinstance(orbit, Orbit) else Orbit(**orbit)
    given.central_body.require_earth("an object from an orbit file", "Give its position instead.")
    return np.asarray(given.inertial_state_at(0))


def _feels_j2(keys: dict[str, Any]) -> bool:
    truth = keys.get("truth")
    j2 = truth.get("j2") if isinstance(truth, Mapping) else getattr(truth, "j2", False)
    return j2 is True or as_known(j2, ["true"]) == "true"


def _check_coasts(lists: dict[str, list[Any]], instant: float, keys: dict[str, Any]) -> None:
    """A mission takes one state from a file, so it follows no later manoeuvre, and no decay."""
    key = "duration" if "duration" in keys else "approach_duration"
    with located(key):
        end = instant + max(to_si(keys.get(key, 0), "time"), 0)
    for role, items in lists.items():
        for pick in (item for item in items if isinstance(item, Pick)):
            with pick.blamed():
                if isinstance(source := pick.entry.source_at(instant), MeanElements):
                    source.check_in_orbit(end)
                when = first_manoeuvre(pick.entry, instant, end)
                if when and role == "targets":
                    raise InputError(
                        f"it manoeuvres {when}, during the mission, and a target must coast. "
                        "End the mission before that, or start it after."
                    )
            if when:
                lost = (
                    "The plan is about the orbit that it had before"
                    if role == "orbit"
                    else "The plan takes its place"
                )
                warn(f"{pick.place}: {shown(pick.entry.name)} manoeuvres {when}, during the mission. {lost}.")
