"""Estimating each module's true thrust from the changes of velocity that its burns make."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from rpo_opt.core.arrays import Floats

# The size, in m/s², of gravity beyond J2 in low orbit. Nearly all of it is common to the modules.
UNMODELLED, UNSHARED = 1e-4, 0.02
# A module is never believed weaker than this, so that plans for it stay finite.
LEAST_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Belief:
    """A Kalman filter's estimate of each module's gain, which is its true thrust over the nominal one."""

    gains: Floats
    covariance: Floats

    @classmethod
    def before_flight(cls, count: int, spread: float) -> Self:
        """Nominal thrusts, each with this standard deviation."""
        return cls(np.ones(count), spread**2 * np.eye(count))

    def updated(self, effects: Floats, surprises: Floats, noise: float, leg: float) -> Self:
        """The belief after `leg` seconds.

        `effects` (modules, 3) are the changes of velocity per unit of gain, and `surprises` are the measured
        velocities less the predicted ones, with the standard deviation `noise`.
        """
        count, drift = len(self.gains), UNMODELLED * leg
        slopes = block_diag(*effects[:, :, None])
        own, shared = noise**2 + (UNSHARED * drift) ** 2, drift**2
        scatter = np.kron(own * np.eye(count) + shared, np.eye(3)) + slopes @ self.covariance @ slopes.T
        weights = np.linalg.solve(scatter, slopes @ self.covariance).T
        gains = np.maximum(self.gains + weights @ surprises.ravel(), LEAST_GAIN)
        return type(self)(gains, self.covariance - weights @ slopes @ self.covariance)
