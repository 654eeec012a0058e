"""Long work reports how far it is; whoever started it may listen."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


def report(stage: str, done: float, total: float | None = None) -> None:
    """Say that `done` of `total` (None if unknown) units of a stage are finished. Cheap enough for any Python loop."""
    listener = _listener.get()
    if listener is not None:
        listener(stage, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports to `listener`, or with None silence them."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
