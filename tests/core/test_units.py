import math

import numpy as np
import pytest

from rpo_opt import InputError
from rpo_opt.core.units import to_si


@pytest.mark.parametrize(
    ("value", "dimension", "expected"),
    [
        (12, "length", 12),
        (np.float32(0.5), "length", 0.5),
        ("5km", "length", 5000),
        (" −1.5e-1 kilometres ", "length", -150),
        ("2\N{NO-BREAK SPACE}h", "time", 7200),
        ("1.5 days", "time", 129600),
        ("3 cm / s", "speed", 0.03),
        ("2 mm/s²", "acceleration", 0.002),
        ("4 µm/s/s", "acceleration", 4e-6),
        ("90°", "angle", math.pi / 2),
        ("1 rev/day", "angular rate", 7.27220521664e-5),
    ],
)
def test_quantities_are_read_in_si(value, dimension, expected):
    assert to_si(value, dimension) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("value", "dimension", "message"),
    [
        ("5 s", "length", "no unit of length. Use one of m, km"),
        ("5 Mm", "length", "no unit of length"),
        ("1,5 km", "length", "ambiguous"),
        ("1 500 m", "length", "ambiguous"),
        ("nan km", "length", "not a number"),
        (math.nan, "length", "not a finite number"),
        ("1e308 km", "length", "not a finite number"),
        (10**400, "length", "not a finite number"),
        (True, "length", "not a number"),
        (np.timedelta64(2, "h"), "length", "not a number"),
        (30, "angle", 'Write "30 deg" or "30 rad"'),
        ("3 m", "pure number", "takes no unit"),
    ],
)
def test_doubtful_quantities_are_refused(value, dimension, message):
    with pytest.raises(InputError, match=message):
        to_si(value, dimension)
