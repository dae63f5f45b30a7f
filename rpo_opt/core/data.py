"""The base of all frozen, validated data."""

from pydantic import BaseModel, ConfigDict

Name = str


class Data(BaseModel):
    """Frozen data in SI units that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
