"""Campaigns of growing size by the exact method, and the shipped ones by the other methods."""

import random
import sys
import time

from measure import alone, figure, header, row, shipped

import rpo_opt as rpo

LIMIT = 30
# The needs of Verstraete's 53 clients.
NEEDS = {"observe": 2, "repair": 5, "reposition": 14, "retire": 15, "refuel": 17}


def drawn(count, **keys):
    rng = random.Random(count)
    needs = rng.choices(list(NEEDS), list(NEEDS.values()), k=count)
    clients = [
        {"name": f"c{number}", "longitude": f"{rng.uniform(0, 360):.2f} deg", "operation": need}
        for number, need in enumerate(needs)
    ]
    return rpo.GeoServicing(**{"clients": clients, "visits": 10, "grace_period": "120 d"} | keys)


def cases():
    nineteen, fifty_three = shipped("campaign_nineteen"), shipped("campaign_fifty_three")
    return [
        ("`campaign_nineteen`", nineteen, "exact"),
        ("`campaign_fifty_three`", fifty_three, "exact"),
        ("The same on 70 m/s", fifty_three.model_copy(update={"delta_v_budget": 70.0}), "exact"),
        ("The same with 20 visits", fifty_three.model_copy(update={"visits": 20}), "exact"),
        ("150 random clients", drawn(150), "exact"),
        ("500 random clients", drawn(500), "exact"),
        ("`campaign_nineteen`", nineteen, "genetic"),
        ("`campaign_fifty_three`", fifty_three, "genetic"),
        ("`campaign_nineteen`", nineteen, "big-m"),
    ]


def timed(number):
    _, mission, method = cases()[number]
    start = time.process_time()
    plan = rpo.solve(mission, method=method, time_limit=LIMIT)
    return plan.status, plan.objective, plan.gap, time.process_time() - start


def main():
    header("Mission", "Method", "Status", "Value (USD)", "Gap", "CPU time (s)", "Memory (MB)")
    for number in map(int, sys.argv[1:] or range(len(cases()))):
        name, _, method = cases()[number]
        (status, value, gap, seconds), memory = alone(timed, number)
        row(
            name, method, status, figure(value, ",.0f"), figure(gap, ".2%"), f"{seconds:.1f}", f"{memory:.0f}"
        )


if __name__ == "__main__":
    main()
