"""What a coarse mesh would smooth over alike at every refinement: a lasting oscillation."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.base.arrays import Floats

_FORGOTTEN = 25.0
"""An oscillation that has decayed by so many factors e is gone."""
_LONGEST_STEP = 3 * math.pi
"""In radians. A longer step has a lower frequency of its own, which is seen anyway."""


def lasting_frequency(masses: Floats, ages: Floats, horizon: float, slowest: float) -> float:
    """The highest frequency above the `slowest` that a cycle may keep up until the horizon, or 0.

    `masses` is by state, next state and age. An oscillation is a pole of the transform near the imaginary axis. There
    is none where the moduli of the steps' transforms, each grown to make up for a slow decay, form a convergent chain.
    """
    used = np.abs(masses).max(axis=(0, 1), initial=0.0) > 1e-6
    masses, ages, size = masses[..., used], ages[used], len(masses)
    frequency, highest = slowest, 0.0
    while True:
        short = frequency * ages < _LONGEST_STEP
        # Steps too short to add up to one turn make no oscillation, however often they repeat.
        growth = np.exp(np.minimum(_FORGOTTEN * ages / horizon, 5.0) * (frequency * ages > 0.5 / size)) * short
        if not _diverges(np.abs(masses @ np.where(short, np.maximum(growth, 1.0), 0.0))) or frequency > 1e9 * slowest:
            return highest
        turned = growth * np.cos(frequency * ages), growth * np.sin(frequency * ages)
        if _diverges(np.hypot(masses @ turned[0], masses @ turned[1])):
            highest = frequency
        frequency *= 1.25


def _diverges(weights: Floats) -> bool:
    if weights.sum(axis=1).max() <= 1 + 1e-7:
        return False
    return bool((np.linalg.solve(np.eye(len(weights)) * (1 + 1e-7) - weights, np.ones(len(weights))) <= 0).any())
