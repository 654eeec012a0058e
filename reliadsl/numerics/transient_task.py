"""What the methods for given times are asked."""

from __future__ import annotations

from typing import NamedTuple

from reliadsl.base.arrays import Bools, Floats
from reliadsl.numerics.rates import Rates


class TransientTask(NamedTuple):
    """For each row of `rewards` and each time, the expected rate, or where `accumulate`, the total by then.

    Rewards are non-negative, nothing is earned after an exit, and `times` is sorted.
    """

    rates: Rates
    exits: Floats
    start: Floats
    times: Floats
    rewards: Floats
    accumulate: Bools
    tolerance: float
