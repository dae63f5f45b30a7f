"""Why a cluster has no plan, and what would be enough. Every figure offered has been solved with."""

import math
from collections.abc import Callable

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.direct.separation import extreme_distances
from rpo_opt.missions.cluster.mission import MAX_ORBITS, Cluster
from rpo_opt.missions.cluster.motion import fly
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch

# A figure is offered once a value this share below it has failed.
CLOSENESS = 0.05
MOST_THRUST = 4096.0
MOST_ORBITS = min(MAX_ORBITS, 32)
_LOOSER: dict[str, Callable[[float], int]] = {"min_distance": math.floor, "max_distance": math.ceil}


def unequal_masses(mission: Cluster) -> str | None:
    """A proof that the final masses cannot be matched, if there is a plain one."""
    if (ratios := mission.mass_ratios) is None:
        return None
    pairs = list(zip(mission.vehicles, ratios, strict=True))
    lightest, its_ratio = min(pairs, key=lambda pair: pair[0].mass / pair[1])
    for module, ratio in pairs:
        excess = module.mass - lightest.mass * ratio / its_ratio
        most = (module.burn_flow + module.dump_flow) * mission.duration
        if module.propellant is not None and module.propellant < excess - 1e-5:
            lack = f"has only {module.propellant:.6g} kg of propellant to shed."
        elif most < excess - 1e-5 and ratio != its_ratio:
            lack = f"can shed only {most:.6g} kg in the duration."
        else:
            continue
        heavy = f"{shown(module.name)} is {excess:.6g} kg heavier than"
        if ratio == its_ratio:
            return f"{heavy} {shown(lightest.name)}, but {lack}"
        return (
            f"{heavy} it may be to match the ballistic coefficient of {shown(lightest.name)}, but {lack} "
            'Match their areas to their masses, or set terminal = "approximate", which asks for equal masses.'
        )
    return None


def diagnose(mission: Cluster, watch: Watch) -> str:
    """What to change in a mission for which the direct method has found no plan."""
    problem = Problem.of(mission)
    words = _short_of_supplies(mission, problem, watch) or _limit_in_the_way(problem, watch)
    words = words or _short_of_thrust(mission, problem, watch)
    idle = [shown(module.name) for module in mission.vehicles if not module.burn_thrust]
    if not words and not watch.stopped:
        words = "More thrust, time or propellant did not help. " + (
            f"The mode of {', '.join(idle)} gives no thrust: choose another."
            if idle
            else "Bring the orbits and masses closer, or loosen the distance limits."
        )
    return " ".join(filter(None, ["No plan was found.", words, watch.reason if watch.stopped else ""]))


def rounded(value: float, way: Callable[[float], int] = math.ceil) -> float:
    """The value at three significant figures, rounded up unless another way is given."""
    if value <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{way(round(value / unit, 9)) * unit:.3g}")


def _untanked(problem: Problem) -> Problem:
    return problem.but(dry_masses=np.zeros(problem.count))


def _short_of_supplies(mission: Cluster, problem: Problem, watch: Watch) -> str:
    if not problem.dry_masses.any() or (found := direct.solve(_untanked(problem), watch)) is None:
        return ""
    tanks = _tanks(mission, problem, found, watch)
    return tanks and f"There is too little propellant: {tanks} would be enough."


def _tanks(mission: Cluster, problem: Problem, found: Manoeuvre, watch: Watch) -> str:
    """Words for the tanks that must grow for this manoeuvre, whole masses staying as they are."""
    dry, words = problem.dry_masses.copy(), []
    for k, (module, used) in enumerate(zip(mission.vehicles, found.propellant(problem), strict=True)):
        if module.propellant is not None and module.propellant < (enough := rounded(1.005 * used)):
            dry[k] = module.mass - enough
            words.append(f"propellant = {enough:g} kg for {shown(module.name)}")
    return ", ".join(words) if words and direct.solve(problem.but(dry_masses=dry), watch) else ""


def _limit_in_the_way(problem: Problem, watch: Watch) -> str:
    """The shortest pulse, or the distance limits, if a plan is found without them."""
    if problem.min_pulse and direct.solve(problem.but(min_pulse=0.0), watch):
        for halvings in range(1, 9):
            if direct.solve(
                problem.but(min_pulse=(pulse := rounded(problem.min_pulse / 2**halvings))), watch
            ):
                return f"The shortest pulse is too long: min_pulse = {pulse:g} s would do."
        return "The shortest pulse is too long: there is a plan without min_pulse."
    free = problem.but(min_distance=0.0, max_distance=math.inf)
    if not (problem.min_distance or problem.max_distance < math.inf) or not (
        found := direct.solve(free, watch)
    ):
        return ""
    least, most = extreme_distances(fly(free, found))
    asked = {"min_distance": problem.min_distance, "max_distance": problem.max_distance}
    loose = {
        "min_distance": min(problem.min_distance, 0.99 * least),
        "max_distance": max(problem.max_distance, 1.01 * most),
    }
    if not (keys := [key for key in asked if loose[key] != asked[key]]):
        return ""
    # The share of the way from the free flight's distances to those asked for, by bisection.
    share, words = 0.0, ""
    for step in (1 / 2, 1 / 4, 1 / 8, 0):
        limits = {
            key: rounded(loose[key] + (share + step) * (asked[key] - loose[key]), _LOOSER[key])
            for key in keys
        }
        if (step or not words) and direct.solve(problem.but(**limits), watch):
            share, words = share + step, " and ".join(f"{key} = {value:g} m" for key, value in limits.items())
    return words and f"The distance limits are too tight: {words} would do."


def _short_of_thrust(mission: Cluster, problem: Problem, watch: Watch) -> str:
    def stronger(factor: float) -> Problem:
        return problem.but(
            **{key: factor * getattr(problem, key) for key in ("thrusts", "burn_flows", "dump_flows")}
        )

    def longer(duration: float) -> Problem:
        return problem.but(duration=duration)

    longest = MOST_ORBITS * min(module.orbit.period for module in mission.vehicles)
    offers = []
    for changed, start, most in ((stronger, 1.0, MOST_THRUST), (longer, problem.duration, longest)):
        if (enough := _least(changed, start, most, watch)) is None:
            continue
        value, found = enough
        if changed is longer:
            offer = f"duration = {value:g} s"
        elif len(thrusts := {module.thrust for module in mission.vehicles}) == 1:
            offer = f"thrust = {value * thrusts.pop():.8g} N"
        else:
            offer = f"{value:g} times each module's thrust"
        tanks = _tanks(mission, changed(value), found, watch)
        if tanks or not problem.dry_masses.any() or direct.solve(changed(value), watch):
            offers.append(f"{offer} with {tanks}" if tanks else offer)
    if not offers:
        return ""
    return f"There is too little thrust or time: {offers[0]} would be enough" + "".join(
        [*(f", and so would {offer}" for offer in offers[1:]), "."]
    )


def _least(
    changed: Callable[[float], Problem], low: float, most: float, watch: Watch
) -> tuple[float, Manoeuvre] | None:
    """About the least value above `low` that has a plan, tanks aside, by doubling and then bisection."""
    best = None
    while not watch.stopped and (best is None or best[0] > low * (1 + CLOSENESS)):
        value = rounded(2 * low if best is None else math.sqrt(low * best[0]))
        if value > most:
            break
        if (found := direct.solve(_untanked(changed(value)), watch)) is None:
            low = value
        else:
            best = value, found
    return best
