"""A machine of two counters, with its states on a grid.

Arrows between neighbours are straight. Each other arrow takes the flattest arc that misses the states, and each label
the first place beside its arrow where it touches nothing. The grid is widened until all find room.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from reliadsl.output.diagram.geometry import STEPS, Box, along, free_place

Cell = tuple[int, int]

_WIDENINGS = (1.0, 1.3, 1.7, 2.2, 3.0)
_BENDS = (0, 30, -30, 60, -60, 100, -100, 150, -150, 220, -220, 300, -300)
_APART, _HEAD, _MARGIN = 5, 8, 8


class Link(NamedTuple):
    source: str
    target: str
    label: complex
    """Its size."""


class Route(NamedTuple):
    curve: Sequence[complex]
    tip: complex
    label: complex
    """Its centre."""


def cells(values: Mapping[str, Sequence[int]], moves: Sequence[tuple[str, str]]) -> dict[str, Cell] | None:
    """By state its column and row, if two variables tell the states apart and most moves are to a neighbour.

    The first state is in the top left corner.
    """
    columns = [_ranks(column) for column in zip(*values.values(), strict=True)]
    columns = [c for c in dict.fromkeys(columns) if 1 < len(set(c)) < len(values)]
    best, most = None, len(moves) / 2
    for pair in combinations(sorted(columns, key=max, reverse=True), 2):
        found = dict(zip(values, zip(*pair, strict=True), strict=True))
        near = sum(abs(found[a][0] - found[b][0]) + abs(found[a][1] - found[b][1]) == 1 for a, b in moves)
        if len(set(found.values())) == len(values) > 3 and near > most:
            best, most = found, near
    return best


def _ranks(column: Sequence[int]) -> tuple[int, ...]:
    order = sorted(set(column), reverse=column[0] == max(column))
    return tuple(map(order.index, column))


def laid_out(
    grid: Mapping[str, Cell], size: complex, links: Sequence[Link]
) -> tuple[dict[str, complex], list[Route]] | None:
    """The centres of states of one `size`, and a route for each link. None if the arrows are too tangled."""
    across = [link.label.real for link in links if grid[link.source][1] == grid[link.target][1]]
    down = [link.label for link in links if grid[link.source][0] == grid[link.target][0]]
    width = max(size.real + max([24, *across]) + 24, 2 * max([0, *(label.real for label in down)]) + 30)
    height = size.imag + max([24, *(label.imag for label in down)]) + 30
    for widening in _WIDENINGS:
        centres = {key: complex(x * width, y * height) * widening for key, (x, y) in grid.items()}
        if routes := _routes(centres, size, links):
            return centres, routes
    return None


def _routes(centres: Mapping[str, complex], size: complex, links: Sequence[Link]) -> list[Route] | None:
    pairs, used = {link[:2] for link in links}, Counter[tuple[str, str]]()
    curves = []
    for source, target, _ in links:
        others = [centre for key, centre in centres.items() if key not in (source, target)]
        candidates = _candidates(centres[source], centres[target], size, (target, source) in pairs)
        free = [c for c in candidates if not any(Box(other, size).holds(along(c), _MARGIN).any() for other in others)]
        if used[source, target] >= len(free):
            return None
        curves.append(_clipped(free[used[source, target]], centres[source], centres[target], size))
        used[source, target] += 1
    ink = np.concatenate([np.append(along(curve), tip) for curve, tip in curves])
    taken, routes = [Box(centre, size) for centre in centres.values()], []
    for link, (curve, tip) in zip(links, curves, strict=True):
        if (place := free_place(along(curve), link.label, ink, taken)) is None:
            return None
        taken.append(place)
        routes.append(Route(curve, tip, place.centre))
    return routes


def _candidates(start: complex, end: complex, size: complex, two_way: bool) -> Iterator[list[complex]]:
    if start == end:
        for corner in (size.conjugate(), size, -size.conjugate()):
            x, y = corner.real / 2 + np.sign(corner.real) * 50, corner.imag / 2 + np.sign(corner.imag) * 45
            yield [
                start + corner / 4,
                start + complex(x / 2, y * 1.2),
                start + complex(x * 1.2, y / 2),
                start + corner / 4,
            ]
        return
    left = -1j * (end - start) / abs(end - start)
    start, end = start + left * _APART * two_way, end + left * _APART * two_way
    for bend in _BENDS:
        if bend >= 0 or not two_way:
            yield [start, (3 * start + end) / 4 + left * bend, (start + 3 * end) / 4 + left * bend, end]


def _clipped(
    curve: Sequence[complex], source: complex, target: complex, size: complex
) -> tuple[list[complex], complex]:
    """From the edge of one state to the base of the arrowhead, and its tip on the edge of the other."""
    points = along(curve)
    first, *_, last = np.flatnonzero(~(Box(source, size).holds(points) | Box(target, size).holds(points)))
    base = np.flatnonzero(abs(points[:last] - points[last]) >= _HEAD)[-1]
    a, b = STEPS[first - 1], STEPS[base]
    return [_blossom(curve, ts) for ts in ((a, a, a), (a, a, b), (a, b, b), (b, b, b))], complex(points[last])


def _blossom(curve: Sequence[complex], ts: Sequence[float]) -> complex:
    """De Casteljau's algorithm with another parameter at each level gives the control points of a piece."""
    for t in ts:
        curve = [(1 - t) * curve[k] + t * curve[k + 1] for k in range(len(curve) - 1)]
    return complex(curve[0])
