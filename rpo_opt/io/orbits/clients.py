"""GEO clients from a catalogue or the UCS table."""

import math
from dataclasses import replace
from typing import Any

from rpo_opt.core.errors import InputError, located
from rpo_opt.core.units import to_si
from rpo_opt.dynamics.clocks import DAY
from rpo_opt.dynamics.earth_frames import EARTH_SPIN, to_greenwich
from rpo_opt.io.orbits.catalogue import listed
from rpo_opt.io.orbits.picks import Pick
from rpo_opt.io.orbits.sources import Entry, osculating

# An object that drifts faster, in degrees a day, has no longitude to speak of. A graveyard orbit drifts 4.
MAX_DRIFT = 10.0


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
        keys = dict(item.keys)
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


def _arc(ends: object) -> tuple[float, float]:
    """The western end and the width of the arc that runs east from one longitude to another."""
    if ends is None:
        return 0.0, math.tau
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError('give the western and the eastern end, like ["-10 deg", "30 deg"].')
    west, east = (to_si(end, "longitude") for end in ends)
    return west, (east - west) % math.tau or math.tau
