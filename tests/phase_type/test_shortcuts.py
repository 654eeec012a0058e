"""What needs no phases: clocks that run once from the start, the phases of a mission, and what follows a stop."""

import math

import numpy as np
import pytest
from checks import assert_holds, evaluate
from scipy import stats
from scipy.linalg import expm

import reliadsl
from reliadsl.distributions.parametric import Lognormal
from reliadsl.ir.expr import Expr, substitute
from reliadsl.ir.law_values import AgeFunction
from reliadsl.reductions.hazards import _hazard


def copies(count, *lines):
    return f"component u[{count}] {{\n" + "\n".join(lines) + "\n}\n"


def wearing(count, law, guard=""):
    return copies(count, "state Ok, Bad", f"Ok -> Bad after {law} {guard}")


@pytest.mark.parametrize(
    ("law", "time", "chance"),
    [
        ("weibull(shape=2, scale=100)", 1, -math.expm1(-1e-4)),
        ("gompertz(shape=0.01, rate=0.1)", 20, -math.expm1(-0.01 * math.expm1(2))),
    ],
)
def test_parts_that_wear_out_and_are_not_replaced(law, time, chance):
    found = evaluate(wearing(8, law) + "down when count(u.Bad) >= 2", f"unreliability({time})")
    assert_holds(found, stats.binom.sf(1, 8, chance), 1e-6)


def test_the_lognormal_hazard_holds_from_underflow_to_the_far_tail():
    ages, law = np.array([5e-324, 0.5, 1, 10, 25, 1e6]), stats.lognorm(0.1)
    found = AgeFunction(substitute(_hazard(Lognormal(0.0, 0.1)), Expr("time"), Expr("age")))(ages)
    np.testing.assert_allclose(found, [0, *np.exp(law.logpdf(ages[1:]) - law.logsf(ages[1:]))], rtol=1e-10)


def test_the_mean_life_of_many_parts_in_series():
    found = evaluate(wearing(30, "weibull(shape=2, scale=100)") + "down when any(u.Bad)", "mttf()")
    assert_holds(found, 100 / math.sqrt(30) * math.gamma(1.5), 1e-6)


def test_a_spare_that_starts_late_is_not_as_old_as_the_time():
    life = "after weibull(shape=2, mean=10)"
    assert_holds(evaluate(f"state A, B, C\nA -> B {life}\nB -> C {life}", "time_to(C)", method="phase-type"), 20, 1e-4)
    text = wearing(2, "weibull(shape=2, mean=10)", "when Go") + "state Wait, Go\nWait -> Go rate 1"
    assert_holds(evaluate(text, "time_to(any(u.Bad))"), 1 + 10 / math.sqrt(2), 1e-4)


MISSION = "state P1, P2, Done\nP1 -> P2 after 100\nP2 -> Done after 50\n"


@pytest.mark.parametrize("measure", ["reliability(150)", "reach(Done, avoiding=down)"])
def test_a_phased_mission_of_wearing_parts(measure):
    text = MISSION + wearing(2, "weibull(shape=2, scale=500)", "when not Done")
    first, both = math.exp(-0.04), math.exp(-0.09)
    found = evaluate(text + "down when (P1 and any(u.Bad)) or all(u.Bad)", measure)
    assert_holds(found, first**2 - (first - both) ** 2, 1e-6)


def test_the_end_of_a_mission_with_repairs():
    text = MISSION + "var n: 0..2\nrate (if P1 then 0.01 else 0.02) when n < 2 and not Done do n += 1\n"
    text += "after erlang(k=2, rate=1) when n > 0 do n -= 1\ndown when n == 2"
    first, second = (np.array([[-r, r, 0], [0, -r - 1, 1], [1, 0, -r - 1]]) for r in (0.01, 0.02))
    assert_holds(evaluate(text, "reliability(150)"), (expm(100 * first) @ expm(50 * second))[0].sum())


@pytest.mark.parametrize("failing", ["Ok -> Bad rate 1e-3", "Ok -> New rate 1e-3\nNew -> Bad immediately"])
def test_repairs_that_overlap_only_after_the_failure_need_no_phases(failing):
    states = "state Ok, Bad, New" if "New" in failing else "state Ok, Bad"
    text = copies(30, states, failing, "Bad -> Ok after 2") + "down when count(u.Bad) >= 2"
    lost = -math.expm1(-0.058)
    found = evaluate(text + " or any(u.New)" * ("New" in failing), "mttf()", method="phase-type")
    assert_holds(found, (1 / 0.03 + lost / 0.029) / lost, 1e-4)


def test_low_orders_serve_a_long_run_that_depends_on_the_means_alone():
    text = copies(9, "state Ok, Bad", "Ok -> Bad rate 1e-5", "Bad -> Ok after 24") + "down when count(u.Bad) >= 3"
    assert_holds(evaluate(text, "unavailability()"), stats.binom.sf(2, 9, 24 / 100_024), 1e-4)


def test_a_forced_method_expands_every_clock():
    model = reliadsl.parse(wearing(2, "weibull(shape=2, scale=1)"))
    assert model.evaluate("time_to(any(u.Bad))", method="phase-type").error > 1e-8
