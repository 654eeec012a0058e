"""Laws so narrow that a coarse method takes them for fixed delays."""

from __future__ import annotations

from functools import lru_cache

from reliadsl.distributions.base import Distribution


@lru_cache(maxsize=256)
def narrowness(law: Distribution) -> tuple[float, float] | None:
    """The median and the interquartile range of a law that is nearly, but not quite, a fixed delay."""
    low, middle, high = law.quantile([0.25, 0.5, 0.75]).tolist()
    return (middle, high - low) if 0 < high - low < middle / 20 and law.kind != "discrete" else None
