"""The special functions that an error relies on, over their whole range, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from checks import assert_holds, evaluate

from reliadsl.compiler.firing import _binomial_probability
from reliadsl.distributions import make, normal_cdf

LEVELS = [1e-250, 1e-30, 3e-7, 1e-3, 0.45]


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(45):
        yield


def gamma_tails(shape, x):
    """For a large shape mpmath's series gives up, and the nearer tail is integrated."""
    k, x = mp.mpf(shape), mp.mpf(x)
    if shape < 3000:
        return mp.gammainc(k, 0, x, regularized=True), mp.gammainc(k, x, mp.inf, regularized=True)
    side, width = mp.sign(x - k), x / (abs(k - x) + mp.sqrt(x))
    tail = mp.exp((k - 1) * mp.log(x) - x - mp.loggamma(k)) * mp.quad(
        lambda y: mp.exp((k - 1) * mp.log1p(side * y / x) - side * y),
        [0, 6 * width, 60 * width],
        method="gauss-legendre",
    )
    return (1 - tail, tail) if side > 0 else (tail, 1 - tail)


def assert_tails_hold(law, tails, levels=LEVELS):
    for level in levels:
        for side, (age, function) in enumerate(
            [(float(law.quantile(level)), law.cdf), (float(law.inverse_survival(level)), law.survival)]
        ):
            if 1e-300 < age < min(1e300, law.support[1] * (1 - 1e-9)):
                truth = tails(age)[side]
                allowed = (law.survival_error if side else law.cdf_error)(age)
                assert abs(float(function(age)) - truth) <= allowed, (level, side)
                assert abs(level - truth) <= 3 * allowed, (level, side)
                assert allowed < 2e-7 * level


@pytest.mark.parametrize("shape", [1e-12, 1e-4, 0.3, 3.3, 19, 25, 39.9, 40, 90, 150, 900, 2500, 1e6, 1e8, 1e12])
def test_incomplete_gamma(shape):
    assert_tails_hold(make("gamma", {"shape": shape, "rate": 1}), lambda x: gamma_tails(shape, x))


@pytest.mark.parametrize(("a", "b"), [(1e-3, 1e-3), (0.5, 0.5), (2, 30), (90, 10), (0.5, 1e4), (1e3, 2e3), (3, 1e7)])
def test_incomplete_beta(a, b):
    def tails(x):
        with mp.workdps(100):
            below = mp.betainc(a, b, 0, x, regularized=True)
            return below, 1 - below

    assert_tails_hold(make("beta", {"a": a, "b": b}), tails, [1e-60, 3e-7, 0.45])


@pytest.mark.parametrize(("mu", "sigma"), [(0, 1), (2, 1e-6), (-3, 12), (30, 0.01)])
def test_lognormal(mu, sigma):
    law = make("lognormal", {"mu": mu, "sigma": sigma})
    assert_tails_hold(law, lambda x: (mp.ncdf((mp.log(x) - mu) / sigma), mp.ncdf((mu - mp.log(x)) / sigma)))


@pytest.mark.parametrize("shape", [0.012, 0.3, 7, 1e5])
def test_weibull_and_its_mean_times(shape):
    law = make("weibull", {"shape": shape, "scale": 3})
    exposure = lambda x: (mp.mpf(x) / 3) ** shape  # noqa: E731
    assert_tails_hold(law, lambda x: (-mp.expm1(-exposure(x)), mp.exp(-exposure(x))))
    assert abs(law.mean - 3 * mp.gamma(1 + 1 / mp.mpf(shape))) <= law.mean_error
    for age in law.quantile([0.3, 0.999]).tolist():
        truth = 3 / mp.mpf(shape) * mp.gammainc(1 / mp.mpf(shape), 0, exposure(age))
        assert law.integrated_survival(0, age) == pytest.approx(float(truth), rel=1e-12, abs=0)


def test_normal():
    for z in -37.0, -20.0, -5.0, -1e-3, 3.0:
        truth = mp.ncdf(z)
        assert abs(normal_cdf(z, 0.0, 1.0) / truth - 1) < 1.1e-16 * (64 - 8 * mp.log(truth))


@pytest.mark.parametrize(("k", "n", "p"), [(0, 501, 1e-9), (20, 1000, 1e-9), (10, 1000, 0.375), (5000, 10**5, 0.0625)])
def test_binomial(k, n, p):
    found = _binomial_probability(np.array([k]), np.array([n]), np.array([p]), np.array([1 - p]))[0]
    assert found == pytest.approx(float(mp.binomial(n, k) * mp.mpf(p) ** k * (1 - mp.mpf(p)) ** (n - k)), rel=2e-13)


def test_a_narrow_gamma_in_a_measure_counts_the_rounding_of_its_arguments():
    found = evaluate("state A, B\nA -> B rate 1", "cdf(gamma(mean=100, sd=0.01), 99.95)")
    assert_holds(found, float(gamma_tails(1e8, 99_950_000)[0]))
