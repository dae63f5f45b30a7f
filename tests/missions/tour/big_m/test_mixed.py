import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.big_m.reading import set_start
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.program.matrices import extract
from tests.missions.tour.big_m.mixed import by_legs, mixed_tour
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.exported import read

IMPULSIVE = {
    "burns": "impulsive",
    "orbit": {"semi_major_axis": "42164 km", "eccentricity": 0.2},
    "targets": [{"name": "up", "position": [500, 0, 0], "dwell": 240}],
    "max_speed": 3.6,
}


@pytest.mark.parametrize("seed", [3, 6, 8, 16, 24, 26, 27, 33, 34])
def test_both_methods_reach_the_same_optimum(seed):
    plans = [rpo.solve(mixed_tour(seed), method=method, gap=1e-6) for method in ("legs", "big-m")]
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[1].objective == pytest.approx(plans[0].objective, rel=1e-5)


@pytest.mark.parametrize("seed", [1, 2, 5, 10, 11, 12, 13, 15, 21, 22, 23, 25])
def test_a_flight_by_legs_meets_every_row_of_the_strong_model(seed):
    mission = mixed_tour(seed)
    model, (flight, bound, *_) = mission.to_pyomo(), by_legs(mission)
    set_start(model, flight)
    program = extract(model)
    assert holds(program, program.values())
    assert program.objective(program.values()) == pytest.approx(bound, rel=1e-5)


def test_brakes_shifted_stays_and_balls_reach_cvxpy_and_files(tmp_path):
    mission, path = small_tour(**IMPULSIVE), tmp_path / "tour.mps"
    best = rpo.solve(mission, gap=1e-6).objective
    assert rpo.solve(mission.to_cvxpy(strong=False), gap=1e-6).objective == pytest.approx(best, rel=1e-5)
    rpo.export(mission, tmp_path / "cones.lp", start=True)
    assert rpo.load_solution(mission, tmp_path / "cones.start.sol").objective == pytest.approx(best, rel=1e-4)
    rpo.export(mission, path, strong=False, polyhedral=0.01)
    highs = read(path)
    highs.run()
    highs.writeSolution(str(path.with_suffix(".sol")), 0)
    assert best * (1 - 1e-6) <= rpo.load_solution(mission, path.with_suffix(".sol")).objective <= 1.05 * best


def test_a_start_that_drifts_into_a_zone_is_infeasible_by_name():
    zones = [{"half_widths": [100] * 3}]
    mission = small_tour({"velocity": [0, -5, 0]}, burns="impulsive", keep_out=zones, passive_safety=400)
    assert list(mission.to_pyomo(strong=False).start_and_end) == ["one"]
    assert rpo.solve(mission, method="big-m").status == "infeasible"


def test_a_model_too_large_is_refused_by_the_name_of_its_largest_part():
    vehicles = [{"name": f"v{i}", "position": [0, 1000 + 100 * i, 0]} for i in range(20)]
    with pytest.raises(rpo.InputError, match="are for min_separation"):
        small_tour(step=12, vehicles=vehicles, min_separation=10).to_pyomo()
