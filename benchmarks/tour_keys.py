"""The keys that shape a tour's burns, visits and objective, each beside the same tour without it."""

import numpy as np
from measure import figure, header, row, shipped

import rpo_opt as rpo

SECONDS = 10


def varied(mission, vehicle=(), target=(), **keys):
    vehicles = [each.model_dump(mode="json") | dict(vehicle) for each in mission.vehicles]
    targets = [each.model_dump(mode="json") | dict(target) for each in mission.targets]
    return mission.replace(vehicles=vehicles, targets=targets, **keys)


def six_viewpoints():
    points = 100 * np.vstack([np.eye(3), -np.eye(3)])
    return rpo.Tour(
        duration="90 min",
        step="90 s",
        orbit={"semi_major_axis": "6778 km"},
        vehicles=[{"name": "inspector", "position": [0, -300, 0], "max_acceleration": 0.05}],
        targets=[{"name": f"view {index}", "position": point} for index, point in enumerate(points)],
        keep_out=[{"shape": "sphere", "radius": 60}],
    )


if __name__ == "__main__":
    quiet = {"vehicle": {"no_burn": [[2400, 4200]]}}
    studies = {
        "`inspection_one_sampled`": (
            shipped("inspection_one_sampled"),
            {
                "`no_burn` for 30 min": quiet,
                "`max_burns = 24`": {"vehicle": {"max_burns": 24}},
                "`max_burns = 16`": {"vehicle": {"max_burns": 16}},
                "`min_coast = 180`": {"vehicle": {"min_coast": 180}},
                '`minimize = "time"`': {"minimize": "time"},
                "`reward = 6`": {"target": {"reward": 6}},
            },
        ),
        "`rendezvous_two`": (shipped("rendezvous_two"), {"`no_burn` for 30 min": quiet}),
        "Six viewpoints round a sphere": (six_viewpoints(), {"`stop = false`": {"target": {"stop": False}}}),
    }
    header("Mission", "Key", "Objective", "Gap", "Time, s", "Ratio")
    for name, (mission, changes) in studies.items():
        plans = {
            key: rpo.solve(varied(mission, **change), time_limit=SECONDS)
            for key, change in {"none": {}, **changes}.items()
        }
        for key, plan in plans.items():
            objective = f"{figure(plan.objective, '.6g')} {plan.mission.objective_unit}"
            ratio = plan.solve_time / plans["none"].solve_time
            row(
                name * (key == "none"),
                key,
                objective,
                figure(plan.gap, ".2%"),
                f"{plan.solve_time:.1f}",
                f"{ratio:.1f}",
            )
