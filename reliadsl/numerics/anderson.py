"""Anderson's acceleration (1965) of a fixed-point iteration. On a linear map it is GMRES (Walker and Ni 2011)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reliadsl.base.arrays import Floats

_MOST_NUMBERS, _DEEPEST, _PATIENCE = 30_000_000, 150, 12
_NEAR_ROUNDING = 1e-11


def fixed_point(
    step: Callable[[Floats], Floats], guess: Floats, weights: Floats, aim: float, rounds: int
) -> tuple[Floats, float]:
    """The best image that was met, and the weighted sum of how far it lies from its origin."""
    depth = max(min(_MOST_NUMBERS // (2 * len(guess)), _DEEPEST), 3)
    changes, images = np.empty((2, depth, len(guess)))
    best, least, since, count = guess, np.inf, 0, 0
    before: tuple[Floats, Floats] | None = None
    for _ in range(rounds):
        image = step(guess)
        residual = weights * (image - guess)
        distance, since = float(np.abs(residual).sum()), since + 1
        if distance < least:
            best, least, since = image, distance, since * (distance > least / 2)
        if least <= aim or not np.isfinite(distance) or (since > _PATIENCE and least < _NEAR_ROUNDING):
            break
        if before is not None:
            count *= count < depth
            change, moved = residual - before[0], image - before[1]
            size = np.linalg.norm(change)
            for _ in range(2):  # Twice keeps them orthogonal.
                shares = changes[:count] @ change
                change, moved = change - shares @ changes[:count], moved - shares @ images[:count]
            if (length := np.linalg.norm(change)) > 1e-9 * size:
                changes[count], images[count], count = change / length, moved / length, count + 1
            else:
                count = 0
        before, guess = (residual, image), image - changes[:count] @ residual @ images[:count]
    return best, least
