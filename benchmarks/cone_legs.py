"""A tour whose legs are cone programs, against its linear twin. Each time is the best of five."""

from measure import header, row, shipped

import rpo_opt as rpo


def best(name):
    return min((rpo.solve(shipped(name)) for _ in range(5)), key=lambda plan: plan.solve_time)


if __name__ == "__main__":
    header("Mission", "Δv, m/s", "Time, s", "Ratio")
    plans = {name: best(name) for name in ("rendezvous_one", "rendezvous_weak_thruster")}
    for name, plan in plans.items():
        ratio = plan.solve_time / plans["rendezvous_one"].solve_time
        row(f"`{name}`", f"{plan.objective:.6f}", f"{plan.solve_time:.3f}", f"{ratio:.1f}")
