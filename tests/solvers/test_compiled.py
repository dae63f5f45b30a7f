import importlib.util
import shutil

import pytest


def fresh(folder):
    spec = importlib.util.spec_from_file_location("loop", folder / "loop.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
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
