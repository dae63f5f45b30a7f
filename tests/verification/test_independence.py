"""The replay shares no code with the planners, and still agrees with them."""

import ast
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.kinds import KINDS
from rpo_opt.dynamics.sun import shadow_depth, sun_at_epoch, sun_in_rtn
from rpo_opt.verification.propagator import Propagator
from rpo_opt.verification.sky import Sky

ROOT = Path(rpo.__file__).parent.parent
# The planners' closed forms and solvers.
PLANNING = ("dynamics.hcw", "dynamics.linear", "dynamics.kepler", "dynamics.targeting", "geometry.clearance")
SUN_GEOMETRY = {"sun_in_rtn", "sun_at_epoch", "moon_at_epoch", "shadow_depth"}
# What a replay may read of its own kind, besides `verify` and `mission`.
OWN = {
    # `attitude` states the control law that the segments fly.
    "assembly": {"replay", "nearest", "attitude"},
    "cluster": {"replay", "coasting"},
}


def source(module):
    path = ROOT / module.replace(".", "/")
    return next((each for each in (path.with_suffix(".py"), path / "__init__.py") if each.is_file()), None)


def imports(module):
    """Each module of the package that is imported anywhere in this one, with the name taken from it."""
    for node in ast.walk(ast.parse(source(module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rpo_opt"):
            for name in (alias.name for alias in node.names):
                yield (f"{node.module}.{name}" if source(f"{node.module}.{name}") else node.module), name


@pytest.mark.parametrize("kind", KINDS)
def test_no_replay_imports_its_planner(kind):
    home = f"rpo_opt.missions.{kind}."
    own = {"verify", "mission"} | OWN.get(kind, {"replay"})
    waiting, seen, borrowed = [home + "verify"], set(), []
    while waiting:
        seen.add(module := waiting.pop())
        for other, name in imports(module):
            short, part = other.removeprefix("rpo_opt."), other.removeprefix(home).split(".")[0]
            solver = short.startswith("solvers.") and short != "solvers.compiled"
            foreign = short.startswith("missions.") and part not in own
            if foreign or solver or short in PLANNING or name in SUN_GEOMETRY:
                borrowed.append((module, other, name))
            elif other not in seen and (
                short.startswith("verification") or part in own - {"mission", "attitude"}
            ):
                waiting.append(other)
    assert "rpo_opt.verification.checks" in seen
    assert not borrowed


@pytest.mark.parametrize(("size", "eccentricity"), [("6900 km", 0), ("26000 km", 0.7)])
def test_the_replays_sun_and_shadow_match_the_planners(size, eccentricity):
    orbit = rpo.Orbit(
        semi_major_axis=size, eccentricity=eccentricity, inclination="10 deg", true_anomaly="1 rad"
    )
    epoch, times = datetime(2026, 3, 28, tzinfo=UTC), np.linspace(0, 2 * orbit.period, 4000)
    propagator = Propagator(orbit, times[-1])
    assert Sky(propagator, None).sun(times, (1, 2, 2)) == pytest.approx(
        sun_in_rtn(orbit, (1, 2, 2), times), abs=1e-8
    )
    sky = Sky(propagator, epoch)
    assert sky.sun(times) == pytest.approx(sun_at_epoch(orbit, epoch, times), abs=1e-8)
    cone = sky.shadow(times, np.zeros((len(times), 3)))
    discs = shadow_depth(epoch, times, orbit.inertial_state_at(times)[:, :3])
    assert (edge := np.abs(discs) < 0.01).any()
    assert cone[edge] == pytest.approx(discs[edge], rel=0.02, abs=1e-6)
    assert ((cone > 0) == (discs > 0))[~edge].all()
