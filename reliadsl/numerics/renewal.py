"""Step through a Markov renewal equation m = origin + m * G, on cells of equal length.

The density of m is a polynomial on each cell, found by the Galerkin method from the exact moments of G. The error of a
reward is then the product of two: what the polynomials miss of m, and what they miss of the reward still to come. So a
boundary layer or an infinite density need not be resolved, and nothing rings at a jump. The moments that have a
probability of their own are followed one by one, exactly. The method is our own.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.numerics.age_mesh import SAME_AGE, Mesh, gauss, legendre, legendre_integrals
from reliadsl.numerics.bounded import Unsolved

ORDER = 6
"""The coefficients on each cell."""
_MOST_ATOMS, _MOST_ROUNDS = 5000, 300


class Kernel(NamedTuple):
    """Masses on the nodes of a mesh of delays. Beyond the mesh nothing happens before the horizon."""

    mesh: Mesh
    renewals: Floats
    """By state, node and next state, which is one of the first."""
    handovers: Floats
    """By state, node and slot: as `renewals`, but the next state depends on the node too."""
    onward: Floats
    """By node and slot together, the distribution of that next state."""
    rewards: Floats
    """By state, node and reward."""


class Atoms(NamedTuple):
    times: Floats
    masses: Floats
    """By time and state."""


def atoms_of(kernel: Kernel, initial: Floats, horizon: float) -> Atoms:
    mesh, slots = kernel.mesh, kernel.handovers.shape[2]
    steps = []
    for node in range(mesh.smooth, mesh.size):
        step = kernel.handovers[:, node] @ kernel.onward[node * slots : (node + 1) * slots]
        step[:, : kernel.renewals.shape[2]] += kernel.renewals[:, node]
        if step.any():
            steps.append((float(mesh.ages[node]), step))
    times: list[float] = []
    masses: list[Floats] = []
    waiting = [(0.0, 0, initial)]
    while waiting:
        time, _, mass = heapq.heappop(waiting)
        while waiting and waiting[0][0] <= time * (1 + 10 * SAME_AGE):
            mass = mass + heapq.heappop(waiting)[2]
        times.append(time)
        masses.append(mass)
        for k, (age, step) in enumerate(steps):
            if time + age <= horizon * (1 + 10 * SAME_AGE) and (later := mass @ step).any():
                heapq.heappush(waiting, (time + age, len(times) * len(steps) + k, later))
        if len(times) > _MOST_ATOMS or len(waiting) > 20 * _MOST_ATOMS:
            raise Unsolved("fixed delays add up to too many different times")
    return Atoms(np.array(times), np.array(masses))


@cache
def _shifts() -> Floats:
    """How a delay of a fraction of a cell carries a cell's polynomials into that cell, and into the next.

    By those two, Legendre coefficient in the fraction, polynomial before and polynomial after.
    """
    (fractions, shares), (nodes, weights) = gauss(2 * ORDER), gauss(ORDER)
    f = fractions[:, None]
    parts = [
        np.einsum("fq,f,fu,fum,fun->qmn", legendre(fractions, 2 * ORDER), shares, length * weights, *ends)
        for length, u, moved in ((1 - f, (1 - f) * nodes, f), (f, 1 - f + f * nodes, f - 1))
        for ends in [(legendre(u, ORDER), legendre(u + moved, ORDER))]
    ]
    return np.array(parts)


class Renewal:
    """The solution on `cells` cells of length `step`."""

    def __init__(self, kernel: Kernel, atoms: Atoms, step: float, cells: int) -> None:
        self._kernel, self._atoms, self._step, self._cells = kernel, atoms, step, cells
        self._mesh, self._renewed = kernel.mesh, kernel.renewals.shape[2]
        self._moves = np.concatenate([kernel.renewals, kernel.handovers], axis=2)
        self._density = np.zeros((cells, ORDER, len(self._moves)))
        self._handed = np.zeros((cells, ORDER, self._mesh.size, kernel.handovers.shape[2]))
        for time, mass in zip(*atoms, strict=True):
            moved = np.tensordot(mass, self._moves, 1) * ~self._mesh.is_point[:, None]
            if moved.any():
                self._arrive(0, np.arange(self._mesh.size), self._moments(time, 1, ORDER)[..., None] * moved)
        self._march()

    def _moments(self, time: float, sign: int, count: int, *, integrated: bool = False) -> Floats:
        """By cell, polynomial and node: the polynomial's mean at time + sign x, with x spread as that node's mass."""
        mesh, step, cells = self._mesh, self._step, self._cells
        basis = legendre_integrals if integrated else legendre
        scale = time + step if time else 0.0
        found = np.zeros((cells, count, mesh.size))
        pieces = mesh.cut((sign * (np.arange(cells + 1) * step - time))[::sign], (mesh.order + count + 1) // 2, scale)
        cell, nodes = pieces.other if sign > 0 else cells - 1 - pieces.other, mesh.nodes_of(pieces.panel)
        values = basis(np.clip((time + sign * pieces.ages) / step - cell[:, None], 0, 1), count)
        values = (values * pieces.weights[..., None]).swapaxes(1, 2) @ mesh.lagrange(pieces.panel, pieces.ages)
        found[cell[:, None, None], np.arange(count)[:, None], nodes[:, None]] = values / mesh.weights[nodes][:, None]
        points = np.arange(mesh.smooth, mesh.size)
        places = (time + sign * mesh.ages[points]) / step
        cell = np.floor(places + 10 * SAME_AGE * (time + mesh.ages[points]) / step).astype(int)
        inside = (cell >= 0) & (cell < cells)
        found[cell[inside], :, points[inside]] = basis(np.clip(places - cell, 0, 1)[inside], count)
        return found

    def _arrive(self, cell: int, nodes: Ints, arriving: Floats) -> None:
        """`arriving` is by cell from that one on, polynomial, node and slot."""
        own = slice(cell, cell + len(arriving))
        self._density[own, :, : self._renewed] += arriving[..., : self._renewed].sum(axis=2)
        self._handed[own, :, nodes] += arriving[..., self._renewed :]

    def _groups(self) -> Iterator[tuple[Ints, int, Floats]]:
        """Nodes that reach the same cells: the least lag, and by node and polynomial before, lag and polynomial."""
        moments = self._moments(0.0, 1, 2 * ORDER)
        used, reaches = np.asarray(self._moves.any(axis=(0, 2))), np.asarray(moments.any(axis=1))
        first, last = reaches.argmax(axis=0), self._cells - reaches[::-1].argmax(axis=0)
        used &= reaches.any(axis=0)
        for low, high in sorted(set(zip(first[used].tolist(), last[used].tolist(), strict=True))):
            nodes = np.flatnonzero(used & (first == low) & (last == high))
            same, following = np.einsum("cqk,sqmn->skmcn", moments[low:high, :, nodes], _shifts(), optimize=True)
            shift = np.zeros((len(nodes), ORDER, high - low + 1, ORDER))
            shift[:, :, :-1] = same
            shift[:, :, 1:] += following
            yield nodes, low, shift

    def _march(self) -> None:
        kernel, renewed, cells = self._kernel, self._renewed, self._cells
        groups = []
        for nodes, low, shift in self._groups():
            states = np.flatnonzero(self._moves[:, nodes].any(axis=(1, 2)))
            groups.append((nodes, low, shift, states, self._moves[np.ix_(states, nodes)].reshape(len(states), -1)))
        at_once = [(nodes, shift[:, :, 0]) for nodes, low, shift, *_ in groups if not low]
        within = _WithinCell(kernel, *map(np.concatenate, zip(*at_once, strict=True))) if at_once else None
        for cell in range(cells):
            progress.report("Stepping through time", cell, cells)
            now = self._density[cell] + self._handed[cell].reshape(ORDER, -1) @ kernel.onward
            now = now if within is None else within.settled(now)
            for nodes, low, shift, states, moves in groups:
                if (lags := min(shift.shape[2], cells - cell - low)) > 0:
                    moved = (now[:, states] @ moves).reshape(ORDER, len(nodes), -1).swapaxes(0, 1)
                    carry = shift[:, :, :lags].reshape(len(nodes), ORDER, -1)
                    own = slice(cell + low, cell + low + lags)
                    renewing = carry.reshape(-1, lags * ORDER).T @ moved[..., :renewed].reshape(-1, renewed)
                    self._density[own, :, :renewed] += renewing.reshape(lags, ORDER, renewed)
                    if kernel.onward.size:
                        handed = (carry.swapaxes(1, 2) @ moved[..., renewed:]).swapaxes(0, 1)
                        self._handed[own, :, nodes] += handed.reshape(lags, ORDER, len(nodes), -1)
            self._density[cell] = now

    def steps(self) -> float:
        """The expected number of renewals."""
        return float(np.abs(self._density[:, 0]).sum() + np.abs(self._atoms.masses).sum())

    def at(self, time: float, accumulate: Bools) -> tuple[Floats, Floats]:
        """By reward, its rate or its total, and the size of the terms that it is the sum of. A rate may be infinite."""
        value, size = np.zeros((2, len(accumulate)))
        for is_total in set(accumulate.tolist()):
            own = accumulate == is_total
            weights, impulses = self._weights(time, is_total=is_total)
            terms = self._kernel.rewards[..., own]
            value[own], size[own] = np.tensordot(weights, terms, 2), np.tensordot(np.abs(weights), np.abs(terms), 2)
            impulse = np.tensordot(impulses, terms[:, self._mesh.smooth :], 2)
            value[own] += np.where(impulse != 0, np.copysign(np.inf, impulse), 0.0)
        return value, size

    def _weights(self, time: float, *, is_total: bool) -> tuple[Floats, Floats]:
        """By state and node, what a mass of reward there adds; and by point, what it adds at that very time."""
        mesh = self._mesh
        moments = self._moments(time, -1, ORDER, integrated=is_total)
        if is_total:
            spread = self._moments(time, -1, 1)[:, 0]
            moments[:-1, 0] += np.cumsum(spread[:0:-1], axis=0)[::-1]
        weights = self._density.reshape(-1, len(self._moves)).T @ moments.reshape(-1, mesh.size)
        weights /= 1 if is_total else self._step
        impulses = np.zeros((len(weights), len(mesh.points)))
        times, masses = self._atoms
        near = (times <= time * (1 + 10 * SAME_AGE)) & (time - times <= mesh.edges[-1])
        for since, mass in zip((time - times[near]).tolist(), masses[near], strict=True):
            if is_total:
                weights += np.outer(mass, mesh.up_to(since, 10 * time))
            else:
                weights += np.outer(mass, mesh.at(since, 10 * time) / mesh.weights)
                impulses += np.outer(mass, np.abs(mesh.ages[mesh.smooth :] - since) <= 10 * SAME_AGE * time)
        if is_total:
            weights += masses[time - times > mesh.edges[-1]].sum(axis=0)[:, None]
        return weights, impulses


class _WithinCell:
    """The steps that end in the cell in which they began. Renewals are solved for, and handovers are iterated."""

    def __init__(self, kernel: Kernel, nodes: Ints, shift: Floats) -> None:
        slots, self._shift = kernel.handovers.shape[2], shift
        self._renewed = kernel.renewals.shape[2]
        self._renewals = kernel.renewals[:, nodes].reshape(len(kernel.renewals), -1)
        self._states = np.flatnonzero(self._renewals[: self._renewed].any(axis=1))
        moves = np.einsum("ikj,kmn->minj", kernel.renewals[np.ix_(self._states, nodes)], shift, optimize=True)
        size = ORDER * len(self._states)
        self._moves = moves.reshape(size, ORDER * self._renewed)
        self._visits = np.linalg.inv(np.eye(size) - moves[..., self._states].reshape(size, size))
        self._handovers = kernel.handovers[:, nodes].reshape(len(kernel.handovers), -1)
        self._onward = kernel.onward[(nodes[:, None] * slots + np.arange(slots)).ravel()]

    def _moved(self, leaving: Floats) -> Floats:
        """By polynomial, node and slot."""
        return np.asarray(np.einsum("mks,kmn->nks", leaving.reshape(ORDER, len(self._shift), -1), self._shift))

    def settled(self, arriving: Floats) -> Floats:
        total = np.zeros_like(arriving)
        for _ in range(_MOST_ROUNDS):
            if self._onward.size:
                ending = self._moved(arriving[:, self._renewed :] @ self._renewals[self._renewed :])
                arriving[:, : self._renewed] += ending.sum(axis=1)
            renewing = arriving[:, self._states].ravel() @ self._visits @ self._moves
            arriving[:, : self._renewed] += renewing.reshape(ORDER, -1)
            total += arriving
            if not self._onward.size:
                return total
            arriving = self._moved(arriving @ self._handovers).reshape(ORDER, -1) @ self._onward
            if np.abs(arriving).sum() <= 1e-11 * np.abs(total[:, self._renewed :]).sum():
                return total
        raise Unsolved("the clocks overtake each other too often before that time")
