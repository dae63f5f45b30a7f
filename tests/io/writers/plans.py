"""Plans for the writers' tests, each made once."""

from functools import cache
from pathlib import Path

import rpo_opt as rpo

# Ten minutes before a leap second.
EPOCH = "2016-12-31T23:50:00.25Z"
NAMES = [
    "</script><script>window.hit=1</script>",
    '<b>x</b><a href="y">z</a> &amp; %{x}',
    "=1+1 [km] COMMENT META_START Zoë 星",
    "../A",
    "../a",
]


@cache
def stored(kind):
    return rpo.load_plan(Path(__file__).parents[2] / "fixtures" / "format_1" / f"{kind}.json")


def epoch_for(plan):
    return None if getattr(plan.mission, "epoch", None) else EPOCH


@cache
def tour(burns, correct=False):
    """An eccentric, inclined orbit under J2, with a stay that needs thrust."""
    vehicle = {"name": "probe", "position": [200, -3000, 50], "end": {"position": [0, -500, 0]}}
    plan = rpo.solve(
        rpo.Tour(
            duration=4200,
            step=300,
            burns=burns,
            epoch=EPOCH,
            truth={"j2": True, "correct": correct},
            orbit={"semi_major_axis": 7.2e6, "eccentricity": 0.05, "inclination": "63 deg", "raan": "40 deg"},
            vehicles=[vehicle | {"mass": 120, "isp": 65}],
            targets=[
                {"name": "rock", "position": [50, 900, -200], "motion": "drifting", "offset": [0, -40, 0]},
                {"name": "rest", "position": [0, 0, 0], "motion": "drifting", "dwell": 600},
            ],
        )
    )
    assert plan.found, plan.message
    return plan


@cache
def named():
    """Every name is awkward."""
    plan = rpo.solve(
        rpo.Tour(
            duration=1200,
            step=300,
            burns="impulsive",
            epoch="2026-03-20T12:00:00Z",
            orbit={"semi_major_axis": 7e6},
            vehicles=[{"name": name, "position": [0, 100 * n, 0]} for n, name in enumerate(NAMES, 1)],
            targets=[{"name": name + "!", "position": [50, 150 * n, 30]} for n, name in enumerate(NAMES[:3])],
            keep_out=[{"shape": "sphere", "radius": 20, "center": [-60, 0, 0]}],
        )
    )
    assert plan.found, plan.message
    return plan
