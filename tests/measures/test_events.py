"""`entering`, windows, `peak` and `hazard_rate`, against closed forms and matrix exponentials."""

import math
import random

import mpmath
import numpy as np
import pytest
from checks import assert_holds, evaluate, fault
from scipy.linalg import expm
from scipy.optimize import minimize_scalar
from simulated import assert_covers, simulate

import reliadsl

UNIT = "state up, down\nfail: up -> down rate 0.2\ndown -> up rate 0.8\n"
STAGES = "state A, B, C\nA -> B rate {}\nB -> C rate {}\n"
TESTED = "clock test every 10\nstate up, down\nup -> down rate 0.03\ndown -> up on test prob 0.5\n"


def unit_down(t):
    return 0.2 * -math.expm1(-t)


def test_entering_counts_moves_from_outside_only():
    ring = "state A, B, C\nA -> B rate 1\nB -> C rate 1\nC -> A rate 1\n"
    assert_holds(evaluate(ring, "frequency(entering(B or C))"), 1 / 3)
    assert_holds(evaluate(ring, "total(entering(A or B), until=C)"), 0)
    assert_holds(evaluate(UNIT, "mean(entering(down), 2)"), 0.2 * (1 - unit_down(2)))


def test_a_reward_is_earned_on_entering_with_its_condition_read_before():
    text = """state A, B, Passing, C\nA -> B rate 1\nA -> Passing rate 3\nB -> C rate 2\nC -> A rate 1
    Passing -> C immediately
    reward cost {\n10 on entering(C) when B\n1 on entering(C)\n100 on entering(Passing)\n1000 on entering(A)\n}"""
    assert_holds(evaluate(text, "total(cost, until=C)"), 3.5)
    assert_covers(simulate(text, "total(cost, until=C)"), 3.5)


def test_each_copy_earns_on_its_own_entering_and_stays_counted():
    body = "state Ok, Bad\nOk -> Bad rate 0.2\nBad -> Ok rate 0.8\nreward cost = 5 on entering(Bad)"
    text = f"component p[30] {{\n{body}\n}}"
    assert_holds(evaluate(text, "mean(cost)"), 30 * 5 * 0.16)
    assert len(reliadsl.parse(text).compile().states) == 31


def test_the_hazard_rate_of_a_law_is_its_own():
    wearing = "state up, down\nup -> down after weibull(shape=3, scale=10)\ndown -> up rate 1"
    assert_holds(evaluate(wearing, "hazard_rate(t) for t in [5, 12]"), [0.075, 0.432], 1e-6)
    assert_holds(evaluate(STAGES.format(1, 1) + "down when C", "hazard_rate(3)"), 3 / 4)


@pytest.mark.parametrize(
    ("text", "measure", "truth"),
    [
        (UNIT, "total(down, 5, from=2)", 0.2 * (3 - math.exp(-2) + math.exp(-5))),
        (UNIT, "average(down, 1e9, from=1e9 - 1)", 0.2),
        (UNIT, "average(down, t, from=3) for t in [3, 4]", [unit_down(3), 0.2 * (1 - math.exp(-3) + math.exp(-4))]),
        (UNIT, "total(fail, 2, from=2)", 0),
        (UNIT, "total(up, from=3, until=down)", 5 * math.exp(-0.6)),
        (UNIT, "total(1, from=100, discount=1)", math.exp(-100)),
        (UNIT, "reach(down, t + 1, from=t) for t in [0, 2]", [1 - (1 - unit_down(t)) * math.exp(-0.2) for t in (0, 2)]),
        (UNIT, "reach(down, 2, from=2)", unit_down(2)),
        (STAGES.format(1, 1), "total(A, 61, from=60)", math.exp(-60) - math.exp(-61)),
        (STAGES.format(1, 1), "total(entering(B), 61, from=60)", math.exp(-60) - math.exp(-61)),
        (STAGES.format(1, 1), "reach(B, from=50)", 51 * math.exp(-50)),
        (STAGES.format(1, 1), "reach(C, from=2, avoiding=B)", 0),
        (STAGES.format(1, 1), "reach(not A, from=2, avoiding=C)", 3 * math.exp(-2)),
        (TESTED, "total(test, 30, from=10)", 2),
        (TESTED, "reach(down, 10, from=10)", -math.expm1(-0.3) / 2),
    ],
)
def test_windows(text, measure, truth):
    assert_holds(evaluate(text, measure), truth)


def test_a_window_beside_a_general_clock_and_in_simulation():
    text = "state up, down\nup -> down after weibull(shape=2, scale=1)"
    truth = float(mpmath.quad(lambda u: mpmath.exp(-u * u), [2, 3]))
    assert_holds(evaluate(text, "total(up, 3, from=2)"), truth, 1e-6)
    assert_covers(simulate(UNIT, "total(down, 5, from=2)"), 0.2 * (3 - math.exp(-2) + math.exp(-5)))
    assert_covers(simulate(UNIT, "reach(down, 3, from=2)"), 1 - (1 - unit_down(2)) * math.exp(-0.2))


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("total(down, 1, from=2)", "after its end"),
        ("reach(down, 1, from=-1)", "0 or more"),
        ("peak(down, inf)", "finite time"),
        ("total(down, quantile=0.5)", "needs a time"),
        ("average(down, 1, quantile=90)", "between 0 and 1"),
    ],
)
def test_misuse(measure, words):
    assert words in fault(f"{UNIT}measure m = {measure}").message


def second_stage(a, b):
    """The highest chance of being in the second of two stages."""
    return (a / b) ** (b / (b - a))


@pytest.mark.parametrize(("a", "b", "horizon"), [(1, 2, 10), (1e3, 3e3, 1e7), (1e-12, 1, 1e3), (1e-4, 60, 1e5)])
def test_a_peak_is_found_however_narrow_or_low(a, b, horizon):
    found = evaluate(STAGES.format(a, b), f"peak(B, {horizon})")
    assert found.error_kind == "bound"
    assert_holds(found, second_stage(a, b))


def test_a_peak_under_a_calendar_lies_just_before_a_firing():
    first = -math.expm1(-0.3)
    second = 1 - (1 - first / 2) * math.exp(-0.3)
    assert_holds(
        evaluate(TESTED, "peak(down, t) for t in [0, 5, 10, 12, 20]"), [0, -math.expm1(-0.15), first, first, second]
    )
    assert_holds(evaluate(TESTED, "peak(down - 1, 20)"), second - 1)
    assert_covers(simulate(TESTED, "peak(down, 25)"), second)


@pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")
@pytest.mark.parametrize("seed", [0, 2])
def test_peaks_of_random_rings(seed):
    r, size = random.Random(seed), 12
    rates = [r.uniform(0.5, 2) for _ in range(size)]
    worth = [-3.0, *(r.uniform(-1, 1) for _ in range(size - 1))]
    text = f"param q = {rates}\nparam w = {worth}\nvar k: 0..11\nrate q[k + 1] do k = (k + 1) % 12\n"
    generator = np.roll(np.diag(rates), 1, axis=1) - np.diag(rates)
    step, curve, mass = expm(generator / 20), [], np.eye(size)[0]
    for _ in range(801):
        curve.append(mass @ worth)
        mass = mass @ step
    top = np.argmax(curve) / 20
    bounds = top - 0.05, min(top + 0.05, 40)
    truth = -minimize_scalar(lambda u: -expm(generator * u)[0] @ worth, bounds=bounds, options={"xatol": 1e-9}).fun
    # A rate that mentions the time takes the search by readings.
    for extra, kind in (("", "bound"), ("rate 1e-300 * time", "estimate")):
        found = reliadsl.parse(text + extra).evaluate("peak(w[k + 1], 40)", tolerance=1e-6)
        assert found.error_kind == kind
        assert abs(found.value - truth) <= found.error + 1e-13 < 2e-5


def test_a_peak_between_two_fixed_delays_is_not_stepped_over():
    text = "state A, B, C\nA -> B after 100\nB -> C after 0.01\nA -> C rate 0.001"
    assert_holds(evaluate(text, "peak(B, 1000)"), math.exp(-0.1), 1e-5)


def test_a_peak_beside_a_general_clock():
    text = "state A, B, C\nA -> B rate 1\nB -> C after erlang(k=2, rate=3)"

    def chance(t):
        return 1.25 * math.exp(-t) - (1.25 + 1.5 * t) * math.exp(-3 * t)

    truth = -minimize_scalar(lambda t: -chance(t), bounds=(0, 3), options={"xatol": 1e-9}).fun
    assert_holds(evaluate(text, "peak(B, 30)"), truth, 1e-6)
    assert_covers(simulate(text, "peak(B, 10)"), truth)


def test_a_window_and_a_peak_go_through_independent_parts():
    text = "template T(r) {\nstate up, down\nup -> down rate r\ndown -> up rate 1 - r\n}\n"
    text += "".join(f"component c{k} = T({k / 1000})\n" for k in range(1, 31))
    text += "down when " + " or ".join(f"c{k}.down" for k in range(1, 31))
    working = math.prod(1 + k / 1000 * math.expm1(-2) for k in range(1, 31))
    for measure, truth in {
        "reach(down, 3, from=2)": 1 - working * math.exp(-0.465),
        "peak(down, 2)": 1 - working,
    }.items():
        found = evaluate(text, measure)
        assert "decomposition" in found.route
        assert_holds(found, truth)


def test_a_reward_on_entering_in_a_late_window_goes_through_independent_parts():
    body = "state U, D\nU -> D rate index / 100\nD -> U rate 1\nreward c = 2 on entering(D)"
    truth = sum(2 * k / (100 + k) for k in range(1, 21))
    assert_holds(evaluate(f"component p[20] {{\n{body}\n}}", "total(c, 1e6, from=1e6 - 1)"), truth)
