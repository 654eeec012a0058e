"""Share pieces of work among the cores, without ever waiting for a core that another process holds.

The caller works through the pieces itself, and helpers take those that they get to first. Pieces are cut by size alone,
so results do not depend on the number of cores.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from reliadsl.base.machine import cores

_MOST = 8
"""The loops are bound by memory, so more threads gain nothing."""


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST, thread_name_prefix="reliadsl")


def share(work: Callable[[int], object], count: int) -> None:
    """Call `work` with each number below `count`. It should spend its time in a kernel."""
    pieces = iter(range(count))

    def take() -> None:
        for piece in pieces:
            work(piece)

    helpers = [_pool(os.getpid()).submit(take) for _ in range(min(cores(), _MOST, count) - 1)]
    take()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
