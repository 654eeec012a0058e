"""Distributions given by `hazard(x => ...)` and `survival(x => ...)`."""

import math
import pickle

import numpy as np
import pytest

import reliadsl
from reliadsl.distributions import make


def law_of(text):
    return reliadsl.parse(f"param D = {text}\nstate A, B\nA -> B after D").parameters["D"]


def near(expected, rel=1e-12):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("shape", [0.1, 0.5, 1, 3, 40])
@pytest.mark.parametrize("scale", [1e-7, 1, 1e9])
def test_weibull_written_both_ways(shape, scale):
    exact = make("weibull", {"shape": shape, "scale": scale})
    hazard = law_of(f"hazard(x => {shape} / {scale} * (x / {scale})^({shape} - 1))")
    survival = law_of(f"survival(x => exp(-(x / {scale})^{shape}))")
    early, late = exact.quantile([1e-12, 1e-3, 0.5]), exact.inverse_survival([0.5, 1e-3, 1e-9])
    assert hazard.cdf(early) == near(exact.cdf(early))
    assert hazard.quantile(1e-3) == near(early[1], 1e-11)
    for law in hazard, survival:
        assert law.survival(late) == near(exact.survival(late))
        assert law.density(late[:2]) == near(exact.density(late[:2]), 1e-9)
        assert law.mean == near(exact.mean)
        assert law.integrated_survival(late[0], late[1]) == near(exact.integrated_survival(late[0], late[1]))
        assert (law.breakpoints, law.defect, law.support) == ((), 0, (0, math.inf))
    assert survival.atoms == hazard.atoms == ()


def test_a_narrow_window_is_not_missed():
    law = law_of("hazard(x => if x > 100 and x <= 100.001 then 500 else 0.01)")
    assert law.breakpoints == (100, 100.001)
    assert law.survival(200) == near(math.exp(-2 - 0.49999), 1e-10)


def test_a_hazard_that_starts_late():
    law = law_of("hazard(x => max(0, x - 5))")
    assert law.support == (5, math.inf)
    assert law.mean == near(5 + math.sqrt(math.pi / 2))
    assert law.cdf(5.001) == near(-math.expm1(-5e-7), 1e-10)


def test_a_periodic_hazard():
    law = law_of("hazard(x => if x % 24 < 8 then 0.01 else 0)")
    assert law.breakpoints[:4] == (8, 24, 32, 48)
    assert law.mean == near(100 + 16 / math.expm1(0.08))


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("hazard(x => 1 / (4 - x))", 2),
        ("hazard(x => 0.5 / (4 - x))", 8 / 3),
        ("hazard(x => if x < 4 then 0.25 else inf)", -4 * math.expm1(-1)),
        ("survival(x => max(0, 1 - x / 4))", 2),
        ("survival(x => 1 - x / 4)", 2),
        ("survival(x => sqrt(1 - x / 4))", 8 / 3),
        ("survival(x => if x <= 4 then 1 else 0)", 4),
    ],
)
def test_finite_support(text, mean):
    law = law_of(text)
    assert (law.support[1], law.breakpoints, law.survival(4)) == (4, (4,), 0)
    assert law.mean == near(mean)


@pytest.mark.parametrize("comparison", ["<", "<="])
def test_jumps_of_a_survival_function_are_atoms(comparison):
    law = law_of(f"survival(x => if x {comparison} 2 then 0.9 * exp(-x) else 0.5 * exp(-x))")
    assert np.array(law.atoms) == near(np.array([[0, 0.1], [2, 0.4 * math.exp(-2)]]))
    assert law.survival(2) == near(0.5 * math.exp(-2))
    assert law.density([1.999, 2.001]) == near([0.9 * math.exp(-1.999), 0.5 * math.exp(-2.001)], 1e-9)
    assert law.mean == near(0.9 - 0.4 * math.exp(-2))


@pytest.mark.parametrize(
    ("text", "defect"),
    [("hazard(x => exp(-x))", math.exp(-1)), ("survival(x => 0.25 + 0.75 / (1 + x))", 0.25), ("hazard(x => 0)", 1)],
)
def test_clocks_that_may_never_expire(text, defect):
    law = law_of(text)
    assert (law.defect, law.mean, law.quantile(0.9)) == (near(defect), math.inf, math.inf)


@pytest.mark.parametrize("power", [0.3, 1, 1.05, 2, 2.5])
@pytest.mark.parametrize("form", ["hazard(x => {} / (1 + x))", "survival(x => (1 + x)^-{})"])
def test_heavy_tails(form, power):
    law = law_of(form.format(power))
    assert law.defect == 0
    assert law.mean == (near(1 / (power - 1), 1e-11) if power > 1 else math.inf)
    assert law.moment(2) == (near(2 / (power - 1) / (power - 2)) if power > 2 else math.inf)


def test_a_mean_that_diverges_as_slowly_as_log_log():
    assert law_of("survival(x => 1 / ((1 + x) * (1 + log(1 + x))))").mean == math.inf


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("hazard(x => x * exp(-x) / ((1 + x) * exp(-x)))", 2),
        ("hazard(x => 2 * exp(-x) * (1 - exp(-x)) / (1 - (1 - exp(-x))^2))", 1.5),
        ("survival(x => 1 - (1 - exp(-x))^2)", 1.5),
        ("survival(x => (1 + x + x^2 / 2) * exp(-x))", 3),
        ("survival(x => 1 - cdf(gamma(shape=2.5, mean=4), x))", 4),
        ("survival(x => 1 / (1 + x^8))", math.pi / 8 / math.sin(math.pi / 8)),
        ("hazard(x => 8 * x^7 / (1 + x^8))", math.pi / 8 / math.sin(math.pi / 8)),
        ("hazard(x => exp(x))", 0.5963473623231941),
    ],
)
def test_formulas_that_break_down_where_it_no_longer_matters(text, mean):
    assert law_of(text).mean == near(mean)


def test_text_and_pickling():
    law = law_of("hazard(x => 2 * x)")
    assert str(law) == "hazard(x => 2 * x)"
    assert pickle.loads(pickle.dumps(law)) == law


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hazard(x => -1)", "negative after age 0"),
        ("hazard(x => 3 - x)", "negative after age 3"),
        ("hazard(x => x - 3)", "negative after age 0"),
        ("hazard(x => if x > 7 and x < 7.0001 then -1 else 1)", "negative after age 7"),
        ("hazard(x => (x - 1)^2 - 0.01)", "negative after age 0.9"),
        ("hazard(x => sqrt(2 - x))", "not a number after age 2"),
        ("hazard(x => 1 / x)", "integral is infinite"),
        ("hazard(x => inf)", "infinite from the start"),
        ("survival(x => 1 - exp(-x))", "rises after age 0"),
        ("survival(x => 1 + x)", "rises after age 0"),
        ("survival(x => if x < 3 then exp(-x) else 0.5)", "rises after age 3"),
        ("survival(x => (1 - x / 10)^2)", "rises after age 10"),
        ("survival(x => 2 * exp(-x))", "starts at 2"),
        ("survival(x => 0)", "0 from the start"),
        ("survival(x => -exp(-x))", "starts at -1"),
        ("survival(x => 0.5 + 0.5 * sqrt(1 - x))", "not a number after age 1"),
    ],
)
def test_impossible_functions(text, words):
    with pytest.raises(reliadsl.ModelError, match=words) as fault:
        law_of(text)
    assert fault.value.diagnostics[0].place.line == 1
