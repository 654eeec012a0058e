"""Ctrl-C at a moment of our choosing. Raised just anywhere, it can leave a lock held or throw finished work away."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


def _may_be_returning_from_a_kernel(frame: FrameType | None) -> bool:
    """Numba runs Python code to build a kernel's result, and crashes if that raises."""
    while frame and not frame.f_globals.get("__name__", "").startswith(("numba.core.serialize", "namedtuple_")):
        frame = frame.f_back
    return frame is not None


def _interrupt_at_the_next_call(frame: FrameType, event: str, _: object) -> None:
    if event in ("call", "c_call") and not _may_be_returning_from_a_kernel(frame):
        sys.setprofile(None)
        raise KeyboardInterrupt


class CtrlC:
    """While it is held, the first Ctrl-C is only noted. A second one always interrupts."""

    def __init__(self) -> None:
        self.pressed = False
        self._held = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        repeated, self.pressed = self.pressed, True
        if self._held and not repeated:
            return
        if not _may_be_returning_from_a_kernel(frame):
            raise KeyboardInterrupt
        sys.setprofile(_interrupt_at_the_next_call)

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
