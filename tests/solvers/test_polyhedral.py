import numpy as np
import pyomo.environ as pyo
import pytest

from rpo_opt.solvers.models.export import write_model
from rpo_opt.solvers.program.polyhedron import replace_cones
from tests.missions.tour.exported import read


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("error", [0.5, 1e-2, 1e-4, 1e-6])
def test_every_direction_is_overstated_by_at_most_the_error(tmp_path, size, error):
    model = pyo.ConcreteModel()
    model.x, model.t = pyo.Var(range(size)), pyo.Var(domain=pyo.NonNegativeReals)
    model.cone = pyo.Constraint(expr=sum(x**2 for x in model.x.values()) <= model.t**2)
    model.least = pyo.Objective(expr=model.t)
    replace_cones(model, error)
    write_model(model, tmp_path / "cone.lp")
    highs = read(tmp_path / "cone.lp", primal_feasibility_tolerance=1e-10)
    columns = np.array([highs.getColByName(f"x({axis})")[1] for axis in range(size)], dtype=np.int32)
    excesses = []
    for direction in [*np.eye(size), *-np.eye(size), *np.random.default_rng(0).normal(size=(100, size))]:
        highs.changeColsBounds(size, columns, direction, direction)
        highs.run()
        excesses.append(highs.getObjectiveValue() / np.linalg.norm(direction) - 1)
    assert -1e-9 <= min(excesses) <= max(excesses) <= error
    # No finer, and so no larger, than it need be.
    assert size == 1 or max(excesses) > error / 8
