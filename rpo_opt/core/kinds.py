"""The registry of the kinds of mission: where each keeps its data class, solver, checks and plots.

Everything is named as text and imported on first use. So a kind's data class imports none of its methods,
and reading one mission loads no other kind. The parts are:

    data                           the subclass of `Mission`
    solve(mission, options)        a plan, which the caller replays
    verify(mission, plan)          the verdict of an independent replay
    plot(mission, plan)            a figure

and, where the kind has them:

    finish(mission, plan)          amends any solver's plan before its replay
    enforce(mission, plan)         as `verify`, without slow checks that only report
    remarks(mission, plan)         labelled lines for the head of the plan's summary
    tables(mission, plan)          the tables that follow, in place of each vehicle's manoeuvres
    scenario(mission, plan, real)  the trajectories, as replayed or under nonlinear gravity
    course(mission, plan)          how a dispersion flies the plan, and its hazards
    plumes(mission, plan)          the cones of exhaust for the 3-D page
    replan(plan, ...)              the mission that is left in mid-flight
    check, pyomo, cvxpy, ...       what the data class's own methods call
"""

from collections.abc import Callable, Iterator, Mapping
from pkgutil import resolve_name
from typing import Any

# For each kind, the "module:name" of each part within `rpo_opt.missions.<kind>`. Every kind also
# has the `_USUAL` parts.
_PARTS: dict[str, dict[str, str]] = {
    "tour": {
        "data": "mission:Tour",
        "check": "validation:check_tour",
        "finish": "solve:finished",
        "enforce": "verify:enforce",
        "guarded": "solve:guarded",
        "replan": "replanning:replan",
        "tables": "verify:tables",
        "remarks": "summary:remarks",
        "scenario": "verify.scenario:scenario",
        "course": "verify.scenario:course",
        "plumes": "plots.scenes:plumes",
        "pyomo": "big_m.strong:to_pyomo",
        "cvxpy": "big_m.strong:to_cvxpy",
    },
    "circumnavigation": {
        "data": "mission:Circumnavigation",
        "remarks": "verify:remarks",
        "tables": "verify:tables",
        "scenario": "replay:scenario",
        "course": "replay:course",
    },
    "observation": {
        "data": "mission:Observation",
        "remarks": "verify:remarks",
        "scenario": "replay:scenario",
        "course": "replay:course",
    },
    "fleet_servicing": {
        "data": "mission:FleetServicing",
        "remarks": "summary:remarks",
        "tables": "summary:tables",
        "scenario": "replay:scenario",
        "course": "replay:course",
        "pyomo": "routing.model:build",
    },
    "geo_servicing": {
        "data": "mission:GeoServicing",
        "remarks": "summary:remarks",
        "tables": "summary:tables",
        "pyomo": "model:build",
        "replan": "replanning:replan",
    },
    "assembly": {
        "data": "mission:Assembly",
        "remarks": "summary:remarks",
        "tables": "summary:tables",
        "scenario": "replay:scenario",
        "course": "replay:course",
    },
    "cluster": {
        "data": "mission:Cluster",
        "finish": "summary:finished",
        "remarks": "summary:remarks",
        "tables": "summary:tables",
        "scenario": "replay:scenario",
        "cvxpy": "convex:to_cvxpy",
    },
}
_USUAL = {"solve": "solve:solve", "verify": "verify:verify", "plot": "plots:plot"}
# What serves every kind alike, within `rpo_opt`, and what the methods of `Mission` and `Plan` call.
_COMMON = {
    "rows": "io.tables.frames:entries_of",
    "states": "io.writers.tables:states_of",
    "table": "io.writers.tables:frame_of",
    "view": "io.writers.views:draw_view",
}
_REGISTERED: dict[tuple[str, str], Callable[..., Any]] = {}


def register(kind: str, **parts: Callable[..., Any]) -> None:
    """Give the parts of a kind that is defined outside the package. Mission files cannot name it."""
    _REGISTERED.update({(kind, name): function for name, function in parts.items()})


def has_part(kind: str, name: str) -> bool:
    """Whether the kind has a part of this name. Nothing is imported."""
    return (kind, name) in _REGISTERED or (kind in _PARTS and name in _USUAL | _PARTS[kind])


def part(kind: str, name: str) -> Any:
    """Import one part of a kind, such as `part("tour", "solve")`."""
    if (kind, name) in _REGISTERED:
        return _REGISTERED[kind, name]
    return resolve_name(f"rpo_opt.missions.{kind}.{(_USUAL | _PARTS[kind])[name]}")


def common(name: str) -> Any:
    """Import one of the functions that serve every kind, such as `common("table")`."""
    return resolve_name(f"rpo_opt.{_COMMON[name]}")


class _DataClasses(Mapping[str, Any]):
    def __getitem__(self, kind: str) -> Any:
        return part(kind, "data")

    def __iter__(self) -> Iterator[str]:
        return iter(_PARTS)

    def __len__(self) -> int:
        return len(_PARTS)


# Each kind's data class, by the value of the key `kind`.
KINDS = _DataClasses()
