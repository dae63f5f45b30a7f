"""The CCSDS Orbit Parameter Message (502.0-B-2): a vehicle's first state, and its manoeuvres."""

from collections.abc import Iterator, Sequence

import numpy as np

from rpo_opt.io.orbits.messages import STATE_KEYS
from rpo_opt.io.writers.firings import Firing
from rpo_opt.io.writers.source import Source, ccsds_header, ccsds_metadata, inertial, number, provenance
from rpo_opt.io.writers.steering import steered
from rpo_opt.verification.scenario import Ephemeris

NO_MASS = (
    "The mission gives a vehicle no mass, so its OPM has no MASS, and each MAN_DELTA_MASS is 0. "
    "The standard requires a MASS with manoeuvres, so a reader may refuse the file. Give it a mass."
)


def opm(source: Source, flight: Ephemeris) -> Iterator[str]:
    """The lines of an OPM. The state precedes any impulse at time zero."""
    flown, date = source.real, source.clock.text
    manoeuvres, allowance = steered(flown, flight)
    remarks = [*provenance(flown, flight), *_conventions(manoeuvres, allowance)]
    source.notes.append(
        f"Flown as an OPM gives them, the manoeuvres add at most {allowance:.2g} m to a miss."
    )
    mass = flight.engine.mass if flight.engine else flight.mass
    if manoeuvres and mass is None:
        remarks.append(NO_MASS)
        source.notes.append(NO_MASS)
    yield from (*ccsds_header("OPM", remarks), "", *ccsds_metadata(flight), "", f"EPOCH = {date(0)}")
    for key, value in zip(
        STATE_KEYS, inertial(flown, np.zeros(()), np.array(flight.start)) / 1e3, strict=True
    ):
        yield f"{key} = {number(value)} [{'km/s' if 'DOT' in key else 'km'}]"
    if mass:
        yield from ("", f"MASS = {number(mass)} [kg]")
    if flight.light:
        yield f"SOLAR_RAD_AREA = {number(flight.light[0])} [m**2]"
        yield f"SOLAR_RAD_COEFF = {number(flight.light[1])}"
    if flight.drag:
        yield from (f"DRAG_AREA = {number(flight.drag[0])} [m**2]", f"DRAG_COEFF = {number(flight.drag[1])}")
    for firing in manoeuvres:
        yield from ("", f"MAN_EPOCH_IGNITION = {date(firing.start)}")
        yield f"MAN_DURATION = {round(firing.end, 9) - round(firing.start, 9):.9f} [s]"
        yield from (f"MAN_DELTA_MASS = {number(-firing.used)} [kg]", "MAN_REF_FRAME = GCRF")
        for axis, value in enumerate(firing.delta_v / 1e3, 1):
            yield f"MAN_DV_{axis} = {number(value)} [km/s]"


def _conventions(manoeuvres: Sequence[Firing], allowance: float) -> Iterator[str]:
    kinds = {firing.kind for firing in manoeuvres}
    yield f"Flown as written here, each miss is as stated to within {allowance:.2g} m."
    if "burn" in kinds:
        yield "A manoeuvre with a duration is fixed in inertial axes. Hold its thrust or its acceleration."
    if "thrust" in kinds:
        yield "A manoeuvre has a constant thrust, fixed in inertial axes, and a constant flow of mass."
    if "dump" in kinds:
        yield "A manoeuvre with no change of velocity is a dump, which only sheds mass."
