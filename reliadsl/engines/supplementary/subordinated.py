"""The Markov chain under a running clock, and the choice of how to integrate it over the clock's age."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.engines.supplementary.race import Race
from reliadsl.numerics import age_fixed, age_ladder, age_series
from reliadsl.numerics.age_ladder import AgeIntegrals
from reliadsl.numerics.age_series import Cut, Series
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.graph import components
from reliadsl.numerics.lifetime import Numbers, power_of_two_below
from reliadsl.numerics.node_removal import Edges, sum_by
from reliadsl.numerics.rates import Rates

_ALWAYS_LADDER = 8
_EXACT_LADDER = 120
"""Up to this size the ladder, which cuts nothing off, is quick enough for one real generator."""
_LARGEST_LADDER = 1200
_LARGEST_SAMPLE = 500_000
"""The products in one rung, where the ladder must be climbed for each of hundreds of samples."""
_LARGEST_PERIOD = 40_000_000


class Subordinated(NamedTuple):
    """States are numbered within the period, but for the targets of the exits."""

    name: str
    race: Race
    size: int
    entries: Ints
    inner: Edges
    exits: Edges

    def top(self, horizon: float) -> float:
        """The last age to consider: so far beyond the horizon that the cut does not look like a feature."""
        return self.race.last if horizon == math.inf else min(self.race.last, power_of_two_below(3.99 * horizon))


class _Generator(NamedTuple):
    """`shift` leaks out of every state. What is the same for all members of the batch is kept once."""

    inner: Edges
    leak: Numbers
    shift: Numbers

    @property
    def is_shared(self) -> bool:
        return self.leak.shape[1] == 1 and np.isrealobj(self.leak)

    def rates(self) -> Numbers:
        size = len(self.leak)
        cells = self.inner.source * size + self.inner.target
        return _summed(cells, self.inner.weight, size * size).reshape(size, size, -1)


def integrals(chains: list[Subordinated], drain: Numbers, horizon: float, cut: Cut) -> tuple[list[AgeIntegrals], bool]:
    """For each chain, and whether a series was cut. Small chains of one shape climb one ladder, and equal ones once."""
    found: dict[int, AgeIntegrals] = {}
    alike: dict[tuple[object, ...], dict[bytes, tuple[_Generator, list[int]]]] = {}
    was_cut = False
    for k, chain in enumerate(chains):
        laws = chain.race.laws
        if chain.size == 1 and not len(chain.exits.source) and len(laws) == 1 and laws[0].mean < math.inf:
            one = np.ones((1, 1, len(drain)))
            found[k] = AgeIntegrals(np.stack([laws[0].mean * one, one]), 0 * one)
            continue
        generator = _generator(chain, drain)
        if (fixed := _fixed(chain, generator, horizon)) is not None:
            found[k] = fixed
        elif (series := _series(chain, generator, horizon, cut)) is not None:
            rates = Rates(chain.size, generator.inner.source, generator.inner.target, generator.inner.weight[:, 0])
            found[k] = age_series.integrate(rates, generator.leak[:, 0], generator.shift, chain.entries, series)
            was_cut |= series.settles is None
        else:
            group = alike.setdefault((chain.race, chain.size, chain.entries.tobytes()), {})
            key = b"".join(array.tobytes() for array in (*generator.inner, generator.leak, generator.shift))
            group.setdefault(key, (generator, []))[1].append(k)
    for group in alike.values():
        generators, users = zip(*group.values(), strict=True)
        for own, positions in zip(_climb(chains[users[0][0]], generators, horizon), users, strict=True):
            found.update(dict.fromkeys(positions, own))
    return [found[k] for k in range(len(chains))], was_cut


def _generator(chain: Subordinated, drain: Numbers) -> _Generator:
    inner, exits, shift = chain.inner, chain.exits, 0 * drain
    if len(drain) > 1:
        draining = np.flatnonzero((exits.weight == drain).all(axis=1))
        if np.array_equal(np.sort(exits.source[draining]), np.arange(chain.size)):
            exits, shift = exits.chosen(np.delete(np.arange(len(exits.source)), draining)), drain
        if all((edges.weight == np.abs(edges.weight[:, :1])).all() for edges in (inner, exits)):
            inner, exits = (edges._replace(weight=edges.weight[:, :1].real) for edges in (inner, exits))
    return _Generator(inner, _summed(exits.source, exits.weight, chain.size), shift)


def _fixed(chain: Subordinated, generator: _Generator, horizon: float) -> AgeIntegrals | None:
    """The short way for the many samples of a transform, where the delays are fixed."""
    is_batch = len(generator.shift) > 1 and generator.is_shared
    if not (is_batch and chain.race.is_discrete and chain.size <= _LARGEST_LADDER):
        return None
    rates, leak = generator.rates()[..., 0], generator.leak[:, 0]
    return age_fixed.integrate(rates, leak, generator.shift, chain.entries, chain.race, chain.top(horizon))


def _series(chain: Subordinated, generator: _Generator, horizon: float, cut: Cut) -> Series | None:
    """None if the ladder is the better way."""
    size, entries, batch = chain.size, len(chain.entries), len(generator.shift)
    if size <= (_EXACT_LADDER if batch == 1 else _ALWAYS_LADDER):
        return None
    is_too_large = size > _LARGEST_LADDER or (batch > 1 and size * size * entries > _LARGEST_SAMPLE)
    if generator.is_shared and size * entries * batch <= _LARGEST_PERIOD:
        out = np.bincount(generator.inner.source, generator.inner.weight[:, 0], size) + generator.leak[:, 0]
        series = age_series.plan(fastest := float(out.max()), chain.race, chain.top(horizon), cut)
        # As in a queue with Poisson arrivals: each jump leads on, until a state that is never left.
        is_steady = batch == 1 and bool(((out == fastest) | (out == 0)).all())
        if is_steady and (series is None or series.terms > size / 2) and _is_acyclic(size, generator.inner):
            series = age_series.plan(fastest, chain.race, chain.top(horizon), cut, size)
        if series:
            work = series.terms * (series.nodes(float(np.abs(generator.shift).max())) + size * entries)
            # A batch climbs the ladder once for each member, but shares the powers of a series.
            if (
                is_too_large
                or series.settles
                or work < (200 if batch > 1 else 60) * size * size * (entries + size / 20)
            ):
                return series
    if is_too_large:
        raise Unsolved(f"the clock {chain.name} keeps its age across {size:,} states, with too many moves in a period")
    return None


def _is_acyclic(size: int, edges: Edges) -> bool:
    return int(components(size, edges.source, edges.target).max()) == size - 1


def _climb(shape: Subordinated, generators: tuple[_Generator, ...], horizon: float) -> list[AgeIntegrals]:
    batch, parts = len(generators[0].shift), [(each.rates(), each.leak, each.shift) for each in generators]
    rates, leak, shift = parts[0]
    if len(parts) > 1:
        spread = [[np.broadcast_to(array, (*array.shape[:-1], batch)) for array in part] for part in parts]
        rates, leak, shift = (np.concatenate(arrays, axis=-1) for arrays in zip(*spread, strict=True))
    weights, settled = age_ladder.integrate(rates, leak, shift, shape.entries, shape.race, shape.top(horizon))
    return [AgeIntegrals(weights[..., i : i + batch], settled[..., i : i + batch]) for i in range(0, len(shift), batch)]


def _summed(cells: Ints, weight: Numbers, count: int) -> Numbers:
    table = np.zeros((count, weight.shape[1]), weight.dtype)
    found, sums = sum_by(cells, weight)
    table[found] = sums
    return table
