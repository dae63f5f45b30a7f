import csv
import math

import numpy as np
import pytest

from rpo_opt.io.tables.spreadsheets import write_csv


def read(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("before", ["", " ", "\t", "\r", "a\n", "a;", 'a;"', "a,", "a\t"])
@pytest.mark.parametrize("sign", "=+-@＝")
def test_text_never_starts_a_formula(tmp_path, delimiter, before, sign):
    text = f"{before}{sign}SUM(1)"
    write_csv(tmp_path / "t.csv", [text, "b"], [["a", text]])
    cells = [cell for line in read(tmp_path / "t.csv", delimiter) for cell in line]
    assert sum("SUM(1)" in cell for cell in cells) == 2
    assert not any(cell.strip().startswith(sign) for cell in cells)


def test_numbers_and_ordinary_text_come_back_whole(tmp_path):
    write_csv(
        tmp_path / "t.csv", "abcdef", [[-1 / 3, np.float64(1e-20), None, 'höhe, "aft-port"', 7, math.inf]]
    )
    assert read(tmp_path / "t.csv")[1] == [repr(-1 / 3), "1e-20", "", 'höhe, "aft-port"', "7", "inf"]


def test_a_failure_leaves_the_old_file(tmp_path):
    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "t.csv", ["a"], ([1 / n] for n in (1, 0)))
    assert (tmp_path / "t.csv").read_text() == "old"
