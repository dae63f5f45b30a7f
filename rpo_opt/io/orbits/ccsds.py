"""What the segments of an OMM, an OPM or an OEM mean."""

import math

import numpy as np
from sgp4.api import WGS72, Satrec

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.dynamics.clocks import check_system, read_instant, utc_days
from rpo_opt.dynamics.earth_frames import check_frame
from rpo_opt.io.orbits.messages import STATE_KEYS, Segment, read_number
from rpo_opt.io.orbits.sources import Entry, Ephemeris, MeanElements, StateVector, catalogue_number
from rpo_opt.io.orbits.tle import check_theory

# Days from SGP4's origin of time, 1949-12-31 00:00, to 2000-01-01 12:00.
_SGP4_ORIGIN = 18263.5
# A last line may fall short of STOP_TIME by rounding, in seconds.
_ROUNDING = 1.0


def read_segment(segment: Segment) -> Entry:
    """The object that a segment describes."""
    readers = {"OMM": _mean_elements, "OPM": _state_vector, "OEM": _ephemeris}
    with located(segment.place):
        if segment.kind not in readers:
            raise InputError(
                f"a message of type {shown(segment.kind)} cannot be read. Give an OMM, OPM or OEM."
            )
        if (centre := segment.text("CENTER_NAME")).upper() != "EARTH":
            raise InputError(f"the centre is {shown(centre)}, and only Earth orbits can be planned.")
        frame, system = check_frame(segment.text("REF_FRAME")), check_system(segment.text("TIME_SYSTEM"))
        source = readers[segment.kind](segment, frame, system)
        digits, designator = segment.text("NORAD_CAT_ID", ""), segment.text("OBJECT_ID", "")
        number = catalogue_number(digits)
        return Entry(segment.text("OBJECT_NAME", digits or designator or None), number, designator, (source,))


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
    if frame != "TEME" or "REF_FRAME_EPOCH" in segment.values:
        raise InputError(f"SGP4's elements are in TEME of date, but the file says {frame}. Check its source.")
    check_theory(segment.text("EPHEMERIS_TYPE", ""))
    epoch = _instant(segment, "EPOCH", system)
    motion, e, drag = map(segment.number, ("MEAN_MOTION", "ECCENTRICITY", "BSTAR"))
    angles = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    perigee, tilt, anomaly, node = (math.radians(segment.number(key) % 360) for key in angles)
    if not (0.01 < motion < 20 and 0 <= e < 1 and tilt <= math.pi):
        raise InputError("MEAN_MOTION, ECCENTRICITY and INCLINATION give no Earth orbit. Check them.")
    record, days, rate = Satrec(), utc_days(epoch) + _SGP4_ORIGIN, motion * math.tau / 1440
    # SGP4 uses neither the catalogue number nor the mean motion's derivatives.
    record.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, e, perigee, tilt, anomaly, rate, node)
    return MeanElements(epoch, record)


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
    if not instants or instants[-1] < _instant(segment, "STOP_TIME", system) - _ROUNDING:
        raise InputError("the states end before STOP_TIME. Check that the file is whole.")
    start = max(instants[0], _instant(segment, "USEABLE_START_TIME", system, instants[0]))
    end = min(instants[-1], _instant(segment, "USEABLE_STOP_TIME", system, instants[-1]))
    if start > end:
        raise InputError("no state lies from USEABLE_START_TIME to USEABLE_STOP_TIME. Check those times.")
    return Ephemeris(start, end, instants, 1e3 * np.array(states), frame, _frozen_at(segment, system))
