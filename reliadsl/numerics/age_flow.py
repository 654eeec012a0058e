"""Solve the linear equation dq/dy = q A(y) along a mesh of ages, with jumps at its points.

The discontinuous Galerkin method (Lesaint and Raviart 1974): it is L-stable, so a rate far above the inverse of a
panel's width does no harm, and at the edges its order is twice the number of nodes less one.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from reliadsl.base.arrays import Floats, Ints
from reliadsl.numerics.age_mesh import Mesh, gauss, legendre, to_legendre

_DENSE_UNKNOWNS = 250


@cache
def _scheme(order: int) -> tuple[Floats, Floats]:
    """B in q_i = q_in + width * sum_j B_ij q_j A_j, and the weights that give the value at a panel's end."""
    k = np.arange(order)
    norms, end = np.sqrt(2 * k + 1), legendre(np.array(1.0), order)
    slopes = 2 * np.outer(norms, norms) * ((k[:, None] > k) & ((k[:, None] - k) % 2 == 1))
    integral = legendre(gauss(order)[0], order) @ np.linalg.solve(np.outer(end, end) - slopes, to_legendre(order))
    return integral, end @ to_legendre(order)


def flow(mesh: Mesh, source: Ints, target: Ints, rates: Floats, initial: Floats) -> Floats:
    """By node of the mesh, row of `initial` and state. At a point it is the value before that point's jump.

    `rates` is by node and entry of A, the diagonal included. At a point it holds the entries of the jump instead.
    """
    found = np.empty((mesh.size, *initial.shape))
    steps = _Steps(mesh, source, target, rates, initial.shape[1])
    point, now = mesh.smooth, initial
    for panel in range(mesh.panels + 1):
        while point < mesh.size and mesh.ages[point] <= mesh.edges[panel]:
            found[point], now = now, now.copy()
            np.add.at(now.T, target, (found[point][:, source] * rates[point]).T)
            point += 1
        if panel < mesh.panels:
            found[panel * mesh.order : (panel + 1) * mesh.order] = inside = steps.through(panel, now)
            now = (_scheme(mesh.order)[1] @ inside.reshape(mesh.order, -1)).reshape(now.shape)
    return found


class _Steps:
    """One step of refinement gives a tiny component its own digits, which pivoting may have taken (Skeel 1980)."""

    def __init__(self, mesh: Mesh, source: Ints, target: Ints, rates: Floats, size: int) -> None:
        self._order, self._size, self._unknowns = mesh.order, size, mesh.order * size
        nodes = np.arange(mesh.order) * size
        rows, columns = np.broadcast_arrays(nodes[:, None, None] + target, nodes[:, None] + source)
        self._rows, self._columns = rows.ravel(), columns.ravel()
        self._rates = mesh.by_panel(rates) * mesh.widths[:, None, None]
        self._maps = np.concatenate([*self._dense()]) if self._unknowns <= _DENSE_UNKNOWNS else None

    def _entries(self, panels: slice) -> Floats:
        entries = -_scheme(self._order)[0][:, :, None] * self._rates[panels, None]
        return entries.reshape(len(entries), -1)

    def _dense(self) -> Iterator[Floats]:
        count, right = self._unknowns, np.tile(np.eye(self._size), (self._order, 1))[None]
        chunk = max(1_000_000 // count**2, 1)
        for first in range(0, len(self._rates), chunk):
            entries = self._entries(slice(first, first + chunk))
            cells = np.arange(len(entries))[:, None] * count**2 + (self._rows * count + self._columns)
            summed = np.bincount(cells.ravel(), entries.ravel(), len(entries) * count**2)
            matrix = np.eye(count) + summed.reshape(-1, count, count)
            found = np.linalg.solve(matrix, right)
            yield found + np.linalg.solve(matrix, right - matrix @ found)

    def through(self, panel: int, now: Floats) -> Floats:
        if self._maps is not None:
            found = self._maps[panel] @ now.T
        else:
            from scipy.sparse import csc_array, identity
            from scipy.sparse.linalg import splu

            entries, shape = self._entries(slice(panel, panel + 1))[0], (self._unknowns, self._unknowns)
            matrix = csc_array(csc_array((entries, (self._rows, self._columns)), shape=shape) + identity(shape[0]))
            factors, right = splu(matrix), np.tile(now.T, (self._order, 1))
            found = factors.solve(right)
            found += factors.solve(right - matrix @ found)
        return np.asarray(found.reshape(self._order, self._size, -1).swapaxes(1, 2))
