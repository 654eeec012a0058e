"""The integrals of `age_series` where the lifetime takes only a few fixed values, so that no quadrature is needed.

Up to a fixed age d, the weights w_k = int_0^d exp(-sx) Poisson(k; qx) dx of the powers of P obey

    (q + s) w_k = q w_(k-1) - exp(-sd) Poisson(k; qd)

which is stable upwards while k < |q + s| d, and downwards beyond. Nothing that matters is cut off: a walk is a path of
fewer steps than there are states, plus loops, and m steps in loops multiply an entry by at most (qd)^m / m!.
The method is our own; running a recurrence in its stable direction follows Gautschi (1967).
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics import poisson
from reliadsl.numerics.age_ladder import AgeIntegrals
from reliadsl.numerics.inversion import shortened
from reliadsl.numerics.lifetime import Lifetime, Numbers

_MOST_JUMPS = 40.0
_MOST_AGES = 4
_MOST_NUMBERS = 20_000_000
_EXACT_BITS = 14
"""A frequency of the inversion times a number of so many bits is exact."""


def integrate(
    rates: Floats, leak: Floats, shifts: Numbers, entries: Ints, life: Lifetime, top: float
) -> AgeIntegrals | None:
    """`rates` is dense, with an empty diagonal. None if the jumps or the ages are too many for this to be quick."""
    ages, masses = life.atoms
    ends = [(age, np.append(mass, 0.0)) for age, mass in zip(ages.tolist(), masses.T, strict=True) if age <= top]
    if left := float(life.survival(np.array([top]))[0]):
        ends.append((top, np.append(np.zeros(len(masses)), left)))
    size, out, longest = len(leak), rates.sum(axis=1) + leak, ends[-1][0]
    if not longest or len(ends) > _MOST_AGES or out.max() * longest > _MOST_JUMPS:
        return None
    uniform_rate = max(float(out.max()), 1e-3 / longest)
    terms = size + int(np.argmax(np.cumprod(uniform_rate * longest / np.arange(1, 200)) < 1e-18)) + 2
    if terms * size * len(entries) > _MOST_NUMBERS:
        return None
    jump, powers = (rates + np.diag(uniform_rate - out)) / uniform_rate, np.empty((terms, len(entries), size))
    powers[0] = np.eye(size)[entries]
    for k in range(1, terms):
        powers[k] = powers[k - 1] @ jump
    found = np.zeros((len(masses) + 2, len(entries), size, len(shifts)), shifts.dtype)
    spent = np.zeros((terms, len(shifts)), shifts.dtype)
    for age, mass in ends:
        chances = poisson.probabilities(uniform_rate * age, 2 * terms + 40)
        decay, there = _decay(shifts, age), np.tensordot(chances[:terms], powers, 1)[..., None]
        spent += mass.sum() * _weights(uniform_rate, shifts, age, chances, decay, terms)
        for row in np.flatnonzero(mass):
            found[row + 1] += mass[row] * there * decay
    found[0] = (powers.reshape(terms, -1).T @ spent.view(float)).view(shifts.dtype).reshape(found.shape[1:])
    return AgeIntegrals(found[:-1], found[-1] / (left or 1.0))


def _decay(shifts: Numbers, age: float) -> Numbers:
    """exp(-s age), with the age taken a few bits at a time so that the phase is not rounded."""
    decay = np.ones_like(shifts)
    while age:
        part = shortened(age, _EXACT_BITS)
        decay, age = decay * np.exp(-shifts * part), age - part
    return decay


def _weights(uniform_rate: float, shifts: Numbers, age: float, chances: Floats, decay: Numbers, terms: int) -> Numbers:
    """By power of P and shift. `chances` reaches far enough past the terms for the way down to forget its start."""
    weights, leaving = np.empty((terms, len(shifts)), shifts.dtype), uniform_rate + shifts
    turning = np.abs(leaving) * age
    inverse, inflow = 1 / np.where(turning < 1, math.inf, leaving), np.ones_like(shifts)
    for k in range(terms):
        weights[k] = (inflow - chances[k] * decay) * inverse
        inflow = np.where(turning < k + 2, 0.0, uniform_rate * weights[k])
    if len(slow := np.flatnonzero(turning < terms)):
        ratio, source = leaving[slow] / uniform_rate, decay[slow] / uniform_rate
        downwards = np.zeros((len(chances), len(slow)), shifts.dtype)
        for k in range(len(chances) - 1, 0, -1):
            downwards[k - 1] = ratio * downwards[k] + chances[k] * source
        is_beyond = turning[slow] < np.arange(1, terms + 1)[:, None]
        weights[:, slow] = np.where(is_beyond, downwards[:terms], weights[:, slow])
    return weights
