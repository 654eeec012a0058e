"""Clocks that start together, and of which only the first to expire fires. Most races have one runner."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions import Distribution
from reliadsl.numerics.lifetime import NOTHING, rule

_POWERS = np.ldexp(1.0, np.arange(-930, 961))
_LATEST_EXPIRY = 2.0**133
"""A distribution that may never expire is taken not to after this age."""
_LAST_OF_ENDLESS = 2.0**200
"""With an infinite mean the time after this age must outweigh all before it, even when a number stands for it."""
_SURVIVAL_NOISE = 5e-16
_POLYNOMIAL = ("discrete", "uniform", "triangular")


class Race:
    """A `Lifetime` with one way of ending for each law. Ties go to the first.

    A law that is given as a survival function knows small probabilities of expiry only to its rounding. A `shaken` race
    has that much more of them, so that a second solve shows whether they matter.
    """

    def __init__(self, laws: tuple[Distribution, ...], shaken: bool) -> None:
        self.laws, self.shaken = laws, shaken
        self.rough = any(law.is_rough for law in laws)
        self.is_discrete = all(law.kind == "discrete" for law in laws)
        self.defective = all(law.defect > 0 for law in laws)
        self.end = min(law.support[1] for law in laws)
        ages = np.unique([age for law in laws for age in law.breakpoints])
        self.breakpoints: Floats = ages[ages <= self.end]

    @cached_property
    def narrow_spots(self) -> Floats:
        curved = [law.landmarks for law in self.laws if law.kind not in _POLYNOMIAL]
        spots = [np.union1d(own[:-1][near], own[1:][near]) for own in curved for near in [np.diff(own) < own[1:] / 500]]
        return np.unique(np.concatenate([np.zeros(0), *spots]))

    def can_win(self, runner: int) -> bool:
        law = self.laws[runner]
        ages, masses = self.atoms
        return law.support[0] < self.end or bool(masses[runner, ages == self.end].any())

    def survival(self, ages: Floats) -> Floats:
        return np.asarray(math.prod(law.survival(ages) for law in self.laws))

    def surviving(self, power_of_two: float) -> float:
        return float(self._profile[max(int(np.searchsorted(_POWERS, power_of_two, "right")) - 1, 0)])

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        own = [dict(law.atoms) for law in self.laws]
        ages = np.array(sorted({age for atoms in own for age in atoms if age <= self.end}))
        masses = np.array([[atoms.get(age, 0.0) for age in ages.tolist()] for atoms in own])
        after = np.array([law.survival(ages) for law in self.laws])
        chances = [after[:k].prod(axis=0) * (after + masses)[k + 1 :].prod(axis=0) for k in range(len(own))]
        return ages, masses * chances

    @cached_property
    def _profile(self) -> Floats:
        return self.survival(_POWERS)

    @cached_property
    def typical(self) -> float:
        middle = (self.survival(np.zeros(1))[0] + self._profile[-1]) / 2
        fallen = self._profile < middle
        return float(_POWERS[np.argmax(fallen)]) if fallen.any() else 1.0

    @cached_property
    def last(self) -> float:
        return min(self._fading, _LAST_OF_ENDLESS) if self.time_after_last == math.inf else self._fading

    @cached_property
    def _fading(self) -> float:
        if self.defective:
            ended = sum(law.cdf(np.minimum(_POWERS, _LATEST_EXPIRY)) for law in self.laws)
            over = np.asarray(ended >= np.max(ended) * (1 - 2e-16))
        else:
            over = self._profile < NOTHING
        return max(float(_POWERS[np.argmax(over) if over.any() else -1]), self.typical)

    @cached_property
    def time_after_last(self) -> float:
        before, final = self.surviving(self._fading / 2), self.surviving(self._fading)
        if self.defective or not final:
            return 0.0
        # What lasts so long falls as a power of the age.
        excess = math.log2(before / final) - 1
        is_endless = excess < 1e-9 or (len(self.laws) == 1 and excess < 0.1 and math.isinf(self.laws[0].mean))
        return math.inf if is_endless else self._fading * final / excess

    def head(self, age: float) -> tuple[float, Floats]:
        ages = _POWERS[age >= _POWERS] if len(self.laws) > 1 and age > _POWERS[0] else np.array([age])
        at_zero = np.array([law.cdf(np.zeros(1)) for law in self.laws])
        early = np.array([law.cdf(ages) for law in self.laws]) - at_zero
        # The runners must not have had time to get in each other's way.
        clear = np.sort(early, axis=0)[:-1].sum(axis=0) < 1e-17
        chosen = int(np.flatnonzero(clear).max(initial=0))
        others = [np.delete(1 - at_zero, k).prod() for k in range(len(self.laws))]
        error = [_SURVIVAL_NOISE * (self.shaken and law.is_rough) for law in self.laws]
        return float(ages[chosen]), (early[:, chosen] + error) * others

    def sample(self, ages: Floats, widths: Floats) -> tuple[Floats, Floats]:
        survivals = np.array([law.survival(ages) for law in self.laws])
        values = np.empty((len(self.laws) + 1, *ages.shape))
        noise = np.zeros(values.shape[:2])
        values[0] = survivals.prod(axis=0)
        for k, (law, own) in enumerate(zip(self.laws, survivals, strict=True)):
            if law.is_rough:
                density = (own[:, :1] - own) @ rule().to_slopes / widths[:, None]
                noise[k + 1] = np.inf
                noise[0] = _SURVIVAL_NOISE * (own.max(axis=1) < 8 * own.min(axis=1))
            else:
                density = law.density(ages)
            values[k + 1] = density * np.delete(survivals, k, axis=0).prod(axis=0)
        noise += max(law.noise for law in self.laws) * np.abs(values).max(axis=2)
        return values, noise


@lru_cache(maxsize=256)
def race_of(laws: tuple[Distribution, ...], shaken: bool = False) -> Race:
    """One object for equal laws, so that what is known of them is kept from solve to solve."""
    return Race(laws, shaken)
