"""`age(c)` and `speed`. The random families `overhauled` and `slowed` try other laws."""

import math

import mpmath as mp
import pytest
from checks import assert_holds, evaluate, fault

import reliadsl

STOPWATCH = (
    "state Up, Down\nclock x ~ inf while Down\nUp -> Down rate 0.1\nDown -> Up rate 0.7 / 5 * (age(x) / 5)^-0.3\n"
)
WEIBULL = "state Up, Down\nUp -> Down rate 0.1\nDown -> Up after weibull(shape=0.7, scale=5)\n"
SAW = "clock c ~ 10 while true speed {}\n"
MINIMAL = "clock c every 8\nstate Up, D1, D2\nUp -> D1 rate 0.1 * age(c)\nUp, D1, D2 -> Up on c\n"


def simulated(text, measure):
    return evaluate(text, measure, method="simulation", seed=1, tolerance=0.02, jobs=1)


def assert_near(estimate, truth):
    assert abs(estimate.value - truth) <= 2 * estimate.error + 1e-12


def test_a_stopwatch_and_a_hazard_are_a_law():
    mean, second = 5 * math.gamma(1 + 1 / 0.7), 25 * math.gamma(1 + 2 / 0.7)
    assert_holds(evaluate(STOPWATCH, "prob(Down)"), mean / (10 + mean))
    assert_holds(evaluate(STOPWATCH, "mean(age(x))"), second / 2 / (10 + mean))
    assert_holds(evaluate(STOPWATCH, "prob(Down, 3)"), evaluate(WEIBULL, "prob(Down, 3)").value, 1e-6)
    assert_near(simulated(STOPWATCH, "prob(Down)"), mean / (10 + mean))


@pytest.mark.parametrize("measure", ["prob(Up)", "prob(Up, 13)", "mean(not Up and age(c) > 5)"])
def test_a_general_repair_under_an_age_is_its_stages(measure):
    stages = evaluate(MINIMAL + "D1 -> D2 rate 2\nD2 -> Up rate 2", measure)
    assert_holds(evaluate(MINIMAL + "D1 -> Up after erlang(k=2, rate=2)", measure), stages.value, 1e-6)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        ("mean(age(c) - 7)", -2),
        ("mean(age(c), 13)", 3),
        ("mean(age(c) > 9.99 and age(c) < 9.991)", 1e-4),
        ("total(age(c)^2, 12)", 1008 / 3),
        ("total(age(c), 10, discount=0.5)", 4 - 24 * math.exp(-5)),
    ],
)
def test_rewards_that_read_an_age(measure, truth):
    assert_holds(evaluate(SAW.format(1), measure), truth, 1e-6)
    if abs(truth) > 1:
        assert_near(simulated(SAW.format(1), measure), truth)


def test_an_exponential_clock_keeps_an_age_that_the_model_reads():
    assert_holds(evaluate("clock c ~ exponential(mean=3) while true", "mean(age(c))"), 3)


def test_the_peak_of_a_curve_whose_rate_reads_an_age():
    found = evaluate(MINIMAL, "peak(D1, 10)")
    assert abs(found.value + math.expm1(-3.2)) <= found.error < 1e-4


def test_each_copy_reads_its_own_age():
    text = "component u[2] {\nstate U, D\nclock c ~ 2 * index\nU -> D rate age(c)\nU, D -> U on c\n}"
    shares = [mp.quad(lambda x: -mp.expm1(-x * x / 2), [0, end]) / end for end in (2, 4)]
    assert_holds(evaluate(text, "mean(count(u.D))"), sum(shares))
    assert_near(simulated(text, "mean(count(u.D))"), sum(shares))


@pytest.mark.parametrize(("time", "truth"), [(4.9, 0), (5, math.exp(-1)), (8, math.exp(-0.4)), (10, 1)])
def test_a_speed_moves_the_corners_of_a_fixed_delay(time, truth):
    # Slowed at the time s, it ends at 10 - s.
    text = "state Fast, Slow, Done\nclock c ~ 5 speed if Slow then 0.5 else 1\n"
    text += "Fast -> Slow rate 0.2\nFast, Slow -> Done on c"
    assert_holds(evaluate(text, f"prob(Done, {time})"), truth, 1e-6)
    if 0 < truth < 1:
        assert_near(simulated(text, f"prob(Done, {time})"), truth)


@pytest.mark.parametrize("law", ["exponential(mean=2)", "gamma(shape=2.5, mean=2)"])
@pytest.mark.parametrize("method", ["auto", "phase-type"])
def test_a_speed_scales_the_time(law, method):
    text = f"param s = 4\nstate A, B\nclock c ~ {law} speed s\nA -> B on c\n"
    assert_holds(evaluate(text, "time_to(B)", method=method), 0.5, 1e-4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("clock c ~ 1\nrate 1 when age(c) > 0.5", "a condition cannot depend on a clock's age"),
        ("clock c ~ 1\nreward r = age(c) on c", "a reward for a firing cannot depend"),
        ("clock c every 2 first 1\nrate age(c)", "has a `first` time"),
        ("clock c ~ 1 speed 2 speed 3", "`speed` twice"),
        (SAW.format(-1) + "measure m = frequency(c)", "the speed of c is -1"),
        (SAW.format(1) + "state A, B\nA -> B rate 5 - age(c)\nmeasure m = time_to(B)", "this rate is -"),
    ],
)
def test_faults(text, words):
    assert words in fault(text).message


def test_phases_have_no_age():
    with pytest.raises(reliadsl.ModelError, match="reads the age of the clock 'x'"):
        evaluate(STOPWATCH, "prob(Down)", method="phase-type")
