"""Liu and Deng's optimum, from models/liu_deng_inspection.rel."""

import pytest

import reliadsl
from reliadsl.base.bundled import MODELS

MODEL = reliadsl.load(MODELS / "liu_deng_inspection.rel")
SURFACE = ["v in [20, 100]", "u in 80..160 step 20"]


def optimum(model, scenario):
    (run,) = model.solve(scenario=scenario, only="C").runs
    return run.parameters["v"], run.measures["C"].value


def test_the_printed_optimum_comes_from_the_misprint():
    v, cost = optimum(MODEL, "as_printed")
    assert (round(v, 4), round(cost)) == (77.3023, 11723)


def test_the_corrected_optimum():
    v, cost = optimum(MODEL, "default")
    assert (round(v, 2), round(cost, 2)) == (147.13, 12044.68)


def test_the_cost_only_falls_with_the_threshold():
    costs = [run.measures["C"].value for run in MODEL.solve(scenario="default", sweep=SURFACE, only="C").runs]
    for along_u in (costs[:5], costs[5:]):
        assert along_u == sorted(along_u)
    assert optimum(MODEL.with_params(u=80), "default") == pytest.approx((129.662978924747, 11998.4688102433), rel=1e-7)


def test_only_the_means_of_the_repair_times_matter():
    other = MODEL.with_params(G="[uniform(0, 50), gamma(shape=3, mean=72), lognormal(mean=30, sd=10)]", V=28)
    assert other.evaluate("C").value == pytest.approx(12109.6126203171, rel=1e-9)


def test_the_second_example_is_far_from_its_printed_cost():
    assert optimum(MODEL, "second_example") == pytest.approx((65.5237, 12100), rel=1e-3)


def test_the_second_example_is_cheapest_at_the_lowest_thresholds():
    text = 'include "liu_deng_inspection.rel"\nminimize C over u1 in [80, 100], u2 in [80, 100], v in [60, 130]'
    (run,) = reliadsl.parse(text, include=MODELS).with_params(q="q2").solve(scenario="default", only="C").runs
    assert [run.parameters[name] for name in ("u1", "u2", "v")] == [80, 80, 130]


def test_the_interruptions_are_in_proportion_to_the_repairs():
    result = MODEL.solve(scenario="second_example")
    repairing = sum(result[f"p_3{cause}"].value for cause in (1, 2, 3))
    assert result["interrupted"].value == pytest.approx(0.04 * repairing, rel=1e-8)
