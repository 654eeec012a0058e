"""Do many independent tasks, here or on an executor, with the same results either way."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from reliadsl.base import interrupts, progress
from reliadsl.base.diagnostics import ModelError
from reliadsl.base.machine import cores
from reliadsl.solving.options import Options

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MOST_BATCHES = 256
"""Enough to balance the workers and to lose little to Ctrl-C, and few enough that sending them costs little."""
_TRIAL_TASKS = 4
_QUICK_SECONDS = 0.02
"""A task as quick as this has a small model, of which every core can hold a copy."""
_LEAST_SECONDS_FOR_A_CORE = 0.15
_SECONDS_TO_NOTICE_CTRL_C = 0.05

_kept = threading.local()


class Finished(NamedTuple, Generic[Outcome]):
    outcomes: dict[int, Outcome]
    """By the position of the task."""
    lost: dict[int, ModelError]
    """Why the executor gave no outcome for a task. Every other one has its outcome, unless `interrupted`."""
    interrupted: bool = False


def do_all(
    start: Callable[[Options], Callable[[Task], Outcome]], options: Options, tasks: Sequence[Task], stage: str
) -> Finished[Outcome]:
    """Each worker calls `start(options)` once, and gives its tasks to the function that this returns.

    A single task is done here and may use the executor itself. Several never do, or workers would wait on each other.
    """
    finished: Finished[Outcome] = Finished({}, {})
    with interrupts.watching() as ctrl_c:
        try:
            ctrl_c.release()
            _do_all(start, options, tasks, finished, stage)
            ctrl_c.hold()  # A caller that watches too can now write the outcomes in peace.
            ctrl_c.check()
        except KeyboardInterrupt:
            return finished._replace(interrupted=True)
    return finished


def _do_all(
    start: Callable[[Options], Callable[[Task], Outcome]],
    options: Options,
    tasks: Sequence[Task],
    finished: Finished[Outcome],
    stage: str,
) -> None:
    if len(tasks) == 1:
        finished.outcomes[0] = start(options)(tasks[0])
    elif options.executor is not None or (options.jobs or 1) > 1:
        _spread(start, options, tasks, finished, stage, _MOST_BATCHES)
    elif tasks:
        do = start(options)
        each = _do_here(do, tasks, min(_TRIAL_TASKS, len(tasks)), finished, stage)
        seconds = each * (len(tasks) - len(finished.outcomes))
        jobs = min(cores(), int(seconds / _LEAST_SECONDS_FOR_A_CORE))
        if options.may_fork and options.jobs is None and each < _QUICK_SECONDS and jobs > 1:
            with suppress(OSError):  # This system allows no more processes.
                return _spread(
                    start, options._replace(jobs=jobs), tasks, finished, stage, int(seconds / _QUICK_SECONDS)
                )
        _do_here(do, tasks, len(tasks), finished, stage)


def _do_here(
    do: Callable[[Task], Outcome], tasks: Sequence[Task], stop: int, finished: Finished[Outcome], stage: str
) -> float:
    """Go on up to `stop`, and return the seconds that the last task took."""
    began = time.perf_counter()
    for position in range(len(finished.outcomes), stop):
        progress.report(stage, position, len(tasks))
        began = time.perf_counter()
        with progress.listening(None):
            finished.outcomes[position] = do(tasks[position])
    return time.perf_counter() - began


def _spread(
    start: Callable[[Options], Callable[[Task], Outcome]],
    options: Options,
    tasks: Sequence[Task],
    finished: Finished[Outcome],
    stage: str,
    batches: int,
) -> None:
    do = partial(_do_batch, os.urandom(16), start, options._replace(executor=None, jobs=1))
    size = -(-len(tasks) // min(batches, _MOST_BATCHES))
    with interrupts.watching() as ctrl_c:
        ctrl_c.hold()
        with _executor(options, len(tasks)) as executor:
            _do_on(executor, do, tasks, finished, stage, size, ctrl_c)


def _do_on(
    executor: Executor,
    do: Callable[[Sequence[Task]], list[Outcome]],
    tasks: Sequence[Task],
    finished: Finished[Outcome],
    stage: str,
    size: int,
    ctrl_c: interrupts.CtrlC,
) -> None:
    from queue import Empty, SimpleQueue

    from reliadsl.studies.cluster import lost

    batches: dict[Future[list[Outcome]], range] = {}
    ended: SimpleQueue[Future[list[Outcome]]] = SimpleQueue()
    try:
        for first in range(len(finished.outcomes), len(tasks), size):
            future = executor.submit(do, tasks[first : first + size])
            batches[future] = range(first, min(first + size, len(tasks)))
            future.add_done_callback(ended.put)
            if ctrl_c.pressed:
                break
        while batches:
            progress.report(stage, len(finished.outcomes) + len(finished.lost), len(tasks))
            try:
                future = ended.get(not ctrl_c.pressed, _SECONDS_TO_NOTICE_CTRL_C)
            except Empty:
                ctrl_c.check()
                continue
            if (fault := future.exception()) is None:
                finished.outcomes.update(zip(batches.pop(future), future.result(), strict=True))
            else:
                finished.lost.update(dict.fromkeys(batches.pop(future), lost(fault)))
        progress.report(stage, len(finished.outcomes) + len(finished.lost), len(tasks))
    finally:
        for future in batches:
            future.cancel()


def _do_batch(
    study: bytes, start: Callable[[Options], Callable[[Task], Outcome]], options: Options, tasks: Sequence[Task]
) -> list[Outcome]:
    """Runs on a worker, which keeps its state space from one batch of a study to the next."""
    if getattr(_kept, "study", None) != study:
        _kept.do, _kept.study = start(options), study
    with progress.listening(None):
        return [_kept.do(task) for task in tasks]


@contextmanager
def _executor(options: Options, tasks: int) -> Iterator[Executor]:
    from reliadsl.studies.cluster import watched
    from reliadsl.studies.pool import Pool

    if options.executor is not None:
        yield watched(options.executor)
        return
    # Forking saves each worker its start-up, but copies the locks that other threads hold.
    fork = options.may_fork or (sys.platform == "linux" and threading.active_count() == 1)
    with Pool(min(options.jobs or 1, tasks), fork=fork) as pool:
        yield pool
