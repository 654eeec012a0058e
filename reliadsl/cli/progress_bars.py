"""Show on a terminal how far long work has got. Short work never imports the library that draws the bars."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reliadsl.base import progress

_QUIET_SECONDS = 1.0
_FRAME_SECONDS = 0.15

# A worker that is forked in the middle of an import would wait for ever for that module.
_importing = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_importing.acquire, after_in_parent=_importing.release, after_in_child=_importing.release
    )


class _Stage(NamedTuple):
    name: str
    done: float
    total: float | None
    began: float


class _Display(threading.Thread):
    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.stages: tuple[_Stage, ...] = ()
        self.ended = threading.Event()

    def hear(self, name: str, done: float, total: float | None) -> None:
        """Stages nest: news of one ends those that began inside it, and any of unknown length."""
        outer, began = [], time.monotonic()
        for stage in self.stages:
            if stage.name == name:
                began = stage.began
                break
            if stage.total is not None:
                outer.append(stage)
        self.stages = (*outer, _Stage(name, done, total, began)) if total is None or done < total else tuple(outer)

    def run(self) -> None:
        if self.ended.wait(_QUIET_SECONDS):
            return
        with _importing:
            from rich.console import Console
            from rich.live import Live
            from rich.progress_bar import ProgressBar
            from rich.table import Table
            from rich.text import Text

        started = time.monotonic() - _QUIET_SECONDS
        with Live(console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False) as live:
            while not self.ended.wait(_FRAME_SECONDS):
                now = time.monotonic()
                # Brief stages would only flicker.
                lasting = [stage for stage in self.stages if now - stage.began > _QUIET_SECONDS / 2]
                grid = Table.grid(padding=(0, 2))
                for name, done, total, began in lasting or [_Stage("working", 0, None, started)]:
                    amount = f"{done / total:.0%}" if total else f"{done:,.0f}" if done else ""
                    grid.add_row(Text(name), ProgressBar(total, done, width=30), amount, f"{now - began:.0f} s")
                live.update(grid, refresh=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Bars on standard error, if it is a terminal, from a second into the block until its end."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    display = _Display()
    display.start()
    try:
        with progress.listening(display.hear):
            yield
    finally:
        display.ended.set()
        display.join()
