"""The figures of Dong et al., from models/dong_fault_omission.rel."""

import math

import numpy as np
import pytest

import reliadsl
from reliadsl.base.bundled import MODELS

MODEL = reliadsl.load(MODELS / "dong_fault_omission.rel")


def share_of_short_outages(tau):
    """Of the time in exponential repairs of rate 6, the part in those shorter than tau."""
    return 1 - (1 + 6 * tau) * math.exp(-6 * tau)


def test_availability_reliability_and_mttf():
    result = MODEL.solve(scenario="fixed")
    t = result["R_t"].at
    assert result["A"].value == pytest.approx(11 / 13, rel=1e-12)
    assert result["MTTF"].value == pytest.approx(11 / 12, rel=1e-12)
    assert result["R_t"].value == pytest.approx(5 / 6 * np.exp(-t) + np.exp(-3 * t) / 2 - np.exp(-4 * t) / 3, rel=1e-11)


@pytest.mark.parametrize(("scenario", "printed"), [("fixed", 0.9805), ("random", 0.9325)])
def test_availability_with_omission_is_printed_as_a_sum_with_a_rounded_term(scenario, printed):
    assert MODEL.evaluate("0.846 + A_seen - A", scenario=scenario).value == pytest.approx(printed, abs=5e-5)


def test_availability_with_omission_exactly():
    fixed, random = (MODEL.evaluate("A_seen", scenario=name).value for name in ("fixed", "random"))
    assert fixed == pytest.approx(11 / 13 + 2 / 13 * share_of_short_outages(0.6), rel=1e-10)
    assert random == pytest.approx(11 / 13 + 2 / 13 * (6 / 8) ** 2, rel=1e-10)


def test_lifetimes_and_costs():
    runs = MODEL.solve(scenario="default", sweep="τ in 0..0.6 step 0.2", only=["lifetime", "cost"]).runs
    rounding = 360 * (11 / 13 - 0.846)
    lifetimes = [run.measures["lifetime"].value - rounding for run in runs]
    assert lifetimes == pytest.approx([304.56, 323.24, 342.87, 352.98], abs=0.01)
    assert [run.measures["cost"].value for run in runs[1:]] == pytest.approx([94.92, 94.947, 94.976], abs=1e-3)


def test_the_best_threshold():
    (run,) = MODEL.solve(scenario="default", only=["lifetime", "cost"]).runs
    assert run.parameters["τ"] == pytest.approx(0.1667954, abs=5e-8)
    assert run.measures["lifetime"].value == pytest.approx(math.log(100 / 60) / 16e-4, rel=1e-8)
    assert run.measures["cost"].value == pytest.approx(94.919, abs=5e-4)


def test_at_demand_70_only_outages_straight_from_an_up_state_are_omitted():
    # Full and Reduced have 3/13 and 1/13 of the time, and cause 5 of every 12 failures.
    expected = 4 / 13 + 2 / 13 * 5 / 12 * share_of_short_outages(0.6)
    assert MODEL.evaluate("A_seen", scenario="high_demand").value == pytest.approx(expected, rel=1e-10)


def test_where_the_print_differs():
    poles = np.sort(np.linalg.eigvals(MODEL.compile().generator.toarray()).real)[:3]
    assert poles == pytest.approx([-6, -4 - 3**0.5, -4 + 3**0.5])
    assert MODEL.evaluate("availability(0.1)").value == pytest.approx(0.92492, abs=5e-6)
