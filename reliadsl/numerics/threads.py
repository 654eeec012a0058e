"""Share pieces of work among the cores, without ever waiting for a core that another process holds.

The caller works through the pieces itself, and helpers take those that they get to first. Pieces are cut by size alone,
so results do not depend on the number of cores.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from reliadsl.base.machine import cores

T = TypeVar("T")
Blocks = Sequence[tuple[int, int]]
"""Ranges of states, each as its beginning and its end."""

_SHARED_MOVES = 400_000
"""A pass over fewer is over before a second thread has woken."""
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


def ahead(work: Callable[[], T]) -> Callable[[], T]:
    """Let a helper begin on `work`. The result gives its outcome, and does it itself if no helper has begun."""
    if cores() == 1:
        return work
    helper = _pool(os.getpid()).submit(work)
    return lambda: work() if helper.cancel() else helper.result()


def halves(size: int, moves: int) -> Blocks:
    """The states of a chain in two blocks, or in one if it is small."""
    return [(0, size // 2), (size // 2, size)] if moves > _SHARED_MOVES else [(0, size)]


def in_blocks(blocks: Blocks, loop: Callable[..., T], *arguments: Any) -> list[T]:
    """The results of a kernel whose last two arguments are a block."""
    if len(blocks) == 1:
        return [loop(*arguments, *blocks[0])]
    results: dict[int, T] = {}
    share(lambda k: results.setdefault(k, loop(*arguments, *blocks[k])), len(blocks))
    return [results[k] for k in range(len(blocks))]
