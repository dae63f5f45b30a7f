"""The errors with which a plan is flown, and the guidance that corrects for them."""

from typing import Annotated

from rpo_opt.core.data import Data
from rpo_opt.core.units import NOT_NEGATIVE, Acceleration, Angle, Length, Number, Speed, within

_Metres = Annotated[Length, NOT_NEGATIVE, within(1e4, "m")]
_Speed = Annotated[Speed, NOT_NEGATIVE, within(10, "m/s")]
_Fraction = Annotated[Number, NOT_NEGATIVE, within(0.5, "")]
_Row = tuple[Number, Number, Number, Number, Number, Number]


class Uncertainty(Data):
    """Standard deviations of independent normal errors, on each axis. One that is left out is zero.

    A firing is an impulse, a correction, or burns that follow one another without a pause.
    """

    position: _Metres = 0.0
    """The error of each vehicle's start position."""
    velocity: _Speed = 0.0
    """The error of its start velocity."""
    thrust: _Fraction = 0.0
    """The error in the size of each firing, as a fraction."""
    pointing: Annotated[Angle, NOT_NEGATIVE, within(0.5, "rad")] = 0.0
    """The error in the direction of each firing."""
    impulse: _Speed = 0.0
    """A further error in the Δv of each firing, however small the firing is."""
    fix: _Metres = 0.0
    """The error of the position that is measured at each grid time."""
    fix_per_range: _Fraction = 0.0
    """What is added to `fix` for each metre of distance from the origin."""
    acceleration: Annotated[Acceleration, NOT_NEGATIVE, within(1, "m/s^2")] = 0.0
    """An unmodelled acceleration, constant over a step and new in each."""


class Feedback(Data):
    """At `time` the vehicle adds the Δv −gain · (estimated state − planned state), in RTN and SI units."""

    time: Number
    """When the correction is made, in s from the start."""
    gain: tuple[_Row, _Row, _Row]
    """Three rows of six: in 1/s for the position's error, and pure numbers for the velocity's."""
