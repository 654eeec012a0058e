"""Models at the edges of floating point, through the public API."""

import math

import mpmath
import pytest
from checks import assert_holds, evaluate

import reliadsl

PAIR = "state A, B\nA -> B rate {}\nB -> A rate {}\n"


@pytest.mark.parametrize(("fail", "repair"), [(1e-150, 1e100), (1e200, 3e200), (1e-200, 3e-200), (1.0, 1e-250)])
def test_rates_of_any_size(fail, repair):
    text, total = PAIR.format(fail, repair), mpmath.mpf(fail) + repair
    assert_holds(evaluate(text, "prob(B)"), float(fail / total))
    assert_holds(evaluate(text, "time_to(B)"), 1 / fail)
    assert_holds(evaluate(text, f"prob(B, {float(1 / total)!r})"), float(fail / total * (1 - mpmath.exp(-1))))


@pytest.mark.parametrize("time", [1e-200, 1e-9, 1e30, 1e200])
def test_times_of_any_size(time):
    assert_holds(evaluate(PAIR.format(1, 3), f"prob(B, {time})"), -math.expm1(-4 * time) / 4)


def test_a_probability_that_underflows_is_not_called_exact():
    estimate = evaluate("state A, B\nA -> B rate 1\n", "prob(A, 1000)")
    assert estimate.value == 0
    assert 0 < estimate.error < 1e-290


@pytest.mark.parametrize("top", [200, 3000])
def test_a_mean_time_past_the_largest_float_is_an_error(top):
    text = f"var n: 0..{top}\nrate 1e-3 when n < {top} do n += 1\nrate 1 when n > 0 do n -= 1\n"
    with pytest.raises(reliadsl.ModelError, match="floating-point"):
        evaluate(text, f"time_to(n == {top})")


def test_high_moments():
    assert_holds(evaluate(PAIR.format(1, 1), "time_to(B, moment=100)"), float(math.factorial(100)))
    with pytest.raises(reliadsl.ModelError, match="floating-point"):
        evaluate(PAIR.format(1e-3, 1), "time_to(B, moment=150)")


@pytest.mark.parametrize("top", [100, 2000])
def test_rates_that_grow_geometrically(top):
    text = f"var n: 0..{top}\nrate 1.3^n when n < {top} do n += 1\nrate 2 * 1.3^(n - 1) when n > 0 do n -= 1\n"
    assert_holds(evaluate(text, "prob(n == 60)"), 2.0**-61)
    assert_holds(evaluate(text, "prob(n == 20, 1e4)"), 2.0**-21)


def test_a_total_with_no_definite_value_spares_the_other_measures():
    text = PAIR.format(1, 1) + "reward r = if A then 1 else -1\nmeasure bad = total(r, until=false)\n"
    with pytest.raises(reliadsl.ModelError, match="no definite value"):
        reliadsl.parse(text).solve()["bad"]
    assert evaluate(text, "total(A, until=false)").value == math.inf


@pytest.mark.parametrize(
    "text",
    [
        "state up, down\nup -> down rate 1e308\nup -> down rate 1e308\ndown -> up rate 1",
        "component u[3] {\nstate ok, bad\nok -> bad rate 1e308\nbad -> ok rate 1\n}\nup when any(u.ok)",
    ],
)
def test_rates_whose_sum_overflows(text):
    with pytest.raises(reliadsl.ModelError, match="add up to over"):
        reliadsl.parse(text).evaluate("availability()")
