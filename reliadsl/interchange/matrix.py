"""A chain as an explicit matrix."""

from __future__ import annotations

import csv
import io
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from scipy.sparse import csr_array, diags_array

from reliadsl.base.arrays import Ints

if TYPE_CHECKING:
    from reliadsl.compiler.flat import Slot
    from reliadsl.compiler.space import StateSpace

STATES_HEADING = "(row),(initial)"
"""The table's own columns are in brackets, as no variable's name is."""
_BLOCK = 2**16


def generator_of(space: StateSpace) -> csr_array[np.float64, tuple[int, int]]:
    """Self-loops are left out before the diagonal is summed, so that a fast one does not blur it."""
    _, source, target, rate, _ = space.rates
    rates = csr_array((np.where(source == target, 0.0, rate), (source, target)), shape=(space.size, space.size))
    generator: csr_array[np.float64, tuple[int, int]] = csr_array(rates - diags_array(rates.sum(axis=1)))
    generator.eliminate_zeros()
    return generator


def write_generator(space: StateSpace, file: BinaryIO) -> None:
    """In Matrix Market's coordinate format."""
    from scipy.io import mmwrite

    comment = " A generator: entry (i, j) is the rate from state i to state j, and rows add up to 0."
    mmwrite(file, generator_of(space), comment=comment, field="real", symmetry="general")


def write_states(space: StateSpace, file: BinaryIO) -> None:
    """As CSV: each row's number, initial probability, variables, whether it is up, and its rewards per unit time."""
    model, states = space.graph.flat.lowering.instance.model, space.states
    numbers: dict[str, Any] = {} if model.up is None else {"(up)": space.holds(model.up).astype(np.int8)}
    numbers |= {f"(reward {name})": space.reward_rate(reward) for name, reward in model.rewards.items()}
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*STATES_HEADING.split(","), *(slot.name for slot in states.slots), *numbers])
    for start in range(0, space.size, _BLOCK):
        rows = slice(start, start + _BLOCK)
        variables = [_cells(slot, column[rows]) for slot, column in zip(states.slots, states.columns, strict=True)]
        first = range(1, space.size + 1)[rows], space.initial[rows].tolist()
        writer.writerows(zip(*first, *variables, *(column[rows].tolist() for column in numbers.values()), strict=True))
    text.detach()


def _cells(slot: Slot, values: Ints) -> list[Any]:
    labels = slot.variable.labels if slot.variable else ()
    cells: list[Any] = (np.array(labels, object)[values] if labels else values).tolist()
    return cells
