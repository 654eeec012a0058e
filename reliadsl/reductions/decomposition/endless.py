"""Totals over all time: they are integrated until a discount, or the chance of not having stopped, leaves nothing."""

from __future__ import annotations

import math

import numpy as np

from reliadsl.numerics.bounded import Bounded
from reliadsl.reductions.decomposition.product import Product, shortest_time
from reliadsl.solving.queries import Declined

_GONE = 1e-40
"""A chance of surviving that is not followed further."""
_DISCOUNTED_AWAY = 36.0
_NOTHING = 1e-290
_PROBES = 4.0 ** np.arange(6)
_LATEST = 1e100


def discounted(product: Product, discount: float, is_bounded: bool) -> Bounded:
    """What is left out is at most the logic's greatest value for ever; for a rate, about its mean so far."""
    ends = np.array([_DISCOUNTED_AWAY / discount])
    for _ in range(3):
        value, error = product.far_total(ends[0], discount)
        greatest = np.abs(product.logic.network.values if is_bounded else _DISCOUNTED_AWAY * discount * value).max()
        rest = greatest * math.exp(-discount * ends[0]) / discount
        if rest <= (allowed := max(product.inquiry.aim / 10 * abs(value.item()), _NOTHING)):
            break
        ends = ends + (1 + math.log(rest) - math.log(allowed)) / discount
    return Bounded(value, error + rest)


def until_stopped(product: Product, survival: Product, power: int, earns_always: bool) -> Bounded:
    """`survival` gives the chance of not having stopped. The total is weighted by t^power."""
    chance, doubt = (side.item() for side in survival.limit())
    if chance > doubt and earns_always:
        return Bounded(np.array([[math.inf]]), np.zeros((1, 1)))
    if chance > doubt or doubt > 1e-9:
        raise Declined("the system may never stop")
    start = shortest_time(survival.logic.distinct)
    times = _PROBES * (start if start < math.inf else 1.0)
    while True:
        (chances,), (doubts,) = survival.at(times)
        if (gone := (chances <= doubts) | (chances < _GONE)).any():
            break
        if (times := times * 4 * _PROBES[-1])[0] > _LATEST:
            raise Declined("the time until the system stops has too long a tail")
    # The last probe may be far later than need be, where the parts' errors alone would add up to much.
    times = times[gone.argmax()] * np.geomspace(1 / 4, 1, 9)
    (chances,), (doubts,) = survival.at(times)
    last = int(np.append((chances <= doubts) | (chances < _GONE), True)[: len(times)].argmax()) or len(times) - 1
    value, error = product.far_total(times[last], power=power)
    height = sum(np.abs(side).item() for side in product.at(times[last : last + 1]))
    return Bounded(value, error + height * times[last] ** (power + 1))
