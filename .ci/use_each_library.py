"""One short use of each library that the command in check_lowest does not reach."""

import sys
from pathlib import Path

import openpyxl
import trimesh

import rpo_opt as rpo

root = Path(sys.argv[1])
tour = rpo.load(root / "tests/cases/solvers/two_targets.toml")
assert rpo.solve(tour.to_cvxpy(strong=False)).status == "optimal"
assert rpo.compare(tour, methods="big-m", solvers="scip").rows[0].status == "optimal"

steered = tour.model_dump() | {"keep_out": []}
steered["vehicles"] = [steered["vehicles"][0] | {"fuel_norm": "l2"}]
for solver in ("ecos", "clarabel"):
    assert rpo.solve(rpo.Tour(**steered), method="big-m", solver=solver).status == "optimal"

fleet = rpo.load(root / "models/fleet_twelve.toml").model_dump()
assert rpo.solve(rpo.FleetServicing(**fleet | {"targets": fleet["targets"][:3]}), time_limit=10).found

book = openpyxl.Workbook()
for row in (("name", "x", "y", "z"), ("up", 500, 0, 0)):
    book.active.append(row)
book.save("targets.xlsx")
assert rpo.from_keys(tour.model_dump() | {"targets": "targets.xlsx"}).targets[0].name == "up"

trimesh.creation.box([1, 2, 3]).export("box.glb")
assert rpo.survey("box.glb", coverage=0.5).coverage >= 0.5
