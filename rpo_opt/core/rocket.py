"""The rocket equation."""

import math

STANDARD_GRAVITY = 9.80665


def propellant(mass: float, isp: float, delta_v: float) -> float:
    """The kilograms burnt for a Δv in m/s, from the initial mass in kg and the specific impulse in s."""
    return -mass * math.expm1(-delta_v / (STANDARD_GRAVITY * isp))
