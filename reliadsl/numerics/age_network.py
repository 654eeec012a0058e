"""Carry a density of several ages through sums, shifts and weights, as a tensor network on one mesh.

A density is an array of masses, with an axis for each variable and an entry for each node. A sum of two variables is
the tensor of `age_sums`, so each result is the exact Galerkin projection. The order of contraction is found by dynamic
programming over subsets (Selinger et al. 1979), which keeps the work at about one power of the nodes above the array.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.age_budget import Budget
from reliadsl.numerics.age_mesh import Mesh
from reliadsl.numerics.age_sums import blocks_of, meeting

Axes = tuple[int, ...]
"""Variables, by their numbers."""

_NUMBERS_AT_ONCE, _MOST_KEPT = 400_000, 40_000_000
_BATCH, _NEW, _SUMMED = range(3)


class Factor(NamedTuple):
    axes: Axes
    values: Floats | None
    """None where the third variable is the sum of the first two."""


class _Plan(NamedTuple):
    blocks: Floats
    """By triple of panels, and by the nodes that are shared, new and summed."""
    reads: Ints
    writes: Any


class Algebra:
    """On the panels of a mesh."""

    def __init__(self, mesh: Mesh, budget: Budget) -> None:
        self.mesh, self.budget = mesh, budget
        self._moved: dict[tuple[float, int], Floats] = {}
        self._plans: dict[tuple[Axes, Axes], _Plan] = {}

    def moved(self, age: float, sign: int) -> Floats:
        """By node before and after, how x -> age + sign x carries masses."""
        if (age, sign) not in self._moved:
            mesh = self.mesh
            before, after, value = meeting(mesh, age, sign)
            found = np.bincount(before * mesh.smooth + after, value / mesh.weights[before], mesh.smooth**2)
            self._moved[age, sign] = found.astype(float).reshape(mesh.smooth, mesh.smooth)
        return self._moved[age, sign]

    @cached_property
    def _triples(self) -> tuple[Ints, Floats]:
        panels, blocks = blocks_of(self.mesh)
        weights = self.mesh.by_panel(self.mesh.weights)
        return np.array(panels), blocks / (weights[panels[0]][:, :, None, None] * weights[panels[1]][:, None, :, None])

    def _plan(self, roles: Axes, panels: Axes) -> _Plan:
        if (roles, panels) not in self._plans:
            from scipy.sparse import csr_array

            if sum(plan.blocks.size for plan in self._plans.values()) > _MOST_KEPT:
                self._plans.clear()
            triples, blocks = self._triples
            inside = (triples < np.array(panels)[:, None]).all(axis=0)
            batch, new, summed = ([k for k in range(3) if roles[k] == role] for role in (_BATCH, _NEW, _SUMMED))
            count, shape = int(inside.sum()), [self.mesh.order ** len(each) for each in (batch, new, summed)]
            own = blocks[inside].transpose(0, *(k + 1 for k in (*batch, *new, *summed))).reshape(count, *shape)
            reads, writes = (np.zeros(count, int) for _ in range(2))
            for places, axes in ((reads, batch + summed), (writes, batch + new)):
                for k in axes:
                    places[:] = places * panels[k] + triples[k, inside]
            rows = math.prod(panels[k] for k in batch + new)
            adding = csr_array((np.ones(count), (writes, np.arange(count))), shape=(rows, count))
            self._plans[roles, panels] = _Plan(np.ascontiguousarray(own), reads, adding)
            self.budget.spend(8 * own.size)
        return self._plans[roles, panels]

    def with_sum(self, factor: Factor, triple: Axes, needed: set[int], sizes: Sequence[int]) -> Factor:
        """The product with the tensor of a sum, added up over the variables that are not `needed`."""
        assert factor.values is not None
        order = self.mesh.order
        roles = tuple(_NEW if k not in factor.axes else _BATCH if k in needed else _SUMMED for k in triple)
        batch, new, summed = ([k for k, own in zip(triple, roles, strict=True) if own == r] for r in range(3))
        rest = [k for k in factor.axes if k not in triple]
        plan = self._plan(roles, tuple(sizes[k] // order for k in triple))
        count, shared, made, used = plan.blocks.shape
        width, read, written = math.prod(sizes[k] for k in rest), batch + summed, batch + new
        values = factor.values.transpose([factor.axes.index(k) for k in read + rest])
        values = values.reshape(*(n for k in read for n in (sizes[k] // order, order)), *values.shape[len(read) :])
        values = values.transpose(
            *range(0, 2 * len(read), 2), *range(1, 2 * len(read), 2), *range(2 * len(read), values.ndim)
        )
        values = values.reshape(-1, shared, used, width)
        found = np.empty((plan.writes.shape[0], shared * made, width))
        columns = max(_NUMBERS_AT_ONCE // max(count * shared * max(made, used), 1), 16)
        for first in range(0, width, columns):
            own = slice(first, min(first + columns, width))
            products = plan.blocks @ values[plan.reads, :, :, own]
            added = plan.writes @ products.reshape(count, shared * made * (own.stop - first))
            found[:, :, own] = added.reshape(len(found), shared * made, -1)
        self.budget.spend(3e4 + plan.blocks.size * (1 + width / 3) + 4 * (values.size + found.size))
        found = found.reshape(*(sizes[k] // order for k in written), *[order] * len(written), width)
        found = found.transpose(*(k + half for k in range(len(written)) for half in (0, len(written))), -1)
        return Factor((*written, *rest), found.reshape([sizes[k] for k in written + rest]))

    def product(self, one: Factor, other: Factor, needed: set[int], sizes: Sequence[int]) -> Factor:
        """Added up over the shared variables that are not `needed`."""
        if one.values is None or other.values is None:
            dense, triple = (other, one.axes) if one.values is None else (one, other.axes)
            return self.with_sum(dense, triple, needed, sizes)
        shared = [k for k in one.axes if k in other.axes]
        batch, summed = [k for k in shared if k in needed], [k for k in shared if k not in needed]
        left, right = ([k for k in each.axes if k not in shared] for each in (one, other))
        first = _grouped(one.values, one.axes, (batch, left, summed))
        second = _grouped(other.values, other.axes, (batch, summed, right))
        found = first @ second if summed else first * second
        self.budget.spend(1e4 + 3 * (first.size + found.size) + found.size * first.shape[2] / 12)
        return Factor((*batch, *left, *right), found.reshape([sizes[k] for k in batch + left + right]))


def _grouped(values: Floats, axes: Axes, groups: Sequence[list[int]]) -> Floats:
    places = [[axes.index(k) for k in group] for group in groups]
    shape = [math.prod(values.shape[k] for k in group) for group in places]
    return values.transpose([k for group in places for k in group]).reshape(shape)


def fitted(values: Floats, shape: Sequence[int]) -> Floats:
    """Cut off, or filled up with zeros."""
    common = tuple(slice(min(pair)) for pair in zip(values.shape, shape, strict=True))
    if values[common].shape == tuple(shape):
        return np.asarray(values[common])
    found = np.zeros(shape)
    found[common] = values[common]
    return found


class Network:
    """A linear map from an array over the variables `inputs` to one over `outputs`. Each has `sizes` nodes."""

    def __init__(
        self, algebra: Algebra, factors: Iterable[Factor], inputs: Axes, outputs: Axes, sizes: Sequence[int]
    ) -> None:
        self._algebra, self._inputs, self._outputs, self._sizes = algebra, inputs, outputs, sizes
        self._factors = [
            each if each.values is None else Factor(each.axes, fitted(each.values, [sizes[k] for k in each.axes]))
            for each in factors
        ]
        uses = Counter(k for axes in (inputs, outputs, *(each.axes for each in self._factors)) for k in axes)
        self._factors += [Factor((k,), np.ones(sizes[k])) for k, count in uses.items() if count == 1]
        while self._joined_two():
            pass
        self._order = self._cheapest()

    def _joined_two(self) -> bool:
        """What makes no more than a matrix is multiplied out once and for all."""
        found = []
        for i, one in enumerate(self._factors):
            for j, other in enumerate(self._factors[:i]):
                others = [each for k, each in enumerate(self._factors) if k not in (i, j)]
                needed = {*self._inputs, *self._outputs, *(k for each in others for k in each.axes)}
                dense = [each for each in (one, other) if each.values is not None]
                is_linked = set(one.axes) & set(other.axes) or (len(dense) == 2 and not (one.axes and other.axes))
                if dense and is_linked and len(left := {*one.axes, *other.axes} & needed) <= 2:
                    found.append((len(left), len(one.axes) + len(other.axes), i, j, needed, others))
        if found:
            *_, i, j, needed, others = min(found, key=lambda each: each[:4])
            self._factors = [*others, self._algebra.product(self._factors[i], self._factors[j], needed, self._sizes)]
        return bool(found)

    def _cheapest(self) -> list[tuple[Factor, set[int]]]:
        """The factors in the order in which the array takes them in, each with the variables needed after it."""
        best: dict[int, tuple[float, set[int], list[tuple[Factor, set[int]]]]] = {0: (0.0, set(self._inputs), [])}
        for done in range(2 ** len(self._factors)):
            for k, factor in enumerate(self._factors if done in best else ()):
                work, held, order = best[done]
                if done >> k & 1 or (factor.values is None and held.isdisjoint(factor.axes)):
                    continue
                later = done | 1 << k
                waiting = (each for j, each in enumerate(self._factors) if not later >> j & 1)
                needed = {*self._outputs, *(axis for each in waiting for axis in each.axes)}
                involved = held.union(factor.axes)
                work += 6 * self._count(involved & needed)
                if factor.values is None:
                    work += self._count(involved) * self._algebra.mesh.order / max(self._sizes[a] for a in factor.axes)
                else:
                    work += self._count(involved) / 12
                if later not in best or work < best[later][0]:
                    best[later] = work, involved & needed, [*order, (factor, needed)]
        work, _, order = best[2 ** len(self._factors) - 1]
        self._algebra.budget.expect(4 * work)
        return order

    def _count(self, axes: Iterable[int]) -> int:
        return math.prod(self._sizes[k] for k in axes)

    def __call__(self, values: Floats) -> Floats:
        held = Factor(self._inputs, fitted(values, [self._sizes[k] for k in self._inputs]))
        for factor, needed in self._order:
            held = self._algebra.product(held, factor, needed, self._sizes)
        assert held.values is not None
        return held.values.transpose([held.axes.index(k) for k in self._outputs])

    def along(self, axis: int) -> Floats | None:
        """Its matrix, if it leaves every other axis as it is."""
        inputs, outputs = self._inputs, self._outputs
        if len(self._factors) != 1 or (values := self._factors[0].values) is None or len(inputs) != len(outputs):
            return None
        if any(one != other for k, (one, other) in enumerate(zip(inputs, outputs, strict=True)) if k != axis):
            return None
        axes, before, after = self._factors[0].axes, inputs[axis], outputs[axis]
        if before == after:
            return values * np.eye(self._sizes[before]) if set(axes) <= {before} else None
        return values if axes == (before, after) else values.T if axes == (after, before) else None
