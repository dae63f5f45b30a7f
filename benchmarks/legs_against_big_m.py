"""LeValley's four missions by `legs`, and by Big-M on HiGHS with 100 times as long to close a 1% gap."""

from measure import alone, figure, header, row, shipped

import rpo_opt as rpo

MISSIONS = ("inspection_one_sampled", "inspection_two_sampled", "rendezvous_one", "rendezvous_two")
HANDICAP = 100


def main():
    # The first solve after installation compiles, which takes memory that no later one needs.
    alone(rpo.solve, shipped("inspection_small_sampled"))
    header("Mission", "Method", "Time, s", "Δv, m/s", "Bound, m/s", "Gap", "Memory, MB")
    for name in MISSIONS:
        mission = shipped(name)
        legs = alone(rpo.solve, mission, method="legs")
        big_m = alone(rpo.solve, mission, method="big-m", gap=0.01, time_limit=HANDICAP * legs[0].solve_time)
        for plan, memory in (legs, big_m):
            figures = figure(plan.objective, ".4f"), figure(plan.bound, ".4f"), figure(plan.gap, ".2%")
            row(f"`{name}`", f"`{plan.method}`", f"{plan.solve_time:.2f}", *figures, f"{memory:.0f}")


if __name__ == "__main__":
    main()
