"""What a chain earns from each of many starting states, by Kolmogorov's backward equations.

At a time that is uniformisation of the reward (Baier, Haverkort, Hermanns and Katoen, 2003). For ever it is a sparse
LU solution, whose error is bounded from its residual. Where that is too coarse, or the starts are few, each start is
solved by itself as a `Chain`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from reliadsl.base import progress
from reliadsl.base.arrays import EPSILON, Bools, Floats, Ints
from reliadsl.numerics import graph, poisson
from reliadsl.numerics.bounded import TINY, Bounded
from reliadsl.numerics.chain import Chain
from reliadsl.numerics.rates import Rates, sums

_FEW_STARTS = 4
_MOST_STEPS = 2_000_000
_MOST_FACTORED = 200_000


class Backward:
    """The chain stays for good in the first state where `stop` holds. A result has a value for each of `starts`."""

    def __init__(self, rates: Rates, stop: Bools, starts: Ints, tolerance: float) -> None:
        kept = ~stop[rates.source] & (rates.source != rates.target) & (rates.rate > 0)
        self.rates = Rates(rates.size, rates.source[kept], rates.target[kept], rates.rate[kept])
        self.stop, self.starts, self.tolerance = stop, starts, tolerance
        size, source, target, rate = self.rates
        self.matrix = csr_array((rate, (source, target)), shape=(size, size))
        self.leaving = sums(source, rate, size)
        self.rounding = (4 + int(np.bincount(source, minlength=1).max())) * EPSILON
        """Of one product with the matrix, relative to its terms."""

    def at(self, time: float, reward: Floats) -> Bounded:
        """The expected reward rate at that time."""
        if time == 0:
            return Bounded(reward[self.starts], np.zeros(len(self.starts)))
        return self._transient(time, reward, accumulate=False)

    def up_to(self, time: float, reward: Floats) -> Bounded:
        return self._transient(time, reward * ~self.stop, accumulate=True)

    def total(self, reward: Floats) -> Bounded:
        """Until a stop, or for ever. It may be infinite."""
        return self._refined(
            lambda: self._signed(reward * ~self.stop, self._total), lambda chain: chain.total(reward[None])
        )

    def long_run(self, reward: Floats) -> Bounded:
        return self._refined(lambda: self._long_run(reward), lambda chain: chain.long_run(reward[None]))

    def _chain(self, start: int) -> Chain:
        return Chain(self.rates, (np.arange(self.rates.size) == start) * 1.0, self.stop, tolerance=self.tolerance)

    def _refined(self, from_all: Callable[[], Bounded] | None, from_one: Callable[[Chain], Bounded]) -> Bounded:
        value, error = np.zeros(len(self.starts)), np.full(len(self.starts), np.inf)
        if from_all and len(self.starts) > _FEW_STARTS:
            value, error = (part[self.starts] for part in from_all())
        coarse = np.flatnonzero(~(error <= np.maximum(self.tolerance * np.abs(value), 1e-280)) | np.isinf(error))
        result = Bounded
        for done, k in enumerate(coarse.tolist()):
            progress.report("starting states", done, len(coarse))
            found = from_one(self._chain(int(self.starts[k])))
            value[k], error[k] = found.value.item(), found.error.item()
            result = result if found.kind == "bound" else type(found)
        return result(value, error)

    def _signed(self, reward: Floats, solve: Callable[[Floats], Bounded]) -> Bounded:
        gains = solve(np.maximum(reward, 0.0))
        if reward.min() >= 0:
            return gains
        losses = solve(np.maximum(-reward, 0.0))
        endless = np.isinf(gains.value) & np.isinf(losses.value)
        value = np.subtract(gains.value, losses.value, where=~endless, out=np.zeros(len(reward)))
        return Bounded(value, np.where(endless, np.inf, gains.error + losses.error))

    def _transient(self, time: float, reward: Floats, *, accumulate: bool) -> Bounded:
        # Well above every rate of leaving, so that no diagonal entry is a small difference.
        rate = 1.25 * float(self.leaving.max()) or 1.0
        steps = poisson.likely_counts(rate * time, TINY)[1] if rate * time < _MOST_STEPS else 0

        def uniformised(part: Floats) -> Bounded:
            weights = (
                poisson.tails(rate * time, steps) / rate if accumulate else poisson.probabilities(rate * time, steps)
            )
            step = csr_array(self.matrix / rate + diags_array(1 - self.leaving / rate))
            value, expected = np.zeros(len(part)), part
            for done, weight in enumerate(weights.tolist()):
                progress.report("uniformisation", done, steps)
                if weight:
                    value += weight * expected
                expected = np.asarray(step @ expected)
            lost = steps * TINY * max(part.max(), 1.0) * max(time, 1.0) * self._leading_to(part > 0)
            return Bounded(value, 2 * steps * self.rounding * value + lost)

        def from_one(chain: Chain) -> Bounded:
            return chain.curves(np.array([time]), reward[None], np.array([accumulate]))

        if not steps or len(self.starts) <= _FEW_STARTS:
            return self._refined(None, from_one)
        value, error = self._signed(reward, uniformised)
        return Bounded(value[self.starts], error[self.starts])

    def _leading_to(self, states: Bools) -> Bools:
        return graph.reachable(self.rates.size, self.rates.target, self.rates.source, states)

    def _total(self, reward: Floats) -> Bounded:
        """Of a reward that is nowhere negative."""
        size, source, target, _ = self.rates
        recurrent = np.ones(size, dtype=bool)
        recurrent[graph.classes(size, source, target).transient] = False
        endless = self._leading_to(recurrent & (reward > 0))
        value, error = np.where(endless, np.inf, 0.0), np.zeros(size)
        if len(states := np.flatnonzero(self._leading_to(reward > 0) & ~endless)):
            value[states], error[states] = self._solved(states, reward[states])
        return Bounded(value, error)

    def _solved(self, states: Ints, reward: Floats) -> Bounded:
        """The matrix has no negative inverse entry, so whatever it maps above the residual is above the error."""
        unknown = Bounded(np.zeros(len(states)), np.full(len(states), np.inf))
        inner, leaving = self.matrix[states][:, states], self.leaving[states]
        if len(states) > _MOST_FACTORED:
            return unknown
        try:
            factors = splu((diags_array(leaving) - inner).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        except RuntimeError:
            return unknown

        def mapped(vector: Floats) -> tuple[Floats, Floats]:
            out, back = leaving * vector, inner @ vector
            return out - back, self.rounding * (out + back)

        with np.errstate(all="ignore"):
            value = np.abs(factors.solve(reward))
            image, noise = mapped(value)
            residual = np.abs(reward - image) + noise + self.rounding * reward + TINY
            error = 2 * np.abs(factors.solve(residual))
            image, noise = mapped(error)
            return Bounded(value, error) if np.all(image - noise >= residual) else unknown

    def _long_run(self, reward: Floats) -> Bounded:
        """The mean of each closed class, weighted by the chance of ending there."""
        size, source, target, _ = self.rates
        classes = graph.classes(size, source, target)
        value, error = np.zeros((2, size))
        value[classes.absorbing] = reward[classes.absorbing]
        for states in classes.closed:
            value[states], error[states] = self._chain(int(states[0])).long_run(reward[None])
        transient = np.zeros(size, dtype=bool)
        transient[classes.transient] = True

        def arriving(worth: Floats) -> Bounded:
            return self._total(np.asarray(self.matrix @ worth) * transient).widened(self.rounding)

        ahead, doubt = self._signed(value, arriving), arriving(error)
        return Bounded(value + ahead.value, error + ahead.error + doubt.value + doubt.error)
