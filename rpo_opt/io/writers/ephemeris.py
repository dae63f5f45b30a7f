"""Inertial ephemerides: the CCSDS Orbit Ephemeris Message (502.0-B-2), and STK's .e file."""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.clocks import MONTHS
from rpo_opt.dynamics.gravity import propagate
from rpo_opt.io.writers.sampling import DEGREE, ends_with_impulse, stretches
from rpo_opt.io.writers.source import (
    Source,
    ccsds_header,
    ccsds_metadata,
    comments,
    inertial,
    number,
    plain,
    provenance,
)
from rpo_opt.verification.scenario import Ephemeris, Scenario

# The time between the states of the coast that shows the effect of an impulse at the very end, in seconds.
TAIL_STEP = 1.0


def segments(flown: Scenario, flight: Ephemeris) -> Iterator[tuple[Floats, Floats]]:
    """Times and inertial states, broken wherever interpolation must not cross."""
    for times, states in stretches(flown, flight):
        yield times, inertial(flown, times, states)
    if ends_with_impulse(flown, flight):
        end, tail = times[-1], TAIL_STEP * np.arange(DEGREE + 1.0)
        last = inertial(flown, end, flight.motion(np.array(flown.duration)))
        yield end + tail, propagate(last, tail[-1], flown.forces.on(flight.exposure), end).states(end + tail)


def oem(source: Source, flight: Ephemeris) -> Iterator[str]:
    """The lines of an OEM."""
    date = source.clock.text
    yield from ccsds_header("OEM", provenance(source.real, flight))
    for times, states in segments(source.real, flight):
        yield from ("", "META_START", *ccsds_metadata(flight))
        yield from (f"START_TIME = {date(times[0])}", f"STOP_TIME = {date(times[-1])}")
        yield from ("INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {DEGREE}", "META_STOP", "")
        for time, state in zip(times.tolist(), (states / 1e3).tolist(), strict=True):
            yield " ".join([date(time), *map(number, state)])


def stk(source: Source, flight: Ephemeris) -> Iterator[str]:
    """The lines of an STK ephemeris. Its times are seconds from the epoch, and ICRF has the axes of GCRF."""
    pieces, start = list(segments(source.real, flight)), source.clock.epoch
    yield "stk.v.11.0"
    yield from comments("#", [f'Vehicle "{plain(flight.part.name)}".', *provenance(source.real, flight)])
    yield from ("", "BEGIN Ephemeris", f"NumberOfEphemerisPoints {sum(len(times) for times, _ in pieces)}")
    yield f"ScenarioEpoch {start.day:02d} {MONTHS[start.month - 1]} {start:%Y %H:%M:%S.%f}"
    yield from ("InterpolationMethod Lagrange", f"InterpolationSamplesM1 {DEGREE}")
    yield from ("CentralBody Earth", "CoordinateSystem ICRF", "DistanceUnit Meters")
    edges = [*(times[0] for times, _ in pieces), pieces[-1][0][-1]]
    yield from ("BEGIN SegmentBoundaryTimes", *(f"{edge:.9f}" for edge in edges), "END SegmentBoundaryTimes")
    yield from ("", "EphemerisTimePosVel", "")
    for times, states in pieces:
        for time, state in zip(times.tolist(), states.tolist(), strict=True):
            yield " ".join([f"{time:.9f}", *map(number, state)])
    yield from ("", "END Ephemeris")
