"""From a manoeuvre to the common plan, and back."""

import math
from itertools import pairwise

import numpy as np

from rpo_opt.core import plan as common
from rpo_opt.core.errors import InputError, shown
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.problem import DumpSpan, FullBurn, Manoeuvre, Problem


def plan_of(mission: Cluster, manoeuvre: Manoeuvre, method: str = "direct") -> common.Plan:
    """The plan that flies a manoeuvre of the mission's own problem."""
    problem = Problem.of(mission)
    used = manoeuvre.propellant(problem).tolist()
    vehicles = [
        common.VehiclePlan(
            name=module.name,
            burns=tuple(
                common.Burn(start=start, end=end, thrust=(module.burn_thrust * np.array(direction)).tolist())
                for start, end, direction in manoeuvre.burns[k]
            ),
            dumps=tuple(common.Dump(start=start, end=end) for start, end in manoeuvre.dumps[k]),
            delta_v=_delta_v(problem, manoeuvre, k),
            propellant=used[k],
        )
        for k, module in enumerate(mission.vehicles)
    ]
    return common.Plan(
        mission=mission, status="feasible", objective=sum(used), method=method, vehicles=tuple(vehicles)
    )


def _delta_v(problem: Problem, manoeuvre: Manoeuvre, module: int) -> float:
    """∫ thrust / mass, exactly: the mass falls steadily between switches."""
    burns, dumps = manoeuvre.burns[module], manoeuvre.dumps[module]
    times = np.unique([time for span in burns + dumps for time in span[:2]]).tolist()
    mass, total = problem.masses[module], 0.0
    for start, end in pairwise(times):
        burning, dumping = (any(s.start <= start < s.end for s in spans) for spans in (burns, dumps))
        flow = burning * problem.burn_flows[module] + dumping * problem.dump_flows[module]
        if burning:
            total -= problem.thrusts[module] / flow * math.log1p(-flow * (end - start) / mass)
        mass -= flow * (end - start)
    return float(total)


def manoeuvre_of(plan: common.Plan) -> Manoeuvre:
    """The burns and dumps of a cluster's plan, in the order of its mission's modules."""
    if not isinstance(plan.mission, Cluster) or not plan.found:
        raise InputError("this is not a solved plan of a cluster mission. Solve one first.")
    named = {vehicle.name: vehicle for vehicle in plan.vehicles}
    for module in plan.mission.vehicles:
        if module.name not in named:
            raise InputError(f"the plan says nothing of {shown(module.name)}. Solve the mission again.")
    vehicles = [named[module.name] for module in plan.mission.vehicles]
    return Manoeuvre(
        tuple(tuple(sorted(map(_firing, vehicle.burns))) for vehicle in vehicles),
        tuple(
            tuple(sorted(DumpSpan(dump.start, dump.end) for dump in vehicle.dumps)) for vehicle in vehicles
        ),
    )


def _firing(burn: common.Burn) -> FullBurn:
    x, y, z = burn.thrust or (0.0, 0.0, 0.0)
    if not (size := math.hypot(x, y, z)):
        raise InputError(f"the burn at {burn.start:g} s has no thrust. Solve the mission again.")
    return FullBurn(burn.start, burn.end, (x / size, y / size, z / size))
