"""Plan spacecraft rendezvous and proximity operations by optimisation.

Describe a mission with `load` or with a class such as `Tour`, and `solve` it for a `Plan`:

    import rpo_opt as rpo

    plan = rpo.solve(rpo.load("models/inspection_one.toml"))
    print(plan)
    plan.plot("plan.png")

Numbers are in SI units, or are text with a unit. Positions are in RTN: radial, along-track and normal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    # isort: off
    from rpo_opt.core.errors import InputError as InputError
    from rpo_opt.core.options import Progress as Progress
    from rpo_opt.core.orbit import Orbit as Orbit
    from rpo_opt.core.plan import Plan as Plan
    from rpo_opt.exchange import export as export, load_solution as load_solution
    from rpo_opt.geometry.zones import (
        Box as Box,
        Ellipsoid as Ellipsoid,
        Polytope as Polytope,
        Sphere as Sphere,
    )
    from rpo_opt.io.missions import from_keys as from_keys, load as load, load_plan as load_plan
    from rpo_opt.io.writers import write as write
    from rpo_opt.missions.assembly.animation import animate as animate
    from rpo_opt.missions.assembly.mission import Assembly as Assembly
    from rpo_opt.missions.circumnavigation.mission import Circumnavigation as Circumnavigation
    from rpo_opt.missions.cluster.lifetime.run import lifetime as lifetime
    from rpo_opt.missions.cluster.mission import Cluster as Cluster
    from rpo_opt.missions.fleet_servicing.mission import FleetServicing as FleetServicing
    from rpo_opt.missions.geo_servicing.mission import Client as Client, GeoServicing as GeoServicing
    from rpo_opt.planning import replan as replan
    from rpo_opt.missions.observation.mission import Observation as Observation, Observer as Observer
    from rpo_opt.missions.tour.mission import (
        Approach as Approach,
        Target as Target,
        Tour as Tour,
        Truth as Truth,
        Vehicle as Vehicle,
    )
    from rpo_opt.missions.tour.verify.truth import truth_check as truth_check
    from rpo_opt.planning import solve as solve
    from rpo_opt.studies.cluster.guidance import guidance_study as guidance_study
    from rpo_opt.studies.cluster.search import search_cluster as search_cluster
    from rpo_opt.studies.compare.run import compare as compare
    from rpo_opt.studies.dispersion.run import disperse as disperse
    from rpo_opt.studies.sun_front import sun_front as sun_front
    from rpo_opt.studies.survey.run import survey as survey
    from rpo_opt.studies.sweep.run import sweep as sweep

# isort: on
__version__ = "0.1.0"

# Each name is imported on first use, so that `import rpo_opt` and `rpo-opt --help` stay quick.
_MODULES = {
    "core.errors": "InputError",
    "core.options": "Progress",
    "core.orbit": "Orbit",
    "core.plan": "Plan",
    "exchange": "export load_solution",
    "geometry.zones": "Box Ellipsoid Polytope Sphere",
    "io.missions": "from_keys load load_plan",
    "io.writers": "write",
    "missions.assembly.animation": "animate",
    "missions.assembly.mission": "Assembly",
    "missions.circumnavigation.mission": "Circumnavigation",
    "missions.cluster.lifetime.run": "lifetime",
    "missions.cluster.mission": "Cluster",
    "missions.fleet_servicing.mission": "FleetServicing",
    "missions.geo_servicing.mission": "Client GeoServicing",
    "missions.observation.mission": "Observation Observer",
    "missions.tour.mission": "Approach Target Tour Truth Vehicle",
    "missions.tour.verify.truth": "truth_check",
    "planning": "replan solve",
    "studies.cluster.guidance": "guidance_study",
    "studies.cluster.search": "search_cluster",
    "studies.compare.run": "compare",
    "studies.dispersion.run": "disperse",
    "studies.sun_front": "sun_front",
    "studies.survey.run": "survey",
    "studies.sweep.run": "sweep",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
