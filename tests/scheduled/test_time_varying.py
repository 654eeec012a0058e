import math

import mpmath as mp
import pytest
from checks import assert_holds, evaluate, fault

import reliadsl


def wearing(rate):
    return f"state Ok, Failed\nfail: Ok -> Failed rate {rate}\ndown when Failed\n"


@pytest.mark.parametrize("shape", [0.5, 1.5, 4])
def test_weibull_hazard(shape):
    text = wearing(f"{shape} / 100 * (time / 100)^({shape} - 1)")
    times = [0, 1e-3, 50, 200]
    assert_holds(
        evaluate(text, f"unreliability(t) for t in {times}"), [-math.expm1(-((t / 100) ** shape)) for t in times]
    )
    assert_holds(evaluate(text, "mttf()"), 100 * math.gamma(1 + 1 / shape))


def test_moment_quantile_and_discount():
    text = wearing("2 * time")
    assert_holds(evaluate(text, "time_to(Failed, moment=2)"), 1)
    assert_holds(evaluate(text, "time_to(Failed, quantile=0.9)"), math.sqrt(math.log(10)), 1e-8)
    assert_holds(evaluate(text, "total(up, discount=0.5)"), mp.quad(lambda t: mp.exp(-t * t - t / 2), [0, 3, mp.inf]))
    assert_holds(evaluate(text, "reliability(8)"), math.exp(-64))


def test_a_narrow_window_is_not_missed():
    assert_holds(
        evaluate(wearing("if time > 700 and time < 700.125 then 2 else 0"), "reliability(1e4)"), math.exp(-0.25)
    )
    assert_holds(evaluate(wearing("if time % 24 < 0.25 then 0.1 else 0"), "reliability(240)"), math.exp(-0.25))


@pytest.mark.parametrize(
    ("peak", "area"),
    [
        ("exp(-time / 0.01)", 0.01),
        ("exp(-((time - 31234) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("1 / (1 + ((time - 700) / 0.01)^4)", 0.01 * math.pi / math.sqrt(2)),
        ("(if time > 500 then exp((500 - time) / 0.01) else 0)", 0.01),
        ("exp(-(time % 25000) / 0.01)", 0.04),
        ("1 - cdf(exponential(mean=0.01), time)", 0.01),
        ("1 - normal_cdf(time, mean=1, sd=0.01)", 1),
    ],
)
def test_a_narrow_smooth_peak_is_not_missed(peak, area):
    assert_holds(evaluate(wearing(f"1e-6 + ({peak})"), "reliability(1e5)"), math.exp(-0.1 - area))


def test_the_error_holds_beside_a_pole_after_the_start():
    with pytest.warns(reliadsl.ModelWarning):
        found = reliadsl.parse(wearing("0.01 * (time % 50)^-0.5")).evaluate("reliability(120)")
    assert_holds(found, math.exp(-0.02 * (2 * math.sqrt(50) + math.sqrt(20))), 1e-6)


def test_a_hazard_that_fades_may_never_strike():
    assert_holds(evaluate(wearing("exp(-time)"), "reach(Failed)"), 1 - math.exp(-1))
    assert "may be infinite" in fault(wearing("exp(-time)") + "measure M = mttf()").message


def test_fast_repair_beside_slow_wear():
    text = wearing("1e-9 * time") + "Failed -> Ok rate 100\n"
    with mp.workdps(30):
        a, t = mp.mpf("1e-9"), 10_000
        exact = mp.quad(lambda u: a * (t - u) * mp.exp(-100 * u - a * u * (t - u / 2)), [0, 0.01, 0.1, 1, 2])
    assert_holds(evaluate(text, "unavailability(10000)"), exact)


def test_a_long_path_keeps_its_relative_accuracy():
    text = "var n: 0..12\nrate 2e-3 * time when n < 12 do n += 1\n"
    assert_holds(evaluate(text, "prob(n == 12, 1)"), mp.gammainc(12, 0, 1e-3, regularized=True))


def test_a_factor_of_zero_disables_the_line():
    text = "var n: 0..3\nrate (3 - n) * 2 * time do n += 1\n"
    assert_holds(evaluate(text, "mean(n, 1)"), 3 * (1 - math.exp(-1)))


def test_beside_a_calendar():
    text = wearing("2e-2 * time") + "clock test every 2\nFailed -> Ok on test\n"
    assert_holds(evaluate(text, "unavailability(5)"), -math.expm1(-1e-2 * (25 - 16)))
    assert_holds(evaluate(text, "total(fail, 4)"), -math.expm1(-0.04) - math.expm1(-0.12))


def test_many_states():
    text = "var n: 0..200\nrate (200 - n) * time / 50 do n += 1\n"
    assert_holds(evaluate(text, "mean(n, 10)"), 200 * (1 - math.exp(-1)))


def test_there_is_no_long_run():
    found = fault(wearing("time") + "measure A = availability()")
    assert found.place.line == 4
    assert "`time`" in found.message


def test_a_rate_that_turns_negative():
    found = fault(wearing("1 - time") + "measure R = reliability(2)")
    assert found.place.line == 2
    assert "negative" in found.message


@pytest.mark.parametrize(
    ("window", "area"),
    [
        (
            "1 / gamma_function(1 + min(100, (time - 700)^2))",
            lambda: mp.quad(lambda x: mp.rgamma(1 + x * x), [-9, 0, 9]),
        ),
        (
            "normal_cdf([time - 700, 700 - time], mean=[0, 0], cov=[[1, 0], [0, 1]])",
            lambda: 1 / mp.sqrt(mp.pi),
        ),
        (
            "cdf(weibull(shape=20, scale=0.5 + (time - 700)^2), 1)",
            lambda: mp.quad(lambda x: -mp.expm1(-((0.5 + x * x) ** -20)), mp.linspace(-4, 4, 33)),
        ),
    ],
    ids=["gamma", "two coordinates", "a moving law"],
)
def test_a_window_inside_a_function_without_a_rule(window, area):
    assert_holds(evaluate(wearing(f"1e-5 + {window}"), "reliability(1e4)"), mp.exp(-0.1 - area()), 1e-7)
