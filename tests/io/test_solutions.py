import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.io.solutions import read_solution

# Each is laid out as its solver writes it.
FILES = {
    "gurobi": "# Solution for model tour\n# Objective value = 4.35e+01\nx(a%20b) -1.5\ny 1\n",
    "scip": "solution status: optimal solution found\nobjective value:  4.3\n"
    "x(a%20b)   -1.5 \t(obj:0)\ny   1 \t(obj:5)\n",
    "miplib": "=obj= 4.3\nx(a%20b) -15e-1\ny 1\n",
    "cbc": "Optimal - objective value 43.5\n      4 x(a%20b)   -1.5   0\n**    6 y   1   -2.9e-15\n",
    "cbc with rows": "Stopped on time - objective value 43.5\n 0 c_e_r_ 0 1\n 1 c_u_s_ 2 0\n"
    " 0 x(a%20b) -1.5 0\n 1 y 1 0\n",
    "cplex": '<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>\n<CPLEXSolution version="1.2">\n'
    '<header writeLevel="1"/><linearConstraints><constraint name="r" index="0" slack="0"/>'
    '</linearConstraints>\n<variables><variable name="x(a%20b)" index="0" value="-1.5"/>\n'
    '<variable name="y" index="1" value="1"/></variables></CPLEXSolution>\n',
    "highs": "Model status\nOptimal\n\n# Primal solution values\nFeasible\nObjective 4.3\n# Columns 2\n"
    "x(a%20b) -1.5\ny 1\n# Rows 1\nr 3\n\n# Dual solution values\nFeasible\n# Columns 2\nx(a%20b) 7\ny 7\n",
}


def read(tmp_path, text, **options):
    (tmp_path / "file.sol").write_text(text, **options)
    return read_solution(tmp_path / "file.sol")


@pytest.mark.parametrize("solver", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_format_gives_the_same_values(tmp_path, solver, encoding):
    values, sparse, _ = read(tmp_path, FILES[solver], encoding=encoding, newline="\r\n")
    assert values == {"x(a%20b)": -1.5, "y": 1}
    assert sparse == (solver not in ("gurobi", "cplex", "highs"))


@pytest.mark.parametrize(
    "text",
    [
        "solution status: infeasible\nno solution available\n",
        "Infeasible - objective value 0.5\n 0 x 1 0\n",
        "Stopped on time (no integer solution - continuous used) - objective value 0\n 0 x 0.5 0\n",
        "Model status\nTime limit reached\n\n# Primal solution values\nNone\n",
    ],
)
def test_a_solver_may_have_no_solution(tmp_path, text):
    assert read(tmp_path, text).values is None


@pytest.mark.parametrize(
    "text",
    [
        *("", "# nothing", "x", "x nan", "x 1e999", "x 1,5", "x 1 500", "x 1_0", "x 1\nx 2"),
        *("<a>", "<a/>", '<!DOCTYPE a [<!ENTITY b "c">]><a/>', FILES["highs"][:85]),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, text):
    with pytest.raises(InputError):
        read(tmp_path, text)
