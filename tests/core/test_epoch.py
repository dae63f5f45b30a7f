import tomllib
from datetime import UTC, datetime

import pytest

from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError
from rpo_opt.core.units import Epoch


class Dated(Data):
    epoch: Epoch


@pytest.mark.parametrize("text", ["2026-03-20", "2026-03-20T00:00:00", "2026-03-20T02:00:00+02:00"])
@pytest.mark.parametrize("quote", ["", '"'])
def test_text_and_toml_dates_give_one_instant_that_survives_json(text, quote):
    dated = Dated(**tomllib.loads(f"epoch = {quote}{text}{quote}"))
    assert dated.epoch == datetime(2026, 3, 20, tzinfo=UTC)
    assert dated.model_dump(mode="json") == {"epoch": "2026-03-20T00:00:00Z"}
    assert Dated(**dated.model_dump(mode="json")) == dated


@pytest.mark.parametrize("value", [2026, "20/03/2026", "2026-03-20T00:00:00 TAI", "1066-10-14", True])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match=r"^epoch: "):
        Dated(epoch=value)
