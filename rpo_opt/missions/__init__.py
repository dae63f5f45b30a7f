"""The kinds of mission, one folder each."""

from rpo_opt.core.mission import Mission
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.geo_servicing.mission import GeoServicing
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.tour.mission import Tour

KINDS: dict[str, type[Mission]] = {
    "tour": Tour,
    "circumnavigation": Circumnavigation,
    "observation": Observation,
    "fleet_servicing": FleetServicing,
    "geo_servicing": GeoServicing,
    "assembly": Assembly,
    "cluster": Cluster,
}
