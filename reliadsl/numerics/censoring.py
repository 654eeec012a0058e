"""The stationary distribution of a large chain that is all but cut into a few pieces.

Pin one state in each piece. An excursion from a pin soon ends at a pin, so iteration finds the time that it spends in
each state, and the tiny rates at which it ends at the other pins, to full relative accuracy. Those rates make a small
chain, whose stationary distribution weighs the excursions (stochastic complementation; Meyer, 1989).
"""

from __future__ import annotations

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.numerics import graph, gth, iteration
from reliadsl.numerics.bounded import OUT_OF_RANGE, TINY, Bounded, Unsolved
from reliadsl.numerics.rates import Part, Rates

_MOST_PINS = 16


def weights(rates: Rates, rewards: list[Floats], tolerance: float, pins: list[int]) -> Bounded:
    """As `iteration.weights`. More pins are added wherever flow still gets trapped."""
    while len(pins) <= _MOST_PINS:
        try:
            return _combined(rates, rewards, tolerance / (4 * len(pins)), pins)
        except iteration.Stalled as stalled:
            pins = [stalled.trap, *pins]
    raise Unsolved("the chain falls into too many pieces that are all but cut off from each other")


def _combined(rates: Rates, rewards: list[Floats], tolerance: float, pins: list[int]) -> Bounded:
    pinned = np.zeros(rates.size, dtype=bool)
    pinned[pins] = True
    arrivals = np.array([np.bincount(rates.source, rates.rate * (rates.target == pin), rates.size) for pin in pins])
    excursions, between = [], np.zeros((2, len(pins), len(pins)))
    for k, pin in enumerate(pins):
        others = arrivals * (np.arange(len(pins)) != k)[:, None]
        excursions.append(_excursion(rates, pinned, pin, [*rewards, *others], tolerance))
        between[:, k] = excursions[-1].weigh(others)
    # By the tree theorem, each pin's rates act on the result through one factor above and one below.
    error = 2 * float((between[1] / np.maximum(between[0], TINY)).max(axis=1).sum())
    if error > 1e-3:
        raise Unsolved(OUT_OF_RANGE)
    share, share_error = gth.stationary(between[0])
    times, errors = np.array(excursions).transpose(1, 0, 2)
    return Bounded(share @ times, share @ errors + (share_error + 1.01 * error * share) @ (times + errors))


def _excursion(rates: Rates, pinned: Bools, pin: int, rewards: list[Floats], tolerance: float) -> Bounded:
    """The time in each state between leaving `pin` and reaching any pin, for each unit of time in `pin`."""
    looped = rates._replace(target=np.where(pinned[rates.target], pin, rates.target))
    start = np.arange(rates.size) == pin
    states = np.flatnonzero(graph.reachable(rates.size, looped.source, looped.target, start))
    whole = Bounded(start.astype(float), np.zeros(rates.size))
    if len(states) > 1:
        at = int(states.searchsorted(pin))
        rows = [row[states] for row in (*rewards, whole.value)]
        try:
            found = iteration.weights(Part(looped, states).rates(looped).plain(), rows, tolerance, at)
        except iteration.Stalled as stalled:
            raise iteration.Stalled(pin, int(states[stalled.trap])) from None
        whole.value[states], whole.error[states] = found.over(found.value[at], found.error[at])
    return whole
