"""Diagrams whose outcomes are the inputs of other diagrams."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats, Ints
from reliadsl.numerics.diagrams.diagram import Diagram

_CELLS_AT_ONCE = 4_000_000
_BYTES_PER_EDGE = 80


class Network:
    """Inputs are numbered: the circuit's variables from 0, and then the modules, each after its own inputs.

    Weights are given by variable, with a row for each value. The last module is the whole function, and `values` are
    those of its outcomes.
    """

    def __init__(self, variables: int, modules: Sequence[Diagram], values: Floats) -> None:
        self.variables, self.modules, self.values = variables, modules, values

    @cached_property
    def rounding(self) -> float:
        """A bound on the relative error of `means`."""
        return sum(module.rounding for module in self.modules) + EPSILON * self.modules[-1].outcomes

    @cached_property
    def rounding_given(self) -> float:
        """A bound on the relative error of `given`."""
        return self.rounding + sum(2 * module.rounding_down + module.rounding_up for module in self.modules)

    @cached_property
    def size(self) -> int:
        return sum(module.size for module in self.modules)

    def means(self, weights: Sequence[Floats], worth: Floats, columns: int) -> Floats:
        """For each row of `worth`, which has a number for each outcome, its mean."""
        return np.hstack([worth @ laws[-1] for _, laws in self._laws(weights, columns)])

    def given(self, weights: Sequence[Floats], worth: Floats, columns: int, skips: bool = True) -> dict[int, Floats]:
        """By variable and by its value, the mean `worth` of the outcome given that value, in one pass for all.

        A variable that does not matter is left out. See `Diagram.given` for `skips`.
        """
        pieces = []
        for width, laws in self._laws(weights, columns):
            means = {len(laws) - 1: np.repeat(worth[:, None], width, axis=1)}
            for number, module in reversed(list(enumerate(self.modules, self.variables))):
                if (ends := means.pop(number, None)) is not None:
                    means |= module.given(laws, np.pad(ends, ((0, module.outcomes - len(ends)), (0, 0))), skips)
            pieces.append(means)
        return {variable: np.hstack([piece[variable] for piece in pieces]) for variable in pieces[0]}

    def paired(self, moves: Sequence[Ints], together: bool, memory: int) -> tuple[Network, Ints]:
        """As `Diagram.paired`, for the whole function."""
        changes = list(moves)
        modules = []
        for module in self.modules:
            diagram, own = module.paired(changes, together, memory // _BYTES_PER_EDGE)
            modules.append(diagram)
            changes.append(own)
        return Network(self.variables, modules, self.values), changes[-1]

    def _laws(self, weights: Sequence[Floats], columns: int) -> Iterator[tuple[int, list[Floats]]]:
        """Of every input, for as many columns at a time as fit the processor's caches."""
        step = max(_CELLS_AT_ONCE // self._widest, 1)
        for first in range(0, columns, step):
            width = min(step, columns - first)
            laws = [weight[:, first : first + step] for weight in weights] if step < columns else list(weights)
            for module in self.modules:
                laws.append(module.law(laws, width))
            yield width, laws

    @cached_property
    def _widest(self) -> int:
        return max(max([2 * module.size, *(level.children.size for level in module.levels)]) for module in self.modules)
