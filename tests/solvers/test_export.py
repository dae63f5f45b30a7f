import pyomo.environ as pyo
import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.solvers.models.export import file_names, write_model
from tests.missions.tour.exported import read

FORMATS = pytest.mark.parametrize("suffix", [".lp", ".mps", ".LP"])
KEYS = [1, "1", "a-b", "a_b", "ö" * 200 + "a", "ö" * 200 + "b", "\n"]
WORDS = ["end", "inflow", "st", "free", "e1", "2nd", "x" * 300, "x" * 301]


def awkward():
    """Each variable is worth 1 at best, and the constant 100."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(KEYS, domain=pyo.Binary)
    model.inner = pyo.Block(["a b"])
    model.inner["a b"].y = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.most = pyo.Constraint(expr=model.inner["a b"].y <= 1.5)
    for word in WORDS:
        model.add_component(word, pyo.Var(bounds=(0, 1)))
    model.worth = pyo.Objective(expr=100 + sum(model.component_data_objects(pyo.Var)), sense=pyo.maximize)
    return model


@FORMATS
def test_sense_constant_and_every_variable_survive(tmp_path, suffix):
    write_model(awkward(), tmp_path / f"model{suffix}")
    highs = read((tmp_path / f"model{suffix}").rename(tmp_path / f"read{suffix.lower()}"))
    highs.run()
    sign = -1 if suffix == ".mps" else 1
    assert sign * highs.getObjectiveValue() == pytest.approx(100 + len(KEYS) + len(WORDS) + 1)


def test_names_are_short_plain_and_unique():
    names = list(file_names(awkward()).values())
    assert len(set(names)) == len(names)
    assert all(name.isascii() and name.isprintable() and len(name) <= 95 for name in names)


@FORMATS
def test_a_failed_export_keeps_the_old_file(tmp_path, suffix):
    model, path = awkward(), tmp_path / f"model{suffix}"
    path.write_text("old")
    model.wave = pyo.Constraint(expr=pyo.sin(model.end) <= 0.5)
    with pytest.raises(InputError, match="wave"):
        write_model(model, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
