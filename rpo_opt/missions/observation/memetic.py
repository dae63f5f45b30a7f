"""The default search: mutate which steps fire, and let a gradient method aim the burns.

It starts from relaxed problems in which burns have any size, and gathers their thrust into whole burns. Each
new pattern is aimed by BFGS with exact gradients, and the better patterns get ever more of the work. Limits
are penalties that stiffen until they hold. Effort is counted in work, so a seed gives one plan unless the
time limit is reached.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.observation.merit import SpanMotion, Terms, descend
from rpo_opt.missions.observation.span import NO_BURNS, Pattern, Span
from rpo_opt.solvers.watch import Watch

# Work is counted in evaluations of the merit, each weighted by its size.
WORK = 8e7
FOUNDERS = 24
# Each round's share of the work, the patterns that enter it, and whether it is on two-body motion.
ROUNDS = ((0.15, 12, False), (0.15, 6, False), (0.25, 4, True), (0.3, 2, True))
FOUNDING, REPAIR = 0.15, 0.2
# The shares of the time left that the founders may take, and that the rounds plan to.
FOUNDING_SHARE, SEARCH_SHARE = 0.4, 0.9
# Stiffness, margin and ramp, as `Span.terms` takes them.
LOOSE, SEARCH = (10, 0.02, 12), (200, 0.01, 3)
REFINING = ((1e3, 5e-3, 2), (1e4, 2e-3, 1), (1e5, 1e-3, 0.5), (1e6, 1e-3, 0.3))
KEPT_MARGIN = 2e-4
RELAXED_BURNS = 48
# A pattern is left alone after this many failed mutations in a row for each step.
PATIENCE = 15
# The chance of each change: a burn moved, all later ones shifted, two merged, some steps' burns taken from
# another pattern or thinned out, one dropped, added or turned, and all later ones mirrored in the plane.
MUTATIONS = {"move": 0.2, "shift": 0.12, "merge": 0.15, "splice": 0.25, "thin": 0.07}
MUTATIONS |= {"drop": 0.06, "add": 0.08, "turn": 0.03, "mirror": 0.04}
# Burns are taken from the latest so many patterns.
DONORS = 24
# The chance that a child is first tuned under `LOOSE` limits, and the mean rise that a walk first accepts.
LOOSENING, HEAT = 0.3, 0.005


def search(span: Span, watch: Watch, rng: np.random.Generator, effort: float) -> tuple[Pattern, bool]:
    """The best pattern found, which may break a limit, and whether time cut the search short."""
    state = _Search(span, watch, rng, effort * WORK)
    return state.run(), state.hurried or watch.stopped


class _Search:
    def __init__(self, span: Span, watch: Watch, rng: np.random.Generator, work: float) -> None:
        self.span, self.fine, self.watch, self.rng, self.work = span, span.finer(), watch, rng, work
        self.loose, self.terms = span.terms(*LOOSE), span.terms(*SEARCH)
        self.done, self.donors = 0.0, list[Pattern]()
        self.begun, self.hurried = watch.elapsed, False
        self.best, self.record = NO_BURNS, (math.inf, math.inf)

    def run(self) -> Pattern:
        """Found a population, then give ever more of the work to ever fewer of its members."""
        patterns = [self.tuned(NO_BURNS, self.span.linear, self.terms), self.founder()]
        with self.watch.share(FOUNDING_SHARE * self.watch.remaining):
            while len(patterns) < FOUNDERS and self.done < FOUNDING * self.work and not self.watch.stopped:
                patterns.append(self.founder())
            self.hurried = self.watch.stopped
        self.donors += sorted(patterns, key=lambda pattern: -pattern.value)
        for number, (share, most, two_body) in enumerate(ROUNDS):
            # Until some pattern keeps the limits, time is kept for the repairs below.
            repairs = 2 * REPAIR * (two_body and self.record[0] > 0)
            work = self.affordable(sum(each[0] for each in ROUNDS[number:]) + repairs)
            # A small share of the usual work is better spent on fewer patterns.
            count = max(math.ceil(most * min(1, 3 * work / WORK)), 1)
            patterns = sorted(patterns, key=lambda pattern: pattern.value)[:count]
            # Refining as the search goes leaves a plan to return if it is stopped.
            for pattern in patterns[: count if two_body else 1]:
                self.refine(pattern)
                if self.watch.stopped:
                    return self.best
            patterns = [self.evolved(each, share * work / len(patterns), two_body) for each in patterns]
        for pattern in patterns:
            self.refine(pattern)
        # A pattern that leans on the soft limits may have no neighbour that keeps the hard ones.
        for stiffness in (3e3, 1e5, 1e6):
            if self.record[0] > 0 and not self.watch.stopped:
                self.terms = self.span.terms(stiffness, *SEARCH[1:])
                self.refine(self.evolved(self.best, REPAIR * self.affordable(2 * REPAIR), two_body=True))
        return self.best

    def affordable(self, share: float) -> float:
        """The whole work, or less if this share of it would outlast the time left at the pace so far."""
        pace = self.done / max(self.watch.elapsed - self.begun, 1e-9)
        work = min(self.work, SEARCH_SHARE * pace * self.watch.remaining / share)
        self.hurried |= work < self.work
        return work

    def tuned(
        self, pattern: Pattern, tables: SpanMotion, terms: Terms, rounds: int = 300, bar: float = math.inf
    ) -> Pattern:
        """The same steps, better aimed."""
        aims, burns = pattern.aims.copy(), len(pattern.steps)
        value, calls = descend(pattern.steps, aims, tables, terms, rounds, bar)
        reach = (tables.times[tables.drift_ends[0]] - tables.times[0]) * (burns + 1)
        samples = self.span.count * (0.7 + 0.3 * tables.per_step) + 0.5 * reach
        self.done += 500 + calls * (20 + len(tables.starts) * samples + burns**2 / 20)
        return Pattern(pattern.steps, self.span.sized(aims) if terms.least_size else aims, value)

    def founder(self) -> Pattern:
        """Solve with burns of any size at many steps, then gather the thrust into whole burns."""
        span, rng = self.span, self.rng
        opening = min(span.count, int(rng.integers(RELAXED_BURNS // 3)))
        later = rng.permutation(np.arange(opening, span.count))[: RELAXED_BURNS - opening]
        steps = np.append(np.arange(opening), np.sort(later))
        price = (self.loose.per_burn + self.loose.per_impulse) * rng.uniform(0.7, 2.5)
        relaxed = self.loose._replace(
            per_burn=0.0, per_impulse=price, least_size=0.0, ramp=rng.uniform(10, 60)
        )
        # Passive safety would wall off most paths before the search had chosen among them.
        tables = span.linear._replace(drift_ends=span.tables.per_step * np.arange(span.count + 1))
        spread = min(0.3, span.mission.min_range * span.mission.orbit.rate / span.mission.observer.impulse)
        aims = rng.normal(0, spread * rng.random(), (len(steps), 3))
        aims = self.tuned(Pattern(steps, aims), tables, relaxed, 120).aims
        aims /= np.maximum(np.linalg.norm(aims, axis=1, keepdims=True), 1)
        owed, threshold = np.zeros(3), rng.uniform(0.3, 0.8) * max(span.least_size, min(1.0, 2 * spread))
        fired = np.zeros(len(steps), bool)
        for index, aim in enumerate(aims):
            owed += aim
            if np.linalg.norm(owed) > threshold:
                fired[index], aims[index] = True, span.sized(owed[None])[0]
                owed -= aims[index]
        pattern = self.tuned(Pattern(steps[fired], aims[fired]), tables, self.loose, 60)
        return self.tuned(self.tuned(pattern, span.linear, self.loose, 60), span.linear, self.terms)

    def evolved(self, pattern: Pattern, work: float, two_body: bool) -> Pattern:
        """The best pattern on a walk of mutations, each tuned. At first the walk may go a little uphill."""
        end, failures = self.done + work, 0
        tables = self.span.two_body(pattern) if two_body else self.span.linear
        best = pattern = self.tuned(pattern, tables, self.terms)
        while self.done < end and failures < PATIENCE * self.span.count and not self.watch.stopped:
            child, failures = self.mutated(pattern), failures + 1
            bar = pattern.value * (1 - 1e-4 + HEAT * (end - self.done) / work * self.rng.exponential())
            if self.rng.random() < LOOSENING:
                child = self.tuned(child, tables, self.loose, 25)
            child = self.tuned(child, tables, self.terms, bar=bar)
            if child.value < bar:
                exact = self.span.two_body(child) if two_body else tables
                child = self.tuned(child, exact, self.terms) if two_body else child
                if child.value < bar:
                    pattern, tables = child, exact
                if child.value < best.value * (1 - 1e-4):
                    best, failures = child, 0
            self.watch.report(self.record[1] if self.record[0] == 0 else math.inf, -math.inf)
        self.donors.append(best)
        return best

    def mutated(self, pattern: Pattern) -> Pattern:
        """The pattern after a few of the `MUTATIONS`."""
        burns = dict(zip(pattern.steps.tolist(), pattern.aims, strict=True))
        for _ in range(self.rng.choice((1, 1, 1, 2))):
            kind = self.rng.choice(list(MUTATIONS), p=list(MUTATIONS.values())) if burns else "add"
            burns = self._changed(burns, kind)
        steps = sorted(burns)
        return Pattern(
            np.array(steps, np.int64), self.span.sized(np.reshape([burns[k] for k in steps], (-1, 3)))
        )

    def _changed(self, burns: dict[int, Floats], kind: str) -> dict[int, Floats]:
        rng, count, steps = self.rng, self.span.count, sorted(burns)
        later = steps[rng.integers(len(steps)) :] if steps else []
        first = int(rng.integers(count))
        window = range(first, first + 2 + int(rng.integers(count // 2 + 1)))
        if kind in ("move", "shift"):
            shift = int(rng.choice((-1, 1)) * rng.geometric(0.4))
            moved = later[: 1 if kind == "move" else None]
            aims = {min(max(each + shift, 0), count - 1): burns.pop(each) for each in moved}
            return burns | aims
        if kind == "merge":
            net = np.sum([burns.pop(each) for each in later[:2]], axis=0)
            if np.linalg.norm(net) > rng.uniform(0.3, 1) * self.span.least_size:
                burns[int(rng.integers(later[0], later[:2][-1] + 1))] = net
        elif kind == "splice":
            donor = self.donors[-int(rng.integers(min(len(self.donors), DONORS))) - 1]
            window = window if rng.random() < 0.5 else range(first, count)
            given = zip(donor.steps.tolist(), donor.aims, strict=True)
            burns = {k: aim for k, aim in burns.items() if k not in window}
            burns |= {k: aim for k, aim in given if k in window}
        elif kind == "thin":
            burns = {k: aim for k, aim in burns.items() if k not in window or rng.random() < 0.5}
        elif kind == "drop":
            del burns[later[0]]
        elif kind == "mirror":
            burns |= {each: burns[each] * (1, 1, -1) for each in later}
        else:
            burns[later[0] if kind == "turn" else first] = rng.normal(size=3) * rng.uniform(0.02, 0.6)
        return burns

    def refine(self, pattern: Pattern) -> None:
        """Stiffen the limits on two-body motion until they hold, and keep the best result so far."""
        tables = self.fine.two_body(pattern)
        for level in REFINING:
            done = self.done
            pattern = self.tuned(pattern, tables, self.fine.terms(*level), 200)
            tables, self.done = self.fine.two_body(pattern), done
            (record,) = self.fine.judged([pattern], tables, KEPT_MARGIN)
            if record < self.record:
                self.best, self.record = pattern, record
