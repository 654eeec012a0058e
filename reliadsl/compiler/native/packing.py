"""A state as a key: each slot, less its lowest value, in a field of bits. No field spans two words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from reliadsl.base.arrays import Ints
from reliadsl.compiler.flat import Slot
from reliadsl.compiler.states import column_type

Keys: TypeAlias = NDArray[np.int64]
"""One row of words for each state."""

_WORD_BITS = 63  # The sign stays clear, so that shifts need no unsigned type.
_BLOCK = 2**15


class Field(NamedTuple):
    word: int
    shift: int
    bits: int

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1


class Packing:
    def __init__(self, slots: Sequence[Slot]) -> None:
        self.slots = slots
        self.fields: list[Field] = []
        word = shift = 0
        for slot in slots:
            bits = (slot.high - slot.low).bit_length()
            if shift + bits > _WORD_BITS:
                word, shift = word + 1, 0
            self.fields.append(Field(word, shift, bits))
            shift += bits
        self.words = word + 1

    def keys(self, columns: Ints) -> Keys:
        keys = np.zeros((columns.shape[1], self.words), np.int64)
        for slot, field, column in zip(self.slots, self.fields, columns, strict=True):
            keys[:, field.word] |= (column.astype(np.int64) - slot.low) << field.shift
        return keys

    def columns(self, keys: Keys) -> Ints:
        columns = np.empty((len(self.slots), len(keys)), column_type(self.slots))
        for start in range(0, len(keys), _BLOCK):
            words = np.ascontiguousarray(keys[start : start + _BLOCK].T)
            for slot, field, column in zip(self.slots, self.fields, columns, strict=True):
                values = (words[field.word] >> field.shift) & field.mask
                column[start : start + _BLOCK] = values + slot.low if slot.low else values
        return columns
