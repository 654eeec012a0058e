"""Long-run averages, totals for ever and moments, from the Markov chain of the starts and their offsets."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.engines.regenerative.cohorts import Cohorts, Lead, Stretch
from reliadsl.engines.regenerative.exits import Exits, Weights
from reliadsl.engines.regenerative.meshing import Needs, Resolved, resolutions
from reliadsl.engines.regenerative.refinement import Solution, refined
from reliadsl.engines.regenerative.steps import Layers, Steps, markov_step
from reliadsl.numerics.age_budget import Budget
from reliadsl.numerics.block_removal import BlockChain, Fate
from reliadsl.numerics.bounded import OUT_OF_RANGE, Bounded, Unsolved

_ROUNDING = 2e-13
_MOST_REGENERATIONS, _MOST_PRODUCTS = 2500, 2e10
_REGENERATIONS = -1
"""In place of a start, names the block that holds all those with no offset."""


def averages(cohorts: Cohorts, weights: Weights, tolerance: float) -> Bounded:
    """The last reward must be the time, and is left out. None may be negative."""
    _, absorbing, closed = cohorts.classes
    largest = weights.largest(cohorts.stretch_of[start] for starts in (absorbing, *closed) for start in starts)[:-1]

    budget = Budget()

    def solve(resolved: Resolved) -> Solution:
        fate, rounding, witness = _fate(cohorts, weights, resolved, Layers(), budget)
        value = fate.chances @ (fate.cycles[:, :-2] / fate.cycles[:, -2:-1])
        steps = fate.earned[-1] if len(fate.chances) > 1 else 0.0
        error = rounding * np.abs(value) + _lost(cohorts, resolved) * (1 + steps) * np.maximum(largest, value)
        return _witnessed(Bounded(value, error), witness, resolved)

    return _checked(refined(map(solve, resolutions(cohorts, weights, Needs())), tolerance, witnesses=1))


def totals(cohorts: Cohorts, weights: Weights, tolerance: float, layers: Layers) -> Bounded:
    """As `averages`."""
    budget = Budget()

    def solve(resolved: Resolved) -> Solution:
        fate, rounding, witness = _fate(cohorts, weights, resolved, layers, budget)
        earned, endless = fate.earned[:-2], fate.cycles[:, :-2].any(axis=0)
        error = (rounding + _lost(cohorts, resolved) * fate.earned[-1]) * np.abs(earned)
        if cohorts.is_staggered:
            witness /= np.prod(fate.chances[fate.cycles[:, :-2].any(axis=1)])
        return _witnessed(Bounded(np.where(endless, np.inf, earned), np.where(endless, 0.0, error)), witness, resolved)

    return _checked(
        refined(map(solve, resolutions(cohorts, weights, Needs(power=layers.number))), tolerance, witnesses=1)
    )


def _lost(cohorts: Cohorts, resolved: Resolved) -> float:
    """The probability that one step may misplace. A survival function gives small ones only to its rounding."""
    return resolved.lost + 1e-15 * any(law.is_rough for law in cohorts.laws)


def _witnessed(found: Bounded, witness: float, resolved: Resolved) -> Solution:
    value, error = np.append(found.value, witness), np.append(found.error, 0)
    return Solution(value, error, resolved.is_erratic, resolved.is_halved, resolved.is_blurred())


def _checked(found: Bounded) -> Bounded:
    if not found.error[-1] <= 0.1 * found.value[-1]:
        raise Unsolved("the mesh of ages cannot tell whether some race is ever lost")
    return Bounded(found.value[:-1], found.error[:-1])


def _fate(
    cohorts: Cohorts, weights: Weights, resolved: Resolved, layers: Layers, budget: Budget
) -> tuple[Fate, float, float]:
    """One more reward counts the steps. Also gives the relative error of rounding, and a witness.

    That is the steps until an absorbing state. A way there that only the mesh has opened shows in nothing else.
    """
    with np.errstate(all="ignore"):
        if cohorts.is_staggered:
            from reliadsl.engines.regenerative import staggered

            fate, error, witness = staggered.ending(cohorts, weights, resolved, layers, budget)
        else:
            chain = _Chain(cohorts, weights, resolved, layers)
            fate, error = chain.blocks.fate(cohorts.initial[cohorts.regenerations]), 4 * chain.defect
            witness = fate.earned[-1] * (not fate.cycles[:, -1].any())
    if not (np.isfinite(fate.earned).all() and np.isfinite(fate.cycles).all() and abs(fate.chances.sum() - 1) < 1e-6):
        raise Unsolved(OUT_OF_RANGE)
    if resolved.lost and not cohorts.is_staggered:
        _check_closed(cohorts, fate)
    error += 4 * max((law.noise for law in cohorts.laws), default=0.0)
    return fate, error + _ROUNDING * (4 + len(cohorts.initial) / 4) * layers.number, witness


def _check_closed(cohorts: Cohorts, fate: Fate) -> None:
    """A way out of a set of starts decides the long run even if it lies in a tail that was cut off."""
    _, absorbing, closed = cohorts.classes
    label = {int(start): -1 - k for k, start in enumerate(absorbing)}
    label |= {int(start): k for k, members in enumerate(closed) for start in members}
    found = []
    for block, position in fate.members:
        assert isinstance(block, tuple)
        start = cohorts.regenerations[position] if block[1] == _REGENERATIONS else block[1]
        found.append((block[0], label.get(start)))
    if any(own is None for _, own in found) or len(set(found)) < len(found):
        raise Unsolved("a race is lost too rarely to tell whether it ever is")


class _Chain:
    def __init__(self, cohorts: Cohorts, weights: Weights, resolved: Resolved, layers: Layers) -> None:
        self._cohorts, self._layers, self._steps = cohorts, layers, Steps(resolved)
        self._place = {start: k for k, start in enumerate(cohorts.regenerations)}
        self._sizes = {_REGENERATIONS: len(self._place)} | {
            start: len(self._steps.offsets(each.older)) for start, each in cohorts.stretch_of.items() if each.older
        }
        work = layers.number * sum(size**3 for size in self._sizes.values())
        if len(self._place) > _MOST_REGENERATIONS or work > _MOST_PRODUCTS:
            raise Unsolved("there are too many states for a mesh of ages")
        self._moves: dict[tuple[int, int], Floats] = {}
        """By pair of blocks: by the number of events in the step, row and column."""
        self._earned = {
            block: np.zeros((layers.number, size, weights.rewards + 1)) for block, size in self._sizes.items()
        }
        self.defect = 0.0
        """How far the probabilities out of a regeneration are from adding up to 1."""
        for stretch, exits in resolved.exits:
            self._add(stretch, exits)
        for stretch in cohorts.stretches:
            if stretch.is_markov:
                self._add_markov(stretch, weights)
        self.blocks = BlockChain((0, _REGENERATIONS))
        for layer in range(layers.number):
            for block, earned in self._earned.items():
                self.blocks.earned[layer, block] = np.column_stack([earned[-1 - layer, :, :-1], earned[0, :, -1]])
            for (source, target), moves in self._moves.items():
                for events, own in enumerate(moves[: layers.number - layer]):
                    self.blocks.add((layer, source), (layer + events, target), own)

    def _into(self, source: int, start: int) -> tuple[Floats, int | slice]:
        target = _REGENERATIONS if start in self._place else start
        if (source, target) not in self._moves:
            self._moves[source, target] = np.zeros((self._layers.number, self._sizes[source], self._sizes[target]))
        return self._moves[source, target], self._place.get(start, slice(None))

    def _add(self, stretch: Stretch, exits: Exits) -> None:
        steps, older = self._steps, stretch.older
        if not older:
            leaving = [channel.lead != Lead.INSIDE for channel in exits.channels]
            self.defect = max(self.defect, float(np.abs(steps.mesh.weights @ (exits.values @ leaving) - 1).max()))
        for events in range(self._layers.number):
            chance = (self._layers.rate * steps.mesh.ages) ** events / math.factorial(events)
            for k, start in enumerate(stretch.starts):
                block = start if older else _REGENERATIONS
                rows = slice(None) if older else slice(self._place[start], self._place[start] + 1)
                self._earned[block][events, rows, -1] = 1.0
                weighed = exits.values[:, k].T * chance
                for (lead, target, driver, _), values in zip(exits.channels, weighed, strict=True):
                    if lead == Lead.INSIDE:
                        self._earned[block][events, rows, target] += steps.totals(older, driver, values)
                    elif values.any():
                        moves, column = self._into(block, target)
                        if lead == Lead.AFRESH:
                            moves[events, rows, column] += steps.totals(older, driver, values)
                        else:
                            spread = (steps.by_older if lead == Lead.OLDER else steps.by_younger)(older, driver, values)
                            moves[events, rows] += spread[:, steps.offsets(self._cohorts.stretch_of[target].older)]

    def _add_markov(self, stretch: Stretch, weights: Weights) -> None:
        """A state that is never left takes no step."""
        row, (time, rates, earning) = self._place[stretch.starts[0]], markov_step(stretch, weights, self._layers)
        self._earned[_REGENERATIONS][:, row] = np.column_stack([np.outer(time, earning), [any(rates)] * len(time)])
        for edge, rate in zip(stretch.edges, rates, strict=True):
            moves, column = self._into(_REGENERATIONS, edge.target)
            moves[:, row, column] += rate * time
