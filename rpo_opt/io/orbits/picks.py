"""The objects that a mission picks from orbit files by its keys, and the longitudes of GEO clients."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, located, shown, warn
from rpo_opt.core.files import as_path
from rpo_opt.core.units import DAY, to_si
from rpo_opt.dynamics.earth_frames import to_greenwich
from rpo_opt.dynamics.forces import EARTH_SPIN
from rpo_opt.io.orbits.catalogue import MOST_LISTED, find, listed, read_catalogue
from rpo_opt.io.orbits.formats import names_file
from rpo_opt.io.orbits.sources import Entry, osculating

# An object that drifts faster, in degrees a day, has no longitude to speak of. A graveyard orbit drifts 4.
MAX_DRIFT = 10.0


@dataclass(frozen=True)
class Pick:
    """An object, where the mission names it, and the keys beside it. A whole catalogue's are not `named`."""

    entry: Entry
    place: str
    keys: dict[str, Any]
    named: bool = True

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the place and the object in front of any InputError."""
        with located(self.place), located(shown(self.entry.name)):
            yield

    def row(self, **given: object) -> dict[str, Any]:
        """Its keys in a list, with those that the file gives."""
        for key in given:
            if key in self.keys:
                raise InputError(f"the file gives the {key}. Remove {key}, or remove file.")
        return {"name": self.entry.name, **self.keys, **given}


@dataclass
class Picker:
    """Picks from files whose paths start at `folder`, and reads each once."""

    folder: Path
    _read: dict[Path, list[Entry]] = field(default_factory=dict)
    _skipped: dict[Path, list[str]] = field(default_factory=dict)

    def one(self, place: str, given: Mapping[str, Any]) -> Pick:
        """The object that `file` and `object` name."""
        keys = dict(given)
        with self._opened(place, keys) as entries:
            entry = find(entries, keys.pop("object", None))
            _check_usable([entry], "")
            return Pick(entry, place, keys)

    def many(self, place: str, given: Mapping[str, Any]) -> list[Pick]:
        """The `objects` of a file, or all of them, less those in `exclude`."""
        keys = dict(given)
        if "object" in keys:
            raise InputError(f'{place}: object picks one entry of a list. Write objects = ["..."] here.')
        with self._opened(place, keys) as entries:
            named = "objects" in keys
            chosen = _found(entries, keys, "objects") if named else entries
            unwanted = _found(entries, keys, "exclude")
            chosen = [entry for entry in chosen if entry not in unwanted]
            _check_usable(chosen, " Or leave it out with exclude = [...].")
        return [Pick(entry, place, keys, named) for entry in chosen]

    def report(self) -> None:
        """Warn of what the files hold that could not be read, and that the mission does without."""
        for path, skipped in self._skipped.items():
            parts = skipped + [
                f"{shown(each.name)} ({each.fault})" for each in self._read[path] if each.fault
            ]
            if parts:
                more = f"; and {len(parts) - MOST_LISTED} more" * (len(parts) > MOST_LISTED)
                warn(f"{path}: skipped {'; '.join(parts[:MOST_LISTED])}{more}.")

    def items(self, key: str, given: Any) -> list[Any]:
        """A list with a Pick for each object that it takes from a file, and its other items as they are."""
        if names_file(given):
            return self.many(key, given)
        items: list[Any] = []
        for index, item in enumerate(given):
            if not names_file(item):
                items.append(item)
            elif item.keys() & {"objects", "exclude", "longitudes"}:
                items += self.many(f"{key}[{index}]", item)
            else:
                items.append(self.one(f"{key}[{index}]", item))
        return items

    @contextmanager
    def _opened(self, place: str, keys: dict[str, Any]) -> Iterator[list[Entry]]:
        with located(place):
            path = self.folder / as_path(keys.pop("file"))
            with located(path):
                if path not in self._read:
                    self._read[path] = read_catalogue(path, self._skipped.setdefault(path, []))
                yield self._read[path]


def _check_usable(entries: list[Entry], advice: str) -> None:
    for entry in entries:
        if entry.fault:
            raise InputError(f"{shown(entry.name)}: {entry.fault}{advice}")


def _found(entries: list[Entry], keys: dict[str, Any], key: str) -> list[Entry]:
    wanted = keys.pop(key, ())
    with located(key):
        if not is_list(wanted):
            raise InputError(f"expected a list, not {shown(wanted)}. Put the names or numbers in [ ].")
        return [find(entries, each) for each in wanted]


def client_rows(items: list[Any]) -> list[Any]:
    """The list with plain keys for each Pick. Any that has no longitude is reported."""
    rows, unplaced = [], []
    for item in items:
        if not isinstance(item, Pick):
            rows.append(item)
            continue
        if "operation" not in item.keys:
            raise InputError(
                f"{item.place}: an orbit file names no operation. "
                'Write { file = "...", operation = "refuel" }.'
            )
        with item.blamed():
            longitude = _mean_longitude(item.entry) if item.entry.sources else item.entry.longitude
            keys = (_plane(item.entry) if item.entry.sources else {}) | dict(item.keys)
        with located(f"{item.place}.longitudes"):
            west, width = _arc(keys.pop("longitudes", None))
        if longitude is None:
            unplaced.append(item.entry)
        elif (longitude - west + 1e-12) % math.tau <= width + 2e-12:
            with item.blamed():
                rows.append(replace(item, keys=keys).row(longitude=f"{longitude!r} rad"))
    if unplaced:
        cause = "not geosynchronous" if unplaced[0].sources else "the longitude is blank or no number"
        raise InputError(
            f"clients: {listed(unplaced)}: {cause}. Leave them out with exclude = [...], or pick others with "
            "objects = [...]."
        )
    return rows


def _mean_longitude(entry: Entry) -> float | None:
    """At its own epoch, without the daily swing that eccentricity and inclination cause."""
    state = to_greenwich(entry.source_at(entry.epoch).state_at(entry.epoch), entry.epoch)
    orbit = osculating(state)
    if abs(math.degrees(orbit.rate - EARTH_SPIN)) * DAY > MAX_DRIFT or orbit.inclination > math.pi / 2:
        return None
    eccentric = float(orbit.eccentric_anomaly_at(0))
    mean = eccentric - orbit.eccentricity * math.sin(eccentric)
    return math.remainder(orbit.raan + orbit.arg_perigee + mean, math.tau)


def _plane(entry: Entry) -> dict[str, str]:
    """A client's inclination to the true equator, and its node's right ascension, at its own epoch."""
    orbit = osculating(to_greenwich(entry.source_at(entry.epoch).state_at(entry.epoch), entry.epoch))
    equinox = to_greenwich(np.eye(6)[0], entry.epoch)
    raan = (orbit.raan - math.atan2(equinox[1], equinox[0])) % math.tau
    return {"inclination": f"{orbit.inclination!r} rad", "raan": f"{raan!r} rad"}


def _arc(ends: object) -> tuple[float, float]:
    """The western end and the width of the arc that runs east from one longitude to another."""
    if ends is None:
        return 0.0, math.tau
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError('give the western and the eastern end, like ["-10 deg", "30 deg"].')
    west, east = (to_si(end, "longitude") for end in ends)
    return west, (east - west) % math.tau or math.tau
