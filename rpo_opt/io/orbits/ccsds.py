"""What the segments of an OMM, an OPM or an OEM mean."""

import math

import numpy as np
from sgp4.api import WGS72, Satrec

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.dynamics.clocks import check_system, read_instant, utc_days
from rpo_opt.dynamics.earth_frames import check_frame
from rpo_opt.io.orbits.formats import READABLE
from rpo_opt.io.orbits.messages import COVARIANCE_EPOCH, STATE_KEYS, Segment, read_number
from rpo_opt.io.orbits.sources import (
    Entry,
    Ephemeris,
    MeanElements,
    Source,
    StateVector,
    Unusable,
    catalogue_number,
    check_centre,
)
from rpo_opt.io.orbits.tle import check_theory

# Days from SGP4's origin of time, 1949-12-31 00:00, to 2000-01-01 12:00.
_SGP4_ORIGIN = 18263.5
# A last line may fall short of STOP_TIME by rounding, in seconds.
_ROUNDING = 1.0


def read_segment(segment: Segment) -> Entry:
    """The object that a segment describes. If it cannot be read, its source says why when it is used."""
    name, digits, designator = (
        segment.values.get(key, [""])[0] for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID")
    )
    try:
        source = _source(segment)
    except InputError as error:
        source = Unusable(0.0, str(error), is_element_set=segment.kind == "OMM")
    name = name or digits or designator or "UNKNOWN"
    return Entry(name, catalogue_number(digits), designator, (source,), message=segment.message)


def _source(segment: Segment) -> Source:
    readers = {"OMM": _mean_elements, "OPM": _state_vector, "OEM": _ephemeris}
    if segment.kind not in readers:
        raise InputError(f"a CCSDS message of type {shown(segment.kind)} cannot be read. Give a {READABLE}.")
    if segment.fault:
        raise InputError(segment.fault)
    with located(segment.place):
        for key in ("OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID"):
            segment.text(key, "")
        check_centre(segment.text("CENTER_NAME"))
        frame, system = check_frame(segment.text("REF_FRAME")), check_system(segment.text("TIME_SYSTEM"))
        return readers[segment.kind](segment, frame, system)


def _instant(segment: Segment, key: str, system: str, default: float | None = None) -> float:
    if default is not None and key not in segment.values:
        return default
    text = segment.text(key)
    with located(key):
        return read_instant(text, system)


def _frozen_at(segment: Segment, system: str) -> float | None:
    return _instant(segment, "REF_FRAME_EPOCH", system) if "REF_FRAME_EPOCH" in segment.values else None


def _mean_elements(segment: Segment, frame: str, system: str) -> MeanElements:
    if (theory := segment.text("MEAN_ELEMENT_THEORY")).upper() not in ("SGP4", "SGP/SGP4", "SDP4", "TLE"):
        raise InputError(
            f"mean elements of the theory {shown(theory)} cannot be flown. Give SGP4's, or an OPM."
        )
    epoch = _instant(segment, "EPOCH", system)
    if frame != "TEME" or abs(_instant(segment, "REF_FRAME_EPOCH", system, epoch) - epoch) > _ROUNDING:
        said = frame if frame != "TEME" else "that of another REF_FRAME_EPOCH"
        raise InputError(f"SGP4's elements are in TEME of date, but the file says {said}. Check its source.")
    check_theory(segment.text("EPHEMERIS_TYPE", ""))
    motion, e, drag = map(segment.number, ("MEAN_MOTION", "ECCENTRICITY", "BSTAR"))
    angles = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    perigee, tilt, anomaly, node = (math.radians(segment.number(key) % 360) for key in angles)
    if not (0.01 < motion < 20 and 0 <= e < 1 and tilt <= math.pi):
        raise InputError("MEAN_MOTION, ECCENTRICITY and INCLINATION give no Earth orbit. Check them.")
    record, days, rate = Satrec(), utc_days(epoch) + _SGP4_ORIGIN, motion * math.tau / 1440
    # SGP4 uses neither the catalogue number nor the mean motion's derivatives.
    record.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, e, perigee, tilt, anomaly, rate, node)
    with located("DECAY_DATE"):
        day = segment.text("DECAY_DATE", "")[:10]
        decay = (
            math.inf if day.lower() in ("", "null", "none", "nan") else read_instant(f"{day}T00:00:00", "UTC")
        )
    return MeanElements(epoch, record, decay)


def _state_vector(segment: Segment, frame: str, system: str) -> StateVector:
    starts = [read_instant(text, system) for text in segment.values.get("MAN_EPOCH_IGNITION", [])]
    lengths = [read_number(text) for text in segment.values.get("MAN_DURATION", [])]
    if len(starts) != len(lengths):
        raise InputError("each manoeuvre needs MAN_EPOCH_IGNITION and MAN_DURATION. Add what is missing.")
    manoeuvres = tuple((start, start + length) for start, length in zip(starts, lengths, strict=True))
    state = 1e3 * np.array([segment.number(key) for key in STATE_KEYS])
    return StateVector(
        _instant(segment, "EPOCH", system), state, frame, _frozen_at(segment, system), manoeuvres
    )


def _ephemeris(segment: Segment, frame: str, system: str) -> Ephemeris:
    instants: list[float] = []
    states = []
    for place, words in segment.lines:
        with located(place):
            if len(words) not in (7, 10):
                raise InputError("expected a time, a position and a velocity. Check that the line is whole.")
            instants.append(read_instant(words[0], system))
            states.append([read_number(word) for word in words[1:7]])
            if len(instants) > 1 and instants[-1] < instants[-2]:
                raise InputError("its time is before that of the line above. Put the lines in order.")
    # STOP_TIME covers the covariances too.
    covered = [read_instant(text, system) for text in segment.values.get(COVARIANCE_EPOCH, [])]
    if not instants or max([instants[-1], *covered]) < _instant(segment, "STOP_TIME", system) - _ROUNDING:
        raise InputError("the states end before STOP_TIME. Check that the file is whole.")
    start = max(instants[0], _instant(segment, "USEABLE_START_TIME", system, instants[0]))
    end = min(instants[-1], _instant(segment, "USEABLE_STOP_TIME", system, instants[-1]))
    if start > end:
        raise InputError("no state lies from USEABLE_START_TIME to USEABLE_STOP_TIME. Check those times.")
    return Ephemeris(start, end, instants, 1e3 * np.array(states), frame, _frozen_at(segment, system))
