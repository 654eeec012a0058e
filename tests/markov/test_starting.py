"""`starting` gives what the same measure gives when the model starts in each of those states."""

import math
import random

import numpy as np
import pytest
from checks import assert_holds, evaluate, fault
from scipy.linalg import expm

import reliadsl

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.base.diagnostics.QuestionWarning")
MEASURES = [
    "prob(n < 3, 0.7)",
    "mean(n - 4, 2) + total(n, 1.5)",
    "reach(n == 7, 2, avoiding=n == 2)",
    "reach(n == 7, 2, from=0.5, avoiding=n == 2)",
    "total(n, 3, from=1)",
    "reach(n == 7, avoiding=n == 2)",
    "time_to(n >= 8)",
    "total(n - 3, until=n >= 7)",
    "mean(n - 8.5)",
]


def random_chain(rng):
    """Every state can be reached, and it may end in 9, or go round 7 and 8 for ever."""
    moves = [(k, k + 1) for k in range(7)] + [(6, 9), (7, 8), (8, 7)]
    moves += [(rng.randrange(7), rng.randrange(10)) for _ in range(8)]
    return "param first = 0\nvar n: 0..9 = first\n" + "".join(
        f"rate {10 ** rng.uniform(-2, 1):.3f} when n == {source} do n = {target}\n" for source, target in moves
    )


@pytest.mark.parametrize("measure", MEASURES)
def test_it_agrees_with_a_start_in_each_state(measure):
    model = reliadsl.parse(random_chain(random.Random(measure)))
    each = [model.with_params(first=k).evaluate(measure).value for k in range(1, 7)]
    for take, combine in {"min": min, "max": max, "sum": sum}.items():
        found = model.evaluate(f"starting(n > 0 and n < 7, {take}={measure})")
        assert found.value == pytest.approx(combine(each), rel=1e-8, abs=1e-14)
    assert model.evaluate(f"starting(n == 4, {measure})").value == pytest.approx(each[3], rel=1e-8)


LADDER = "var n: 0..12\nrate 1e-3 when n < 12 do n += 1\nrate 1 when n > 0 and n < 12 do n -= 1"


def test_small_values_and_stiff_times_keep_their_digits():
    steps = [sum(1000.0 ** (j + 1) for j in range(k + 1)) for k in range(12)]
    assert_holds(evaluate(LADDER, "starting(n < 12, min=time_to(n == 12))"), steps[-1])
    assert_holds(evaluate(LADDER, "starting(n > 0, min=reach(n == 12, avoiding=n == 0))"), 999 / (1000.0**12 - 1))
    births = "var n: 0..40\nrate 1 when n < 40 do n += 1"
    tail = math.fsum(math.exp(-1) / math.factorial(k) for k in range(40, 70))
    assert_holds(evaluate(births, "starting(true, min=reach(n == 40, 1))"), tail)


def test_curves_and_slopes():
    text = "param a = 2\nstate A, B\nA -> B rate a\nB -> A rate 3"
    expected = [expm(np.array([[-2, 2], [3, -3]]) * t)[1, 0] for t in (0.1, 1)]
    assert_holds(evaluate(text, "starting(B, prob(A, t)) for t in [0.1, 1]"), expected)
    assert_holds(evaluate(text, "derivative(starting(true, max=time_to(B)), a)"), -0.25, 1e-6)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("measure m = starting(n > 10, time_to(n == 0))", "holds in 2 of the reachable states"),
        ("measure m = starting(n > 12, max=time_to(n == 0))", "holds in 0 of"),
        ("measure m = starting(n == 1, time_to(n == 0, quantile=0.5))", "cannot take this call"),
        ("measure m = starting(n == 1)", "takes one measure"),
        ("after 3 when n == 5 do n = 0\nmeasure m = starting(n == 1, time_to(n == 0))", "finite Markov chain"),
    ],
)
def test_faults(lines, words):
    assert words in fault(f"{LADDER}\n{lines}").message
