"""What phases get wrong alike at every order. Each case is refused, or comes with an error that covers it."""

import math

import numpy as np
import pytest
from checks import assert_holds, evaluate
from scipy import stats

import reliadsl

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")
FEW_PHASES = reliadsl.Limits(phases=128)


def expanded(text, measure, limits=FEW_PHASES):
    return reliadsl.parse(text, limits=limits).evaluate(measure, method="phase-type")


def assert_covers(estimate, truth):
    assert np.all(np.abs(estimate.value - truth) <= estimate.error + 1e-15), (estimate, truth)


def machine(name, *lines):
    return f"component {name} {{\n" + "\n".join(lines) + "\n}\n"


RACE = "state A, B, C, D\nA -> B after {}\nA -> C after {}"
RELAY = "state A, B, C, D\nA -> D after {}\nD -> B {}\nA, D -> C after 5"
CYCLE = "state On, Off", "On -> Off after 3", "Off -> On after 1"


@pytest.mark.parametrize(
    ("text", "measure", "words"),
    [
        (RACE.format(5, 5), "reach(B)", "at the same instant in the state A"),
        (RACE.format(5, 5.0001), "prob(B, 9)", "at nearly the same time"),
        (RACE.format("uniform(5, 5.001)", 5), "reach(B)", "at nearly the same time"),
        (RELAY.format(2, "after 3"), "reach(B)", "at the same instant in the state D"),
        (RELAY.format(5, "rate 1e6"), "reach(B)", "at the same instant"),
        ("state A, B, C\nclock c every 5\nA -> C on c\nA -> B after 5", "prob(B, 8)", "at the same instant"),
        (machine("u[2]", "state A, B", "A -> B after 5"), "reach(count(u.B) == 1)", "two copies"),
        (machine("a", *CYCLE) + machine("b", *CYCLE), "prob(a.Off and b.Off)", "in step for ever"),
        ("state Up, Down\nUp -> Down rate 1\nDown -> Up after 2", "prob(Down, shorter_than=2)", "end a visit"),
        ("state A, B, C\nA -> B rate 1\nB -> C after 0\nC -> A rate 1", "reach(B, 1)", "delay of 0"),
    ],
)
def test_ties_are_refused(text, measure, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        expanded(text, measure)


def test_a_gap_that_the_phases_can_resolve():
    assert_holds(expanded(RACE.format(5, 15), "reach(B)"), 1, 1e-4)


def test_a_tie_whose_order_does_not_matter():
    unit = "state A, B, C", "A -> B after 5", "A -> C rate 0.1"
    estimate = expanded(machine("a", *unit) + machine("b", *unit), "reach(a.B and b.B)")
    assert_holds(estimate, math.exp(-1), 1e-4)


def test_equal_delays_that_start_together_converge_as_a_root():
    text = "clock shock ~ exponential(rate=1)\n" + machine("u[2]", "state A, B, C", "A -> B on shock", "B -> C after 5")
    assert_holds(expanded(text, "time_to(all(u.C))"), 6, 1e-4)


def test_a_tie_at_the_start_is_forgotten_in_the_long_run():
    unit = "state Up, Down", "Up -> Down after 5", "Down -> Up rate 1"
    assert_holds(evaluate(machine("u[2]", *unit), "prob(all(u.Down))", method="phase-type"), 1 / 36, 1e-9)


WATCHDOG = "state Task, Idle, Failed\nTask -> Idle after uniform(1, {})\nTask -> Failed after 5\nIdle -> Task rate 1"


@pytest.mark.parametrize("measure", ["prob(Failed)", "reach(Failed)", "time_to(Failed)"])
def test_a_timeout_that_never_comes(measure):
    with pytest.raises(reliadsl.ModelError, match="can ever expire before"):
        expanded(WATCHDOG.format(2), measure)


def test_a_timeout_that_can_come():
    assert_covers(expanded(WATCHDOG.format(11), "time_to(Failed)"), (4.2 + 0.4) / 0.6)


def test_a_dead_end_that_cannot_be_reached_does_not_make_a_mean_infinite():
    with pytest.raises(reliadsl.ModelError, match="can ever expire before"):
        expanded(RACE.format("uniform(1, 2)", 5), "time_to(B)")


@pytest.mark.parametrize("time", [5, 9.999, 10, 10.001, 11, 30])
def test_next_to_a_jump(time):
    text = "state A, B, C\nA -> B after 10\nA -> C rate 0.3"
    estimate = expanded(text, f"prob(B, {time})")
    assert_covers(estimate, math.exp(-3) * (time >= 10))
    assert estimate.error < (1e-4 if time in (5, 30) else 0.3)


@pytest.mark.parametrize("back", ["after 0.01", "rate 100"])
def test_inside_a_brief_spike(back):
    text = f"state Up, Down\nUp -> Down after 100\nDown -> Up {back}"
    second = 1 if back.startswith("after") else 1.5 * math.exp(-1.5)
    assert_covers(expanded(text, "prob(Down, 100)"), 1)
    assert_covers(expanded(text, "prob(Down, 200.015)"), second)


def test_firings_up_to_a_jump():
    assert_covers(expanded("state A\ntick: after 10", "total(tick, 30)"), 3)


def test_cycles_that_phases_smooth_away():
    assert_covers(expanded("\n".join(CYCLE), "prob(Off, 4003.5)"), 1)


def test_ripples_of_a_narrow_law():
    text = "state A, B\nA -> B after gamma(shape=50.5, mean=1)\nB -> A after gamma(shape=50.5, mean=1)"
    passed = stats.gamma(50.5 * np.arange(1, 200), scale=1 / 50.5).cdf(60.5)
    assert_covers(expanded(text, "prob(B, 60.5)", reliadsl.Limits(phases=32)), passed[::2].sum() - passed[1::2].sum())


def test_a_lock_that_failures_soon_break_does_no_harm_later():
    text = "state Up, Down\nUp -> Up after 10\nUp -> Down rate 0.2\nDown -> Up after 1"
    estimate = expanded(text, "prob(Down, 1000)")
    assert_covers(estimate, 1 / 6)
    assert estimate.error < 1e-4


@pytest.mark.parametrize("time", [0.5, 1.57, 1.85, 2, 2.2])
def test_around_a_kink(time):
    assert_covers(expanded("state A, B\nA -> B after uniform(0, 2)", f"prob(B, {time})"), min(time / 2, 1))


def test_just_past_a_kink():
    assert_covers(expanded("state A, B\nA -> B after uniform(0.1, 1.9)", "prob(B, 0.10018)"), 1e-4)


def test_delays_of_zero():
    text = "state A, B\nA -> B rate 1\nB -> A after {}"
    assert_holds(expanded(text.format("empirical([0, 2])"), "prob(B)"), 0.5, 1e-4)
    assert_holds(expanded(text.format(0), "prob(A)"), 1, 1e-4)
    with pytest.raises(reliadsl.ModelError, match="no time passes"):
        expanded("state A, B\nA -> B after 0\nB -> A after 0", "prob(A)")


@pytest.mark.parametrize(
    ("text", "measure", "truth"),
    [
        # The truths are the renewal series, in mpmath.
        ("state U, D\nU -> D after gamma(shape=30.5, rate=2.5)\nD -> U after 2", "prob(D, 200)", 0.1410440427608093),
        ("var n: 0..19\nafter gamma(shape=2.5, rate=1) do n = (n + 1) % 20", "prob(n < 10, 400)", 0.49811595008418463),
        ("state U, D\nU -> D after uniform(128, 256)\nD -> U after 8", "prob(D, 3220)", 0.03999951999016863),
        ("state U, D\nfail: U -> D after uniform(0, 8)\nD -> U after 0.5", "total(fail, 77)", 16.853909463823175),
    ],
)
def test_a_ripple_that_outlasts_each_step_of_its_cycle(text, measure, truth):
    assert_covers(expanded(text, measure), truth)
