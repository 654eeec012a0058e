"""Python's collector of cycles, which searches every object again and again while millions are being made."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY = 100_000
_is_one_job = False


def expect_one_job() -> None:
    """Say that the process ends with its present work, so that a large model need never be searched at all."""
    global _is_one_job
    _is_one_job = True


@contextmanager
def paused() -> Iterator[None]:
    """For work that makes many objects and little garbage."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            if gc.get_count()[0] > _MANY and _is_one_job:
                gc.freeze()
            elif gc.get_count()[0] > _MANY and not gc.get_freeze_count():
                # This files the new objects with the oldest, which spares them two searches.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
