"""Small orbit files of invented objects."""

import json
from datetime import datetime, timedelta

import numpy as np
from scipy.integrate import solve_ivp

import rpo_opt as rpo

EPOCH = "2026-03-20T12:00:00"
STATE = np.array([6878.0, 10, 20, -0.01, 4.7, 6.0])
KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
LEO = {"tilt": 51.6, "motion": 15.2, "drag": " 10000-3"}


def summed(line):
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle(name, number, anomaly=30.0, day=79.5, tilt=0.05, motion=1.0027, drag=" 00000+0"):
    first = f"1 {number:>05}U 26001A   26{day:012.8f}  .00000000  00000+0 {drag} 0  999"
    second = f"2 {number:>05} {tilt:8.4f}  80.0000 0002000  10.0000 {anomaly:8.4f} {motion:11.8f}    1"
    return "".join(f"{line}\n" for line in (name, summed(first), summed(second)) if line)


FLEET = tle("KESTREL 1", 101) + tle("KESTREL 2 (HERON)", 102, 30.01) + tle("TUG", "A0103", 29.99, day=79.5001)
META = {"OBJECT_NAME": "KESTREL 1", "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH", "TIME_SYSTEM": "UTC"}
OMM = META | {
    "REF_FRAME": "TEME",
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPOCH": EPOCH,
    "MEAN_MOTION": 15.2,
    "ECCENTRICITY": 0.0002,
    "INCLINATION": 51.6,
    "RA_OF_ASC_NODE": 80,
    "ARG_OF_PERICENTER": 10,
    "MEAN_ANOMALY": 30,
    "NORAD_CAT_ID": 101,
    "BSTAR": 1e-4,
}
OPM = META | {"REF_FRAME": "GCRF", "EPOCH": EPOCH} | dict(zip(KEYS, STATE.tolist(), strict=True))


def kvn(kind, keys):
    return f"CCSDS_{kind}_VERS = 2.0\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())


def tags(keys):
    return "".join(f"<{key}>{value}</{key}>" for key, value in keys.items())


def xml(kind, keys, rest=""):
    return f'<{kind} xmlns="urn:ccsds"><body><segment>{tags(keys)}{rest}</segment></body></{kind}>'


OMMS = {
    "kvn": kvn("OMM", OMM),
    "xml": f"<ndm>{xml('omm', OMM)}</ndm>",
    "json": json.dumps([{key: OMM[key] for key in OMM if key not in ("REF_FRAME", "CENTER_NAME")}]),
    "csv": ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
}


def flown(state, times, push=0.0):
    """States in km under gravity with J2, and a steady push along x."""

    def rates(_, y):
        r = np.linalg.norm(y[:3])
        bulge = 1.5 * 1.08262668e-3 * (6378.137 / r) ** 2 * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        return [*y[3:], *(-398600.4418 * y[:3] / r**3 * (1 + bulge) + [push, 0, 0])]

    return solve_ivp(rates, (0, times[-1]), state, "DOP853", times, rtol=1e-13, atol=1e-12).y.T


def at(seconds):
    return (datetime.fromisoformat(EPOCH) + timedelta(seconds=float(seconds))).isoformat()


def oem(*segments, syntax="kvn"):
    """Each segment is a list of times, and the states at them."""
    parts = []
    for times, states in segments:
        meta = META | {"REF_FRAME": "GCRF", "START_TIME": at(times[0]), "STOP_TIME": at(times[-1])}
        rows = [[at(time), *map(repr, state.tolist())] for time, state in zip(times, states, strict=True)]
        if syntax == "kvn":
            lines = "".join(" ".join(row) + "\n" for row in rows)
            parts.append("META_START\n" + kvn("OEM", meta).partition("\n")[2] + f"META_STOP\n{lines}")
        else:
            vectors = (tags(dict(zip(("EPOCH", *KEYS), row, strict=True))) for row in rows)
            parts.append(tags({"segment": tags(meta) + "".join(tags({"stateVector": v}) for v in vectors)}))
    return ("CCSDS_OEM_VERS = 2.0\n{}" if syntax == "kvn" else "<oem>{}</oem>").format("".join(parts))


def tour(folder, text, **keys):
    """A tour about the object in a file of this text."""
    (folder / "data").write_text(text, encoding="utf-8")
    usual = {"kind": "tour", "duration": 3600, "step": 300, "orbit": {"file": "data"}}
    return rpo.from_keys(usual | {"vehicles": [{"name": "own", "position": [0, 100, 0]}]} | keys, folder)


def origin(folder, text, **keys):
    """That object's GCRF state, in km."""
    return tour(folder, text, **keys).orbit.inertial_state_at(0) / 1e3
