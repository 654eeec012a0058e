"""The integrals of `age_ladder` for a large sparse generator Q, shifted by each of a batch of numbers s.

With P = I + Q/q, exp((Q - s)x) is the sum over k of exp(-sx) Poisson(k; qx) P^k. So the lifetime enters through scalar
weights alone, and the powers of P are sparse, non-negative and the same for every s. For s = 0 the weights are the
alpha-factors of German (2000).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics import poisson
from reliadsl.numerics.age_ladder import AgeIntegrals
from reliadsl.numerics.lifetime import POINTS, Lifetime, Numbers, pieces, power_of_two_below
from reliadsl.numerics.rates import Rates

_TURN_PER_PIECE = 16.0
_NUMBERS_AT_ONCE = 2_000_000
_DENSE_UP_TO = 150
_POWERS_AT_ONCE = 128


class Cut(NamedTuple):
    """Where the series may stop. Only a second solve with another cut tells what that costs."""

    probability: float
    jumps: float


class Series(NamedTuple):
    """The plan for one lifetime and one uniformisation rate q."""

    life: Lifetime
    uniform_rate: float
    top: float
    reach: float
    """The ages beyond this are all taken to be this."""
    terms: int
    cut: Cut
    settles: int | None = None
    """The power of P that all later ones equal, if one does. The series is then cut nowhere."""

    def nodes(self, fastest_shift: float) -> float:
        """Roughly, the size of the quadrature."""
        return POINTS * (200 + math.sqrt(self.terms) + fastest_shift * self.reach / _TURN_PER_PIECE)


def plan(uniform_rate: float, life: Lifetime, top: float, cut: Cut, settles: int | None = None) -> Series | None:
    """None if the jumps are too many."""
    if settles is not None and uniform_rate * life.typical > 1e-3:
        jumps = settles + 9 * math.sqrt(settles) + 40  # So many on average are fewer than that with a chance of 1e-18.
        reach = min(jumps / uniform_rate, top)
        terms = math.ceil(jumps + 9 * math.sqrt(jumps))
        return Series(life, uniform_rate, top, reach, terms, Cut(1e-280, jumps), settles)
    uniform_rate = max(uniform_rate, 1e-3 / life.typical)
    ages = np.minimum(life.typical * 2 ** (np.arange(8 * 40) / 8), top)
    survival = life.survival(ages)
    ended = (survival < cut.probability) | (ages == top)
    stop = int(np.argmax(ended | (uniform_rate * ages > cut.jumps)))
    if uniform_rate * ages[stop] > 1.1 * cut.jumps or not (ended[stop] or survival[stop] < 1e-5):
        return None
    jumps, depth = uniform_rate * float(ages[stop]), -math.log(cut.probability)
    counts = np.arange(math.ceil(jumps), math.ceil(jumps + math.sqrt(2 * depth * jumps) + depth) + 2)
    terms = counts[np.argmax(poisson.table(np.array([jumps]), counts)[0] < cut.probability)]
    return Series(life, uniform_rate, top, float(ages[stop]), int(terms) + 1, cut)


def integrate(rates: Rates, leak: Floats, shifts: Numbers, entries: Ints, series: Series) -> AgeIntegrals:
    """`rates` has no self-loops, and no state's rates and `leak` add up to more than q."""
    weights = _weights(series, shifts)
    if series.settles is not None:
        weights[..., series.settles] = weights[..., series.settles :].sum(axis=-1)
        weights, series = weights[..., : series.settles + 1], series._replace(terms=series.settles + 1)
    flat = weights.reshape(-1, series.terms)
    total = np.zeros((len(flat), len(entries) * rates.size), weights.dtype)
    # An entry of a late power matters only as far as the weight that is still to come.
    later = np.cumsum(np.abs(flat[: -len(shifts), ::-1]), axis=1)[:, ::-1]
    later = (later / np.maximum(later[:, :1], 1e-300)).max(axis=0)
    powers = _powers(
        rates, leak, entries, series, series.cut.probability / 100 / np.maximum(later, series.cut.probability)
    )
    if len(shifts) == 1 and rates.size > _DENSE_UP_TO:
        for k, (cells, values) in enumerate(powers):
            progress.report("Integrating over a clock's age", k, series.terms)
            for row in np.flatnonzero(flat[:, k]):
                if isinstance(cells, slice):
                    total[row] += flat[row, k] * values
                else:
                    total[row, cells] += flat[row, k] * values
    else:
        for first in range(0, series.terms, _POWERS_AT_ONCE):
            own = flat[:, first : first + _POWERS_AT_ONCE]
            table = np.zeros((own.shape[1], total.shape[1]))
            for line, (cells, values) in zip(table, powers, strict=False):
                line[cells] = values
            total += _product(own, table)
    stack = np.moveaxis(total.reshape(*weights.shape[:2], len(entries), rates.size), 1, -1)
    return AgeIntegrals(stack[:-1], stack[-1])


def _weights(series: Series, shifts: Numbers) -> Numbers:
    """By row, shift and power of P. One more row gives the exponential at the last age reached."""
    fastest = float(np.abs(shifts).max())
    by_jumps = np.arange(0, math.sqrt(series.uniform_rate * series.reach), 1.5) ** 2 / series.uniform_rate
    by_turns = np.arange(0, series.reach, _TURN_PER_PIECE / fastest) if fastest else np.empty(0)
    step = power_of_two_below(min(0.25 / (series.uniform_rate + fastest), series.reach / series.terms))
    cut = pieces(series.life, step, series.top, np.concatenate([by_jumps, by_turns, [series.reach]]))
    ages, masses = cut.quadrature()
    late = ages >= series.reach
    masses = np.column_stack([masses[:, ~late], masses[:, late].sum(axis=1)])
    ages = np.append(ages[~late], series.reach)
    masses = np.vstack([masses, np.arange(len(ages)) == len(ages) - 1])
    weights = np.zeros((len(masses), len(shifts), series.terms), shifts.dtype)
    chunk = max(_NUMBERS_AT_ONCE // max(series.terms, len(masses) * len(shifts)), 1)
    for i in range(0, len(ages), chunk):
        chances = poisson.table(series.uniform_rate * ages[i : i + chunk], np.arange(series.terms))
        shifted = masses[:, None, i : i + chunk] * np.exp(-np.outer(shifts, ages[i : i + chunk]))
        weights += _product(shifted, chances)
    return weights


def _product(left: Numbers, right: Floats) -> Numbers:
    """Without making the real factor complex."""
    if np.isrealobj(left):
        return left @ right
    return np.asarray(np.ascontiguousarray(left.real) @ right + 1j * (np.ascontiguousarray(left.imag) @ right))


def _powers(rates: Rates, leak: Floats, entries: Ints, series: Series, slight: Floats) -> Iterator[tuple[Any, Floats]]:
    """The entry rows of each power of P, flattened: some cells, and their values. `slight` is by power."""
    size, states, count = rates.size, np.arange(rates.size), series.terms
    stay = np.maximum(series.uniform_rate - np.bincount(rates.source, rates.rate, size) - leak, 0.0)
    jump = Rates(size, np.append(rates.source, states), np.append(rates.target, states), np.append(rates.rate, stay))
    if size <= _DENSE_UP_TO:
        matrix, rows = jump.dense() / series.uniform_rate, np.eye(size)[entries]
        for _ in range(count):
            yield slice(None), rows.ravel()
            rows = rows @ matrix
        return
    from scipy.sparse import csr_array

    sparse = csr_array((jump.rate / series.uniform_rate, (jump.source, jump.target)), shape=(size, size))
    first = np.arange(len(entries))
    power = csr_array((np.ones(len(entries)), (first, entries)), shape=(len(entries), size))
    while count and 0 < power.nnz < len(entries) * size // 4:
        yield np.repeat(first * size, np.diff(power.indptr)) + power.indices, power.data
        power = power @ sparse
        power.data[power.data < slight[-count]] = 0.0
        count -= 1
        power.eliminate_zeros()
    rows = power.toarray()
    for _ in range(count if power.nnz else 0):
        yield slice(None), rows.ravel()
        rows = np.asarray(rows @ sparse)
