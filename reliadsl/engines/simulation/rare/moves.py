"""A Markov chain on the keys of states, estimated from the moves that walkers logged."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from reliadsl.base.arrays import Bools, Floats
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.rare import records as k

_MOST_FINE = 400
"""States that get a node of their own. The others share one for each coarse key."""
_OFTEN, _COMMON = 8, 0.01
"""A move that happened so often by itself, and is so likely, is not estimated from forced ones."""
_END, _STOP = 2, 3
"""Keys that no state has."""


class Moves:
    """Nodes are numbered in the order of `keys`. A visit to a node ends with one move that is not forced."""

    def __init__(self) -> None:
        self._fine = np.zeros(0, np.uint64)
        self._parts: list[tuple[Any, ...]] = []

    def add(self, log: r.Table) -> None:
        if (room := _MOST_FINE - len(self._fine)) > 0:
            new, counts = np.unique(log["next_fine"], return_counts=True)
            order = np.lexsort((-counts, new & np.uint64(k.UNUSUAL)))
            self._fine = np.union1d(self._fine, new[order][~np.isin(new[order], self._fine)][:room])
        source, target = self._key(log["fine"], log["coarse"]), self._key(log["next_fine"], log["next_coarse"])
        target[log["kind"] == k.ENDED], target[log["kind"] == k.STOPPED] = _END, _STOP
        own = np.unique(source, return_inverse=True)[1]
        real, flux = log["kind"] != k.FORCED, log["flux"]
        # Rounds differ in their weights by powers of ten. Within a node each counts by its visits.
        weight = log["weight"] * (np.bincount(own) / np.bincount(own, log["weight"]))[own]
        columns = [
            real,
            real * log["tries"] / np.maximum(log["running"], 1),
            real * log["running"],
            real * weight * np.nan_to_num(log["earned"], posinf=1e200),  # After an infinite sum, gains are NaN.
            log["kind"] == k.FORCIBLE,
            weight * (log["kind"] == k.FORCIBLE),
            weight * (real & (log["kind"] != k.FORCIBLE)),
            weight * flux,
            weight * flux**2 * log["tries"],
            log["is_immediate"],
        ]
        self._parts = [_by_edge(*map(np.concatenate, zip((source, target, *columns), *self._parts, strict=True)))]
        self._estimate(*self._parts[0])

    def _key(self, fine: r.Table, coarse: r.Table) -> r.Table:
        place = np.minimum(np.searchsorted(self._fine, fine), len(self._fine) - 1)
        return np.where(self._fine[place] == fine, fine, coarse)

    def _estimate(self, source: r.Table, target: r.Table, *columns: Floats) -> None:
        visits, sweeps, running, earned, times, forcible, unforcible, forced, squares, immediate = columns
        self.keys = np.unique(np.concatenate([np.array([k.START_KEY, _END, _STOP], np.uint64), source, target]))
        self.source, self.target = np.searchsorted(self.keys, source), np.searchsorted(self.keys, target)
        self.start, self.end, self.stop = np.searchsorted(self.keys, np.array([k.START_KEY, _END, _STOP], np.uint64))
        self.is_fine = np.isin(self.keys, self._fine)
        deeper = (target & np.uint64(k.UNUSUAL) > source & np.uint64(k.UNUSUAL)) & (target > _STOP)
        self.is_blurring = deeper & self.is_fine[self.source] & ~self.is_fine[self.target] & (immediate == 0)
        """By edge: one more thing happens in time, and the node that it leads to forgets what had happened before."""
        self.visits, self.sweeps = self.by_source(visits), self.by_source(sweeps)
        """A sweep tries every running timer once."""
        self.running = self.by_source(running) / np.maximum(self.visits, 1)
        mass = self.by_source(forcible + unforcible)
        mass[mass == 0] = np.inf
        self.earned = np.nan_to_num(self.by_source(earned) / mass, posinf=1e300)
        self.squares = squares / mass[self.source]
        """By edge: the mean square of the forced flux, for one try in each visit."""
        is_common = (times >= _OFTEN) & (np.minimum(forcible, forced) > _COMMON * mass[self.source])
        flux = (unforcible + np.where(is_common | (forced == 0), forcible, forced)) / mass[self.source]
        self.chance = flux / np.maximum(self.by_source(flux), 1e-300)[self.source]

    def with_detours(self, edges: Bools) -> Moves:
        """These edges lead back to where they came from."""
        other = copy.copy(self)
        other.target = np.where(edges, self.source, self.target)
        return other

    def by_source(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.source, values, len(self.keys)), np.float64)

    def totals(self, steps: float, values: Floats, forwards: bool = False, ends: Bools | None = None) -> Floats:
        """Sums of values over the next so many visits on average, up to the ends; or forwards, of visits to each."""
        chance = self.chance * (1 - 1 / steps) * (1 if ends is None else ~ends[self.source])
        pairs = (self.target, self.source) if forwards else (self.source, self.target)
        matrix = diags_array(np.ones(len(self.keys))) - csc_array((chance, pairs), (len(self.keys),) * 2)
        # Without pivoting, only the diagonal suffers subtraction, and tiny values keep their digits.
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return np.asarray(factors.solve(values))


def _by_edge(source: r.Table, target: r.Table, *columns: Floats) -> tuple[Any, ...]:
    _, first, edge = np.unique(source * np.uint64(1_000_003) + target, return_index=True, return_inverse=True)
    return source[first], target[first], *(np.bincount(edge, column) for column in columns)
