"""Runs batches on threads or on the user's executor, and hands their results back in order."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

from reliadsl.base.machine import cores
from reliadsl.engines.simulation.batches import Abandoned, Batch, Outcome, run_batch
from reliadsl.solving.options import Options

_SENT_AHEAD = 64
"""Batches with an executor whose size is unknown."""


def results(batches: Iterable[Batch], options: Options, deadline: float) -> Generator[Outcome]:
    """Closing it stops the work that is left."""
    threads = options.jobs or cores()
    if options.executor is None and threads == 1:
        for batch in batches:
            yield run_batch(batch) if time.monotonic() < deadline else Abandoned()
        return
    own = None if options.executor else ThreadPoolExecutor(threads, "reliadsl-simulation")
    executor, stop = own or options.executor, threading.Event()
    assert executor is not None
    ahead = 2 * threads if own else max(2 * threads, _SENT_AHEAD)
    waiting, sent = iter(batches), deque[Future[Outcome]]()
    try:
        while True:
            for batch in islice(waiting, ahead - len(sent)):
                sent.append(executor.submit(run_batch, batch, stop if own else None))
            if not sent:
                return
            yield _result(sent[0], deadline, stop if own else None)
            sent.popleft()
    finally:
        stop.set()
        for future in sent:
            future.cancel()
        if own:
            own.shutdown()


def _result(future: Future[Outcome], deadline: float, stop: threading.Event | None) -> Outcome:
    while True:
        try:
            return future.result(0.1)  # On Windows a wait without a limit would not notice Ctrl-C.
        except TimeoutError:
            if time.monotonic() > deadline:
                if stop is None:
                    return Abandoned()
                stop.set()
