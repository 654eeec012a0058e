"""Arithmetic on independent times. A result stays in its family where it can, and mixtures stay outermost."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from reliadsl.distributions.base import Distribution, Phases
from reliadsl.distributions.combined import Affine, Extreme, Mixture
from reliadsl.distributions.convolution import Convolution
from reliadsl.distributions.discrete import Discrete
from reliadsl.distributions.finite import Triangular, Uniform
from reliadsl.distributions.panels import TooIrregular
from reliadsl.distributions.parametric import Exponential, Gamma, Gompertz, Loglogistic, Lognormal, Weibull
from reliadsl.distributions.phase_type import PhaseType

_MOST_TIMES = 100_000
_MOST_BRANCHES = 2000
_MOST_PHASES = 40


def mixed(branches: Iterable[tuple[float, Distribution]]) -> Distribution:
    probs: dict[Distribution, float] = defaultdict(float)
    for p, law in branches:
        for q, part in _branches(law) if p else ():
            probs[part] += p * q
    if len(probs) > _MOST_BRANCHES:
        raise TooIrregular
    return Mixture(tuple(probs.values()), tuple(probs)) if len(probs) > 1 else next(iter(probs))


def _branches(law: Distribution) -> Iterable[tuple[float, Distribution]]:
    return zip(*law.parameters, strict=True) if isinstance(law, Mixture) else [(1.0, law)]


def scaled(law: Distribution, factor: float) -> Distribution:
    """The factor is positive and finite."""
    match law.kind, law.parameters:
        case "exponential", (rate,):
            return Exponential(rate / factor)
        case "gamma" | "gompertz", (shape, rate):
            return (Gamma if law.kind == "gamma" else Gompertz)(shape, rate / factor)
        case "weibull" | "loglogistic", (shape, scale):
            return (Weibull if law.kind == "weibull" else Loglogistic)(shape, scale * factor)
        case "lognormal", (mu, sigma):
            return Lognormal(mu + math.log(factor), sigma)
        case "phase_type", (initial, generator):
            return PhaseType(initial, tuple(tuple(rate / factor for rate in row) for row in generator))
    return _moved(law, factor, 0.0)


def _moved(law: Distribution, factor: float, shift: float) -> Distribution:
    if (factor, shift) == (1, 0):
        return law
    if shift == math.inf or law.defect == 1:
        return Discrete([math.inf])
    if isinstance(law, Mixture):
        return mixed((p, _moved(scaled(part, factor), 1.0, shift)) for p, part in _branches(law))
    if isinstance(law, Discrete):
        return Discrete(shift + factor * time for time in law.parameters[0])
    if isinstance(law, Uniform | Triangular):
        ages = [shift + factor * age for age in law.parameters]
        return type(law)(*ages) if ages[0] < ages[-1] else Discrete(ages[:1])
    if isinstance(law, Affine):
        inner, shift = scaled(law.law, law.factor * factor), shift + factor * law.shift
        return Affine(inner.law, inner.factor, shift) if isinstance(inner, Affine) else Affine(inner, 1.0, shift)
    return Affine(law, factor, shift)


def added(first: Distribution, second: Distribution) -> Distribution:
    if isinstance(first, Discrete) and isinstance(second, Discrete):
        if len(first.parameters[0]) * len(second.parameters[0]) > _MOST_TIMES:
            raise TooIrregular
        return Discrete(map(sum, itertools.product(*first.parameters, *second.parameters)))
    for one, other in (first, second), (second, first):
        if one.defect == 1:
            return one
        if isinstance(one, Discrete):
            times = one.parameters[0]
            return mixed((1 / len(times), _moved(other, 1.0, time)) for time in times)
    for one, other in (first, second), (second, first):
        if isinstance(one, Mixture):
            return mixed((p, added(part, other)) for p, part in _branches(one))
        if isinstance(one, Affine) and one.shift:
            return _moved(added(scaled(one.law, one.factor), other), 1.0, one.shift)
    return _closed_sum(first, second) or Convolution(first, second)


def _closed_sum(first: Distribution, second: Distribution) -> Distribution | None:
    if isinstance(first, Gamma | Exponential) and isinstance(second, Gamma | Exponential) and first.rate == second.rate:
        return Gamma(sum(law.shape if isinstance(law, Gamma) else 1.0 for law in (first, second)), first.rate)
    one, other = first.exact_phases(_MOST_PHASES), second.exact_phases(_MOST_PHASES)
    return None if one is None or other is None else _in_series(one, other)


def _in_series(one: Phases, other: Phases) -> PhaseType:
    size = len(one.exits)
    exits = np.append(0 * one.exits, other.exits)
    generator = np.zeros((len(exits), len(exits)))
    generator[:size, size:] = np.outer(one.exits, other.initial)
    for offset, phases in (0, one), (size, other):
        for i, j, rate in phases.moves:
            generator[offset + i, offset + j] = rate
    generator -= np.diag(generator.sum(axis=1) + exits)
    return PhaseType(tuple(np.append(one.initial, 0 * other.initial).tolist()), tuple(map(tuple, generator.tolist())))


def extreme(kind: str, first: Distribution, second: Distribution) -> Distribution:
    """`kind` is "min" or "max"."""
    earlier, later = sorted((first, second), key=lambda law: law.support)
    if earlier.support[1] <= later.support[0]:
        return earlier if kind == "min" else later
    if kind == "min" and isinstance(first, Exponential) and isinstance(second, Exponential):
        return Exponential(first.rate + second.rate)
    if isinstance(first, Mixture) or isinstance(second, Mixture):
        return mixed((p * q, extreme(kind, a, b)) for p, a in _branches(first) for q, b in _branches(second))
    return Extreme(kind, first, second)
