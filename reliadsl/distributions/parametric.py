"""The continuous families that have closed forms."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions.base import Distribution, Phases, exp_or_inf
from reliadsl.distributions.incomplete_gamma import LARGE_SHAPE, gamma_density, lower_gamma, upper_gamma
from reliadsl.distributions.panels import Panels, fit, geometric_edges
from reliadsl.distributions.tabulated import Tabulated

_NEWTON_STEPS = 6


def _special() -> Any:
    import scipy.special

    return scipy.special


def erlang_phases(stages: int, rate: float) -> Phases:
    first = np.zeros(stages)
    first[0] = 1.0
    return Phases(first, tuple((i, i + 1, rate) for i in range(stages - 1)), first[::-1] * rate)


class Exponential(Distribution):
    kind = "exponential"

    def __init__(self, rate: float) -> None:
        super().__init__(rate)
        self.rate = rate
        if rate == 0:
            self.defect, self.support = 1.0, (math.inf, math.inf)

    def moment(self, order: int) -> float:
        return math.prod(k / self.rate for k in range(1, order + 1)) if self.rate else math.inf

    def exact_phases(self, most: int = 10_000) -> Phases:
        return erlang_phases(1, self.rate)

    def _survival(self, x: Floats) -> Floats:
        return np.exp(-self.rate * x)

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self.rate * x)

    def _density(self, x: Floats) -> Floats:
        return self.rate * self._survival(x)

    def _time_before(self, x: Floats) -> Floats:
        return self._cdf(x) / self.rate if self.rate else x

    def _time_after(self, x: Floats) -> Floats:
        return self._survival(x) / self.rate

    def _quantile(self, p: Floats) -> Floats:
        return -np.log1p(-p) / self.rate

    def _inverse_survival(self, q: Floats) -> Floats:
        return -np.log(q) / self.rate


class Gamma(Distribution):
    kind = "gamma"

    def __init__(self, shape: float, rate: float) -> None:
        super().__init__(shape, rate)
        self.shape, self.rate = shape, rate

    def moment(self, order: int) -> float:
        return math.prod((self.shape + k) / self.rate for k in range(order))

    def exact_phases(self, most: int = 10_000) -> Phases | None:
        return erlang_phases(int(self.shape), self.rate) if self.shape.is_integer() and self.shape <= most else None

    def _survival(self, x: Floats) -> Floats:
        return upper_gamma(self.shape, self.rate * x)

    def _cdf(self, x: Floats) -> Floats:
        return lower_gamma(self.shape, self.rate * x)

    def _density(self, x: Floats) -> Floats:
        k, z = self.shape, np.minimum(self.rate * x, 1e300)
        if k >= LARGE_SHAPE:
            return self.rate * gamma_density(k, z)
        return np.asarray(self.rate * np.exp(_special().xlogy(k - 1, z) - z - math.lgamma(k)))

    def _time_before(self, x: Floats) -> Floats:
        return np.asarray(x * self._survival(x) + self.mean * lower_gamma(self.shape + 1, self.rate * x))

    def _time_after(self, x: Floats) -> Floats:
        return np.asarray(self.mean * upper_gamma(self.shape + 1, self.rate * x) - x * self._survival(x))

    def _quantile(self, p: Floats) -> Floats:
        if self.shape >= LARGE_SHAPE:
            return self._polished(_special().gammaincinv(self.shape, p) / self.rate, p, self._cdf, 1.0)
        return np.asarray(_special().gammaincinv(self.shape, p) / self.rate)

    def _inverse_survival(self, q: Floats) -> Floats:
        if self.shape >= LARGE_SHAPE:
            return self._polished(_special().gammainccinv(self.shape, q) / self.rate, q, self._survival, -1.0)
        return np.asarray(_special().gammainccinv(self.shape, q) / self.rate)

    def _polished(self, x: Floats, level: Floats, tail: Callable[[Floats], Floats], sign: float) -> Floats:
        """SciPy's quantile shares the faults of its `gammainc`. A tail's logarithm is concave, so Newton converges."""
        for _ in range(_NEWTON_STEPS):
            reached = tail(x)
            step = sign * np.log(level / reached) * reached / self._density(x)
            x = np.where(np.isfinite(step), x + step, x)
        return x


class Weibull(Distribution):
    kind = "weibull"

    def __init__(self, shape: float, scale: float) -> None:
        super().__init__(shape, scale)
        self.shape, self.scale = shape, scale

    def moment(self, order: int) -> float:
        if order == 1 and self.shape > 0.01:
            return self.scale * math.gamma(1 + 1 / self.shape)
        return exp_or_inf(order * math.log(self.scale) + math.lgamma(1 + order / self.shape))

    def _exposure(self, x: Floats) -> Floats:
        return np.minimum((x / self.scale) ** self.shape, 1e4)

    def _survival(self, x: Floats) -> Floats:
        return np.exp(-self._exposure(x))

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self._exposure(x))

    def _density(self, x: Floats) -> Floats:
        survival = self._survival(x)
        return np.where(survival > 0, self.shape / self.scale * (x / self.scale) ** (self.shape - 1) * survival, 0.0)

    def _time_before(self, x: Floats) -> Floats:
        z = self._exposure(x)
        return np.where(z < 1e-17, x, self.mean * lower_gamma(1 / self.shape, z))

    def _time_after(self, x: Floats) -> Floats:
        z = self._exposure(x)
        return np.where(z < 1e-17, self.mean - x, self.mean * upper_gamma(1 / self.shape, z))

    def _quantile(self, p: Floats) -> Floats:
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def _inverse_survival(self, q: Floats) -> Floats:
        return self.scale * (-np.log(q)) ** (1 / self.shape)


class Lognormal(Distribution):
    kind = "lognormal"

    def __init__(self, mu: float, sigma: float) -> None:
        super().__init__(mu, sigma)
        self.mu, self.sigma = mu, sigma

    def moment(self, order: int) -> float:
        return exp_or_inf(order * self.mu + order * order * self.sigma * self.sigma / 2)

    def _score(self, x: Floats) -> Floats:
        return (np.log(x) - self.mu) / self.sigma

    def _survival(self, x: Floats) -> Floats:
        return np.asarray(_special().ndtr(-self._score(x)))

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(_special().ndtr(self._score(x)))

    def _density(self, x: Floats) -> Floats:
        return np.where(x > 0, np.exp(-(self._score(x) ** 2) / 2) / x / (self.sigma * math.sqrt(2 * math.pi)), 0.0)

    def _time_before(self, x: Floats) -> Floats:
        return np.asarray(x * self._survival(x) + self.mean * _special().ndtr(self._score(x) - self.sigma))

    def _time_after(self, x: Floats) -> Floats:
        return np.asarray(self.mean * _special().ndtr(self.sigma - self._score(x)) - x * self._survival(x))

    def _quantile(self, p: Floats) -> Floats:
        return np.asarray(np.exp(self.mu + self.sigma * _special().ndtri(p)))

    def _inverse_survival(self, q: Floats) -> Floats:
        return np.asarray(np.exp(self.mu - self.sigma * _special().ndtri(q)))


class Gompertz(Distribution):
    kind = "gompertz"

    def __init__(self, shape: float, rate: float) -> None:
        super().__init__(shape, rate)
        self.shape, self.rate = shape, rate

    @cached_property
    def _panels(self) -> Panels:
        """The survival over ages in units of the last one at which it is not yet 0."""
        edges = np.append(0.0, geometric_edges(1e-6, 1.0))
        return fit(lambda u: self._survival(u * self._last_age), edges, lambda panels: 1e-14 * panels.largest())

    @property
    def _last_age(self) -> float:
        return math.log1p(700 / self.shape) / self.rate

    def moment(self, order: int) -> float:
        return math.prod([self._last_age] * order) * order * self._panels.weighted_integral(order - 1)

    def _survival(self, x: Floats) -> Floats:
        return np.exp(-self.shape * np.expm1(self.rate * x))

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self.shape * np.expm1(self.rate * x))

    def _density(self, x: Floats) -> Floats:
        z = np.minimum(self.rate * x, 1e4)
        return self.shape * self.rate * np.exp(z - self.shape * np.expm1(z))

    def _time_before(self, x: Floats) -> Floats:
        return self._last_age * self._panels.integral_before(x / self._last_age)

    def _time_after(self, x: Floats) -> Floats:
        return self._last_age * self._panels.integral_after(x / self._last_age)

    def _quantile(self, p: Floats) -> Floats:
        return np.log1p(-np.log1p(-p) / self.shape) / self.rate

    def _inverse_survival(self, q: Floats) -> Floats:
        return np.log1p(-np.log(q) / self.shape) / self.rate


class Loglogistic(Tabulated):
    kind = "loglogistic"

    def __init__(self, shape: float, scale: float) -> None:
        super().__init__(shape, scale)
        self.shape, self.scale = shape, scale

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        sine = math.sin(math.pi * min(order, self.shape - order) / self.shape)
        return math.prod([self.scale] * order) * math.pi * order / self.shape / sine

    def _survival(self, x: Floats) -> Floats:
        return 1 / (1 + (x / self.scale) ** self.shape)

    def _cdf(self, x: Floats) -> Floats:
        return 1 / (1 + (self.scale / x) ** self.shape)

    def _density(self, x: Floats) -> Floats:
        early = self.shape / self.scale * (x / self.scale) ** (self.shape - 1) * self._survival(x) ** 2
        return np.where(x < self.scale, early, self.shape / x * self._cdf(x) * self._survival(x))

    def _quantile(self, p: Floats) -> Floats:
        return self.scale * (p / (1 - p)) ** (1 / self.shape)

    def _inverse_survival(self, q: Floats) -> Floats:
        return self.scale * ((1 - q) / q) ** (1 / self.shape)
