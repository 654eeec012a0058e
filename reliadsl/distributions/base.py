"""What every distribution offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from reliadsl.base.arrays import EPSILON, Bools, Floats
from reliadsl.numerics.branches import Piecewise

_LEVELS = 1 / (1 + np.exp(np.append(np.arange(0.0, 40.0, 4.0), np.arange(40.0, 161.0, 10.0))))


class ImpossibleArguments(ValueError):
    """No distribution has these arguments. `argument` names the one at fault; `str()` gives the message."""

    def __init__(self, message: str, argument: str | None = None) -> None:
        super().__init__(message, argument)
        self.message = message
        self.argument = argument

    def __str__(self) -> str:
        return self.message


class AgeFunction(Piecewise, Protocol):
    """The `x => expr` of a hazard, survival or density. Hashable, equal by value and picklable."""

    @property
    def text(self) -> str:
        """All of `x => expr`."""

    def __call__(self, ages: Floats) -> Floats:
        """May give NaN or infinity; never raises."""


class Phases(NamedTuple):
    """A Markov chain whose time to exit has the distribution."""

    initial: Floats
    moves: tuple[tuple[int, int, float], ...]
    """From, to and rate, between different phases."""
    exits: Floats


class Distribution(ABC):
    """The law of a time T in [0, inf]. Immutable, and equal to another of the same `kind` and `parameters`.

    `family` and `arguments` are as the model wrote them. `kind` and `parameters` are canonical:

        exponential (rate)     gamma (shape, rate)     weibull (shape, scale)     lognormal (mu, sigma)
        gompertz (shape, rate)     uniform (low, high)     discrete (times,), sorted and equally likely
        phase_type (initial, generator)     hazard (function,)     survival (function,)     density (function,)
        triangular (low, mode, high)     beta (a, b)     loglogistic (shape, scale)     mixture (probs, laws)
        affine (law, factor, shift)     sum, min and max (first, second)

    Functions take a number or an array and give an array of the same shape.
    """

    kind: str
    family: str = ""
    arguments: Mapping[str, Any]
    text: str = ""
    """Empty for a part that arithmetic made."""

    atoms: tuple[tuple[float, float], ...] = ()
    """Each finite age, perhaps 0, that has a probability of its own, with that probability. Sorted."""
    defect: float = 0.0
    """The probability of never expiring."""
    breakpoints: tuple[float, ...] = ()
    """The finite ages above 0 at which the survival is not smooth, atoms included. Sorted."""
    support: tuple[float, float] = (0.0, math.inf)
    parts: tuple[Distribution, ...] = ()
    """The distributions that it is made of, if any."""
    is_rough: bool = False
    """Whether it rests on a survival function, and so knows small probabilities of expiry only to about 1e-16."""
    noise: float = 0.0
    """The relative error of its functions, beyond rounding."""

    def __init__(self, *parameters: Any) -> None:
        self.parameters = parameters

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and (self.kind, self.parameters) == (other.kind, other.parameters)

    def __hash__(self) -> int:
        return hash((self.kind, self.parameters))

    def __repr__(self) -> str:
        return self.text or f"{self.kind}{self.parameters}"

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def mean_error(self) -> float:
        is_exact = self.support[0] == self.support[1] or math.isinf(self.mean)
        return 0.0 if is_exact else (256 * EPSILON + 10 * self.noise) * self.mean

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[T^order], which may be infinite."""

    def exact_phases(self, most: int = 10_000) -> Phases | None:
        """The chain of a distribution that is of phase type with at most so many phases."""
        return None

    def survival(self, x: ArrayLike) -> Floats:
        """P(T > x). At infinity it is the limit, `defect`."""
        return _on_ages(self._survival, x, 1.0, self.defect)

    def cdf(self, x: ArrayLike) -> Floats:
        """P(T <= x), accurate where it is tiny."""
        return _on_ages(self._cdf, x, 0.0, 1.0 - self.defect)

    def cdf_error(self, x: ArrayLike) -> Floats:
        return self._error_of(self.cdf(x), np.asarray(x, float))

    def survival_error(self, x: ArrayLike) -> Floats:
        return self._error_of(self.survival(x), np.asarray(x, float))

    def _error_of(self, p: Floats, ages: Floats) -> Floats:
        """A narrow law magnifies the rounding of the age, and a tail that of its logarithm."""
        with np.errstate(all="ignore"):
            ulps = np.where(p > 0, p * (64 - 8 * np.log(p)) + 4 * np.nan_to_num(ages * self.density(ages)), 0.0)
        return np.asarray(EPSILON * (ulps + 2 * self.is_rough) + 4 * self.noise * p)

    def density(self, x: ArrayLike) -> Floats:
        """Of the part that is not in `atoms`. May be infinite at 0."""
        return _on_ages(self._density, x, 0.0, 0.0)

    def quantile(self, p: ArrayLike) -> Floats:
        """The least age at which the cdf reaches `p`."""
        return self._from_either_tail(np.asarray(p, float), 1.0 - np.asarray(p, float))

    def inverse_survival(self, q: ArrayLike) -> Floats:
        """The least age at which the survival has fallen to `q`, accurate where `q` is tiny."""
        return self._from_either_tail(1.0 - np.asarray(q, float), np.asarray(q, float))

    def integrated_survival(self, a: ArrayLike, b: ArrayLike) -> Floats:
        """The integral of the survival over 0 <= a <= b <= inf: the mean time spent between those ages."""
        mean = self.mean
        before_a, before_b = (_on_ages(self._time_before, x, 0.0, mean) for x in (a, b))
        if math.isinf(mean):
            return np.asarray(before_b - np.where(np.isinf(a), 0.0, before_a))
        after_a, after_b = (_on_ages(self._time_after, x, mean, 0.0) for x in (a, b))
        return np.asarray(np.maximum(np.where(before_b <= after_a, before_b - before_a, after_a - after_b), 0.0))

    @cached_property
    def landmarks(self) -> Floats:
        """Sorted, finite ages above 0, the breakpoints among them. No narrow feature lies between two neighbours."""
        return self._landmarks_with(np.zeros(0))

    def _landmarks_with(self, edges: Floats) -> Floats:
        """Quantiles out to 1e-70 in either tail, and those of the `edges` that lie where it matters."""
        edges = edges[(self.cdf(edges) > 1e-12) & (self.survival(edges) - self.defect > 1e-20)]
        levels = _LEVELS * (1 - self.defect)
        quantiles = self.quantile(levels), self.inverse_survival(self.defect + levels)
        ages = np.unique(np.concatenate([*quantiles, self.breakpoints, edges]))
        return ages[(ages > 0) & (ages < np.inf)]

    def _from_either_tail(self, p: Floats, q: Floats) -> Floats:
        ages = np.where(p <= 0, self.support[0], np.where(q <= 0, self.support[1], np.nan))
        lower, upper = (p > 0) & (p <= 0.5), (q > 0) & (p > 0.5)
        with np.errstate(all="ignore"):
            if lower.any():
                ages[lower] = self._quantile(p[lower])
            if upper.any():
                ages[upper] = self._inverse_survival(q[upper])
        return ages

    # The methods below get one-dimensional arrays of finite ages from 0 on, or of probabilities in (0, 1/2].

    @abstractmethod
    def _survival(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _density(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _time_before(self, x: Floats) -> Floats:
        """E[min(T, x)]."""

    @abstractmethod
    def _time_after(self, x: Floats) -> Floats:
        """E[max(T - x, 0)]. Asked for only if the mean is finite."""

    def _quantile(self, p: Floats) -> Floats:
        return least_age(lambda x: self._cdf(x) >= p, np.zeros(len(p)), np.full(len(p), np.inf))

    def _inverse_survival(self, q: Floats) -> Floats:
        return least_age(lambda x: self._survival(x) <= q, np.zeros(len(q)), np.full(len(q), np.inf))


def _on_ages(function: Callable[[Floats], Floats], x: ArrayLike, below_zero: float, at_infinity: float) -> Floats:
    ages = np.asarray(x, float)
    values = np.where(ages < 0, below_zero, np.where(ages == np.inf, at_infinity, np.nan))
    inside = (ages >= 0) & (ages < np.inf)
    if inside.any():
        with np.errstate(all="ignore"):
            values[inside] = function(ages[inside])
    return values


def least_age(reached: Callable[[Floats], Bools], low: Floats, high: Floats) -> Floats:
    """The least float in each [low, high] from which `reached` holds, or `high`. Bisects the bit patterns."""
    first, last = low.view(np.int64), high.view(np.int64)
    while (searching := first < last).any():
        middle = np.where(searching, first + (last - first) // 2, low.view(np.int64))
        holds = reached(middle.view(np.float64))
        first, last = np.where(searching & ~holds, middle + 1, first), np.where(searching & holds, middle, last)
    return last.view(np.float64)


def exp_or_inf(x: float) -> float:
    return math.exp(x) if x < 709.78 else math.inf
