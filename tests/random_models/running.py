"""Solve the cases, each within a limit of CPU time. A row records one value."""

import signal
import sys
import time
import traceback
import warnings
from contextlib import contextmanager
from typing import NamedTuple

import reliadsl
from random_models.cases import build


class Effort(NamedTuple):
    tolerance: float | None = None
    max_time: float = 2
    """Seconds for one simulation."""
    give_up: float = 60
    """CPU seconds after which a value is dropped."""


class OutOfTime(BaseException):
    pass


def _out_of_time(*_):
    """Not while Numba compiles, which it would leave in disorder. The timer comes again."""
    locks = sys.modules.get("numba.core.compiler_lock")
    if not (locks and locks.global_compiler_lock.is_locked()):
        raise OutOfTime


@contextmanager
def _within(seconds):
    if not hasattr(signal, "SIGPROF"):  # Windows.
        yield
        return
    signal.signal(signal.SIGPROF, _out_of_time)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def attempt(text, measure, method, seed, effort):
    settings = {"method": method, "seed": seed, "jobs": 1, "max_time": effort.max_time, "tolerance": effort.tolerance}
    row, start = {}, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _within(effort.give_up):
                estimate = reliadsl.parse(text).evaluate(measure, **settings)
            row = {
                "outcome": "value",
                "value": float(estimate.value),
                "error": float(estimate.error),
                "method": estimate.method,
            }
        except reliadsl.ModelError as error:
            row = {"outcome": "refused", "why": str(error)[:400]}
        except OutOfTime:
            row = {"outcome": "gave up"}
        except Exception:
            row = {"outcome": "crash", "why": traceback.format_exc()[-900:]}
    return {
        "method": method,
        **row,
        "warned": [str(w.message)[:200] for w in caught],
        "cpu": round(time.process_time() - start, 3),
    }


def rows_of(name, seed, methods, effort):
    text, truths = build(name, seed)
    for number, (measure, truth) in enumerate(truths.items()):
        for method in methods:
            asked = {"case": f"{name}:{seed}", "measure": measure, "truth": truth, "asked": method}
            yield asked | attempt(text, measure, method, 100 * seed + number, effort)
