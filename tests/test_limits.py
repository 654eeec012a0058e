"""Past each limit a model is refused with its place, in a process that may use little memory and time."""

import re
import subprocess
import sys

import pytest

import reliadsl

resource = pytest.importorskip("resource")

UNIT = "param a = 1\nparam b = 1\nstate up, down\nup -> down rate a\ndown -> up rate b\n"
DOUBLING = "let f0 = n + 1\n" + "".join(f"let f{k + 1} = f{k} * f{k} - f{k}\n" for k in range(40))
WIDE = "component u[100] {\nstate A, B\nA -> B rate index\nB -> A rate 1\n}\n"
SHOCK = "clock c every 1\ncomponent u[60] {\nstate A, B\nA -> B on c prob 1 / (1 + index)\n}\n"
CLOCKS = "state A, B\nA -> B after 1\nB -> A after 2\nmeasure p = prob(A)"
EXACT = ["--method", "supplementary"]

CASES = {
    "file size": ("# " + "x" * 20_000_001, [], "bytes"),
    "nesting": ("param p = " + "(" * 100_000 + "1" + ")" * 100_000, [], "nest|deep"),
    "formulas written out": ("var n: 0..1\n" + DOUBLING + "rate f40", [], "terms|deep|large"),
    "include cycle": ('include "model.rel"', [], "itself|cycle|circle"),
    "numbers": ("param p = 9^9^9^9\nstate A", [], "too large"),
    "array size": ("component u[1e12] {\nstate A\n}", [], "copies"),
    "states in a row": ("var n: 0..1e15\nrate 1 do n += 1", EXACT, "limit of 20,000,000 states.*n "),
    "states side by side": (WIDE, EXACT, r"limit of.*u \(100 copies\)"),
    "outcomes of a broadcast": (SHOCK, EXACT, "too many|limit of"),
    "curve points": (UNIT + "measure R = reliability(t) for t in 0..1e15", [], "more than the limit"),
    "sweep runs": (UNIT + "sweep a in 1..1e5\nsweep b in 1..1e5", [], "runs"),
    "phases": (CLOCKS, ["--method", "phase-type", "--order", "1000000000"], "phases"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (40, 40))


@pytest.mark.parametrize("case", CASES)
def test_refusal(case, tmp_path):
    text, options, words = CASES[case]
    (tmp_path / "model.rel").write_text(text)
    command = [sys.executable, "-m", "reliadsl", "solve", "model.rel", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", preexec_fn=capped)
    assert done.returncode == 1, done.stderr[-500:]
    assert re.match(rf"model\.rel:\d+:\d+: error: .*({words})", done.stderr), done.stderr[-500:]


def test_a_queue_that_makes_a_model_large_is_named_by_its_crew():
    text = "crew fitters = 1\ncomponent c[7] {\nstate U, D\nU -> D rate index\nD -> U rate 1 needs fitters\n}"
    with pytest.raises(reliadsl.ModelError, match=r"large: c \(7 copies\), the queue for fitters"):
        reliadsl.parse(text, limits=reliadsl.Limits(states=500)).evaluate("prob(any(c.D))", method="markov")
