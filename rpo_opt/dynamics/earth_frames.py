"""From the frames of orbit files to GCRF, by the IAU 2006/2000A precession and nutation (ERFA)."""

import re

import erfa
import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.units import DAY
from rpo_opt.dynamics.clocks import J2000, earth_orientation, terrestrial, utc_days
from rpo_opt.dynamics.forces import EARTH_SPIN

FRAMES = ("GCRF", "EME2000", "TEME", "TOD", "MOD", "ITRF")

# About the Earth's centre, ICRF has the axes of GCRF. The ITRF's realisations agree to centimetres.
_ALIASES = {r"[GI]CRF\d?": "GCRF", "J2000": "EME2000", r"ITRF[-_ ]?(\d\d|\d{4})": "ITRF"}


def check_frame(name: str) -> str:
    """Which of `FRAMES` a file means."""
    frame = next((to for alias, to in _ALIASES.items() if re.fullmatch(alias, name.upper())), name.upper())
    if frame not in FRAMES:
        raise InputError(f"the frame {shown(name)} cannot be converted. Use {', '.join(FRAMES)}.")
    return frame


def to_gcrf(state: Floats, frame: str, instant: float, frozen_at: float | None = None) -> Floats:
    """The GCRF state (6,) of one in a frame of `FRAMES`. A frame of date may be `frozen_at` another date."""
    vectors = state.reshape(2, 3)
    if frame == "ITRF":
        lead, x, y = earth_orientation(instant, "The frame ITRF")
        position, velocity = vectors @ erfa.pom00(x, y, erfa.sp00(*terrestrial(instant)))
        vectors = np.array([position, velocity + np.cross([0, 0, EARTH_SPIN], position)])
        axes = _turning_axes(instant, (instant + lead) / DAY)
    else:
        axes = _axes(frame, instant if frozen_at is None else frozen_at)
    return np.asarray(vectors @ axes).ravel()


def to_greenwich(state: Floats, instant: float) -> Floats:
    """A GCRF state (6,) in the axes that the Earth has at that instant, to 0.004°. It stays inertial."""
    return np.asarray(state.reshape(2, 3) @ _turning_axes(instant, utc_days(instant)).T).ravel()


def _turning_axes(instant: float, ut1_days: float) -> Floats:
    return np.asarray(erfa.rz(erfa.era00(J2000, ut1_days), erfa.c2i06a(*terrestrial(instant))))


def _axes(frame: str, instant: float) -> Floats:
    """The frame's axes in GCRF, as rows."""
    if frame == "GCRF":
        return np.eye(3)
    if frame == "TEME":
        # TEME lies the 1982 sidereal time behind Greenwich. UT1 cancels.
        days = utc_days(instant)
        return np.asarray(erfa.rz(-erfa.gmst82(J2000, days), _turning_axes(instant, days)))
    if frame == "EME2000":
        return np.asarray(erfa.bp06(J2000, 0.0)[0])
    return np.asarray({"TOD": erfa.pnm06a, "MOD": erfa.pmat06}[frame](*terrestrial(instant)))
