"""Where a function of time may have corners, narrow features or a lasting oscillation. An inversion cannot see what
its window is too wide for, so it must be told."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from reliadsl.base.arrays import SAME_TIME, Bools, Floats
from reliadsl.distributions import Distribution
from reliadsl.engines.supplementary.embedding import Embedding, Folded, Settings
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.system import RATE, Earnings
from reliadsl.numerics.graph import components, reachable
from reliadsl.numerics.inversion import FIRST_WIDTH, ONE_SIDED_SPAN, PASSED, Windows
from reliadsl.numerics.node_removal import Edges, joined, sum_by

_FINEST = 1e-9
_MOST_CORNERS, _MOST_TERMS, _USUAL_TERMS = 300_000, 20_000, 64
_FORGOTTEN = 25.0
"""An oscillation that has decayed by so many factors e is gone."""
_FEW_STAGES = 8
"""A cycle of so few exponential steps is too irregular to ring."""
FEW_PIECES = 12
_FINEST_LATTICE = 1000
_ALWAYS_RESOLVED = 2 * PASSED / FIRST_WIDTH
"""A frequency, times the horizon."""


class Features:
    """Of the periods that together make up one transform."""

    def __init__(self, *parts: Periods) -> None:
        races = {race for periods in parts for race in periods.races}
        self.rough = any(race.rough for race in races)
        self.noise = max((law.noise for race in races for law in race.laws), default=0.0)
        speeds = np.unique(np.concatenate([periods.speed for periods in parts]))
        self.delays = np.unique(np.outer([age for race in races for age in race.breakpoints], 1 / speeds))
        self.atoms = np.unique(np.outer([age for race in races for age in race.atoms[0] if age > 0], 1 / speeds))
        rates = [np.bincount(periods.source, periods.weight * (periods.trigger == RATE), 1).max() for periods in parts]
        gradual = [race.typical / 8 / speeds[-1] for race in races if not race.is_discrete]
        self.shortest = min([1 / rate for rate in rates if rate] + gradual, default=math.inf)
        """The time in which something may happen after a corner."""
        laws = {law for race in races for law in race.laws} if len(self.delays) else set()
        self._narrowest = min(map(_blur, laws), default=math.inf) / speeds[-1]

    def corners(self, horizon: float, terms: int = _USUAL_TERMS) -> tuple[Floats, bool]:
        """The sums of so many delays, from 0 up to the horizon, and whether they are all there."""
        found = latest = np.zeros(1)
        for _ in range(min(terms, _MOST_TERMS)):
            if len(found) + len(latest) * len(self.delays) > _MOST_CORNERS and len(found) > 1:
                return found, False
            sums = _distinct(np.add.outer(latest, self.delays).ravel())
            sums = sums[sums <= horizon]
            place = np.searchsorted(found, sums * (1 - SAME_TIME))
            new = np.append(found, np.inf)[place] > sums * (1 + SAME_TIME)
            if not new.any():
                return found, True
            found, latest = np.insert(found, place[new], sums[new]), sums[new]
        return found, terms <= _MOST_TERMS

    def _piece_lengths(self, times: Floats, horizon: float) -> Floats:
        """Many pieces look smooth through any wider window, and no narrower level in between need show them."""
        delays = self.delays[self.delays <= 1.5 * horizon]
        if len(delays) <= FEW_PIECES:
            return np.full(len(times), np.inf)
        lengths = np.diff(_distinct(delays), prepend=0.0, append=np.inf)
        return np.minimum(lengths[np.searchsorted(_distinct(delays), times)], np.median(lengths))

    def windows(self, times: Floats, horizon: float, ringing: float, *, before: Bools | bool) -> Windows:
        """For the value at each time, or with `before` for the limit from the left. `ringing` must be resolved."""
        widest = np.minimum(PASSED / ringing if ringing else np.inf, self._piece_lengths(times, horizon) / 4)
        corners, complete = self.corners(1.5 * horizon, max(_USUAL_TERMS, math.ceil(horizon * ringing / 2)))
        following = np.searchsorted(corners, times * np.where(before, 1 - SAME_TIME, 1 + SAME_TIME))
        since, until = times - corners[following - 1], np.append(corners, np.inf)[following] - times
        side = np.where(until > since, 1, -1) * (np.minimum(since, until) < horizon / 40) * (complete or not ringing)
        # What follows a corner may be over before a window to the right of it begins.
        layer = np.maximum(since / 30, max(self.shortest, _FINEST * horizon))
        one_sided = np.minimum(np.maximum(since, until) / ONE_SIDED_SPAN, np.where(side > 0, layer, np.inf))
        narrowest = np.minimum(since + until, layer)
        centred = np.maximum(1e5 * narrowest, _FINEST * horizon)
        return Windows(
            side,
            np.minimum(np.minimum(one_sided, self._narrowest), widest),
            np.minimum(centred, widest),
            narrowest,
            np.minimum(since, until) <= SAME_TIME * times,
        )


def _distinct(ages: Floats) -> Floats:
    ages = np.sort(ages)
    return ages[np.diff(ages, prepend=-np.inf) > SAME_TIME * ages]


def _blur(law: Distribution) -> float:
    """If a smooth law is so narrow that it makes all but a corner, a width that resolves it."""
    if law.kind in ("mixture", "min", "max"):
        return min(map(_blur, law.parts))
    if law.kind in ("discrete", "uniform", "exponential") or law.defect:
        return math.inf
    low, high = law.quantile([0.25, 0.75]).tolist()
    return (high - low) / 4 if 0 < high - low < low / 20 else math.inf


def last_jump(periods: Periods, longest_delay: float) -> float:
    """After this, no moment has a probability of its own. That takes an unbroken chain of clocks from the start."""
    starts = np.isin(np.arange(periods.size), periods.origins) & periods.is_timed
    if starts.any() and any(level.pauses.any() for level in periods.levels):
        return math.inf
    source, target = periods.links()
    within, expiring = periods.is_running[target], periods.trigger >= 0
    for count in range(_USUAL_TERMS):
        if not starts.any():
            return count * longest_delay
        running = reachable(periods.size, source[within], target[within], starts)
        following = periods.target[expiring & running[periods.source]]
        starts = (np.bincount(following, minlength=periods.size) > 0) & periods.is_timed
    return math.inf


def earliest(periods: Periods, earnings: Earnings) -> Floats:
    """By reward, a time before which nothing is earned: the shortest path, if each expiry takes its least age."""
    system, original = periods.system, periods.system.original[periods.state]
    least = [np.array([*(law.support[0] for law in timer.laws), 0.0])[timer.law[original]] for timer in system.timers]
    least = [ages / periods.speed.max() for ages in least]
    if not any(ages.any() for ages in least):
        return np.zeros(earnings.during.shape[1])
    source, target = periods.links()
    length = np.zeros(len(source))
    for k, ages in enumerate(least):
        own = np.flatnonzero(periods.trigger == k)
        length[own] = ages[source[own]]
    arrival = _distances(periods.size, zip(source.tolist(), target.tolist(), length.tolist(), strict=True), periods)
    parts = [(arrival, earnings.during), *((arrival + least[k], each) for k, each in earnings.at_expiry.items())]
    firsts = [np.where(each[periods.state, :, 0] != 0, when[:, None], np.inf).min(axis=0) for when, each in parts]
    return np.asarray(np.min(firsts, axis=0))


def _distances(size: int, edges: Iterable[tuple[int, int, float]], periods: Periods) -> Floats:
    onward: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for source, target, length in edges:
        onward[source].append((target, length))
    distance = [math.inf] * size
    queue = [(0.0, origin) for origin in sorted(periods.origins.tolist())]
    while queue:
        reached, node = heapq.heappop(queue)
        if reached < distance[node]:
            distance[node] = reached
            for target, length in onward[node]:
                heapq.heappush(queue, (reached + length, target))
    return np.array(distance)


class Ringing:
    """Which frequencies a regular cycle of the drained system keeps alive, up to the `longest` horizon.

    An oscillation is a pole of the transform near the imaginary axis. There is none at a frequency where the moduli of
    the embedded steps, each grown to make up for a slow decay, still form a convergent chain. Steps that are longer
    than two wavelengths are left out, since their own frequency is lower and is seen anyway.
    """

    def __init__(self, embedding: Embedding, atoms: Floats, longest: float) -> None:
        self._embedding, self._atoms, self._longest = embedding, atoms, longest
        periods = embedding.periods
        label = components(periods.size, *periods.links())
        self._stages = int(np.bincount(label, embedding.outer[:-1]).max())
        self._frequencies = _ALWAYS_RESOLVED / longest * 2.0 ** np.arange(44)
        self._lattice = _lattice_frequency(atoms)
        self._steps: tuple[Edges, Floats] | None = None
        is_timed_cycle = (periods.is_timed & (np.bincount(label)[label] > 1)).any()
        if is_timed_cycle or self._stages > _FEW_STAGES:
            self._steps = self._moduli()

    def _fold(self, frequencies: Floats) -> Folded:
        ones = Earnings(np.ones((self._embedding.periods.system.size, 1, 1)), {})
        return self._embedding.fold(ones, 1 / self._longest + 1j * frequencies, Settings(horizon=self._longest))

    def _moduli(self) -> tuple[Edges, Floats] | None:
        """The modulus of each step at each frequency and last at the lattice's, and each node's mean time."""
        outer = self._embedding.outer
        still = self._fold(np.zeros(1))
        time = np.where(outer, (still.earned[:, 0, 0] / still.outflow[:, 0]).real, np.inf)
        self._frequencies = self._frequencies[self._frequencies * time[time > 0].min() < 4 * np.pi]
        if not len(self._frequencies) and not self._lattice:
            return None
        folded = self._fold(np.append(self._frequencies, self._lattice))
        edges = folded.edges.chosen(outer[folded.edges.target])
        pairs, weight = sum_by(edges.source * len(outer) + edges.target, edges.weight)
        source, target = np.divmod(pairs, len(outer))
        return Edges(source, target, np.abs(weight / folded.outflow[source])), time

    def highest(self, horizon: float) -> float:
        """The frequency that must be resolved at times near the horizon, or 0."""
        if self._steps is None:
            return 0.0
        edges, time = self._steps
        turn = time[edges.source, None] * np.append(self._frequencies, 0.0)
        growth = np.exp(_FORGOTTEN * np.minimum(time[edges.source, None] / horizon, 1.0))
        # Steps too short to add up to one turn make no oscillation, however often they repeat.
        slight = (turn < 0.5 / self._stages) & (turn > 0)
        lasting = self._diverges(edges._replace(weight=edges.weight * np.where(slight, 1, growth) * (turn < 4 * np.pi)))
        highest = 2 * float(self._frequencies[lasting[:-1]].max(initial=0.0))
        if len(self._atoms) > 1 and lasting[-1] and horizon > 4 * self._atoms[-1] and self._branches():
            # A random walk on fixed delays looks smooth, but for the lattice that they lie on.
            highest = max(highest, 1.2 * self._lattice)
        return highest if highest * horizon > _ALWAYS_RESOLVED else 0.0

    def _branches(self) -> bool:
        assert self._steps is not None
        edges = self._steps[0]
        several = np.bincount(edges.source, edges.weight[:, -1] > 1e-3).max() > 1
        return several or any(len(race.atoms[0]) > 1 for race in self._embedding.periods.races) or self._is_nested()

    def _is_nested(self) -> bool:
        return any(level.pauses.any() for level in self._embedding.periods.levels)

    def _diverges(self, edges: Edges) -> Bools:
        embedding = self._embedding
        nodes, sums = sum_by(edges.source, edges.weight)
        edges = joined([edges, Edges(nodes, np.full(len(nodes), embedding.beyond), 1 - sums)])
        ones = np.ones((embedding.size, sums.shape[1]))
        with np.errstate(all="ignore"):
            return ~embedding.removal(edges, embedding.outer).apply(
                edges, np.zeros((len(ones), 0, ones.shape[1])), ones
            )[1]


def _lattice_frequency(atoms: Floats) -> float:
    """That of the coarsest lattice that holds all the delays; if that is very fine, of one that nearly does."""
    if len(atoms) < 2:
        return 0.0
    cells = 1
    for ratio in (atoms / atoms[-1]).tolist():
        fraction = Fraction(ratio).limit_denominator(_FINEST_LATTICE)
        cells = math.lcm(cells, fraction.denominator)
        if cells > _FINEST_LATTICE or abs(fraction - ratio) > 1e-6:
            cells = 50
            break
    return 2 * math.pi * cells / float(atoms[-1])
