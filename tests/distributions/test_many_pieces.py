"""Laws with many pieces, at a time."""

import math
import random

import pytest
from checks import assert_holds, evaluate, fault


def life(law):
    return f"param D = {law}\nstate Up, Down\nUp -> Down after D\ndown when Down\n"


def daily(rate):
    return f"hazard(x => if x % 24 < 8 then {rate} else 0)"


def test_a_daily_hazard_late_in_life():
    assert_holds(evaluate(life(daily(0.01)) + "Up -> Down rate 1e-4", "reliability(2404)"), math.exp(-8.2804), 1e-6)


def test_a_thousand_observed_times():
    source = random.Random(1)
    times = [source.weibullvariate(1000, 2) for _ in range(1000)]
    assert_holds(evaluate(life(f"empirical({times})"), "unreliability(900)"), sum(t <= 900 for t in times) / 1000, 1e-6)


def test_only_the_pieces_up_to_the_horizon_count():
    text = life(daily(1e-6))
    assert_holds(evaluate(text, "unreliability(48)"), -math.expm1(-16e-6), 1e-6)
    assert_holds(evaluate(text, "cdf(D, 4800) - unreliability(48)"), math.exp(-16e-6) - math.exp(-16e-4), 1e-6)
    assert "10,000 pieces" in fault(text + "measure m = mttf()").message
    assert "10,000 pieces" in fault(text + "measure m = mean(D)").message


def test_simulation_too_stops_at_the_horizon():
    text = life("hazard(x => if x < 10 then 0.1 else 1e-9 * (x % 1))")
    found = evaluate(text, "unreliability(48)", method="simulation", seed=1)
    assert abs(found.value + math.expm1(-1)) < 2 * found.error < 0.02


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        (daily(0.01), math.exp(-0.18)),
        ("20 + 2 * loglogistic(shape=2, scale=30)", 0.8),
        ("min(weibull(shape=2, scale=100), exponential(mean=100))", math.exp(-0.75)),
    ],
)
def test_the_hazards_of_unrepaired_parts_become_rates(law, survival):
    text = f"component u[20] {{\n  state Ok, Bad\n  Ok -> Bad after {law}\n}}\n"
    text += "state Calm, Alarm\nCalm -> Alarm rate 0 * count(u.Bad) + 1e-9 * any(u.Bad)\n"
    found = evaluate(text, "mean(count(u.Ok) + 0 * Alarm, 50)")
    assert "hazards" in found.route
    assert_holds(found, 20 * survival, 1e-6)
