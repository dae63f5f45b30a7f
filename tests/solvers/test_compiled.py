import importlib.util
import shutil
import sys

import numpy as np
import pytest

from rpo_opt.solvers import compiler


def fresh(folder):
    spec = importlib.util.spec_from_file_location("loop", folder / "loop.py")
    module = sys.modules["loop"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.double


@pytest.mark.parametrize("fault", ["damaged", "in the way"])
def test_a_cache_that_cannot_be_read_or_written_costs_only_time(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(cache := tmp_path / "cache"))
    source = "from rpo_opt.solvers.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
    (tmp_path / "loop.py").write_text(source)
    assert fresh(tmp_path)(2) == 4
    double, (index,) = fresh(tmp_path), cache.rglob("*.nbi")
    if fault == "damaged":
        index.write_bytes(b"")
    else:
        shutil.rmtree(cache)
        cache.write_text("")
    assert double(3) == 6


LOOPS = """
import numpy as np
from rpo_opt.solvers.compiled import compiled, subroutine

@subroutine
def dot(one, other):
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total

@compiled
def squares(matrix):
    out = np.empty(len(matrix))
    for row in range(len(matrix)):
        out[row] = dot(matrix[row], matrix[row])
    return out

@compiled
def double(matrix):
    return dot(squares(matrix), matrix[0])
"""


@pytest.mark.parametrize("supported", [True, False])
def test_loops_that_call_each_other_are_right_fresh_and_cached_with_either_compiler(
    tmp_path, monkeypatch, supported
):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "SUPPORTED", compiler.SUPPORTED and supported)
    (tmp_path / "loop.py").write_text(LOOPS)
    matrix = np.random.default_rng(0).normal(size=(19, 19))
    for hits in (0, 1):
        assert (loop := fresh(tmp_path))(matrix) == pytest.approx((matrix**2).sum(axis=1) @ matrix[0])
        assert sum(loop.stats.cache_hits.values()) == hits
