"""Numba's cache, and the way round its insides."""

import os
import subprocess
import sys
from typing import NamedTuple

import pytest

from reliadsl.solving.queries import Declined, reward_of

INNER = """
from reliadsl.numerics.jit import part
from pkg.constants import STEP

@part
def moved(x):
    return x + STEP
"""
OUTER = """
from reliadsl.numerics.jit import kernel
from pkg import inner

@kernel(allocates=False)
def twice(x):
    return inner.moved(inner.moved(x))
"""


def run(folder, step, known_insides=True):
    """The kernel's result, and whether it came from the cache."""
    (folder / "pkg").mkdir(exist_ok=True)
    for name, text in {"__init__": "", "constants": f"STEP = {step}", "inner": INNER, "outer": OUTER}.items():
        (folder / "pkg" / f"{name}.py").write_text(text)
    code = f"import reliadsl.numerics.jit as jit; jit.KNOWN_INSIDES &= {known_insides}; from pkg.outer import twice;"
    code += "print(twice(0), len(twice.stats.cache_hits))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment, text=True, timeout=120)
    return tuple(map(int, output.split()))


def test_the_cache_is_renewed_when_an_imported_file_changes(tmp_path):
    assert [run(tmp_path, step) for step in (1, 1, 5)] == [(2, 0), (2, 1), (10, 0)]


def test_an_unknown_release_of_numba_is_served_through_its_documented_interface(tmp_path):
    assert run(tmp_path, 3, known_insides=False) == (6, 0)


def test_an_unknown_query_is_refused():
    class Novel(NamedTuple):
        times: None = None

    with pytest.raises(Declined, match="Novel"):
        reward_of(Novel())
