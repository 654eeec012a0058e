"""What lies past a cap. The truths are closed forms, or sums over the levels of a birth and death process."""

import math
import warnings

import mpmath as mp
import pytest
from checks import assert_holds, evaluate, fault

import reliadsl


def walk(up, down, start=0):
    return f"var n: 0..inf = {start}\nrate {up} do n += 1\nrate {down} when n > 0 do n -= 1\n"


def stationary(up, down, levels):
    weights = [mp.mpf(1)]
    for n in range(1, levels):
        weights.append(weights[-1] * up(n - 1) / down(n))
    total = mp.fsum(weights)
    return [weight / total for weight in weights]


def test_a_probability_at_a_time_has_a_proved_bound():
    found = evaluate(walk(2, "3 * n"), "prob(n == 4, 5)")
    mean = -2 / 3 * mp.expm1(-15)
    assert_holds(found, mean**4 * mp.exp(-mean) / 24)
    assert (found.error_kind, found.route) == ("bound", ("caps", "markov"))


@pytest.mark.parametrize(("up", "down"), [(0.096, 0.095), (5, 1), (1, 1), (1, 2)])
def test_ruin(up, down):
    assert_holds(evaluate(walk(up, down, 3), "reach(n == 0)"), min(1, mp.mpf(down) / up) ** 3)


@pytest.mark.parametrize("model", [walk(2, 1, 1), walk(1, 1, 1), walk("0.5 + n / 1000", 1, 3), walk("n", "n", 1)])
@pytest.mark.parametrize("measure", ["time_to(n == 0)", "time_to(n == 0, moment=2)"])
def test_an_infinite_mean_time(model, measure):
    assert evaluate(model, measure).value == math.inf


def test_a_finite_total_of_a_walk_that_escapes():
    assert_holds(evaluate(walk(2, 1), "total(n == 0, until=false)"), 1)


def test_a_rate_that_fades_as_the_counter_rises():
    text = "var n: 0..inf\nstate W, F\nrate 1 when W do n += 1\nW -> F rate 0.1 * 0.9^n\n"
    assert_holds(
        evaluate(text, "reach(F)"), 1 - mp.nprod(lambda n: 1 / (1 + mp.mpf(0.1) * mp.mpf(0.9) ** n), [0, mp.inf])
    )
    assert evaluate(text, "time_to(F)").value == math.inf


@pytest.mark.parametrize(
    ("up", "down", "levels"),
    [
        ("0.5", "1 / (1 + (n / 100)^2) + 1e-4 * n", 9000),
        ("0.9 + 30 * exp(-((n - 700) / 20)^2)", "1", 3000),
        ("0.5 + min(1e-100 * n^40, 1.5)", "1 + (n / 900)^8", 2000),
    ],
)
def test_a_second_hump(up, down, levels):
    def rate(text):
        return eval("lambda n: " + text.replace("^", "**"), {"exp": mp.exp})

    shares = stationary(rate(up), rate(down), levels)
    assert_holds(evaluate(walk(up, down), "mean(n)"), mp.fsum(n * p for n, p in enumerate(shares)))


@pytest.mark.parametrize("up", ["0.5 + n / 1000", "0.5 + 1e-100 * n^40"])
def test_a_drift_that_turns_past_the_cap(up):
    assert evaluate(walk(up, 1), "prob(n == 0)").value == 0
    assert "grows without end" in fault(walk(up, 1) + "measure L = mean(n)").message


def test_a_drift_that_turns_out_of_reach_is_not_taken_for_none():
    assert "cannot be bounded" in fault(walk("0.5 + n / 1e9", 1) + "measure p = prob(n == 0)").message


def test_a_phase_that_changes_with_the_level():
    text = walk(0.5, "if Ok then 1 else 0") + "state Ok, Broken\nOk -> Broken rate (n / 400)^6\nBroken -> Ok rate 1\n"
    assert "grows without end" in fault(text + "measure L = mean(n)").message


def test_a_rare_long_jump():
    text = walk(0.1, 1) + "rate 1e-12 do n += 5000\n"
    load = mp.mpf(0.1) + mp.mpf(1e-12) * 5000
    assert_holds(evaluate(text, "mean(n)"), (mp.mpf(0.1) + mp.mpf(1e-12) * 5000 * 5001 / 2) / (1 - load))


def test_a_count_that_nothing_reads_needs_no_higher_cap():
    text = "var n: 0..inf\nstate up, down\nup -> down rate 1 + min(n, 3)\ndown -> up rate 6 do n += 1\n"
    assert_holds(evaluate(text, "availability(1e9)"), 0.6)


def test_counters_that_fill_their_caps_together_are_simulated():
    text = "var n: 0..inf\nvar m: 0..inf\nrate 0.9 do n += 1\nrate 0.1 do n += 1, m += 1\n"
    with pytest.warns(reliadsl.ModelWarning, match="may well pass a cap"):
        found = reliadsl.parse(text).evaluate("mean(m / max(1, n), 8760)", seed=1)
    assert found.error_kind == "confidence" and abs(found.value - 0.1) < 2 * found.error


def test_a_drift_that_cannot_be_worked_out_is_said_so():
    with pytest.warns(reliadsl.ModelWarning, match="cannot be bounded"):
        found = reliadsl.parse(walk("0.3 + 0.2 * (n % 2)", 1)).evaluate("prob(n == 0)")
    assert_holds(found, stationary(lambda n: mp.mpf(0.3) + mp.mpf(0.2) * (n % 2), lambda n: 1, 200)[0])


@pytest.mark.parametrize(
    ("model", "measure", "truth"),
    [
        ("var x: 0..inf\nvar y: 0..inf\nrate 1 do x += 1\nrate 4 do y += 1", "time_to(y - x >= 3)", 1),
        ("var x: 0..inf\nrate 1 do x += 1", "time_to(x % 100 == 99, moment=2)", 9900),
    ],
)
def test_a_counter_that_sticks_at_its_cap_makes_no_time_infinite(model, measure, truth):
    with warnings.catch_warnings(action="ignore"):
        assert_holds(reliadsl.parse(model).evaluate(measure), truth, 1e-8)


@pytest.mark.parametrize(("rate", "truth"), [("1.25^k", 5), ("1 + k", math.inf)])
def test_the_whole_working_time_of_a_unit_that_gets_worse(rate, truth):
    model = f"var k: 0..inf\nstate Up, Down\nUp -> Down rate {rate}\nDown -> Up rate 1 do k += 1"
    assert_holds(evaluate(model, "total(Up, until=false)"), truth)


@pytest.mark.parametrize(("rate", "rises"), [("1 / (1 + k)^2", "Up"), ("0.5^k", "Up"), ("1 / (1 + k)^2", "true")])
def test_a_failure_that_may_never_come_is_not_made_sure_by_the_cap(rate, rises):
    model = f"var k: 0..inf\nstate Up, Down\nrate 1 when {rises} do k += 1\nUp -> Down rate {rate}\n"
    assert "may grow without end" in fault(model + "measure p = prob(Down)").message
