"""A Dask cluster as an executor."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from reliadsl.base.diagnostics import error

_PATIENCE = 10
"""Seconds to wait for the scheduler, and again for its first worker."""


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
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise error(
                f"the scheduler at {address} has no workers", hint=f"start one: dask worker {address}"
            ) from None
        yield client.get_executor(pure=False)
