"""Fixed delays and empirical distributions."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.distributions.base import Distribution


class Discrete(Distribution):
    """Equally likely times, which may repeat, and may be 0 or infinite."""

    kind = "discrete"

    def __init__(self, times: Iterable[float]) -> None:
        ordered = tuple(sorted(times))
        super().__init__(ordered)
        self._times = np.array(ordered)
        self._count = len(ordered)
        self.atoms = tuple((time, n / self._count) for time, n in Counter(ordered).items() if time < math.inf)
        self.defect = ordered.count(math.inf) / self._count
        self.breakpoints = tuple(time for time, _ in self.atoms if time > 0)
        self.support = (ordered[0], ordered[-1])

    def moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.mean(self._times**order))

    def _passed(self, x: Floats) -> Ints:
        return np.searchsorted(self._times, x, side="right")

    def _survival(self, x: Floats) -> Floats:
        return np.asarray((self._count - self._passed(x)) / self._count)

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(self._passed(x) / self._count)

    def _density(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def _time_before(self, x: Floats) -> Floats:
        earlier = np.append(0.0, np.cumsum(self._times))
        return np.asarray(earlier[self._passed(x)] / self._count + x * self._survival(x))

    def _time_after(self, x: Floats) -> Floats:
        later = np.append(np.cumsum(self._times[::-1])[::-1], 0.0)
        return np.asarray(later[self._passed(x)] / self._count - x * self._survival(x))

    def _quantile(self, p: Floats) -> Floats:
        return self._times[np.searchsorted(np.arange(1, self._count + 1) / self._count, p * (1 - 1e-15))]

    def _inverse_survival(self, q: Floats) -> Floats:
        return self._times[::-1][np.searchsorted(np.arange(1, self._count + 1) / self._count, q * (1 + 1e-15), "right")]
