"""An ordered multi-valued decision diagram, and the sums over its paths. None of them subtracts.

Weights are arrays with a row for each value of a variable, and any number of columns: one for each time, say.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints

_FEW_OUTCOMES = 2


class TooLarge(Exception):
    """A diagram would take more memory than is allowed."""


class Level(NamedTuple):
    variable: int
    first: int
    """The number of its first node."""
    children: Ints
    """By node and by the variable's value."""

    @property
    def nodes(self) -> slice:
        return slice(self.first, self.first + len(self.children))


class Diagram:
    """Nodes are numbered from the top down, and after them come the outcomes. An edge may skip levels."""

    def __init__(self, levels: Sequence[Level], outcomes: int, root: int = 0) -> None:
        self.levels = [level for level in levels if len(level.children)]
        self.outcomes, self.root = outcomes, root
        self.inner = sum(len(level.children) for level in levels)
        self.size = self.inner + outcomes

    @cached_property
    def rounding(self) -> float:
        """A bound on the relative error of `law`."""
        return self.rounding_down if self.outcomes > _FEW_OUTCOMES else self.rounding_up

    @cached_property
    def rounding_up(self) -> float:
        return EPSILON * sum(level.children.shape[1] + 1 for level in self.levels) / 2

    @cached_property
    def rounding_down(self) -> float:
        if not self.levels:
            return 0.0
        parents = np.bincount(np.concatenate([level.children.ravel() for level in self.levels]), minlength=self.size)
        most = np.maximum.reduceat(parents, [*(level.first for level in self.levels), self.inner])
        return EPSILON * float((most + 1).sum()) / 2

    def law(self, weights: Sequence[Floats], columns: int) -> Floats:
        """The probability of each outcome."""
        if self.outcomes > _FEW_OUTCOMES:
            return self.masses(weights, columns)[self.inner :].copy()
        ends = np.broadcast_to(np.eye(self.outcomes)[:, :, None], (self.outcomes, self.outcomes, columns))
        law: Floats = self.expectations(weights, ends)[self.root].copy()
        return law

    def masses(self, weights: Sequence[Floats], columns: int) -> Floats:
        """By node, the probability of passing through it."""
        mass = np.zeros((self.size, columns))
        mass[self.root] = 1.0
        cells, offsets = mass.reshape(-1), np.arange(columns)
        for level in self.levels:
            shares = mass[level.nodes, None] * weights[level.variable][: level.children.shape[1]]
            np.add.at(cells, (level.children[:, :, None] * np.int64(columns) + offsets).ravel(), shares.ravel())
        return mass

    def expectations(self, weights: Sequence[Floats], ends: Floats) -> Floats:
        """By node, the mean of `ends`, whose first axis is the outcomes and whose last is the columns."""
        mean = np.empty((self.size, *ends.shape[1:]))
        mean[self.inner :] = ends
        for level in reversed(self.levels):
            weight = weights[level.variable][: level.children.shape[1]]
            if len(weight) == 2:
                low, high = mean.take(level.children.T, axis=0)
                np.add(low * weight[0], high * weight[1], out=mean[level.nodes])
            else:
                mean[level.nodes] = np.einsum("nv...c,vc->n...c", mean.take(level.children, axis=0), weight)
        return mean

    def given(self, weights: Sequence[Floats], ends: Floats, skips: bool = True) -> dict[int, Floats]:
        """By variable and by its value, the mean of `ends` given that value. Without `skips`, only over the paths that
        test the variable. A variable that the diagram never tests is left out."""
        mass, mean = self.masses(weights, ends.shape[1]), self.expectations(weights, ends)
        depth = np.repeat(np.arange(len(self.levels) + 1), [*(len(each.children) for each in self.levels), len(ends)])
        passing = np.zeros((len(self.levels) + 1, ends.shape[1]))
        """By level, what the edges from above that end there are worth."""
        passing[depth[self.root]] = mean[self.root]
        found = {}
        for k, level in enumerate(self.levels):
            worth = mass[level.nodes, None] * mean[level.children]
            found[level.variable] = worth.sum(axis=0) + skips * passing[k + 1 :].sum(axis=0)
            if skips:
                np.add.at(passing, depth[level.children], worth * weights[level.variable][: worth.shape[1]])
        return found

    def paired(self, moves: Sequence[Ints], together: bool, most_edges: int) -> tuple[Diagram, Ints]:
        """The diagram of the outcomes before and after a change, and the changes of outcome that can occur.

        `moves` holds, by variable, rows of a value before and after. The new variables and outcomes have the old
        values, which mean no change, and then one for each move. Either all variables may change `together`, and the
        weights of each add up to 1; or one changes at a time, and a move's weight is a rate. A last outcome takes the
        paths that count for nothing. See Dutuit and Rauzy (2001), Reliability Engineering and System Safety 72.
        """
        size = self.size
        nothing = 2 * size * size

        def key(before: Ints, after: Ints) -> Ints:
            """Keys sort from the top down."""
            low, high = np.minimum(before, after).astype(np.int64), np.maximum(before, after)
            keys: Ints = 2 * (low * size + high) + (before > after)
            return keys

        def pair(keys: Ints) -> tuple[Ints, Ints]:
            low, high = np.divmod(keys >> 1, size)
            return np.where(keys & 1, high, low), np.where(keys & 1, low, high)

        waiting = key(np.array([self.root]), np.array([self.root]))
        seen, built = [], []
        for level in self.levels:
            end = level.nodes.stop
            here, waiting = np.split(waiting, [waiting.searchsorted(2 * end * size)])
            arity, own = level.children.shape[1], moves[level.variable]
            if (most_edges := most_edges - len(here) * (arity + len(own))) < 0:
                raise TooLarge
            nodes = pair(here)
            before, after = (
                np.where((node < end)[:, None], level.children[np.minimum(node, end - 1) - level.first], node[:, None])
                for node in nodes
            )
            before, after = np.hstack([before, before[:, own[:, 0]]]), np.hstack([after, after[:, own[:, 1]]])
            children = key(before, after)
            if not together:
                changed, moving = (nodes[0] != nodes[1])[:, None], np.arange(children.shape[1]) >= arity
                children[(changed & moving) | ((changed | moving) & (before == after))] = nothing
            waiting = distinct(np.concatenate([waiting, children.ravel()]))
            seen.append(here)
            built.append((level.variable, children))
        ends = waiting[waiting != nothing]
        before, after = (node - self.inner for node in pair(ends))
        changes = before != after
        inner, outcomes = sum(map(len, seen)), self.outcomes + int(changes.sum()) + 1
        last = np.append(np.where(changes, self.outcomes + np.cumsum(changes) - 1, before), outcomes - 1)
        keys, numbers = np.concatenate([*seen, ends, [nothing]]), np.concatenate([np.arange(inner), inner + last])
        firsts = np.cumsum([0, *map(len, seen)]).tolist()
        levels = [
            Level(v, at, numbers[keys.searchsorted(below)]) for (v, below), at in zip(built, firsts, strict=False)
        ]
        return Diagram(levels, outcomes, int(numbers[0])), np.stack([before, after], axis=1)[changes]


def distinct(numbers: Ints) -> Ints:
    """In order. `np.unique` is several times slower on whole numbers."""
    numbers = np.sort(numbers)
    return numbers[np.append(True, numbers[1:] != numbers[:-1])] if len(numbers) else numbers


def distinct_rows(columns: Sequence[Floats | Ints], size: int) -> tuple[Ints, Ints]:
    """One row of each kind, and for every row its kind. Kinds are in the order of the columns' values."""
    if not size or not len(columns):
        return np.zeros(min(size, 1), np.intp), np.zeros(size, np.intp)
    order = np.lexsort(columns[::-1])
    fresh = np.zeros(size, bool)
    fresh[0] = True
    for column in columns:
        ordered = column[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    kinds = np.empty(size, np.intp)
    kinds[order] = np.cumsum(fresh) - 1
    return order[fresh], kinds
