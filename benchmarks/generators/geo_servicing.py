"""Plausible campaigns: 20 to 60 clients, times the scale, spread over the belt or in a few regions."""

import numpy as np

import rpo_opt as rpo

# The needs of Verstraete's 53 clients.
NEEDS = {"observe": 2, "repair": 5, "reposition": 14, "retire": 15, "refuel": 17}


def generate(seed, scale=1):
    rng = np.random.default_rng(seed)
    count = min(max(round(rng.integers(20, 61) * scale), 2), 1000)
    visits = min(max(round(rng.integers(5, 11) * scale**0.5), 1), count, 50)
    regions = rng.choice(rng.uniform(0, 360, 4), count)
    longitudes = (regions + rng.normal(0, rng.choice([10, 40, 400]), count)) % 360
    needs = rng.choice(list(NEEDS), count, p=np.divide(list(NEEDS.values()), 53))
    # Clients that no longer keep their latitude tilt towards a common node.
    tilts = np.where(rng.random(count) < 0.3, rng.uniform(0, 6, count), rng.uniform(0, 0.1, count))
    clients = [
        {
            "name": f"client-{number}",
            "longitude": f"{longitudes[number]:.2f} deg",
            "operation": str(needs[number]),
            "inclination": f"{tilts[number]:.2f} deg",
            "raan": f"{rng.normal(70, 15):.1f} deg",
        }
        for number in range(count)
    ]
    plane_changes, paced = (rng.random(2) < 0.4).tolist()
    budget = visits * rng.uniform(13, 22) * (1 + plane_changes)
    return rpo.GeoServicing(
        clients=clients,
        visits=visits,
        grace_period=f"{rng.choice([0, 60, 120, 365])} d",
        plane_changes=plane_changes,
        drift_rates=["1 deg/d", "2 deg/d", "4 deg/d"] if paced else [],
        delta_v_budget=budget if plane_changes or paced or rng.random() < 0.5 else None,
    )
