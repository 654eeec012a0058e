"""The probability of being in a visit that is shorter than a threshold T, in a Markov model.

A visit entered in state v has a length with density g_v(x) = sum_k Poisson(k; qx) (P^k e)_v, where P is the uniformised
chain within the condition and e holds the rates out of it. With u_v(t) the rate of entering at v,

    in the long run:   sum_v u_v(inf) int x P(T > x) g_v(x) dx
    at time t:         sum_v int_0^t u_v(t - a) h_v(a) da + initial_v h_v(t),   h_v(a) = int_a^inf P(T > x) g_v(x) dx

All is sparse and nothing is subtracted. Stiff models, for which these series are too long, are solved with the
threshold as a supplementary variable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.engines.supplementary import visits
from reliadsl.engines.supplementary.race import Race, race_of
from reliadsl.engines.supplementary.system import system_of
from reliadsl.numerics import poisson
from reliadsl.numerics.bounded import Bounded, Unsolved
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.graph import reachable
from reliadsl.numerics.lifetime import POINTS, Pieces, pieces, power_of_two_below, rule
from reliadsl.numerics.rates import Part, Rates
from reliadsl.solving.cost import chain_seconds
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined, Query, ShortVisits

if TYPE_CHECKING:
    from reliadsl.compiler.space import StateSpace

_TOLERANCE = 1e-9
_CUTS = (1e-30, 1e-285)
"""Where the series end. The second is for answers that come near the first."""
_SMALL_VISIT, _SMALL_MODEL = 60, 3000
_FEW_JUMPS, _MOST_JUMPS, _MOST_WORK, _MOST_NUMBERS = 2000, 1_000_000, 3e10, 100_000_000
_BLOCK = 128


def objections(problem: Problem, query: Query) -> list[str]:
    return []


def seconds(problem: Problem, query: Query) -> float:
    return 10 * chain_seconds(problem, query)


def default_tolerance(query: Query) -> float:
    return _TOLERANCE


def solve(problem: Problem, queries: Sequence[Query]) -> list[Answer]:
    tolerance = problem.options.tolerance or _TOLERANCE
    try:
        return [Answer(*_probability(problem.space, q, tolerance)) for q in queries if isinstance(q, ShortVisits)]
    except Unsolved as reason:
        raise Declined(str(reason)) from None


def _probability(space: StateSpace, query: ShortVisits, tolerance: float) -> Bounded:
    rates = Rates(space.size, space.rates.source, space.rates.target, space.rates.weight)
    inside = space.holds(query.condition)
    ending = inside & reachable(rates.size, rates.target, rates.source, ~inside)
    if not ending.any() or query.threshold.support[1] == 0:
        return Bounded(*np.zeros((2, len(query.times or [0]))))
    is_small = ending.sum() <= _SMALL_VISIT and space.size <= _SMALL_MODEL
    most = _FEW_JUMPS if is_small else min(_MOST_JUMPS, _MOST_WORK / len(rates.rate))
    try:
        for cut in _CUTS:
            series = _Series(rates, space.initial, inside, ending, race_of((query.threshold,)), cut, most)
            found = series.long_run(tolerance) if query.times is None else series.at(np.array(query.times))
            if ((found.value > cut * 1e15) | (np.array(query.times or [1.0]) == 0)).all():
                break
        return found
    except _TooLong:
        if ending.sum() > 5 * _SMALL_VISIT or space.size > 30 * _SMALL_MODEL:
            raise Unsolved("the model is too large and its rates too far apart to time its visits") from None
        return visits.probability(system_of(space), query, tolerance)


class _TooLong(Exception):
    """The series has too many terms."""


class _Series:
    def __init__(
        self, rates: Rates, initial: Floats, inside: Bools, ending: Bools, threshold: Race, cut: float, most: float
    ) -> None:
        self._rates, self._initial, self._threshold, self._cut, self._most = rates, initial, threshold, cut, most
        self._entering = np.flatnonzero(~inside[rates.source] & ending[rates.target])
        self._entries = np.union1d(rates.target[self._entering], np.flatnonzero(ending & (initial > 0)))
        part = Part(rates, np.flatnonzero(ending))
        step, self._uniform_rate = _uniformised(part.rates(rates), part.exits(rates), forward=False)
        ages = threshold.typical * 2 ** (np.arange(8 * 200) / 8)
        self._reach = min(float(ages[np.argmax(np.append(threshold.survival(ages[:-1]) < cut, True))]), threshold.end)
        terms = poisson.likely_counts(self._uniform_rate * self._reach, cut)[1]
        own = np.searchsorted(part.states, self._entries)
        densities: list[Floats] = []
        density, alive = part.exits(rates, (~inside).astype(float)), np.ones(part.size)
        while len(densities) < terms and alive.max() >= cut:
            if len(densities) > min(most, _MOST_NUMBERS / max(len(own), 1)):
                raise _TooLong
            densities.append(density[own])
            density, alive = step(density), step(alive)
        self._densities = np.array(densities)
        """By jump and entry state."""
        depth = -math.log(cut)
        self._reach = min(
            self._reach, (len(densities) + math.sqrt(2 * depth * len(densities)) + 2 * depth) / self._uniform_rate
        )
        self._rounding = 1e-13 * (100 if threshold.rough else 1) + 4 * EPSILON * len(densities)

    def _pieces(self, edges: Floats) -> Pieces:
        """Over the lengths that matter, in order, each so short that the Poisson weights are polynomials on it."""
        own = np.arange(0, math.sqrt(self._uniform_rate * self._reach), 0.7) ** 2 / self._uniform_rate
        top = 2 * power_of_two_below(self._reach)
        first = min(self._reach, 1 / self._uniform_rate, edges.min(where=edges > 0, initial=np.inf))
        cut = pieces(self._threshold, power_of_two_below(first), top, np.concatenate([own, edges, [self._reach]]))
        order = np.argsort(cut.low)
        order = order[cut.low[order] < self._reach]
        return cut._replace(low=cut.low[order], width=cut.width[order], values=cut.values[:1, order])

    def _chances(self, ages: Floats) -> Iterator[tuple[slice, Floats]]:
        for first in range(0, len(self._densities), _BLOCK):
            jumps = slice(first, min(first + _BLOCK, len(self._densities)))
            yield jumps, poisson.table(self._uniform_rate * ages, np.arange(jumps.start, jumps.stop))

    def long_run(self, tolerance: float) -> Bounded:
        cut, rates = self._pieces(np.zeros(0)), self._rates
        ages = cut.nodes().ravel()
        weights = (cut.values[0] * cut.width[:, None] * rule().weights).ravel() * ages
        worth = np.zeros((2, rates.size))
        worth[0, self._entries] = sum(weights @ chances @ self._densities[own] for own, chances in self._chances(ages))
        worth[1, self._entries] = 10 * self._cut * self._reach
        source, target = rates.source[self._entering], rates.target[self._entering]
        flows = rates.rate[self._entering] * worth[:, target]
        rewards = np.array([np.bincount(source, flow, rates.size) for flow in flows], np.float64)
        value, error = Chain(rates, self._initial, tolerance=tolerance / 2).long_run(rewards)
        return Bounded(value[:1], error[:1] + value[1] + self._rounding * value[:1])

    def at(self, times: Floats) -> Bounded:
        step, uniform_rate = _uniformised(self._rates, np.zeros(self._rates.size), forward=True)
        spans = [
            (
                poisson.likely_counts(uniform_rate * max(t - self._reach, 0), self._cut)[0],
                poisson.likely_counts(uniform_rate * t, self._cut)[1],
            )
            for t in times.tolist()
        ]
        if spans[-1][1] > self._most or spans[-1][1] * len(self._densities) > _MOST_NUMBERS:
            raise _TooLong
        table = self._entries_by_jump(step, spans)
        value = np.array(
            [self._at(t, uniform_rate, table, *span) for t, span in zip(times.tolist(), spans, strict=True)]
        )
        neglected = 10 * self._cut * np.where(times > 0, 1.0, self._initial[self._entries].sum())
        return Bounded(value, (self._rounding + 4 * EPSILON * uniform_rate * times) * value + neglected)

    def _entries_by_jump(self, step: Callable[[Floats], Floats], spans: list[tuple[int, int]]) -> Floats:
        """By jumps before the visit and jumps within it, the rate of entering times the rate of leaving."""
        rates, needed = self._rates, np.zeros(spans[-1][1], bool)
        for first, last in spans:
            needed[first:last] = True
        source, rate = rates.source[self._entering], rates.rate[self._entering]
        entry = np.searchsorted(self._entries, rates.target[self._entering])
        table, state = np.zeros((len(needed), len(self._densities))), self._initial
        for first in range(0, len(needed), _BLOCK):
            progress.report("Timing visits", first, len(needed))
            flows = np.zeros((len(needed[first : first + _BLOCK]), len(self._entries)))
            for k, flow in enumerate(flows):
                if needed[first + k]:
                    flow += np.bincount(entry, state[source] * rate, len(flow))
                state = step(state)
            if flows.any():
                table[first : first + _BLOCK] = flows @ self._densities.T
        return table

    def _at(self, time: float, uniform_rate: float, table: Floats, first: int, last: int) -> float:
        since = math.sqrt(uniform_rate * max(time - self._reach, 0.0))
        cut = self._pieces(
            time - np.append(0.0, np.arange(since, math.sqrt(uniform_rate * time), 0.7)[1:] ** 2 / uniform_rate)
        )
        ages, begun = cut.nodes(), cut.low < time
        weights = (cut.width[begun, None] * rule().weights).reshape(-1, 1)
        before = weights * poisson.table(
            uniform_rate * np.maximum(time - ages[begun].ravel(), 0.0), np.arange(first, last)
        )
        total = 0.0
        for jumps, chances in self._chances(ages.ravel()):
            ending = chances.reshape(*ages.shape, -1) * (cut.values[0] * cut.width[:, None])[..., None]
            whole = rule().weights @ ending
            later = np.cumsum(np.vstack([whole[1:], 0 * whole[:1]])[::-1], axis=0)[::-1]
            remaining = (later[:, None] + _to_the_end() @ ending)[begun].reshape(-1, whole.shape[1])
            total += float((before @ table[first:last, jumps] * remaining).sum())
            total += float(whole[~begun].sum(axis=0) @ self._densities[jumps] @ self._initial[self._entries])
        return total


@cache
def _to_the_end() -> Floats:
    """From values at the Gauss nodes to the integral from each node to the end of the piece."""
    legendre = np.polynomial.legendre
    integrals = legendre.legint(np.eye(POINTS), lbnd=1)
    return np.asarray(rule().to_legendre @ legendre.legval(2 * rule().nodes - 1, integrals)).T / -2


def _uniformised(rates: Rates, exits: Floats, *, forward: bool) -> tuple[Callable[[Floats], Floats], float]:
    """One jump, of a distribution or else of a function of the state, and the rate of jumps."""
    moving = rates.source != rates.target
    source, target, rate = rates.source[moving], rates.target[moving], rates.rate[moving]
    out = np.bincount(source, rate, rates.size) + exits
    uniform_rate = float(out.max())
    stay, chance = 1 - out / uniform_rate, rate / uniform_rate
    row, column = (target, source) if forward else (source, target)
    if len(rate) < 5000:
        return lambda x: stay * x + np.bincount(row, chance * x[column], len(x)), uniform_rate
    from scipy.sparse import csr_array

    matrix = csr_array((chance, (row, column)), shape=(rates.size, rates.size))
    return lambda x: stay * x + matrix @ x, uniform_rate
