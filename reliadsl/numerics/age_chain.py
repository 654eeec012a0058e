"""The visits of a Markov chain whose every state holds a density of several ages, far too large for elimination.

Components are taken in order, each by block Gauss-Seidel sweeps. A loop along one axis is inverted outright, however
many turns it takes. Iterative aggregation (Takahashi 1975) then weighs the states by an elimination without
subtraction, so that a rare state or a rare way out keeps its digits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.numerics.age_network import Algebra, Network, fitted
from reliadsl.numerics.anderson import fixed_point
from reliadsl.numerics.block_removal import reduce_rows
from reliadsl.numerics.bounded import Unsolved
from reliadsl.numerics.graph import components

Densities = dict[int, Floats]
"""By state. One that is missing has none."""

LEFT_OVER = 1e-10
"""The share of a state's visits that may be missing when a chain is drained."""
_CLOSELY, _ROUGHLY, _LOOSEST, _MOST_ROUNDS, _LARGEST_LOOP = 1e-12, 1e-9, 1e-7, 600, 3000
_UNDECIDED = "the mesh of ages cannot tell whether some race is ever lost"


class Link(NamedTuple):
    source: int
    target: int
    network: Network


class Visits(NamedTuple):
    """Of one component: all that it ever gets, or if it is closed their long-run proportions."""

    held: Densities
    is_closed: bool
    chance: float
    """Of entering it."""
    steps: float
    """From the entry until it is left, or if it is closed until its likeliest state."""
    error: float
    """Relative, of the iteration."""


def add(densities: Densities, state: int, more: Floats) -> None:
    densities[state] = densities[state] + more if state in densities else more


class DensityChain:
    """A density's mass is its product with the state's `weights`. `possible` holds the ends of all links, and more."""

    def __init__(
        self, algebra: Algebra, weights: Sequence[Floats], links: Iterable[Link], possible: Collection[tuple[int, int]]
    ) -> None:
        self.algebra, self.weights = algebra, weights
        self.links: dict[int, list[Link]] = defaultdict(list)
        for link in links:
            self.links[link.source].append(link)
        self._components = [_Component(self, members, possible) for members in _sets(range(len(weights)), possible)]

    def mass(self, state: int, density: Floats) -> float:
        return float(np.vdot(self.weights[state], density))

    def size(self, state: int, density: Floats) -> float:
        """As `mass`, but nothing cancels."""
        return float(np.abs(self.weights[state] * density).sum())

    def moved(self, link: Link, density: Floats) -> Floats:
        return fitted(link.network(density), self.weights[link.target].shape)

    def visits(self, arriving: Densities, *, is_draining: bool) -> Iterator[Visits]:
        """If it `is_draining`, all mass leaves within a modest number of steps, though no link need show it."""
        arriving = dict(arriving)
        for component in self._components:
            entering = {k: own for k in component.members if k in arriving and (own := arriving.pop(k)).any()}
            if entering:
                yield (found := component.drained(entering) if is_draining else component.settled(entering))
                for link in (link for link in component.leaving if link.source in found.held):
                    add(arriving, link.target, self.moved(link, found.held[link.source]))


def _sets(states: Iterable[int], pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The strongly connected ones, such that no pair leads to an earlier one."""
    place = {state: k for k, state in enumerate(states)}
    ends = np.array([(place[i], place[j]) for i, j in pairs if i in place and j in place], int).reshape(-1, 2)
    found = defaultdict(list)
    for state, label in zip(place, components(len(place), *ends.T).tolist(), strict=True):
        found[label].append(state)
    return [found[label] for label in sorted(found, reverse=True)]


class _Block(NamedTuple):
    """One state, or a loop along one axis with its fundamental matrix."""

    members: list[int]
    links: Sequence[Link] = ()
    axis: int = 0
    visits: Floats | None = None


class _Sweep(NamedTuple):
    held: Densities
    returning: list[tuple[Link, Floats]]
    flows: Floats
    """By member and member, and last out of the component."""


class _Component:
    def __init__(self, chain: DensityChain, members: list[int], possible: Collection[tuple[int, int]]) -> None:
        self._chain, self.members, self._place = chain, members, {state: k for k, state in enumerate(members)}
        links = [link for state in members for link in chain.links[state]]
        self._inside = [link for link in links if link.target in self._place]
        self.leaving = [link for link in links if link.target not in self._place]
        self._is_closed = all(target in self._place for source, target in possible if source in self._place)
        self._turns = 1.0

    @cached_property
    def _blocks(self) -> list[_Block]:
        """In reverse postorder, so that few links lead back."""
        block_of, weights = dict[int, _Block](), self._chain.weights
        for axis in reversed(range(max(weights[state].ndim for state in self.members))):
            free = [state for state in self.members if state not in block_of and weights[state].ndim > axis]
            along = [
                (link, matrix)
                for link in self._inside
                if link.source in free and weights[link.source].shape == weights[link.target].shape
                if (matrix := link.network.along(axis)) is not None
            ]
            for loop in _sets(free, (link[:2] for link, _ in along)):
                own = [(link, matrix) for link, matrix in along if link.source in loop and link.target in loop]
                if own and len(loop) * weights[loop[0]].shape[axis] <= _LARGEST_LOOP:
                    block_of |= dict.fromkeys(loop, self._loop(loop, own, axis))
        found, seen = [], set[int]()

        def visit(state: int) -> None:
            block = block_of.get(state, _Block([state]))
            seen.update(block.members)
            for link in (link for member in block.members for link in self._chain.links[member]):
                if link.target in self._place and link.target not in seen:
                    visit(link.target)
            found.append(block)

        for state in self.members:
            if state not in seen:
                visit(state)
        return found[::-1]

    def _loop(self, members: list[int], links: list[tuple[Link, Floats]], axis: int) -> _Block:
        nodes = self._chain.weights[members[0]].shape[axis]
        moves = np.zeros((len(members), nodes, len(members), nodes))
        for link, matrix in links:
            moves[members.index(link.source), :, members.index(link.target)] += fitted(matrix, (nodes, nodes))
        size = len(members) * nodes
        self._chain.algebra.budget.spend(size**3 / 8)
        try:
            visits = np.asarray(np.linalg.inv(np.eye(size) - moves.reshape(size, size)), float)
        except np.linalg.LinAlgError:
            raise Unsolved("a loop turns too often for a mesh of ages") from None
        return _Block(members, [link for link, _ in links], axis, visits)

    def _through(self, block: _Block, arriving: Densities) -> Densities:
        chain, own = self._chain, {state: arriving.pop(state) for state in block.members if state in arriving}
        if block.visits is None or not own:
            return own
        nothing = np.zeros(chain.weights[block.members[0]].shape)
        side_by_side = np.concatenate([own.get(state, nothing) for state in block.members], block.axis)
        visited = np.moveaxis(np.tensordot(side_by_side, block.visits, (block.axis, 0)), -1, block.axis)
        chain.algebra.budget.spend(visited.size * (6 + len(block.visits) / 12))
        found = dict(zip(block.members, np.split(visited, len(block.members), block.axis), strict=True))
        after, before = (sum(chain.size(*each) for each in densities.items()) for densities in (found, own))
        self._turns = max(self._turns, after / before if before else 0.0)
        return found

    def _sweep(self, arriving: Densities, *, with_flows: bool = False) -> _Sweep:
        chain, arriving, place = self._chain, dict(arriving), self._place
        found, done = _Sweep({}, [], np.zeros((len(place), len(place) + 1))), set[int]()
        for block in self._blocks:
            done.update(block.members)
            for state, density in self._through(block, arriving).items():
                found.held[state] = density
                for link in chain.links[state]:
                    is_followed = link.target in place and link not in block.links
                    if not (is_followed or with_flows):
                        continue
                    moved = chain.moved(link, density)
                    if with_flows:
                        found.flows[place[state], place.get(link.target, -1)] += chain.mass(link.target, moved)
                    if is_followed and link.target in done:
                        found.returning.append((link, moved))
                    elif is_followed:
                        add(arriving, link.target, moved)
        return found

    def drained(self, entering: Densities) -> Visits:
        held, size = Densities(), self._chain.size
        sizes: dict[int, float] = defaultdict(float)
        for _ in range(_MOST_ROUNDS):
            sweep, entering = self._sweep(entering), {}
            for state, density in sweep.held.items():
                add(held, state, density)
                sizes[state] += size(state, density)
            for link, density in sweep.returning:
                add(entering, link.target, density)
            if not (entering := {k: own for k, own in entering.items() if size(k, own) > LEFT_OVER * sizes[k]}):
                return Visits(held, False, 1.0, sum(sizes.values()), 8 * EPSILON * self._turns)
        raise Unsolved("the clocks overtake each other too often before that time")

    def settled(self, entering: Densities) -> Visits:
        chance = sum(self._chain.mass(*each) for each in entering.items())
        first, error = self._sweep(entering), 0.0
        if not self._inside:
            return Visits(first.held, self._is_closed, chance, chance * (not self._is_closed), 0.0)
        returns = _Returns(self._chain, self._blocks)
        source = {} if self._is_closed else entering
        renewed = returns.packed(first.returning)
        arrivals = np.array([self._chain.mass(k, entering[k]) if k in entering else 0.0 for k in self.members])

        def plain(guess: Floats) -> Floats:
            """What is lost begins anew, which is linear, and so finds the shape from any guess."""
            image = returns.packed(self._sweep(returns.unpacked(guess, {})).returning)
            return np.asarray(image + (1 - returns.weights @ image) * renewed)

        def weighed(guess: Floats, source: Densities = source) -> Floats:
            sweep = self._sweep(returns.unpacked(guess, source), with_flows=True)
            scales = dict(zip(self.members, self._aggregated(sweep, arrivals)[0].tolist(), strict=True))
            image = returns.packed((link, scales[link.source] * moved) for link, moved in sweep.returning)
            return np.asarray(image / (returns.weights @ image if self._is_closed else 1.0))

        guess = renewed
        if total := returns.weights @ renewed:
            renewed = renewed / total
            guess, error = fixed_point(plain, renewed, np.abs(returns.weights), _ROUGHLY, _MOST_ROUNDS)
            if error < _LOOSEST:
                # The loss is known to no more than the residual. Aggregation finds the true scale in a few sweeps.
                guess = weighed(weighed(weighed(guess, {})))
                guess, error = fixed_point(weighed, guess, returns.relative(guess), _CLOSELY, _MOST_ROUNDS)
        if not error < _LOOSEST:
            raise Unsolved("the ages take too many turns to settle")
        sweep = self._sweep(returns.unpacked(guess, source), with_flows=True)
        scales, steps = self._aggregated(sweep, arrivals)
        held = {state: scales[self._place[state]] * density for state, density in sweep.held.items()}
        return Visits(held, self._is_closed, chance, steps, 30 * error + 8 * EPSILON * self._turns)

    def _aggregated(self, sweep: _Sweep, arrivals: Floats) -> tuple[Floats, float]:
        """By member, the factor that balances the flows; and the `steps` of `Visits`."""
        masses = np.array([self._chain.mass(k, sweep.held[k]) if k in sweep.held else 0.0 for k in self.members])
        order = np.argsort(-np.abs(masses), kind="stable")
        order = order[sweep.flows[order].any(axis=1)]
        count, scales = len(order), np.zeros(len(masses))
        rows = np.hstack([sweep.flows[np.ix_(order, np.append(order, -1))], np.eye(count)])
        self._chain.algebra.budget.spend(1e5 + 2e4 * count + count**3 / 2)
        cycles = reduce_rows(rows, count + 1)
        if not count or list(cycles) != [0] * self._is_closed:
            raise Unsolved(_UNDECIDED)
        visits = arrivals[order] @ rows[:, count + 1 :]
        scales[order] = cycles[0] if self._is_closed else visits
        return scales, float(visits @ masses[order])


class _Returns:
    """The densities that arrive by the links that lead back, as one vector."""

    def __init__(self, chain: DensityChain, blocks: list[_Block]) -> None:
        self._chain, self._places, done, end = chain, dict[int, slice](), set[int](), 0
        for block in blocks:
            done.update(block.members)
            for link in (link for state in block.members for link in chain.links[state] if link not in block.links):
                if link.target in done and link.target not in self._places:
                    size = chain.weights[link.target].size
                    self._places[link.target], end = slice(end, end + size), end + size
        self.weights = np.concatenate([np.zeros(0), *(chain.weights[state].ravel() for state in self._places)])

    def packed(self, returning: Iterable[tuple[Link, Floats]]) -> Floats:
        found = np.zeros(len(self.weights))
        for link, density in returning:
            found[self._places[link.target]] += density.ravel()
        self._chain.algebra.budget.spend(150 * len(found))
        return found

    def unpacked(self, vector: Floats, others: Densities) -> Densities:
        found = dict(others)
        for state, place in self._places.items():
            if vector[place].any():
                add(found, state, vector[place].reshape(self._chain.weights[state].shape))
        return found

    def relative(self, vector: Floats) -> Floats:
        """Weights by which every state counts alike."""
        found: Floats = np.abs(self.weights)
        for place in self._places.values():
            found[place] /= len(self._places) * (float(found[place] @ np.abs(vector[place])) or np.inf)
        return found
