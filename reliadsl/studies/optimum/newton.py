"""Newton's method at a smooth minimum, with a gradient of the fourth order.

Comparing values finds a minimum only to the square root of their error. A slope over a wider stencil does far better.
"""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats
from reliadsl.studies.optimum.landscape import Landscape, Probe

_WIDEST, _NARROWEST = 2e-3, 1e-6
_CLEARANCE = 1e6
"""How many times its error the loss should rise across the stencil. A wider one would feel the higher derivatives."""
_MOST_STEPS = 4


def polished(landscape: Landscape, best: Probe) -> Probe:
    if landscape.problem.costly or not math.isfinite(best.loss):
        return best
    widths = np.full(len(best.position), _WIDEST)
    for axis, x in enumerate(best.position):
        widths[axis] = width = max(_NARROWEST, min(_WIDEST, x / 2, (1 - x) / 2))
        if 2 * width <= x <= 1 - 2 * width:
            rise = sum(landscape.moved(best, axis, x + side * width).loss - best.loss for side in (-1, 1))
            widths[axis] = min(width, _width(rise / width**2, best))
    stepped = _step(landscape, best, widths)
    best = landscape.best() or best
    return stepped if stepped is not None and stepped.as_good_as(best) else best


def settles(landscape: Landscape, bracket: list[Probe]) -> bool:
    """Whether a few steps find the minimum of a dip along one interval. That spares the import of SciPy's optimisers,
    which takes longer than the whole search of a small model."""
    (a, b, c), (fa, fb, fc) = (probe.position[0] for probe in bracket), (probe.loss for probe in bracket)
    left, right = (b - a) * (fc - fb), (c - b) * (fa - fb)
    if not 0 < left + right < math.inf:
        return False
    here = landscape.at([b + ((c - b) * right - (b - a) * left) / (left + right) / 2])
    width = np.array([_width(2 * (left + right) / ((b - a) * (c - b) * (c - a)), bracket[1])])
    for _ in range(_MOST_STEPS):
        there = _step(landscape, here, width)
        if there is None or not (there.as_good_as(here) and a < there.position[0] < c):
            return False
        if abs(there.position[0] - here.position[0]) < 0.01 * (c - a):
            return there.as_good_as(bracket[1])
        here = there
    return False


def _width(curvature: float, probe: Probe) -> float:
    width = math.sqrt(_CLEARANCE * probe.error / curvature) if 0 < curvature < math.inf else _WIDEST
    return min(_WIDEST, max(_NARROWEST, width))


def _step(landscape: Landscape, start: Probe, widths: Floats) -> Probe | None:
    """In the intervals that have room for the stencil. None unless the loss is convex and smooth across it."""
    centre = np.array(start.position)
    units = np.diag(widths)[(2 * widths <= centre) & (centre <= 1 - 2 * widths)]
    if not len(units) or not math.isfinite(start.loss):
        return None

    def rise(offset: Floats) -> float:
        probe = landscape.at(centre + offset)
        return probe.loss - start.loss if probe.feasible and math.isfinite(probe.loss) else math.nan

    gradient = np.array([8 * (rise(e) - rise(-e)) - (rise(2 * e) - rise(-2 * e)) for e in units]) / 12
    curvature = np.array([[rise(e + f) + rise(-e - f) - rise(e - f) - rise(f - e) for e in units] for f in units]) / 4
    nearer = np.array([rise(e) + rise(-e) for e in units])
    smooth = np.all(np.abs(nearer - np.diag(curvature)) <= 0.01 * nearer + 8 * start.error)
    if not smooth or np.isnan(curvature).any() or np.linalg.eigvalsh(curvature)[0] <= 4 * start.error:
        return None
    return landscape.at(centre - np.linalg.solve(curvature, gradient) @ units)
