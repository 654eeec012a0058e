"""Arithmetic on distributions, mixtures, densities and the laws between two ages, against their definitions."""

import math
import pickle

import mpmath as mp
import pytest
from checks import assert_holds, evaluate, fault

import reliadsl


def law_of(text):
    return reliadsl.parse(f"param D = {text}\nstate A, B\nA -> B after D").parameters["D"]


def near(expected, rel=1e-11):
    return pytest.approx(float(expected), rel=rel, abs=0)


def weibull(x, shape=2, scale=3):
    return mp.exp(-((max(x, 0) / mp.mpf(scale)) ** shape))


def gamma(x, shape):
    return mp.gammainc(shape, max(x, 0), regularized=True)


def triangle(x):
    return 1 if x < 1 else 1 - (x - 1) ** 2 / 5 if x < 2 else max(6 - x, 0) ** 2 / 20


def evened(integral, x, low, high):
    """The survival after adding a uniform time, from the integral of the survival from an age on."""
    after = lambda y: integral(max(y, 0)) + max(-y, 0)  # noqa: E731
    return (after(x - high) - after(x - low)) / (high - low)


W, E = "weibull(shape=2, scale=3)", "exponential(rate=1)"
CASES = {
    f"{W} * 2 / 5": (lambda x: weibull(x * 2.5), []),
    f"4 + {W} - 1": (lambda x: weibull(x - 3), [3]),
    "(1 + weibull(shape=0.5, scale=3)) * 2": (lambda x: weibull(x / 2 - 1, 0.5), [2]),
    "triangular(1, 2, 6)": (triangle, [1, 2, 6]),
    "triangular(0, 0, 2)": (lambda x: max(1 - x / 2, 0) ** 2, [2]),
    "triangular(0, 2, 2)": (lambda x: max(1 - x * x / 4, 0), [2]),
    "10 * beta(a=2, b=3)": (lambda x: mp.betainc(2, 3, min(x / 10, 1), 1, regularized=True), [10]),
    f"mixture(probs=[0.25, 0.75], laws=[2, {W}])": (lambda x: (x < 2) / 4 + 0.75 * weibull(x), [2]),
    f"min({W}, {E}, 4)": (lambda x: weibull(x) * mp.exp(-x) * (x < 4), [4]),
    f"max({W}, {E})": (lambda x: 1 - (1 - weibull(x)) * (1 - mp.exp(-x)), []),
    f"max({W}, empirical([1, 2]))": (lambda x: 1 - (1 - weibull(x)) * ((x >= 1) + (x >= 2)) / 2, [1, 2]),
    f"{E} + exponential(rate=2)": (lambda x: 2 * mp.exp(-x) - mp.exp(-2 * x), []),
    f"{E} + gamma(shape=2.5, rate=1)": (lambda x: gamma(x, 3.5), []),
    f"{W} + empirical([0, 5])": (lambda x: (weibull(x) + weibull(x - 5)) / 2, [5]),
    "weibull(shape=1, scale=1) + density(x => exp(-x) / sqrt(x) / gamma_function(0.5))": (lambda x: gamma(x, 1.5), []),
    f"{W} + uniform(1, 3)": (
        lambda x: evened(lambda y: 1.5 * mp.sqrt(mp.pi) * mp.erfc(y / mp.mpf(3)), x, 1, 3),
        [1, 3],
    ),
    f"min({E}, 2) + uniform(0, 1)": (lambda x: evened(lambda y: max(mp.exp(-y) - mp.exp(-2), 0), x, 0, 1), [1, 2, 3]),
    "uniform(0, 1) + uniform(0, 1)": (lambda x: 1 - x * x / 2 if x < 1 else max(2 - x, 0) ** 2 / 2, [1, 2]),
    "density(x => x^9 * exp(-x) / 362880)": (lambda x: gamma(x, 10), []),
    "density(x => if x > 1 and x < 3 then (x - 1) / 2 else 0)": (
        lambda x: 1 - (min(max(x, 1), 3) - 1) ** 2 / 4,
        [1, 3],
    ),
    "density(x => 4 / (1 + x)^5)": (lambda x: (1 + x) ** -4, []),
}


@pytest.mark.parametrize("text", CASES)
def test_against_the_definition(text):
    law, (survival, corners) = law_of(text), CASES[text]
    assert law.breakpoints == tuple(corners)
    with mp.workdps(40):
        for level in 1e-4, 0.1, 0.4:
            early, late = (mp.mpf(float(age)) for age in (law.quantile(level), law.inverse_survival(level**3)))
            assert law.cdf(float(early)) == near(1 - survival(early), 1e-10)
            assert law.survival(float(late)) == pytest.approx(
                float(survival(late)), rel=1e-9, abs=4e-16 * float(late * law.density(float(late)))
            )
            if float(early) not in corners:
                assert law.cdf(float(early)) == near(level, 1e-7)
                assert law.density(float(early)) == near(-mp.diff(survival, early, h=mp.mpf(10) ** -18), 1e-9)
        atoms = [(age, survival(age - mp.mpf(10) ** -30) - survival(mp.mpf(age))) for age in corners]
        assert list(law.atoms) == [(age, near(mass)) for age, mass in atoms if mass > 1e-12]
    points, middle = [0, *corners, 20, mp.inf], float(law.quantile(0.6))
    assert law.mean == near(mp.quad(survival, points))
    assert law.moment(2) == near(mp.quad(lambda x: 2 * x * survival(x), points), 1e-9)
    assert law.integrated_survival(0, middle) == near(mp.quad(survival, [x for x in points if x < middle] + [middle]))
    assert law.integrated_survival(0, middle) + law.integrated_survival(middle, math.inf) == near(law.mean)
    assert pickle.loads(pickle.dumps(law)) == law == law_of(str(law))


def test_a_sum_keeps_the_digits_of_both_tails():
    law = law_of("gamma(shape=2.5, rate=1) + density(x => x^2 * exp(-x) / 2)")
    assert law.cdf(1e-7) == near(mp.gammainc(5.5, 0, 1e-7, regularized=True), 1e-9)
    assert law.survival(100) == near(gamma(100, 5.5), 1e-9)


def test_a_narrow_part_of_a_sum_is_seen():
    law = law_of(f"{E} + gamma(shape=1e8, rate=1e6)")
    assert law.survival(103) == near(math.exp(-103 - 1e8 * math.log1p(-1e-6)), 1e-9)


def test_a_jump_stays_on_its_side_in_spite_of_rounding():
    law = law_of(f"0.1 + min({E}, 0.2) * 3")
    ((age, mass),) = law.atoms
    assert (law.survival(age), law.survival(math.nextafter(age, 0))) == (0, near(mass))


def test_a_time_that_may_never_come():
    law = law_of(f"mixture(probs=[0.9, 0.1], laws=[{W}, inf]) + {E}")
    assert (law.defect, law.mean) == (near(0.1), math.inf)
    assert law_of(f"min(hazard(x => exp(-x)), {E})").mean == near(-math.expm1(-1))


def test_scaled_exponentials_stay_markov():
    text = f"var n: 1..3\nafter min({E}, {E} * 2) / n when n < 3 do n += 1"
    found = evaluate(text, "time_to(n == 3)")
    assert found.method == "markov"
    assert_holds(found, 1)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_mean_and_quantile_may_depend_on_the_state(method):
    text = f"param X = {W}\nvar n: 1..3\nafter quantile(X * n, 0.5) + mean(X / n) when n < 3 do n += 1"
    found = evaluate(text, "time_to(n == 3)", method=method)
    assert found.value == near(9 * math.sqrt(math.log(2)) + 2.25 * math.sqrt(math.pi))


def test_mean_and_quantile_as_measures_and_parameters():
    text = f"param X = 2 + {W}\nparam m = mean(X)\nstate A, B\nA -> B rate 1 / m"
    assert_holds(evaluate(text, "time_to(B) - mean(X) + quantile(X, 0.9)"), 2 + 3 * math.sqrt(math.log(10)))
    assert_holds(evaluate(text, "mean(B)"), 1)


def test_an_uncertain_coverage():
    text = "param c = 0.9 ~ 0.5 + beta(a=2, b=3) / 2\nstate A, B\nA -> B rate 1 / c\nmeasure m = time_to(B)"
    (spread,) = reliadsl.parse(text).uncertainty(samples=64, seed=1).spreads
    assert spread.mean == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"5 - {E}", "cannot be subtracted"),
        (f"{E} - 5", "0 or more"),
        (f"{E} * {E}", "only be multiplied or divided by a number"),
        (f"1 / {E}", "only be multiplied or divided by a number"),
        (f"{E} % 2", "only be multiplied or divided by a number"),
        (f"{W} * -2", "not negative"),
        (f"{W} / 0", "must be positive"),
        (f"{W} * 1e300", "too extreme"),
        ("weibull(shape=2, scale=1, location=3)", "`3 + weibull(...)`"),
        ("pareto(shape=2, scale=1)", "survival(x => ...)"),
        ("frechet(shape=2, scale=1)", "survival(x => ...)"),
        ("triangular(1, 7, 6)", "from `low` to `high`"),
        ("beta(a=0, b=1)", "must be positive"),
        (f"mixture(probs=[0.5, 0.4], laws=[1, {E}])", "add up to 1"),
        (f"mixture(probs=[0.5, 0.5], laws=[{E}])", "one distribution for each"),
        ("density(x => exp(-2 * x))", "is 0.5, not 1"),
        ("density(x => 1)", "is inf, not 1"),
        ("density(x => 2 - 2 * x)", "negative"),
        (f"quantile({E}, 95)", "from 0 to 1"),
        ("quantile(B, 0.5)", "time_to(c, quantile=p)"),
    ],
)
def test_errors(text, words):
    found = fault(f"state A, B\nA -> B after {text}\nmeasure m = time_to(B)")
    assert words in f"{found.message} {found.hint}"
    assert found.place.line == 2
