"""Models too large to list. The truths are product forms, or the same model solved whole or with its copies counted."""

import math
import random
import warnings

import mpmath as mp
import pytest
from checks import assert_holds

import reliadsl

pytestmark = pytest.mark.filterwarnings("error::reliadsl.ModelWarning")


def parts(count, rate, repair="rate 1 / count(part.Down)", more="", apart=True):
    return (
        f"component part[{count}] {{\nstate Up, Down\nUp -> Down rate {rate}{' + 0 * index' * apart}\n"
        f"Down -> Up {repair}\n}}\ndown when count(part.Down) >= 2\n{more}"
    )


def truncated(text, measure, states=20_000, **options):
    found = reliadsl.parse(text, limits=reliadsl.Limits(states=states)).evaluate(measure, **options)
    assert "truncation" in found.route
    return found


def assert_agrees(found, whole, tolerance=1e-6):
    assert abs(found.value - whole.value) <= found.error + whole.error
    assert found.error <= tolerance * abs(whole.value)


def test_a_shared_fitter_has_a_product_form():
    loads = [mp.mpf(1e-6) * k for k in range(1, 25)]
    sums = [mp.mpf(1)] + [mp.mpf(0)] * 24
    for load in loads:
        sums = [sums[0], *(sums[k] + load * sums[k - 1] for k in range(1, 25))]
    weights = [math.factorial(k) * each for k, each in enumerate(sums)]
    found = truncated(parts(24, "1e-6 * index"), "unavailability()")
    assert_holds(found, mp.fsum(weights[2:]) / mp.fsum(weights), 1e-6)
    assert found.error_kind == "estimate"


@pytest.mark.parametrize(
    ("measure", "kind"),
    [
        ("unavailability(30)", "bound"),
        ("total(down, 30)", "bound"),
        ("total(down, discount=0.1)", "bound"),
        ("reach(part[1].Down and part[2].Down, 50)", "bound"),
        ("mean(count(part.Down), 30)", "estimate"),
        ("failure_frequency()", "estimate"),
        ("time_to(part[1].Down and part[2].Down)", "estimate"),
    ],
)
def test_against_counted_copies(measure, kind):
    found = truncated(parts(20, 1e-6), measure)
    assert_agrees(found, reliadsl.parse(parts(20, 1e-6, apart=False)).evaluate(measure))
    assert found.error_kind == kind


def test_under_a_calendar():
    def tested(apart):
        return parts(
            18, 1e-7, "on test when count(part.Down) < 9", "clock test every 100\nclock reset every 400", apart
        ).replace("}", "Down -> Up on reset\n}", 1)

    found = truncated(tested(True), "average(down, 1000)")
    assert found.method == "calendar"
    assert_agrees(found, reliadsl.parse(tested(False)).evaluate("average(down, 1000)"))


@pytest.mark.parametrize(("method", "tolerance"), [("supplementary", 1e-6), ("phase-type", 1e-4)])
def test_with_a_general_repair(method, tolerance):
    def repaired(apart):
        return parts(21, 1e-7, "on repair", "clock repair ~ gamma(shape=2.5, mean=2)", apart)

    found = truncated(repaired(True), "unavailability()", 200_000, method=method)
    assert_agrees(found, reliadsl.parse(repaired(False)).evaluate("unavailability()"), tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_the_error_holds_where_the_limit_ends_the_search(seed):
    r = random.Random(seed)
    text = parts(
        15,
        f"{10 ** r.uniform(-6, -4)} * index * (1 + {r.choice([0, 3])} * count(part.Down))",
        f"rate {r.choice(['1', '1 / index', '0.2 / count(part.Down)'])}",
        f"clock storm ~ exponential(rate={10 ** r.uniform(-9, -6)})",
    ).replace("}", "Up -> Down on storm prob 0.5 when index < 4\n}", 1)
    for measure in ("unavailability()", "unavailability(20)", "mean(count(part.Down))"):
        whole = reliadsl.parse(text).evaluate(measure)
        limited = reliadsl.parse(text, limits=reliadsl.Limits(states=r.choice([1000, 4000])))
        with warnings.catch_warnings(action="ignore"):
            found = limited.evaluate(measure, method="markov")
        assert abs(found.value - whole.value) <= found.error + whole.error


def test_a_trap_beyond_the_likely_states_is_not_passed_over():
    text = parts(24, 1e-7, "rate 1 when count(part.Down) < 7").replace(
        "rate 1e-07 + 0 * index", "rate 1e-7 + 0 * index when count(part.Down) < 7"
    )
    with pytest.raises(reliadsl.ModelError, match="limit"):
        truncated(text, "unavailability()", method="markov")


def test_a_model_whose_states_are_all_likely_is_left_to_simulation():
    with pytest.warns(reliadsl.ModelWarning, match="simulating"):
        found = reliadsl.parse(parts(20, 0.05), limits=reliadsl.Limits(states=3000)).evaluate(
            "prob(part[1].Down, 5)", seed=1, tolerance=0.1
        )
    assert found.route == ("simulation",)


@pytest.mark.parametrize("disaster", ["when count(part.Down) >= 4", "on entering(count(part.Down) >= 4)"])
def test_the_cost_of_a_disaster_beyond_the_likely_states(disaster):
    cost = f"reward cost = count(part.Down)\nreward cost = 1e12 {disaster}"
    whole = reliadsl.parse(parts(18, 1e-6, more=cost, apart=False)).evaluate("mean(cost)")
    with warnings.catch_warnings(action="ignore"):
        assert_agrees(truncated(parts(18, 1e-6, more=cost), "mean(cost)"), whole, 1e-5)


def test_the_states_after_a_window_opens_are_likely():
    measure = "reach(down, 100, from=90)"
    assert_agrees(truncated(parts(18, 1e-6), measure), reliadsl.parse(parts(18, 1e-6, apart=False)).evaluate(measure))
