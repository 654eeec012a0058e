"""Distributions that are made of others: stretched and shifted, mixed, or the first or last of independent times."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.distributions.base import Distribution, Phases
from reliadsl.distributions.tabulated import Tabulated


def merged_atoms(atoms: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    masses: dict[float, float] = defaultdict(float)
    for age, mass in atoms:
        masses[age] += mass
    return tuple(sorted((age, mass) for age, mass in masses.items() if mass > 0))


class Combined(Distribution):
    """It is no more exact than its parts."""

    def _inherit(self, *parts: Distribution) -> None:
        self.parts = parts
        self.is_rough = any(part.is_rough for part in parts)
        self.noise = max(part.noise for part in parts)


class Affine(Combined):
    """shift + factor T."""

    kind = "affine"

    def __init__(self, law: Distribution, factor: float, shift: float) -> None:
        super().__init__(law, factor, shift)
        self._inherit(law)
        self.law, self.factor, self.shift = law, factor, shift
        self._corners = np.array([0.0, *law.breakpoints])
        self.atoms = merged_atoms((shift + factor * age, mass) for age, mass in law.atoms)
        self.defect = law.defect
        self.breakpoints = tuple(sorted(set(self._outer(self._corners).tolist()) - {0.0}))
        self.support = (shift + factor * law.support[0], shift + factor * law.support[1])

    def _outer(self, ages: Floats) -> Floats:
        return self.shift + self.factor * ages

    def _inner(self, x: Floats) -> Floats:
        """The part's own age, kept on the right side of each jump in spite of rounding. Negative before the shift."""
        piece = np.searchsorted(self._outer(self._corners), x, "right")
        first, last = np.append(-np.inf, self._corners), np.append(np.nextafter(self._corners, -1.0), np.inf)
        return np.asarray(np.clip((x - self.shift) / self.factor, first[piece], last[piece]))

    @cached_property
    def landmarks(self) -> Floats:
        return np.union1d(self._outer(self.law.landmarks), self.breakpoints)

    def moment(self, order: int) -> float:
        moments = [1.0, *(self.law.moment(k) * math.prod([self.factor] * k) for k in range(1, order + 1))]
        if not self.shift:
            return moments[-1]
        return sum(math.comb(order, k) * math.prod([self.shift] * (order - k)) * m for k, m in enumerate(moments))

    def _survival(self, x: Floats) -> Floats:
        return self.law.survival(self._inner(x))

    def _cdf(self, x: Floats) -> Floats:
        return self.law.cdf(self._inner(x))

    def _density(self, x: Floats) -> Floats:
        # Rounding puts a quadrature's nearest ages on the shift itself, where a density may be infinite.
        inner = self._inner(x)
        nearest = np.where(inner >= 0, np.maximum(inner, math.ulp(self.shift) / self.factor / 2), inner)
        return self.law.density(nearest if self.shift else inner) / self.factor

    def _time_before(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(x, self.shift) + self.factor * self.law._time_before(self._inner(x).clip(0.0)))

    def _time_after(self, x: Floats) -> Floats:
        return np.asarray((self.shift - x).clip(0.0) + self.factor * self.law._time_after(self._inner(x).clip(0.0)))

    def _quantile(self, p: Floats) -> Floats:
        return self._outer(self.law.quantile(p))

    def _inverse_survival(self, q: Floats) -> Floats:
        return self._outer(self.law.inverse_survival(q))


class Mixture(Combined):
    """One of the laws is drawn first. No probability is 0, and no law is itself a mixture."""

    kind = "mixture"

    def __init__(self, probs: tuple[float, ...], laws: tuple[Distribution, ...]) -> None:
        super().__init__(probs, laws)
        self._inherit(*laws)
        self._branches = tuple(zip(probs, laws, strict=True))
        self.atoms = merged_atoms((age, p * mass) for p, law in self._branches for age, mass in law.atoms)
        self.defect = math.fsum(p * law.defect for p, law in self._branches)
        self.breakpoints = tuple(sorted({age for law in laws for age in law.breakpoints}))
        self.support = (min(law.support[0] for law in laws), max(law.support[1] for law in laws))

    @cached_property
    def landmarks(self) -> Floats:
        return np.unique(np.concatenate([law.landmarks for law in self.parts]))

    def moment(self, order: int) -> float:
        return sum(p * law.moment(order) for p, law in self._branches)

    def exact_phases(self, most: int = 10_000) -> Phases | None:
        initial: list[float] = []
        moves: list[tuple[int, int, float]] = []
        exits: list[float] = []
        for p, law in self._branches:
            if (phases := law.exact_phases(most - len(exits))) is None:
                return None
            moves += [(i + len(exits), j + len(exits), rate) for i, j, rate in phases.moves]
            initial += (p * phases.initial).tolist()
            exits += phases.exits.tolist()
        return Phases(np.array(initial), tuple(moves), np.array(exits))

    def _mixed(self, each: Callable[[Distribution], Floats]) -> Floats:
        return np.asarray(sum(p * each(law) for p, law in self._branches))

    def _survival(self, x: Floats) -> Floats:
        return self._mixed(lambda law: law._survival(x)).clip(max=1.0)

    def _cdf(self, x: Floats) -> Floats:
        return self._mixed(lambda law: law._cdf(x)).clip(max=1.0)

    def _density(self, x: Floats) -> Floats:
        return self._mixed(lambda law: law._density(x))

    def _time_before(self, x: Floats) -> Floats:
        return self._mixed(lambda law: law._time_before(x))

    def _time_after(self, x: Floats) -> Floats:
        return self._mixed(lambda law: law._time_after(x))


class Extreme(Combined, Tabulated):
    """The earlier or the later of two independent times. Its `kind` is "min" or "max"."""

    def __init__(self, kind: str, first: Distribution, second: Distribution) -> None:
        super().__init__(first, second)
        self._inherit(first, second)
        self.kind, self._is_min = kind, kind == "min"
        pick = min if self._is_min else max
        low, high = (pick(ends) for ends in zip(first.support, second.support, strict=True))
        self.support = (low, high)
        self.defect = (
            first.defect * second.defect if self._is_min else first.defect + second.defect * (1 - first.defect)
        )
        self.breakpoints = tuple(sorted(age for age in {*first.breakpoints, *second.breakpoints} if low <= age <= high))
        ages = np.array(sorted({age for law in self.parts for age, _ in law.atoms}))
        own = [dict(law.atoms) for law in self.parts]
        one, other = (np.array([atoms.get(age, 0.0) for age in ages.tolist()]) for atoms in own)
        one_yields, other_yields = self._yielding(ages)
        if self._is_min:
            masses = one * (other_yields + other) + other * one_yields
        else:
            masses = one * other_yields + other * (one_yields - one).clip(0.0)
        self.atoms = merged_atoms(zip(ages.tolist(), masses.tolist(), strict=True))

    @cached_property
    def landmarks(self) -> Floats:
        return np.unique(np.concatenate([law.landmarks for law in self.parts]))

    def _yielding(self, x: Floats) -> list[Floats]:
        """By part, the probability that it leaves the result to a time of x from the other."""
        return [law.survival(x) if self._is_min else law.cdf(x) for law in self.parts]

    def _both(self, x: Floats) -> Floats:
        one, other = self._yielding(x)
        return one * other

    def _either(self, x: Floats) -> Floats:
        """The complement of `_both`, with nothing subtracted."""
        one, other = (law.cdf(x) if self._is_min else law.survival(x) for law in self.parts)
        return (one + self._yielding(x)[0] * other).clip(max=1.0)

    def _survival(self, x: Floats) -> Floats:
        return self._both(x) if self._is_min else self._either(x)

    def _cdf(self, x: Floats) -> Floats:
        return self._either(x) if self._is_min else self._both(x)

    def _density(self, x: Floats) -> Floats:
        pairs = zip(self.parts, self._yielding(x)[::-1], strict=True)
        return np.asarray(sum(np.where(chance > 0, law.density(x) * chance, 0.0) for law, chance in pairs))
