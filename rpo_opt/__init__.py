"""Plan spacecraft rendezvous and proximity operations by optimisation."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rpo_opt.core.errors import InputError
    from rpo_opt.core.options import Progress
    from rpo_opt.core.orbit import Orbit
    from rpo_opt.core.plan import Plan
    from rpo_opt.exchange import export, load_solution
    from rpo_opt.geometry.zones import Box, Ellipsoid, Polytope, Sphere
    from rpo_opt.io.missions import from_keys, load, load_plan
    from rpo_opt.io.writers import write
    from rpo_opt.missions.assembly.animation import animate
    from rpo_opt.missions.assembly.mission import Assembly
    from rpo_opt.missions.circumnavigation.mission import Circumnavigation
    from rpo_opt.missions.cluster.lifetime.run import lifetime
    from rpo_opt.missions.cluster.mission import Cluster
    from rpo_opt.missions.fleet_servicing.mission import FleetServicing
    from rpo_opt.missions.geo_servicing.mission import Client, GeoServicing
    from rpo_opt.missions.geo_servicing.replanning import replan
    from rpo_opt.missions.observation.mission import Observation, Observer
    from rpo_opt.missions.tour.mission import Approach, Target, Tour, Truth, Vehicle
    from rpo_opt.missions.tour.verify.truth import truth_check
    from rpo_opt.planning import solve
    from rpo_opt.studies.cluster.guidance import guidance_study
    from rpo_opt.studies.cluster.search import search_cluster
    from rpo_opt.studies.compare.run import compare
    from rpo_opt.studies.dispersion.run import disperse
    from rpo_opt.studies.sun_front import sun_front
    from rpo_opt.studies.sweep.run import sweep

__all__ = [
    "Approach",
    "Assembly",
    "Box",
    "Circumnavigation",
    "Client",
    "Cluster",
    "Ellipsoid",
    "FleetServicing",
    "GeoServicing",
    "InputError",
    "Observation",
    "Observer",
    "Orbit",
    "Plan",
    "Polytope",
    "Progress",
    "Sphere",
    "Target",
    "Tour",
    "Truth",
    "Vehicle",
    "animate",
    "compare",
    "disperse",
    "export",
    "from_keys",
    "guidance_study",
    "lifetime",
    "load",
    "load_plan",
    "load_solution",
    "replan",
    "search_cluster",
    "solve",
    "sun_front",
    "sweep",
    "truth_check",
    "write",
]

# Each name is imported on first use, so that `import rpo_opt` and `rpo-opt --help` stay quick.
_HOMES = {
    "Approach": "missions.tour.mission",
    "Assembly": "missions.assembly.mission",
    "Box": "geometry.zones",
    "Circumnavigation": "missions.circumnavigation.mission",
    "Client": "missions.geo_servicing.mission",
    "Cluster": "missions.cluster.mission",
    "Ellipsoid": "geometry.zones",
    "FleetServicing": "missions.fleet_servicing.mission",
    "GeoServicing": "missions.geo_servicing.mission",
    "InputError": "core.errors",
    "Observation": "missions.observation.mission",
    "Observer": "missions.observation.mission",
    "Orbit": "core.orbit",
    "Plan": "core.plan",
    "Polytope": "geometry.zones",
    "Progress": "core.options",
    "Sphere": "geometry.zones",
    "Target": "missions.tour.mission",
    "Tour": "missions.tour.mission",
    "Truth": "missions.tour.mission",
    "Vehicle": "missions.tour.mission",
    "animate": "missions.assembly.animation",
    "compare": "studies.compare.run",
    "disperse": "studies.dispersion.run",
    "export": "exchange",
    "from_keys": "io.missions",
    "guidance_study": "studies.cluster.guidance",
    "lifetime": "missions.cluster.lifetime.run",
    "load": "io.missions",
    "load_plan": "io.missions",
    "load_solution": "exchange",
    "replan": "missions.geo_servicing.replanning",
    "search_cluster": "studies.cluster.search",
    "solve": "planning",
    "sun_front": "studies.sun_front",
    "sweep": "studies.sweep.run",
    "truth_check": "missions.tour.verify.truth",
    "write": "io.writers",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
