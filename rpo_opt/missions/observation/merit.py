"""The search's measure of a firing pattern, and its gradient: the cost, smoothed, plus penalties."""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.solvers.compiled import exactly_compiled

DEGREES = 180 / math.pi


class SpanMotion(NamedTuple):
    """Linear motion over a span of steps, in terms of six constants that only a burn changes.

    A flight is followed from each row of `starts`. The first is costed, and has `offsets` added.
    """

    starts: Floats  # (flights, 6)
    kicks: Floats  # (steps, 6, 3): the change in the constants from a full impulse along each axis
    times: Floats  # (samples,): in radians of the orbit at its fastest
    places: Floats  # (samples, 3, 6): the position from the constants
    per_step: int  # samples
    drift_ends: Ints  # (steps + 1,): the last sample of a free drift that begins at each grid time
    offsets: Floats  # (arcs, samples, 3): two-body less linear positions, for a pattern near by
    arcs: Ints  # (steps + 1,): which of those arcs is flown at the start, and then in each step
    lights: Floats  # (2, steps, 3): the Sun and the Moon at the end of each step; zero in shadow
    seen: Floats  # (flights, images): the azimuths of earlier images; above π for an unusable one
    probes: Floats  # (probes, 4): directions that must be seen, with the cosine to the nearest earlier image


class Terms(NamedTuple):
    """The weights and limits, and how sharply they are applied. Angles are in radians."""

    per_metre: float
    sun: float
    moon: float
    per_burn: float
    per_impulse: float
    least_size: float  # as a share of a full impulse
    min_range: float
    max_range: float
    max_gap: float
    gap_cost: float  # the most that a gap can cost
    sphere_gap: float
    sphere_stiffness: float
    usable: float  # the widest Sun angle of a usable image
    ramp: float  # the degrees over which the cost of darkness sets in
    stiffness: float


@exactly_compiled
def merit(steps: Ints, aims: Floats, tables: SpanMotion, terms: Terms, gradient: Floats) -> float:
    """The merit of burns at rising `steps` along `aims` (burns, 3). Fills `gradient`, of the same shape."""
    count = len(steps)
    changes, pulls = np.zeros((count + 1, 6)), np.zeros((count + 1, 6))
    total = 0.0
    for j in range(count):
        length = math.sqrt(aims[j, 0] ** 2 + aims[j, 1] ** 2 + aims[j, 2] ** 2 + 1e-12)
        size = min(max(length, terms.least_size), 1.0)
        total += terms.per_burn + terms.per_impulse * size + terms.per_burn * (length - size) ** 2
        for i in range(6):
            changes[j + 1, i] = changes[j, i]
            for axis in range(3):
                changes[j + 1, i] += tables.kicks[steps[j], i, axis] * aims[j, axis] * size / length
    for flight in range(len(tables.starts)):
        total += _images(flight, steps, changes, tables, terms, pulls)
        total += _ranges(flight, steps, changes, tables, terms, pulls)
    for j in range(count - 1, -1, -1):
        length = math.sqrt(aims[j, 0] ** 2 + aims[j, 1] ** 2 + aims[j, 2] ** 2 + 1e-12)
        size, along = min(max(length, terms.least_size), 1.0), 0.0
        for axis in range(3):
            gradient[j, axis] = 0.0
            for i in range(6):
                gradient[j, axis] += tables.kicks[steps[j], i, axis] * pulls[j + 1, i] * size / length
            along += gradient[j, axis] * aims[j, axis] / length
        outward = terms.per_impulse if size == length else 2 * terms.per_burn * (length - size) - along
        for axis in range(3):
            gradient[j, axis] += outward * aims[j, axis] / length
        for i in range(6):
            pulls[j, i] += pulls[j + 1, i]
    return total


@exactly_compiled
def _images(
    flight: int, steps: Ints, changes: Floats, tables: SpanMotion, terms: Terms, pulls: Floats
) -> float:
    """The costs of range, light and coverage. Adds their slopes by each arc's constants to `pulls`."""
    count, places, lights, offsets = len(tables.kicks), tables.places, tables.lights, tables.offsets
    points, slopes = np.zeros((count, 3)), np.zeros((count, 3))
    azimuths, owners = np.full(count + tables.seen.shape[1], 9.0), np.zeros(count, np.int64)
    total, arc, usable, starts = 0.0, 0, math.cos(terms.usable), tables.starts
    for k in range(count):
        if arc < len(steps) and steps[arc] == k:
            arc += 1
        owners[k], sample = arc, (k + 1) * tables.per_step
        for axis in range(3):
            value = offsets[tables.arcs[k + 1], sample, axis] if flight == 0 else 0.0
            for i in range(6):
                value += places[sample, axis, i] * (starts[flight, i] + changes[arc, i])
            points[k, axis] = value
        x, y, z = points[k, 0], points[k, 1], points[k, 2]
        r = math.sqrt(x * x + y * y + z * z + 1e-12)
        if x * lights[0, k, 0] + y * lights[0, k, 1] + z * lights[0, k, 2] > usable * r:
            azimuths[k] = math.atan2(y, x)
        if flight > 0:
            continue
        total += terms.per_metre * r
        outward = terms.per_metre
        shadowed = lights[0, k, 0] == lights[0, k, 1] == lights[0, k, 2] == 0
        for light in range(1 if shadowed else 0, 2 if terms.moon > 0 else 1):
            cosine = (x * lights[light, k, 0] + y * lights[light, k, 1] + z * lights[light, k, 2]) / r
            angle, weight = DEGREES * math.acos(min(max(cosine, -1), 1)), terms.moon if light else terms.sun
            dark = min(max(1 + (angle - 90) / terms.ramp, 0.0), 1.0)
            factor = 0.1 + 0.9 * dark * dark * (3 - 2 * dark)
            total += weight * factor * angle
            slope = factor + 5.4 * angle * dark * (1 - dark) / terms.ramp
            slope *= -weight * DEGREES / (r * math.sqrt(max(1 - cosine * cosine, 1e-10)))
            outward -= slope * cosine
            for axis in range(3):
                slopes[k, axis] += slope * lights[light, k, axis]
        for axis in range(3):
            slopes[k, axis] += outward * points[k, axis] / r
    for index in range(tables.seen.shape[1]):
        azimuths[count + index] = tables.seen[flight, index]
    total += _gaps(azimuths, points, terms, slopes)
    if flight == 0 and terms.sphere_stiffness > 0:
        total += _unseen(np.flatnonzero(azimuths[:count] < 4), points, tables.probes, terms, slopes)
    for k in range(count):
        for axis in range(3):
            for i in range(6):
                pulls[owners[k], i] += slopes[k, axis] * places[(k + 1) * tables.per_step, axis, i]
    return total


@exactly_compiled
def _gaps(azimuths: Floats, points: Floats, terms: Terms, slopes: Floats) -> float:
    """The penalty on gaps in coverage. Adds its slopes by position to `slopes`."""
    # No gap that matters fits inside one sector, so the first and last image of each will do for a sort.
    sectors = int(2 * math.pi / terms.max_gap) + 1
    first, last = np.full(sectors, -1), np.full(sectors, -1)
    for k in range(len(azimuths)):
        if azimuths[k] < 4:
            sector = min(int((azimuths[k] / math.pi + 1) / 2 * sectors), sectors - 1)
            if first[sector] < 0 or azimuths[k] < azimuths[first[sector]]:
                first[sector] = k
            if last[sector] < 0 or azimuths[k] > azimuths[last[sector]]:
                last[sector] = k
    before = -1
    for sector in range(sectors):
        before = last[sector] if last[sector] >= 0 else before
    if before < 0:
        return min(terms.stiffness * (2 * math.pi - terms.max_gap) ** 2, terms.gap_cost)
    total, turn, turns = 0.0, 2 * math.pi, np.zeros(len(azimuths))
    for sector in range(sectors):
        if first[sector] >= 0:
            excess = max(azimuths[first[sector]] - azimuths[before] + turn - terms.max_gap, 0.0)
            total += terms.stiffness * excess**2
            turns[first[sector]] += 2 * terms.stiffness * excess
            turns[before] -= 2 * terms.stiffness * excess
            before, turn = last[sector], 0.0
    if total >= terms.gap_cost:
        return terms.gap_cost
    for k in range(len(points)):
        if turns[k] != 0:
            slope = turns[k] / (points[k, 0] ** 2 + points[k, 1] ** 2 + 1e-12)
            slopes[k, 0] -= slope * points[k, 1]
            slopes[k, 1] += slope * points[k, 0]
    return total


@exactly_compiled
def _unseen(usable: Ints, points: Floats, probes: Floats, terms: Terms, slopes: Floats) -> float:
    """The penalty on directions that are too far from every usable image. Adds its slopes to `slopes`."""
    units, ranges = np.empty((len(usable), 3)), np.empty(len(usable))
    for j in range(len(usable)):
        x, y, z = points[usable[j], 0], points[usable[j], 1], points[usable[j], 2]
        ranges[j] = math.sqrt(x * x + y * y + z * z + 1e-12)
        units[j, 0], units[j, 1], units[j, 2] = x / ranges[j], y / ranges[j], z / ranges[j]
    total, enough, nearest = 0.0, math.cos(terms.sphere_gap), 0
    for probe in range(len(probes)):
        x, y, z, best = probes[probe, 0], probes[probe, 1], probes[probe, 2], probes[probe, 3]
        # Neighbouring probes are mostly seen by the same image, so the search starts from the last found.
        first, found = nearest, False
        for turn in range(len(usable)):
            if best >= enough:
                break
            j = first + turn - (len(usable) if first + turn >= len(usable) else 0)
            cosine = x * units[j, 0] + y * units[j, 1] + z * units[j, 2]
            if cosine > best:
                best, nearest, found = cosine, j, True
        if best < enough:
            excess = math.acos(max(best, -1.0)) - terms.sphere_gap
            total += terms.sphere_stiffness * excess**2
            if found:
                slope = 2 * terms.sphere_stiffness * excess / math.sqrt(max(1 - best * best, 1e-10))
                for axis in range(3):
                    towards = probes[probe, axis] - best * units[nearest, axis]
                    slopes[usable[nearest], axis] -= slope * towards / ranges[nearest]
    return total


@exactly_compiled
def _ranges(
    flight: int, steps: Ints, changes: Floats, tables: SpanMotion, terms: Terms, pulls: Floats
) -> float:
    """The penalty on each arc, and on its drift onward, for leaving the limits. Chords join the samples."""
    places, times, offsets, total = tables.places, tables.times, tables.offsets, 0.0
    constants, on = np.zeros(6), 1.0 if flight == 0 else 0.0
    for arc in range(len(steps) + 1):
        begin = steps[arc - 1] if arc else 0
        end = steps[arc] if arc < len(steps) else len(tables.kicks)
        if end == begin:
            continue
        for i in range(6):
            constants[i] = tables.starts[flight, i] + changes[arc, i]
        near, flown, final = tables.arcs[begin + 1], end * tables.per_step, tables.drift_ends[end]
        s = p = begin * tables.per_step
        px = py = pz = 0.0
        while True:
            x, y, z = on * offsets[near, s, 0], on * offsets[near, s, 1], on * offsets[near, s, 2]
            for i in range(6):
                x += places[s, 0, i] * constants[i]
                y += places[s, 1, i] * constants[i]
                z += places[s, 2, i] * constants[i]
            r, leap = math.sqrt(x * x + y * y + z * z), 0.0
            if s > p:
                dx, dy, dz = x - px, y - py, z - pz
                chord = dx * dx + dy * dy + dz * dz + 1e-18
                f = min(max(-(px * dx + py * dy + pz * dz) / chord, 0.0), 1.0)
                cx, cy, cz = px + f * dx, py + f * dy, pz + f * dz
                closest, limit = math.sqrt(cx * cx + cy * cy + cz * cz + 1e-18), terms.min_range
                if s <= flown and r > terms.max_range:
                    f, cx, cy, cz, closest, limit = 1.0, x, y, z, r, terms.max_range
                if closest < terms.min_range or limit == terms.max_range:
                    total += terms.stiffness * (closest / limit - 1) ** 2
                    slope = 2 * terms.stiffness * (closest / limit - 1) / (limit * closest)
                    for i in range(6):
                        was = cx * places[p, 0, i] + cy * places[p, 1, i] + cz * places[p, 2, i]
                        now = cx * places[s, 0, i] + cy * places[s, 1, i] + cz * places[s, 2, i]
                        pulls[arc, i] += slope * ((1 - f) * was + f * now)
                # Samples that the drift passes before it could come near the limit are skipped.
                pace = math.sqrt(chord) / (times[s] - times[p])
                leap = min((r - terms.min_range) / (1.6 * pace + 0.6 * r), 0.8)
            if s >= final:
                break
            p, px, py, pz = s, x, y, z
            s += 1
            while flown < s < final and times[s + 1] - times[p] < leap:
                s += 1
    return total


@exactly_compiled
def descend(
    steps: Ints, aims: Floats, tables: SpanMotion, terms: Terms, rounds: int, bar: float
) -> tuple[float, int]:
    """Improve `aims` in place by BFGS, and give up once `bar` is out of reach.

    Returns the merit, and the number of times that it was evaluated.
    """
    size, point = aims.size, aims.reshape(aims.size)
    slope, new_slope, trial = np.zeros(size), np.zeros(size), np.zeros(size)
    inverse, move, bent = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    value, calls = merit(steps, aims, tables, terms, slope.reshape(aims.shape)), 1
    earlier, reach = value, 1.0
    for i in range(size):
        inverse[i, i] = 0.3 / (terms.per_burn + terms.sun + terms.moon + 1e-3 * terms.stiffness)
    for done in range(1, rounds + 1):
        fall, longest = 0.0, 1e-300
        for i in range(size):
            along = 0.0
            for j in range(size):
                along -= inverse[i, j] * slope[j]
            move[i], fall, longest = along, fall + along * slope[i], max(longest, abs(along))
        reach, new_value = min(1.0, 4 * reach, 0.5 / longest), value
        for _ in range(20):
            for i in range(size):
                trial[i] = point[i] + reach * move[i]
            new_value = merit(steps, trial.reshape(aims.shape), tables, terms, new_slope.reshape(aims.shape))
            calls += 1
            if new_value <= value + 1e-4 * reach * fall:
                break
            reach *= min(max(-0.5 * reach * fall / (new_value - value - reach * fall), 0.1), 0.5)
        if not new_value < value:
            break
        curvature = weight = 0.0
        for i in range(size):
            along = 0.0
            for j in range(size):
                along += inverse[i, j] * (new_slope[j] - slope[j])
            move[i], bent[i] = reach * move[i], along
            curvature += move[i] * (new_slope[i] - slope[i])
            weight += along * (new_slope[i] - slope[i])
        for i in range(size):
            point[i], slope[i] = trial[i], new_slope[i]
            if curvature > 1e-14:
                a, b = ((1 + weight / curvature) * move[i] - bent[i]) / curvature, move[i] / curvature
                for j in range(size):
                    inverse[i, j] += a * move[j] - b * bent[j]
        value = new_value
        if done % 20 == 0:
            if value - 4 * (earlier - value) > bar or earlier - value < 2e-5 * value:
                break
            earlier = value
    return value, calls
