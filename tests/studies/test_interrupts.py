"""Ctrl-C where it is hardest to take."""

import subprocess
import sys

_DURING_A_KERNEL = """
import signal, sys, threading, _thread
from typing import NamedTuple
import numba, numpy as np
from reliadsl.base import interrupts

class Pair(NamedTuple):
    values: np.ndarray
    total: float

@numba.njit(nogil=True)
def work(steps):
    total = 1.0
    for _ in range(steps):
        total = np.cos(total)
    return Pair(np.zeros(2), total)

work(1)
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
try:
    with interrupts.watching():
        threading.Timer(0.01, _thread.interrupt_main).start()
        while True:
            len(work(5_000_000))
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_ctrl_c_during_a_kernel_that_returns_a_named_tuple():
    assert subprocess.run([sys.executable, "-c", _DURING_A_KERNEL], timeout=120, check=False).returncode == 130
