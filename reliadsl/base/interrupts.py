"""Ctrl-C at a moment of our choosing. Raised just anywhere, it can leave a lock held or throw finished work away."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class CtrlC:
    """While it is held, the first Ctrl-C is only noted. A second one always interrupts."""

    def __init__(self) -> None:
        self.pressed = False
        self._held = False

    def __call__(self, *_: object) -> None:
        repeated, self.pressed = self.pressed, True
        if repeated or not self._held:
            raise KeyboardInterrupt

    def hold(self) -> None:
        self._held = True

    def release(self) -> None:
        self._held = False
        self.check()

    def check(self) -> None:
        if self.pressed:
            raise KeyboardInterrupt


@contextmanager
def watching() -> Iterator[CtrlC]:
    """Blocks that nest share one `CtrlC`. A program's own handler, and any thread but the main one, are left alone."""
    handler = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
    if handler is not signal.default_int_handler:
        yield handler if isinstance(handler, CtrlC) else CtrlC()
        return
    signal.signal(signal.SIGINT, ctrl_c := CtrlC())
    try:
        yield ctrl_c
    finally:
        signal.signal(signal.SIGINT, handler)
