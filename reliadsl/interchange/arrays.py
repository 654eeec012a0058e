"""The arrays that describe a chain, checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import error
from reliadsl.language.scanner import RESERVED, normal_name
from reliadsl.language.suggest import closest

_SLACK = 1e-6
"""How far, relatively, a sum may be from what it should be. It allows for single precision, but not for a slip."""


def _numbers(values: Any, what: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.array(array, np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise error(f"{what} must be an array of real numbers")


def moves(generator: Any, most_states: int) -> tuple[int, Ints, Ints, Floats]:
    """The number of states, and the source, target and rate of each positive entry off the diagonal."""
    is_sparse = hasattr(generator, "tocoo")
    matrix: Any = generator if is_sparse else _numbers(generator, "the generator")
    if len(matrix.shape) != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise error(f"the generator must be a square matrix, but its shape is {matrix.shape}")
    if (size := int(matrix.shape[0])) > most_states:
        raise error(f"the generator has more than the limit of {most_states:,} states", None, "raise `limits.states`")
    if is_sparse:
        rows = matrix.tocsr(copy=True)
        rows.sum_duplicates()
        source: Ints = np.repeat(np.arange(size, dtype=np.int32), np.diff(rows.indptr))
        target, values = rows.indices, _numbers(rows.data, "the generator")
    else:
        source, target = np.nonzero(matrix)
        values = matrix[source, target]
    diagonal = source == target
    if (wrong := ~np.isfinite(values) | ((values < 0) & ~diagonal)).any():
        k = np.argmax(wrong)
        raise error(f"the generator's entry [{source[k]}, {target[k]}] is {values[k]:g}, which is no rate")
    if values[diagonal].any():
        _check_sums(size, source, target, values)
    kept = ~diagonal & (values > 0)
    return size, source[kept].astype(np.int32, copy=False), target[kept].astype(np.int32, copy=False), values[kept]


def _check_sums(size: int, source: Ints, target: Ints, values: Floats) -> None:
    def unbalanced(lines: Ints) -> Bools:
        return np.abs(np.bincount(lines, values, size)) > _SLACK * np.bincount(lines, np.abs(values), size)

    if (wrong := unbalanced(source)).any():
        row, sums = np.argmax(wrong), np.bincount(source, values, size)
        hint = "each diagonal entry is minus the sum of the others in its row"
        if not unbalanced(target).any():
            hint = "its columns do, so pass its transpose"
        elif np.allclose(sums, 1):
            hint = "these look like probabilities, but a generator holds rates"
        raise error(f"row {row} of the generator adds up to {sums[row]:.6g}, not 0", None, hint)


def vector(values: Any, size: int, what: str) -> Floats:
    array = _numbers(values, what)
    if array.shape != (size,):
        raise error(f"{what} must have one number for each of the {size:,} states, but its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise error(f"{what} is not finite in state {np.argmin(np.isfinite(array))}")
    return array


def names(states: Iterable[str], size: int) -> list[str]:
    given = list(states)
    if len(given) != size:
        raise error(f"there are {len(given):,} names for {size:,} states")
    return given


def check_names(given: Iterable[str]) -> None:
    seen = set()
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()) or name[0] == "_" or normal_name(name) in RESERVED:
            raise error(f"{name!r} cannot be a name", None, "use letters, digits and _, and begin with a letter")
        if name in seen:
            raise error(f"the name {name!r} is given twice")
        seen.add(name)


def _rows(states: Iterable[Any], size: int, names: Sequence[str] | None) -> list[int]:
    by_name = {name: row for row, name in enumerate(names or ())}
    rows = []
    for state in states:
        if isinstance(state, str) and state in by_name:
            rows.append(by_name[state])
        elif isinstance(state, Integral) and not isinstance(state, bool) and 0 <= int(state) < size:
            rows.append(int(state))
        else:
            meant = closest(state, by_name) if isinstance(state, str) else None
            hint = f"did you mean {meant!r}?" if meant else f"give a row from 0 to {size - 1}, or a name in `states`"
            raise error(f"there is no state {state!r}", None, hint)
    return rows


def distribution(initial: Any, size: int, names: Sequence[str] | None) -> Floats:
    if np.isscalar(initial):
        return np.bincount(_rows([initial], size, names), minlength=size).astype(np.float64)
    chances = vector(initial, size, "the initial distribution")
    if chances.min() < 0:
        raise error(f"the initial probability of state {chances.argmin()} is negative")
    if abs((total := math.fsum(chances)) - 1) > _SLACK:
        raise error(f"the initial probabilities add up to {total:.15g}, not 1")
    return chances / total


def subset(members: Any, size: int, names: Sequence[str] | None) -> Bools:
    given = [members] if np.isscalar(members) else members if isinstance(members, np.ndarray) else list(members)
    if len(given) and all(isinstance(member, bool | np.bool_) for member in given):
        return vector(given, size, "`up`") > 0
    rows = _rows(given, size, names)
    if len(rows) == size and set(rows) <= {0, 1} and rows != list(range(size)) and not isinstance(given[0], str):
        hint = "to mark each state as up or down, use True and False"
        raise error("`up` holds only 0 and 1, which would be read as rows", None, hint)
    return np.bincount(np.array(rows, np.intp), minlength=size) > 0
