"""A circumnavigation's plan as flown, for the writers of files."""

import numpy as np

from rpo_opt.core.flown import Flight, Flown, Motion
from rpo_opt.core.plan import Plan
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.replayed import Replay
from rpo_opt.verification.flying import Model, end_miss


def flown(mission: Circumnavigation, plan: Plan, real: bool) -> Flown:
    """A dwell's miss is the distance from the replayed ellipse, carried along with the real object."""
    model = Model(mission.orbit, mission.duration, real or mission.dynamics == "two-body")
    start, replay = mission.vehicles[0].state, Replay(mission, plan)
    flight = Flight(replay.part, start, model.motion(start, replay.part))
    targets = {each.name: model.motion(each.state) for each in mission.targets}

    def ellipse(name: str) -> Motion:
        return lambda at: replay.vehicle.states(at) - replay.objects[name].states(at) + targets[name](at)

    misses = [model.miss(flight, visit, ellipse(visit.target)) for visit in replay.visits]
    end = np.array(mission.duration)
    misses.append(end_miss(replay.part.name, mission.duration, flight.motion(end) - start))
    return model.flown([flight], targets, misses=misses if real else ())
