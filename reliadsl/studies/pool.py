"""Local worker processes that can be killed at any moment.

Each has a pair of pipes to itself and shares no lock, so killing it only ends a read. The workers of
`ProcessPoolExecutor` share queues, on which it can then wait for ever, and where they are not forked they run the
caller's script again.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

_PROGRAM = """
import pickle, sys
requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
sys.path[:] = pickle.load(requests)
from reliadsl.studies.pool import serve
serve(requests, replies)
"""


class _Worker(NamedTuple):
    requests: IO[bytes]
    replies: IO[bytes]
    kill: Callable[[], object]
    wait: Callable[[], object]


class Pool(Executor):
    """Shutting it down abandons the work that is left."""

    def __init__(self, size: int, *, fork: bool) -> None:
        self._threads = ThreadPoolExecutor(size, "reliadsl-pool")
        self._workers: list[_Worker] = []
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._dead: set[_Worker] = set()
        self._lock = threading.Lock()
        try:
            with _deaf_children():
                for _ in range(size):
                    self._workers.append(_forked(self._workers) if fork else _spawned())
                    self._idle.put(self._workers[-1])
        except BaseException:
            self.shutdown()
            raise

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        for worker in self._workers:
            with suppress(ProcessLookupError):
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        while self._workers:
            worker = self._workers.pop()
            for end in (worker.wait, worker.requests.close, worker.replies.close):
                with suppress(OSError):
                    end()

    def _call(self, request: object) -> Any:
        message, worker = pickle.dumps(request), self._idle.get()
        try:
            worker.requests.write(message)
            worker.requests.flush()
            failed, reply = pickle.load(worker.replies)
        except Exception:  # Half a message can raise nearly anything.
            self._bury(worker)
            raise BrokenExecutor("its process ended") from None
        self._idle.put(worker)
        if failed:
            raise reply
        return reply

    def _bury(self, worker: _Worker) -> None:
        """The others take over. The last one stays in turn, so that what is left fails and does not wait."""
        with self._lock:
            with suppress(ProcessLookupError):
                worker.kill()
            self._dead.add(worker)
            if len(self._dead) == len(self._workers):
                self._idle.put(worker)


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """A worker's life. It ends with its pipes."""
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, args, kwargs = pickle.load(requests)
            try:
                reply = pickle.dumps((False, function(*args, **kwargs)))
            except Exception as fault:
                reply = pickle.dumps((True, fault))
            replies.write(reply)
            replies.flush()


@contextmanager
def _deaf_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. They inherit the mask, and so never hear it, even while starting."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _spawned() -> _Worker:
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    assert process.stdin is not None and process.stdout is not None
    pickle.dump(sys.path, process.stdin)
    return _Worker(process.stdin, process.stdout, process.kill, process.wait)


def _forked(others: list[_Worker]) -> _Worker:
    (child_reads, requests), (replies, child_writes) = os.pipe(), os.pipe()
    if (pid := os.fork()) == 0:
        try:
            for end in (requests, replies, *(pipe.fileno() for other in others for pipe in other[:2])):
                os.close(end)
            serve(os.fdopen(child_reads, "rb"), os.fdopen(child_writes, "wb"))
        finally:
            os._exit(0)
    os.close(child_reads)
    os.close(child_writes)
    ends = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")
    return _Worker(*ends, lambda: os.kill(pid, signal.SIGKILL), lambda: os.waitpid(pid, 0))
