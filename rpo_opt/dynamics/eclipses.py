"""When the origin of RTN is in the Earth's shadow, penumbra included."""

from collections.abc import Callable
from datetime import datetime

import numpy as np
from scipy.optimize import brentq

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics.sun import shadow_depth

# In radians of orbit. A shorter eclipse only grazes the penumbra, and may go unlisted.
SAMPLING = 0.004
MAX_SAMPLES = 500_000
MOST_LISTED = 4

Origin = Callable[[Floats], Floats]


def eclipses(
    orbit: Orbit, epoch: datetime, duration: float, origin: Origin | None = None
) -> list[tuple[float, float]]:
    """Each eclipse's start and end. `origin` gives inertial states, where two-body motion does not."""

    def depth(times: Floats) -> Floats:
        return shadow_depth(epoch, times, (origin or orbit.inertial_state_at)(times)[..., :3])

    times = np.linspace(0, duration, min(int(orbit.peak_rate * duration / SAMPLING) + 2, MAX_SAMPLES))
    dark = depth(times) > 0
    edges = [
        brentq(lambda time: float(depth(np.asarray(time))), times[index], times[index + 1], xtol=1e-3)
        for index in np.flatnonzero(np.diff(dark))
    ]
    edges = [0.0] * int(dark[0]) + edges + [duration] * int(dark[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))


def eclipse_remarks(
    orbit: Orbit, epoch: datetime | None, duration: float, origin: Origin | None = None
) -> list[tuple[str, str]]:
    """Lines for a plan's summary; none without an epoch."""
    if epoch is None:
        return []
    spans = eclipses(orbit, epoch, duration, origin)
    text = ", ".join(f"{start:.0f} to {end:.0f} s" for start, end in spans[:MOST_LISTED])
    if len(spans) > MOST_LISTED:
        text += (
            f" and {len(spans) - MOST_LISTED} more, {sum(end - start for start, end in spans):.0f} s in all"
        )
    return [
        ("Epoch", epoch.isoformat().replace("+00:00", "Z")),
        ("Eclipses", f"the origin is in the Earth's shadow from {text}" if spans else "none at the origin"),
    ]
