"""A cluster's plan as flown, for the writers of files."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.flown import Engine, Flight, Flown, Motion
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import WITH_J2
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replayed import Replay, shifted
from rpo_opt.verification.flying import end_miss


def flown(mission: Cluster, plan: Plan, real: bool) -> Flown:
    """The replay is nonlinear already. The RTN origin is the module that carries the payload."""
    replay = Replay(mission, plan)

    def origin(times: Floats) -> Floats:
        return replay.states(0, times)[..., :6]

    def relative(index: int) -> Motion:
        def motion(times: Floats) -> Floats:
            chief = origin(times)
            offsets = replay.states(index, times)[..., :6] - chief
            return np.asarray((rtn_matrices(chief, j2=True) @ offsets[..., None])[..., 0])

        return motion

    flights, misses, model = [], [], str(WITH_J2)
    for index, (module, part) in enumerate(zip(mission.vehicles, replay.parts, strict=True)):
        engine = Engine(module.mass, module.isp, burn_flow=module.burn_flow, dump_flow=module.dump_flow)
        motion, drag = relative(index), (module.area, module.drag_coefficient)
        flights.append(Flight(part, motion(np.zeros(())).tolist(), motion, engine, drag))
        wanted = shifted(replay.finals[0], module.time_shift, module.raan_shift)
        misses.append(end_miss(part.name, mission.duration, replay.finals[index, :6] - wanted))
    if mission.density:
        model += f", with drag in still air of {mission.density!r} kg/m^3"
    return Flown(mission.duration, model, WITH_J2, origin, flights, misses=misses[1:])
