"""Check an assembly plan against its replay. Every comparison is written so that NaN fails it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.replay import (
    DEGREE,
    AssemblyReplay,
    Batch,
    Spans,
    round_times,
    schedule_faults,
    turn,
)
from rpo_opt.verification import checks as judging
from rpo_opt.verification.checks import agrees, judge, judge_objective, judge_within, verdict
from rpo_opt.verification.schedule import delta_v

MAX_ATTITUDE_ERROR = math.radians(0.1)
SEPARATION_TOLERANCE = 1e-5  # of min_separation
# On an ellipse no constant thrust holds a point exactly. A stay may wander by this share of the slot spacing.
WANDER = 0.01
MAX_HALVINGS = 50
FARTHEST = 1e12  # m; beyond it, rounding hides a collision

# De Casteljau's weights for the first half of a piece. Reversed, they give the second half.
_HALF = np.array([[math.comb(row, k) / 2**row for k in range(DEGREE + 1)] for row in range(DEGREE + 1)])


class Nearest:
    """The least `distance` so far, its `time` and its `pair`. The central spacecraft is numbered last.

    No two bodies have been closer than `distance` less `accuracy`. It is NaN if that cannot be told.
    """

    def __init__(self, accuracy: float) -> None:
        self.accuracy, self.distance, self.time, self.pair = accuracy, math.inf, 0.0, (0, 0)

    def follow(self, batch: Batch) -> None:
        """Take in the pieces of a batch."""
        if not np.abs(batch.controls).max() < FARTHEST:
            self.distance = math.nan
        if not self.distance > self.accuracy:
            return
        controls = np.pad(batch.controls, ((0, 0), (0, 1), (0, 0), (0, 0)))
        middles = (controls[:, :, 0] + controls[:, :, -1]) / 2
        offsets = controls - middles[:, :, None]
        radii = np.sqrt(np.einsum("pskx,pskx->psk", offsets, offsets).max(axis=-1))
        for piece, (middle, radius) in enumerate(zip(middles, radii, strict=True)):
            pairs = cKDTree(middle).query_pairs(self.distance + 2 * radius.max(), output_type="ndarray")
            one, other = pairs.T
            gaps = np.linalg.norm(middle[one] - middle[other], axis=1) - radius[one] - radius[other]
            pairs = pairs[gaps < self.distance - self.accuracy]
            relative = controls[piece, pairs[:, 0]] - controls[piece, pairs[:, 1]]
            self._narrow(relative, pairs, np.full(len(pairs), batch.starts[piece]), batch.lengths[piece])

    def _narrow(self, relative: Floats, pairs: Ints, starts: Floats, length: float) -> None:
        for _ in range(MAX_HALVINGS):
            if not len(pairs):
                return
            ends = np.linalg.norm(relative[:, [0, -1]], axis=-1)
            row, side = divmod(int(ends.argmin()), 2)
            if ends[row, side] < self.distance:
                self.distance, self.time = float(ends[row, side]), float(starts[row] + side * length)
                self.pair = (int(pairs[row, 0]), int(pairs[row, 1]))
            normals = relative.sum(axis=1)
            normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
            bounds = np.maximum(np.einsum("pkx,px->pk", relative, normals).min(axis=1), 0)
            unsure = bounds < self.distance - self.accuracy
            relative, pairs, starts, length = relative[unsure], pairs[unsure], starts[unsure], length / 2
            relative = np.concatenate([_HALF @ relative, _HALF[::-1, ::-1] @ relative])
            pairs, starts = np.concatenate([pairs, pairs]), np.append(starts, starts + length)
        if len(pairs):
            self.distance = math.nan


def verify(mission: Assembly, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    schedule = judge("schedule", list(schedule_faults(mission, plan)), "all last visits end at one time")
    return verdict(schedule, lambda: _checks(mission, plan))


def _checks(mission: Assembly, plan: Plan) -> Iterator[Check | None]:
    replay = AssemblyReplay(mission, plan)
    times, wander = round_times(replay), np.zeros(len(replay.parts))
    positions = np.full((len(times), len(replay.parts), 3), np.nan)
    nearest = Nearest(SEPARATION_TOLERANCE * (mission.min_separation or 0) / 2)
    for batch in replay.batches():
        batch.sample(times, positions)
        _follow_stays(replay.stays, batch, wander)
        if mission.min_separation:
            nearest.follow(batch)
    errors = turn(replay, times, positions)[1][-1]
    yield _check_slots(replay)
    yield _check_rest(replay, batch)
    yield _check_stays(replay, wander)
    yield _check_separation(mission, nearest)
    yield _check_surface(mission, times, positions)
    yield _check_attitudes(replay, errors)
    spending = [(part, delta_v(part), None) for part in replay.parts]
    total = sum(spent for _, spent, _ in spending)
    yield judge_objective(plan, total, "the total delta-v is", spending, provable=False)
    yield _check_details(replay, plan, errors.max())


def _check_slots(replay: AssemblyReplay) -> Check:
    slots = replay.mission.mirror.slots
    faults = [
        f"{count} segments end in {slots.names[slot]}"
        for slot, count in Counter(replay.slots.tolist()).items()
        if count > 1
    ]
    faults += [
        f"{shown(each.name)} of ring {each.ring} ends in {slots.names[slot]}"
        for each, slot in zip(replay.mission.vehicles, replay.slots, strict=True)
        if each.ring != slots.rings[slot]
    ]
    return judge("slots", faults, "each segment has a slot to itself, in its own ring")


def _check_rest(replay: AssemblyReplay, last: Batch) -> Check:
    mission = replay.mission
    offsets = last.controls[-1, :, 0] - mission.mirror.slots.positions[replay.slots]
    misses = [
        (f"{shown(part.name)} misses {part.visits[-1].target}", math.hypot(*offset), math.hypot(*velocity))
        for part, offset, velocity in zip(replay.parts, offsets, last.velocities[-1], strict=True)
    ]
    # However far the segments start, the tolerance stays small beside the mirror.
    scale = min(mission.length_scale, WANDER * mission.mirror.spacing / judging.POSITION_TOLERANCE)
    speed = judging.allowed_speed(scale, mission.approach_duration, mission.orbit.rate)
    return judge_within("at_rest", misses, judging.allowed_distance(scale), speed)


def _follow_stays(stays: Spans, batch: Batch, wander: Floats) -> None:
    """Raise each segment's `wander` to a bound on its distance from the slots that it visits in the batch."""
    span, piece = stays._replace(last=stays.last + 1).within(batch.first, len(batch.starts))
    owners = stays.owners[span]
    apart = np.linalg.norm(batch.controls[piece, owners] - stays.vectors[span, None], axis=-1)
    # Of the piece that follows a stay, only the start belongs to it.
    np.maximum.at(wander, owners, np.where(batch.first + piece < stays.last[span], apart.max(1), apart[:, 0]))


def _check_stays(replay: AssemblyReplay, wander: Floats) -> Check:
    allowed = WANDER * replay.mission.mirror.spacing
    faults = [
        f"{shown(part.name)} strays up to {far:.4g} m from a slot that it visits; {allowed:.3g} m is allowed"
        for part, far in zip(replay.parts, wander, strict=True)
        if not far <= allowed
    ]
    return judge("visits", faults, f"every visit keeps within {wander.max():.2g} m of its slot")


def _check_surface(mission: Assembly, times: Floats, positions: Floats) -> Check | None:
    """No segment is below the surface at any round of guidance. None unless one is."""
    radii = length(mission.orbit.inertial_state_at(times)[:, None, :3])
    depths = mission.orbit.central_body.radius - length(positions + radii[..., None] * (1, 0, 0))
    if not (depths > 0).any():
        return None
    time, segment = np.unravel_index(np.nanargmax(depths), depths.shape)
    name, depth = shown(mission.vehicles[segment].name), depths[time, segment]
    return Check("min_altitude", False, f"{name} is {depth:.4g} m below the surface at {times[time]:.6g} s")


def _check_separation(mission: Assembly, nearest: Nearest) -> Check | None:
    if (limit := mission.min_separation) is None:
        return None
    if math.isnan(nearest.distance):
        return Check("min_separation", False, "the paths are too wild to measure")
    names = [*(shown(each.name) for each in mission.vehicles), "the central spacecraft"]
    one, other = (names[index] for index in nearest.pair)
    text = f"{one} and {other} come closest: {nearest.distance:.6g} m at {nearest.time:.6g} s"
    return Check(
        "min_separation", nearest.distance >= limit - nearest.accuracy, f"{text}; {limit:g} m is required"
    )


def _check_attitudes(replay: AssemblyReplay, errors: Floats) -> Check:
    faults = [
        f"{shown(part.name)} ends {math.degrees(error):.4g} deg from its slot's attitude"
        for part, error in zip(replay.parts, errors, strict=True)
        if not error <= MAX_ATTITUDE_ERROR
    ]
    return judge("attitudes", faults, f"all end within {math.degrees(errors.max()):.2g} deg of their slots'")


def _check_details(replay: AssemblyReplay, plan: Plan, error: float) -> Check | None:
    """The stages and the alignment as stated. Counts of rounds and messages leave no trace in a flight."""
    if not {"stages", "attitude"} & set(plan.details):
        return None
    faults = []
    if "stages" in plan.details:
        rows = records(plan, "stages", ("start", "end", "delta_v"))
        starts, ends = [row["start"] for row in rows], [row["end"] for row in rows]
        if not all(map(agrees, [*starts, replay.end], [0.0, *ends])) or ends != sorted(ends):
            faults.append(f"the stages do not follow one another from 0 to {replay.end:.10g} s")
        elif not agrees(ends[0], replay.mission.approach_duration):
            faults.append(f"the approach ends at {ends[0]:.10g} s, and not at approach_duration")
        if not agrees(plan.objective, sum(row["delta_v"] for row in rows)):
            faults.append("the stages' delta-v does not add up to the objective")
    if "attitude" in plan.details:
        rows = records(plan, "attitude", ("end", "error"))
        if len(rows) != 1 or not agrees(rows[0]["end"], replay.end):
            faults.append(f"the alignment is not stated to end at {replay.end:.10g} s")
        elif not abs(rows[0]["error"] - error) <= MAX_ATTITUDE_ERROR / 10:
            faults.append(f"the attitude error is {error:.4g} rad, not {rows[0]['error']:.4g}")
    return judge("details", faults, "the stages and the alignment agree with the replay")


def records(plan: Plan, key: str, numbers: Sequence[str]) -> list[dict[str, Any]]:
    """The records under a key of `details`; none unless each has these numbers, as a file may be edited."""
    stated = plan.details.get(key)
    rows: list[Any] = stated if isinstance(stated, list) else [stated]
    values = [row.get(name) if isinstance(row, dict) else None for row in rows for name in numbers]
    sound = all(isinstance(value, int | float) and abs(value) < 1e300 for value in values)
    return [row | {name: float(row[name]) for name in numbers} for row in rows] if sound else []
