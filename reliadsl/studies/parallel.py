"""Do many independent tasks, here or on an executor, with the same results either way."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from reliadsl.base import progress
from reliadsl.base.machine import cores
from reliadsl.solving.options import Options

if TYPE_CHECKING:
    from concurrent.futures import Executor

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_MOST_BATCHES = 256
"""Enough to balance the workers and to lose little to Ctrl-C, and few enough that sending them costs little."""
_TRIAL_TASKS = 4
_QUICK_SECONDS = 0.02
"""A task as quick as this has a small model, of which every core can hold a copy."""
_LEAST_SECONDS_FOR_A_CORE = 0.15

_kept = threading.local()


class Finished(NamedTuple, Generic[Outcome]):
    outcomes: dict[int, Outcome]
    """By the position of the task."""
    lost: dict[int, str]
    """Why the executor gave no outcome for a task. Every other one has its outcome, unless `interrupted`."""
    interrupted: bool = False


def do_all(
    start: Callable[[Options], Callable[[Task], Outcome]], options: Options, tasks: Sequence[Task], stage: str
) -> Finished[Outcome]:
    """Each worker calls `start(options)` once, and gives its tasks to the function that this returns.

    A single task is done here and may use the executor itself. Several never do, or workers would wait on each other.
    """
    finished: Finished[Outcome] = Finished({}, {})
    try:
        if len(tasks) == 1:
            finished.outcomes[0] = start(options)(tasks[0])
        elif options.executor is not None or (options.jobs or 1) > 1:
            _spread(start, options, tasks, finished, stage, _MOST_BATCHES)
        else:
            do = start(options)
            each = _do_here(do, tasks, min(_TRIAL_TASKS, len(tasks)), finished, stage)
            seconds = each * (len(tasks) - len(finished.outcomes))
            jobs = min(cores(), int(seconds / _LEAST_SECONDS_FOR_A_CORE))
            if options.may_fork and options.jobs is None and each < _QUICK_SECONDS and jobs > 1:
                with suppress(OSError, NotImplementedError):  # This system allows no pool of processes.
                    _spread(start, options._replace(jobs=jobs), tasks, finished, stage, int(seconds / _QUICK_SECONDS))
                    return finished
            _do_here(do, tasks, len(tasks), finished, stage)
    except KeyboardInterrupt:
        return finished._replace(interrupted=True)
    return finished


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
    with _executor(options, len(tasks)) as executor:
        _do_on(executor, do, tasks, finished, stage, -(-len(tasks) // min(batches, _MOST_BATCHES)))


def _do_on(
    executor: Executor,
    do: Callable[[Sequence[Task]], list[Outcome]],
    tasks: Sequence[Task],
    finished: Finished[Outcome],
    stage: str,
    size: int,
) -> None:
    from concurrent.futures import BrokenExecutor, as_completed

    batches = {}
    try:
        for first in range(len(finished.outcomes), len(tasks), size):
            positions = range(first, min(first + size, len(tasks)))
            try:
                batches[executor.submit(do, tasks[first : first + size])] = positions
            except BrokenExecutor as fault:
                finished.lost.update(dict.fromkeys(positions, _reason(fault)))
        progress.report(stage, len(finished.outcomes), len(tasks))
        for future in as_completed(batches):
            try:
                finished.outcomes.update(zip(batches[future], future.result(), strict=True))
            except Exception as fault:  # Each kind of executor has its own exceptions for a worker that died.
                finished.lost.update(dict.fromkeys(batches[future], _reason(fault)))
            progress.report(stage, len(finished.outcomes) + len(finished.lost), len(tasks))
    finally:
        for future in batches:
            future.cancel()


def _reason(fault: Exception) -> str:
    return f"{type(fault).__name__}: {fault}".removesuffix(": ")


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
    if options.executor is not None:
        yield options.executor
        return
    from concurrent.futures import ProcessPoolExecutor

    pool: Any = ProcessPoolExecutor(
        min(options.jobs or 1, tasks), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    except BaseException:
        for process in list((pool._processes or {}).values()):  # `terminate_workers` needs Python 3.14.
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
