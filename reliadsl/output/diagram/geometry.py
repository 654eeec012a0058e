"""Curves and boxes in the plane, and a place for a label among them. Points and sizes are complex numbers, x + iy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from reliadsl.base.arrays import Bools

Points: TypeAlias = npt.NDArray[np.complex128]

STEPS = np.linspace(0, 1, 241)
_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82, 0.1, 0.9)
_CLEARANCE = 3


class Box(NamedTuple):
    centre: complex
    size: complex

    def holds(self, points: Points, margin: float = 0) -> Bools:
        offsets, half = points - self.centre, self.size / 2
        return np.asarray((abs(offsets.real) < half.real + margin) & (abs(offsets.imag) < half.imag + margin))

    def is_clear(self, ink: Points, boxes: Sequence[Box], margin: float = 1) -> bool:
        for other in boxes:
            apart, reach = other.centre - self.centre, (other.size + self.size) / 2
            if abs(apart.real) < reach.real + margin and abs(apart.imag) < reach.imag + margin:
                return False
        return not self.holds(ink, margin).any()


def along(curve: Sequence[complex]) -> Points:
    """Points on cubic Bézier pieces, at the `STEPS` of each."""
    t, pieces = STEPS, (curve[k : k + 4] for k in range(0, len(curve) - 3, 3))
    return np.concatenate(
        [(1 - t) ** 3 * a + 3 * (1 - t) ** 2 * t * b + 3 * (1 - t) * t**2 * c + t**3 * d for a, b, c, d in pieces]
    )


def free_place(arrow: Points, size: complex, ink: Points, boxes: Sequence[Box]) -> Box | None:
    """For a label beside its arrow, as near the middle as it can be, where it touches neither `ink` nor `boxes`."""
    return next((place for place in _beside(arrow, size) if place.is_clear(ink, boxes)), None)


def _beside(arrow: Points, size: complex) -> Iterator[Box]:
    steps = np.diff(arrow)
    lengths = np.cumsum(abs(steps))
    for clearance in (_CLEARANCE, 2 * _CLEARANCE):
        for side in (-1j, 1j):
            for k in np.searchsorted(lengths, lengths[-1] * np.array(_PLACES)):
                normal = side * np.exp(1j * np.angle(steps[k]))
                reach = (abs(normal.real) * size.real + abs(normal.imag) * size.imag) / 2
                yield Box(complex(arrow[k] + normal * (reach + clearance)), size)
