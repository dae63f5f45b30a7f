import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from tests.missions.tour.test_truth import tour


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        (["--truth"], 0, "Misses under two-body gravity\n"),
        (["--truth", "--j2"], 0, "Misses under two-body gravity and J2\n"),
        (["--j2"], 2, "Add --truth."),
    ],
)
def test_verify_shows_the_misses_on_request(flags, status, text, tmp_path, capsys):
    rpo.solve(tour()).save(tmp_path / "plan.json")
    with pytest.raises(SystemExit) as stop:
        main(["verify", str(tmp_path / "plan.json"), *flags])
    assert stop.value.code == status
    assert text in "".join(capsys.readouterr())
