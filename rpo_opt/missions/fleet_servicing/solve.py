"""Plan a fleet's work by the method that the options name."""

from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.solvers.watch import watching


def solve(mission: FleetServicing, options: Options) -> Plan:
    """Find a plan. The caller replays it."""
    with watching(options) as watch:
        if options.method_among(mission.methods) == "beam":
            from rpo_opt.missions.fleet_servicing.beam.search import solve as search
        else:
            from rpo_opt.missions.fleet_servicing.routing.method import solve as search

        return search(mission, watch)
