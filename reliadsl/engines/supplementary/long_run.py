"""Long-run averages, totals for ever and moments of a passage time.

The embedded process has the same averages and totals as the Markov chain that leaves each start node for the same
places after the same mean time, having earned the same. That chain is solved like any other.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.engines.supplementary.embedding import Embedding, Folded, Settings
from reliadsl.engines.supplementary.periods import Periods
from reliadsl.engines.supplementary.system import DRAIN, Earnings, TimedSystem
from reliadsl.numerics.age_series import Cut
from reliadsl.numerics.bounded import OUT_OF_RANGE, Bounded, Unsolved
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.graph import classes, reachable
from reliadsl.numerics.rates import Rates

_CUTS = (Cut(1e-16, 1500), Cut(1e-22, 3000), Cut(1e-50, 6000), Cut(1e-130, 12_000), Cut(1e-290, 24_000))
_ENTRY_ERROR = 3e-14
"""The relative error of one probability or mean time of the embedded process."""
_INSTANT = 1e-40
"""Beside the shortest mean time, the length that a step of no length is given."""


_Solve = Callable[[Settings], tuple[Bounded, Folded]]


class _WayOutCut(Exception):
    """The only way out of some states was lost where a series was cut."""


def averages(embedding: Embedding, earnings: Earnings, tolerance: float) -> Bounded:
    return _checked(embedding, lambda settings: _solve(embedding, earnings, None, settings, tolerance), tolerance)


def totals(embedding: Embedding, earnings: Earnings, discount: float, tolerance: float) -> Bounded:
    """With a discount, the system must drain."""
    return _checked(embedding, lambda settings: _solve(embedding, earnings, discount, settings, tolerance), tolerance)


def moment(system: TimedSystem, stop: Bools, order: int, mean: float, tolerance: float) -> Bounded:
    """Of the time T until `stop`, where the system has stopped.

    A Poisson process of tiny rate r has `order` events before T with probability r^order E[T^order] / order!, to first
    order in r. Layers of the system count the events. Tiny probabilities keep their digits, so nothing is lost by that.
    """
    moving = (np.flatnonzero(~stop) + system.size * np.arange(order)[:, None]).ravel()
    layers = system.layered(order).with_sinks()
    layers = layers.with_moves(moving, np.minimum(moving + system.size, layers.size - 1), DRAIN, keeping=True)
    during = np.zeros((layers.size, 1, 1))
    during[moving[moving >= (order - 1) * system.size]] = 1 / mean
    embedding = Embedding(Periods(layers))
    found = []
    for exponent in (-min(200 / (order - 1), 100), -min(150 / (order - 1), 75)):
        value, error = totals(embedding, Earnings(during, {}), 10**exponent / mean, tolerance)
        with np.errstate(over="ignore"):
            scale = np.prod(np.arange(1, order + 1) * mean)
            found.append(Bounded(*(each / (10**exponent) ** (order - 1) * scale for each in (value, error))))
    (value, error), (rough, _) = found
    if not np.isfinite(value).all():
        raise Unsolved("the moment is too large for floating-point numbers")
    if value[0] > 1.2 * rough[0] and order < 20 and _has_infinite_moment(embedding, order):
        return Bounded(np.array([math.inf]), np.zeros(1))
    if value[0] > 1.01 * rough[0]:
        raise Unsolved("the moment is infinite, or depends on times too long for floating-point numbers")
    return Bounded(value, error + np.abs(value - rough) + 8 * order * EPSILON * value)


def _has_infinite_moment(embedding: Embedding, order: int) -> bool:
    return any(all(math.isinf(law.moment(order)) for law in race.laws) for race in embedding.periods.races)


def _checked(embedding: Embedding, solve: _Solve, tolerance: float) -> Bounded:
    """Solve again with other settings wherever one of them may have mattered."""
    found, folded, settings = _uncut(solve, tolerance)
    if any(race.rough for race in embedding.periods.races):
        shaken = solve(settings._replace(shaken=True))[0]
        found = Bounded(found.value, found.error + 20 * _change(shaken, found))
    if folded.endless:
        found = _limit(found, solve(settings._replace(infinity=1e80))[0])
    return found


def _uncut(solve: _Solve, tolerance: float) -> tuple[Bounded, Folded, Settings]:
    """Lengthen the series, if there are any, until it no longer matters where they end."""
    before = None
    for cut in _CUTS:
        try:
            found, folded = solve(settings := Settings(cut=cut))
        except _WayOutCut:
            continue
        if not folded.was_cut:
            return found, folded, settings
        if before is not None:
            size, change = np.where(np.isfinite(found.value), np.abs(found.value), 1.0), _change(before, found)
            # A value near the cut, or its inverse, may owe all to what both solves left out.
            is_clear = (size > 1e14 * cut.probability) & (size < 1e-14 / cut.probability)
            if (is_clear & (change <= tolerance / 10 * size)).all() or cut == _CUTS[-1]:
                return Bounded(found.value, found.error + 2 * change), folded, settings
        before = found
    raise Unsolved(OUT_OF_RANGE)


def _change(before: Bounded, after: Bounded) -> Floats:
    same = before.value == after.value
    return np.asarray(np.abs(np.where(same, 0.0, after.value) - np.where(same, 0.0, before.value)))


def _limit(nearer: Bounded, further: Bounded) -> Bounded:
    """From two stand-ins for an infinite mean, 1e40 apart: what grows with them is infinite, what falls is 0."""
    size, other = np.abs(nearer.value), np.abs(further.value)
    grows, falls = size > 1e20 * other, size < 1e-20 * other
    value = np.where(grows, np.copysign(np.inf, nearer.value), np.where(falls, 0.0, nearer.value))
    return Bounded(value, np.where(grows | falls, 0.0, nearer.error + _change(further, nearer)))


def _solve(
    embedding: Embedding, earnings: Earnings, discount: float | None, settings: Settings, tolerance: float
) -> tuple[Bounded, Folded]:
    """Averages if there is no `discount`, else totals."""
    count = earnings.during.shape[1]
    signed = any((each < 0).any() for each in (earnings.during, *earnings.at_expiry.values()))
    if signed:
        earnings = earnings.mapped(lambda each: np.hstack([each, np.abs(each)]))
    earnings = earnings.mapped(lambda each: np.hstack([each, 0 * each[:, :1]]))
    earnings.during[:, -1] = 1.0
    with np.errstate(all="ignore"):
        folded = embedding.fold(earnings, np.array([discount or 0.0]), settings)
    if not (np.isfinite(folded.earned).all() and np.isfinite(folded.edges.weight).all() and folded.converges.all()):
        raise Unsolved("a pause may never end, or lasts too long for floating-point numbers")
    if discount is None and len(folded.endless) > 1:
        raise Unsolved("several distributions have an infinite mean, so the long run depends on their exact tails")
    chain, rewards = _twin(embedding, folded, tolerance)
    value, error = chain.long_run(rewards) if discount is None else chain.total(rewards)
    size = np.abs(value[count:] if signed else value)
    value, error = value[:count], error[:count] + _rounding(embedding, folded) * size
    return Bounded(value, np.where(np.isfinite(value), error, 0.0)), folded


def _twin(embedding: Embedding, folded: Folded, tolerance: float) -> tuple[Chain, Floats]:
    """The Markov chain on the start nodes and sinks, and its reward rates."""
    periods = embedding.periods
    nodes = np.flatnonzero(embedding.outer[: periods.size] | periods.is_sink)
    number = np.zeros(embedding.size, int)
    number[nodes] = np.arange(len(nodes))
    earned = folded.earned[nodes, :, 0]
    time = earned[:, -1]
    time = np.where(time > 0, time, _INSTANT * time.min(where=time > 0, initial=1.0))
    edges = folded.edges.chosen((folded.edges.weight[:, 0] > 0) & (folded.edges.source != folded.edges.target))
    source, target = number[edges.source], number[edges.target]
    rates = Rates(len(nodes), source, target, edges.weight[:, 0] / time[source])
    initial = np.zeros(len(nodes))
    initial[number[periods.origins]] = periods.system.initial[periods.state[periods.origins]]
    if _has_lost_a_way(periods, nodes, rates, initial):
        raise _WayOutCut if folded.was_cut else Unsolved(OUT_OF_RANGE)
    return Chain(rates, initial, tolerance=tolerance / 2), (earned[:, :-1] / time[:, None]).T


def _has_lost_a_way(periods: Periods, nodes: Ints, rates: Rates, initial: Floats) -> bool:
    """A way out of a set of states still decides the long run when its probability is too small to be a number."""
    source, target = rates.source[rates.rate > 0], rates.target[rates.rate > 0]
    _, absorbing, closed = classes(rates.size, source, target, reachable(rates.size, source, target, initial > 0))
    traps = nodes[np.append(absorbing, [members[0] for members in closed]).astype(int)]
    fate = np.full(periods.size, -1)
    _, absorbing, closed = classes(periods.size, *periods.links())
    fate[absorbing] = absorbing
    for members in closed:
        fate[members] = members[0]
    return bool((fate[traps] < 0).any()) or len(np.unique(fate[traps])) < len(traps)


def _rounding(embedding: Embedding, folded: Folded) -> float:
    """The relative error of a result. It is a ratio of sums of products with one factor from each timed node."""
    periods = embedding.periods
    weights = folded.edges.weight[periods.is_timed[folded.edges.source]]
    decay = -math.log(weights.min(where=weights > 0, initial=1.0))
    each = _ENTRY_ERROR * (30 if any(race.rough for race in periods.races) else 1)
    each += max((law.noise for race in periods.races for law in race.laws), default=0.0) / 4
    return (2 * each * (int(periods.is_timed.sum()) + 8) + 32 * EPSILON * decay) * max(len(periods.levels), 1) ** 2
