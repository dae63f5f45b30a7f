"""Check a flight against a mission's exported file, as HiGHS reads it."""

import highspy
import numpy as np
from scipy.sparse import csc_array

import rpo_opt as rpo
from rpo_opt.missions.tour.big_m.reading import set_start
from rpo_opt.missions.tour.candidate import Candidate
from rpo_opt.solvers.backends.highs import new_highs
from rpo_opt.solvers.models.export import file_names


def read(path, **options):
    highs = new_highs(**options)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    assert highs.getNumCol() > 0
    return highs


def flight_of(plan):
    mission = plan.mission
    names = [target.name for target in mission.targets]
    burns = np.zeros((len(plan.vehicles), mission.steps, 3))
    for steps, vehicle in zip(burns, plan.vehicles, strict=True):
        for burn in vehicle.burns:
            steps[round(burn.start / mission.step) : round(burn.end / mission.step)] = burn.acceleration
    brakes = np.zeros((len(plan.vehicles), mission.steps + 1, 3))
    for index, vehicle in enumerate(plan.vehicles):
        assert not (vehicle.impulses and vehicle.visits), (
            "an impulse at a visit may be a brake or a departure"
        )
        for impulse in vehicle.impulses:
            step = round(impulse.time / mission.step)
            if step == mission.steps:
                brakes[index, step] = impulse.delta_v
            else:
                burns[index, step] = np.divide(impulse.delta_v, mission.step)
    routes = [
        [(names.index(v.target), round(v.start / mission.step)) for v in each.visits]
        for each in plan.vehicles
    ]
    return Candidate(tuple(map(tuple, routes)), burns * mission.step, brakes if brakes.any() else None)


def violation(mission, flight, tmp_path, suffix=".mps"):
    """The worst violation of any row, bound or integrality, in scaled units, and the objective in m/s."""
    model, path = mission.to_pyomo(strong=False), tmp_path / f"model{suffix}"
    rpo.export(model, path)
    set_start(model, flight)
    values = {name: item.value for item, name in file_names(model).items() if item.is_variable_type()}
    values["ONE_VAR_CONSTANT"] = 1.0
    lp = read(path).getLp()
    point, a = np.array([values[name] for name in lp.col_names_], dtype=float), lp.a_matrix_
    rows = csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, lp.num_col_)) @ point
    integers = (
        point[np.array(lp.integrality_) == highspy.HighsVarType.kInteger] if lp.integrality_ else point[:0]
    )
    excesses = [lp.row_lower_ - rows, rows - lp.row_upper_, lp.col_lower_ - point, point - lp.col_upper_]
    worst = np.concatenate([*excesses, abs(integers - integers.round())]).max()
    return float(worst), float(point @ lp.col_cost_ + lp.offset_)
