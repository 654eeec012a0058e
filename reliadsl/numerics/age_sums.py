"""Galerkin integrals over two ages that grow together: an older x = a + y, which was a when the younger y was 0.

With l the Lagrange basis of a mesh and w its weights, all follows from the one tensor

    M[i, j, k] = integral of l_i(a) / w_i * l_j(y) * l_k(a + y) da dy,

which is integrated exactly. An event is driven by one of the two ages: that one's function is a density, with masses at
the points, and the other's is a plain function. Collocation would not do: a step far shorter than a panel would never
leave it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.age_mesh import SAME_AGE, Mesh, gauss

_PIECES_AT_ONCE = 500


class _Entries(NamedTuple):
    """Of the tensor, where a point takes part."""

    offset: Ints
    younger: Ints
    older: Ints
    value: Floats


class AgeSums:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        panels, self._blocks = blocks_of(mesh)
        self._nodes = [mesh.nodes_of(each) for each in panels]
        self._blocks /= mesh.weights[self._nodes[0]][:, :, None, None]
        self._entries = _entries(mesh)

    def by_older(self, of_younger: Floats, *, older_drives: bool) -> Floats:
        """The sum over j, by i and k."""
        offset, younger, older = self._nodes
        entries = self._entries[older_drives]
        smooth = (of_younger[younger][:, None, None, :] @ self._blocks)[:, :, 0]
        return self._summed(offset, older, smooth, entries, entries.older, of_younger[entries.younger])

    def by_younger(self, of_older: Floats, *, older_drives: bool) -> Floats:
        """The sum over k, by i and j."""
        offset, younger, older = self._nodes
        entries = self._entries[older_drives]
        smooth = self._blocks.reshape(len(older), -1, self.mesh.order) @ of_older[older][:, :, None]
        return self._summed(offset, younger, smooth, entries, entries.younger, of_older[entries.older])

    def _summed(self, rows: Ints, columns: Ints, smooth: Floats, entries: _Entries, own: Ints, by: Floats) -> Floats:
        size = self.mesh.size
        total = np.bincount((rows[:, :, None] * size + columns[:, None, :]).ravel(), smooth.ravel(), size * size)
        total += np.bincount(entries.offset * size + own, entries.value * by, size * size)
        return np.asarray(total, float).reshape(size, size)


def blocks_of(mesh: Mesh) -> tuple[tuple[Ints, Ints, Ints], Floats]:
    """The triples of panels that meet, and their integrals. These are symmetric in a and y, so half are mirrored."""
    edges, widths = mesh.edges, mesh.widths
    by_width = np.argsort(widths, kind="stable")
    narrow, wide = (by_width[each] for each in np.triu_indices(mesh.panels))
    first = np.searchsorted(edges, (edges[narrow] + edges[wide]) * (1 + SAME_AGE), "right") - 1
    last = np.minimum(np.searchsorted(edges, (edges[narrow + 1] + edges[wide + 1]) * (1 - SAME_AGE)), mesh.panels)
    counts = np.maximum(last - first, 0)
    total = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    narrow, wide = np.repeat(narrow, counts), np.repeat(wide, counts)
    # From the corner of their rectangle, the two ages must add up to between `low` and `high`.
    low, high = (edges[total + k] - edges[wide] - edges[narrow] for k in (0, 1))
    turns = np.column_stack([low - widths[wide], high - widths[wide], low, high])
    turns = np.sort(np.clip(turns, 0, widths[narrow, None]), axis=1)
    triple, piece = np.nonzero(np.diff(turns, axis=1) > 0)
    order = mesh.order
    (outer, outer_weights), (inner, inner_weights) = gauss(3 * order // 2), gauss(order)
    blocks = np.zeros((len(total), order, order, order))
    for k in range(0, len(triple), _PIECES_AT_ONCE):
        own, part = triple[k : k + _PIECES_AT_ONCE], piece[k : k + _PIECES_AT_ONCE]
        length = (turns[own, part + 1] - turns[own, part])[:, None]
        u = turns[own, part, None] + length * outer
        begin = np.maximum(low[own, None] - u, 0)
        span = np.maximum(np.minimum(high[own, None] - u, widths[wide[own], None]) - begin, 0)
        v = edges[wide[own], None, None] + (begin[..., None] + span[..., None] * inner)
        u += edges[narrow[own], None]
        pairs = mesh.lagrange(wide[own], v).swapaxes(2, 3) * inner_weights @ mesh.lagrange(total[own], u[..., None] + v)
        weighed = mesh.lagrange(narrow[own], u) * (length * outer_weights * span)[..., None]
        found = weighed.swapaxes(1, 2) @ pairs.reshape(len(own), len(outer), -1)
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        blocks[own[firsts]] += np.add.reduceat(found, firsts).reshape(-1, order, order, order)
    other = narrow != wide
    panels = np.append(narrow, wide[other]), np.append(wide, narrow[other]), np.append(total, total[other])
    return panels, np.concatenate([blocks, blocks[other].swapaxes(1, 2)])


def meeting(mesh: Mesh, age: float, sign: int) -> tuple[Ints, Ints, Floats]:
    """The integrals of l_i(u) l_k(age + sign u) du that are not 0, with their i and k."""
    pieces = mesh.cut((sign * (mesh.edges - age))[::sign], mesh.order, age)
    other = pieces.other if sign > 0 else mesh.panels - 1 - pieces.other
    left = mesh.lagrange(pieces.panel, pieces.ages) * pieces.weights[..., None]
    value = left.swapaxes(1, 2) @ mesh.lagrange(other, age + sign * pieces.ages)
    rows, columns = np.broadcast_arrays(mesh.nodes_of(pieces.panel)[:, :, None], mesh.nodes_of(other)[:, None, :])
    return rows.ravel(), columns.ravel(), value.ravel()


def _entries(mesh: Mesh) -> dict[bool, _Entries]:
    """By whether the older age drives."""
    nothing = np.zeros(0, int)
    parts: dict[bool, list[tuple[Ints | int, Ints | int, Ints | int, Floats]]] = {
        drives: [(nothing, nothing, nothing, np.zeros(0))] for drives in (False, True)
    }
    points = list(enumerate(mesh.points, mesh.smooth))
    for node, (age, rank) in points:
        own, later, value = meeting(mesh, age, 1)
        parts[False] += [(node, own, later, value), (own, node, later, value / mesh.weights[own])]
        parts[True].append((node, own, later, value))
        own, rest, value = meeting(mesh, age, -1)
        parts[True].append((own, rest, node, value / mesh.weights[own]))
        for start, offset in points:
            parts[False].append((start, node, *_placed(mesh, offset[0] + age, rank, offset[0] + age)))
            if offset < (age, rank):
                younger, value = _placed(mesh, age - offset[0], rank, age)
                parts[True].append((start, younger, node, value))
    return {
        drives: _Entries(*map(np.concatenate, zip(*(np.broadcast_arrays(*each) for each in found), strict=True)))
        for drives, found in parts.items()
    }


def _placed(mesh: Mesh, age: float, rank: int, scale: float) -> tuple[Ints, Floats]:
    """The point at that age, or failing that the nodes of its panel."""
    if (node := mesh.point(age, rank, scale)) is not None:
        return np.array([node]), np.ones(1)
    weights = mesh.at(age, scale)
    return np.flatnonzero(weights), weights[weights != 0]
