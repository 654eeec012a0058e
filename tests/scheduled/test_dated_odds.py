"""`time` in a weight or a probability, and windows in simulation."""

import math

import pytest
from checks import assert_holds, evaluate, fault

FORK = "state Ok, Fault, Safe, Unsafe\n"


def agrees(found, truth):
    return abs(found.value - truth) < 2 * found.error < 0.1 * truth


@pytest.mark.parametrize(
    ("text", "measure", "truth"),
    [
        (
            "Ok -> Fault rate 1\nFault -> Unsafe immediately weight time\nFault -> Safe immediately weight 2 - time",
            "prob(Unsafe, 1)",
            0.5 - math.exp(-1),
        ),
        (
            "initial Fault\nFault -> Unsafe immediately weight 1 + time\nFault -> Safe immediately",
            "prob(Unsafe, 1)",
            0.5,
        ),
        ("clock c every 1\nOk -> Unsafe on c prob time / 4", "prob(Unsafe, 2.5)", 1 - 0.75 * 0.5),
        ("clock c every 2\nOk -> Unsafe on c prob 1 / time", "prob(Unsafe, 5)", 1 - 0.5 * 0.75),
        ("clock c every 1\nhit: on c prob min(1, time / 4)", "total(hit, 5)", 3.5),
        ("clock c ~ exponential(rate=2)\nhit: on c prob time / 4", "frequency(hit, 3)", 1.5),
        ("clock c ~ exponential(rate=2)\nOk -> Unsafe on c prob min(1, time)", "time_to(Unsafe)", 0.930763853398148),
        ("clock c ~ erlang(k=2, rate=1)\nOk -> Unsafe on c prob (time < 1)", "prob(Unsafe, 3)", 1 - 2 / math.e),
    ],
)
def test_odds_are_read_at_the_firing(text, measure, truth):
    assert_holds(evaluate(FORK + text, measure), truth, 1e-6)
    assert agrees(evaluate(FORK + text, measure, method="simulation", seed=1, tolerance=0.04), truth)


def test_weights_that_are_all_zero():
    text = FORK + "Ok -> Fault rate 1\nFault -> Safe immediately weight time > 5\nmeasure p = prob(Safe, 9)"
    assert "every weight is 0 in state Fault" in fault(text).message


def test_probabilities_that_come_to_add_up_to_more_than_one():
    text = (
        FORK + "clock c every 1\nOk -> Safe on c prob 0.5\nOk -> Unsafe on c prob time / 4\nmeasure p = prob(Safe, 9)"
    )
    assert "add up to 1.25" in fault(text).message


@pytest.mark.parametrize(
    ("window", "area"),
    [
        ("max(0, (time - 499.99) * (500.01 - time)) * 7.5e5", 1),
        ("100 * (normal_cdf(time, mean=500, sd=1e-3) - normal_cdf(time, mean=500.01, sd=1e-3))", 1),
        ("100 * exp(-((time - 500) / 0.01)^2)", math.sqrt(math.pi)),
        ("1e3 * (cdf(gamma(mean=500, sd=0.01), time) - cdf(gamma(mean=500.001, sd=0.01), time))", 1),
    ],
)
@pytest.mark.parametrize("form", ["rate {}", "after hazard(time => {})"])
def test_simulation_sees_a_narrow_window(window, area, form):
    text = f"state Up, Down\nUp -> Down {form.format(f'max(0, {window})')}\ndown when Down"
    assert agrees(
        evaluate(text, "unreliability(8760)", method="simulation", seed=1, tolerance=0.04), -math.expm1(-area)
    )
