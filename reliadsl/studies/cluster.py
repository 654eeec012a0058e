"""A Dask cluster, or any executor of the user's, whose loss is an error in words and never an endless wait."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from reliadsl.base.diagnostics import ModelError, ModelWarning, error

_PATIENCE = 10.0
"""Seconds to wait for the scheduler, and whenever it has no worker."""
_LOOKS = 20
"""At the cluster, within that time."""
_HINT = "if memory ran out, use fewer workers; on a cluster, each needs this version of reliadsl"


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """The scheduler gives the work of a lost worker to the others. Each needs this version of reliadsl."""
    import distributed

    client_type: Any = distributed.Client
    try:
        client = client_type(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as fault:
        hint = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        raise error(f"cannot reach a Dask scheduler at {address}: {fault}", hint=hint) from None
    # Dask logs with tracebacks what `Watched` says in a line.
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise _no_workers(address, "has no workers") from None
        yield Watched(client.get_executor(pure=False), client, waits=False)
    finally:
        with suppress(OSError):
            client.close(timeout=_PATIENCE)
        logger.setLevel(level)


def watched(executor: Executor) -> Executor:
    """The user's own cluster may be one that grows by itself, so a lack of workers is only a warning."""
    if isinstance(executor, Watched):
        return executor
    client = getattr(executor, "_client", None)  # Dask has no public way from an executor to its client.
    return Watched(executor, client if hasattr(client, "nthreads") else None, waits=True)


def lost(fault: BaseException | None) -> ModelError:
    """Each kind of executor has its own exceptions for a worker that died. None: it cancelled the task."""
    if isinstance(fault, ModelError):
        return fault
    reason = "the task was cancelled" if fault is None else f"{type(fault).__name__}: {fault}".removesuffix(": ")
    return error(f"the worker gave no result ({reason})", hint=_HINT)


class Watched(Executor):
    """Its futures all end, and fail only with `ModelError`."""

    def __init__(self, executor: Executor, client: Any, *, waits: bool) -> None:
        self._executor, self._client, self._waits = executor, client, waits
        self._pending: set[Future[Any]] = set()
        self._fault: ModelError | None = None
        self._lock = threading.Lock()
        self._watching = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        outer: Future[Any] = Future()
        try:
            if self._fault is not None:
                raise self._fault
            inner = self._executor.submit(function, *args, **kwargs)
        except Exception as fault:
            outer.set_exception(self._explained(fault))
            return outer
        with self._lock:
            self._pending.add(outer)
            if self._client is not None and not self._watching:
                self._watching = True
                threading.Thread(target=self._watch, daemon=True).start()
        outer.add_done_callback(partial(self._forget, inner))
        inner.add_done_callback(partial(self._pass_on, outer))
        return outer

    def _forget(self, inner: Future[Any], outer: Future[Any]) -> None:
        with self._lock:
            self._pending.discard(outer)
        inner.cancel()

    def _pass_on(self, outer: Future[Any], inner: Future[Any]) -> None:
        with suppress(InvalidStateError):  # It was cancelled, or given up.
            if inner.cancelled() or inner.exception() is not None:
                outer.set_exception(self._explained(None if inner.cancelled() else inner.exception()))
            else:
                outer.set_result(inner.result())

    def _explained(self, fault: BaseException | None) -> ModelError:
        if self._client is not None and self._client.status != "running":
            return _scheduler_lost()
        return lost(fault)

    def _watch(self) -> None:
        idle = 0
        while True:
            time.sleep(_PATIENCE / _LOOKS)
            with self._lock:
                if not (pending := list(self._pending)):
                    self._watching = False
                    return
            try:
                idle = 0 if self._client.nthreads(callback_timeout=6 * _PATIENCE) else idle + 1
                if idle == _LOOKS:
                    fault = _no_workers(self._client.scheduler.address, "has no workers left")
                    if self._waits:
                        warnings.warn(f"{fault.diagnostics[0].message}; waiting for one", ModelWarning, stacklevel=1)
                    else:
                        self._fault = fault
            except Warning as raised:  # The program turns warnings into errors.
                self._fault = error(str(raised))
            except Exception:  # Dask raises several kinds, by the moment at which the connection broke.
                self._fault = _scheduler_lost()
            for future in pending if self._fault is not None else ():
                with suppress(InvalidStateError):
                    future.set_exception(self._fault)


def _scheduler_lost() -> ModelError:
    return error("the connection to the Dask scheduler was lost", hint="start the scheduler again, and repeat the run")


def _no_workers(address: str, lack: str) -> ModelError:
    return error(f"the scheduler at {address} {lack}", hint=f"start one: dask worker {address}")
