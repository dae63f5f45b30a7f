"""The outer search on cluster_three, against the mission's own shifts and timing. Times are CPU seconds."""

import time

from measure import figure, header, row, shipped

import rpo_opt as rpo

DAY = 86400
SHIFTS = {"time_shift": (-1, 1), "raan_shift": ("-0.1 deg", "0.1 deg")}
TIMING = {"start": (0, 3000), "duration": (4000, 9000)}


def main():
    wide = shipped("cluster_three").replace(terminal="approximate")
    narrow = rpo.Cluster(**dict(wide) | {"max_distance": "35 km"})
    own = {"start": (0, 0), "evaluations": 4}
    header("Objective", "Searched", "Most distance (km)", "Propellant (g)", "Coast (d)", "CPU (s)")
    for mission, objective, searched, keys in (
        (wide, "propellant", "nothing", own),
        (wide, "propellant", "shifts", SHIFTS),
        (wide, "propellant", "shifts and timing", SHIFTS | TIMING),
        (narrow, "coast", "nothing", own),
        (narrow, "coast", "shifts", SHIFTS | {"evaluations": 60}),
    ):
        began = time.process_time()
        plan = rpo.search_cluster(mission, objective, **keys)
        spent = time.process_time() - began
        grams, days = (1e3 * plan.objective, plan.details["coast"] / DAY) if plan.found else (None, None)
        most = f"{mission.max_distance / 1e3:g}"
        row(objective, searched, most, figure(grams, ".1f"), figure(days, ".1f"), f"{spent:.0f}")


if __name__ == "__main__":
    main()
