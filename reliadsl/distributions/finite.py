"""The continuous families that lie between two ages."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions.base import Distribution
from reliadsl.distributions.tabulated import Tabulated


class Uniform(Distribution):
    kind = "uniform"

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self.low, self.high, self.width = low, high, high - low
        self.support = (low, high)
        self.breakpoints = (low, high) if low > 0 else (high,)

    def moment(self, order: int) -> float:
        ratio = self.low / self.high
        return math.prod([self.high] * order) * sum(ratio**k for k in range(order + 1)) / (order + 1)

    def _survival(self, x: Floats) -> Floats:
        return np.clip((self.high - x) / self.width, 0.0, 1.0)

    def _cdf(self, x: Floats) -> Floats:
        return np.clip((x - self.low) / self.width, 0.0, 1.0)

    def _density(self, x: Floats) -> Floats:
        return np.where((self.low <= x) & (x < self.high), 1 / self.width, 0.0)

    def _time_before(self, x: Floats) -> Floats:
        return np.minimum(x, self.high) - self.width * self._cdf(x) ** 2 / 2

    def _time_after(self, x: Floats) -> Floats:
        return np.maximum(self.low - x, 0.0) + self.width * self._survival(x) ** 2 / 2

    def _quantile(self, p: Floats) -> Floats:
        return self.low + self.width * p

    def _inverse_survival(self, q: Floats) -> Floats:
        return self.high - self.width * q


class Triangular(Tabulated):
    kind = "triangular"

    def __init__(self, low: float, mode: float, high: float) -> None:
        super().__init__(low, mode, high)
        self.low, self.mode, self.high = low, mode, high
        self.support = (low, high)
        self.breakpoints = tuple(sorted({low, mode, high} - {0.0}))

    def moment(self, order: int) -> float:
        low, mode = self.low / self.high, self.mode / self.high
        products = math.fsum(low**i * mode**j for i in range(order + 1) for j in range(order + 1 - i))
        return math.prod([self.high] * order) * 2 * products / ((order + 1) * (order + 2))

    def _share(self, x: Floats, start: float, end: float) -> Floats:
        """The probability between x and `start`, which is either end."""
        near, far, side = abs(self.mode - start), abs(end - self.mode), math.copysign(1.0, end - start)
        rise, fall = np.clip(side * (x - start), 0.0, near), np.clip(side * (x - self.mode), 0.0, far)
        share = (rise * (rise / (near or 1.0)) + fall * (2 - fall / (far or 1.0))) / (near + far)
        return np.asarray(share)

    def _survival(self, x: Floats) -> Floats:
        return self._share(x, self.high, self.low)

    def _cdf(self, x: Floats) -> Floats:
        return self._share(x, self.low, self.high)

    def _density(self, x: Floats) -> Floats:
        rising, falling = (x - self.low) / (self.mode - self.low), (self.high - x) / (self.high - self.mode)
        height = np.where(x < self.mode, rising, falling)
        return np.where((self.low <= x) & (x < self.high), 2 * height / (self.high - self.low), 0.0)


class Beta(Tabulated):
    """Quantiles are by bisection: SciPy's `betaincinv` gives NaN, or loses digits, far in the tails."""

    kind = "beta"
    support = (0.0, 1.0)
    breakpoints = (1.0,)

    def __init__(self, a: float, b: float) -> None:
        super().__init__(a, b)
        self.a, self.b = a, b
        self.noise = 4e-16 * math.sqrt(a + b)

    def moment(self, order: int) -> float:
        return math.prod((self.a + k) / (self.a + self.b + k) for k in range(order))

    def _survival(self, x: Floats) -> Floats:
        from scipy.special import betaincc

        return np.asarray(betaincc(self.a, self.b, np.minimum(x, 1.0)))

    def _cdf(self, x: Floats) -> Floats:
        from scipy.special import betainc

        return np.asarray(betainc(self.a, self.b, np.minimum(x, 1.0)))

    def _density(self, x: Floats) -> Floats:
        from scipy.stats import beta

        return np.where(x < 1, beta.pdf(np.clip(x, 1e-280, 1 - 1e-16), self.a, self.b), 0.0)
