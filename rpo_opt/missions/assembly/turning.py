"""The replay of the attitudes: the consensus law on the replayed paths, with its kinematics integrated.

It shares only the law's constants and its rule for half turns with `attitude.align`.
Quaternions are (x, y, z, w).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.assembly.attitude import FLIGHT_ROUNDS, GAIN, MAX_HOLD_ROUNDS, MAX_RATE, PERIOD, one_way
from rpo_opt.missions.assembly.replay import AssemblyReplay

LONGEST_STEP = 0.2  # rad of turn in one Runge-Kutta step

_LEADER = np.array([0.0, 0.0, 0.0, 1.0])
_INVERSE = np.array([-1.0, -1.0, -1.0, 1.0])


def round_times(replay: AssemblyReplay) -> Floats:
    """The times of the rounds, and then the end of the plan."""
    flight = replay.settled * np.arange(FLIGHT_ROUNDS) / FLIGHT_ROUNDS
    hold = replay.settled + PERIOD * np.arange(MAX_HOLD_ROUNDS)
    return np.concatenate([flight, hold[hold < replay.end], [replay.end]])


def turn(replay: AssemblyReplay, times: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """The attitudes (rounds, segments, 4), and their angles from those of the final slots."""
    mission = replay.mission
    angles = [(each.yaw, each.pitch, each.roll) for each in mission.vehicles]
    attitudes = Rotation.from_euler("ZYX", angles).as_quat()
    undone = np.vstack([Rotation.from_matrix(mission.mirror.slots.attitudes.copy()).as_quat(), _LEADER])
    undone *= _INVERSE
    aims, hops, history = _aims(replay, times), np.full(len(angles), np.inf), [attitudes]
    for index, period in enumerate(np.diff(times)):
        bodies = np.vstack([positions[index], np.zeros(3)])
        heard = np.where(cdist(bodies[:-1], bodies) <= mission.reach, np.append(hops, 0), np.inf)
        np.fill_diagonal(heard, np.inf)
        hops = 1 + heard.min(axis=1)
        follower, guide = np.nonzero(heard < hops[:, None])
        offsets = np.vstack([_product(attitudes, undone[aims[index]]), _LEADER])
        gaps = one_way(_rotation_vectors(_product(offsets[guide], offsets[follower] * _INVERSE)))
        sums = np.stack([np.bincount(follower, gap, len(hops)) for gap in gaps.T], axis=1)
        turns = GAIN * sums / np.bincount(follower, minlength=len(hops)).clip(1)[:, None]
        sizes = np.linalg.norm(turns, axis=1, keepdims=True)
        attitudes = _integrate(attitudes, turns * sizes.clip(0, MAX_RATE * period) / sizes.clip(1e-300))
        history.append(attitudes)
    misses = _rotation_vectors(_product(np.array(history), undone[replay.slots]))
    return np.array(history), np.linalg.norm(misses, axis=-1)


def _aims(replay: AssemblyReplay, times: Floats) -> Ints:
    """The slot (rounds, segments) that each segment last reached; −1 before its first."""
    aims = []
    for part in replay.parts:
        slots = np.array([-1, *(replay.number[visit.target] for visit in part.visits)])
        aims.append(slots[np.searchsorted([visit.start for visit in part.visits], times, side="right")])
    return np.transpose(aims)


def _product(left: Floats, right: Floats) -> Floats:
    (a, b, c, d), (x, y, z, w) = np.moveaxis(left, -1, 0), np.moveaxis(right, -1, 0)
    vector = [d * x + a * w + b * z - c * y, d * y + b * w + c * x - a * z, d * z + c * w + a * y - b * x]
    return np.stack([*vector, d * w - a * x - b * y - c * z], axis=-1)


def _rotation_vectors(quaternions: Floats) -> Floats:
    vectors, scalars = quaternions[..., :3], quaternions[..., 3:]
    sines = np.linalg.norm(vectors, axis=-1, keepdims=True)
    angles = np.copysign(2 * np.arctan2(sines, np.abs(scalars)), scalars)
    return np.asarray(angles * vectors / sines.clip(1e-300))


def _integrate(attitudes: Floats, turns: Floats) -> Floats:
    """Integrate q' = ω q / 2 by classical Runge-Kutta over a round, in which ω adds up to `turns`."""
    steps = 1 + int(np.linalg.norm(turns, axis=1).max() / LONGEST_STEP)
    rate = np.hstack([turns / (2 * steps), np.zeros((len(turns), 1))])
    for _ in range(steps):
        first = _product(rate, attitudes)
        second = _product(rate, attitudes + first / 2)
        third = _product(rate, attitudes + second / 2)
        attitudes = attitudes + (first + 2 * second + 2 * third + _product(rate, attitudes + third)) / 6
    return attitudes
