"""Orbit files (TLE, OMM, OPM, OEM and the UCS table), and the mission keys that name them."""
