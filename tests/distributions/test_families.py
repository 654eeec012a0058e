"""Every family against its definition in mpmath."""

import math
import pickle
import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest

from reliadsl.distributions import FAMILIES, ImpossibleArguments, fixed, make


def upper_gamma(shape, rate):
    return lambda x: mp.gammainc(shape, rate * x, regularized=True)


def weibull(shape, scale):
    return lambda x: mp.exp(-((x / scale) ** shape))


def lognormal(mu, sigma):
    return lambda x: mp.ncdf((mu - mp.log(x)) / sigma)


GENERATOR = ((-3.0, 2.0, 0.0), (1.0, -4.0, 3.0), (0.5, 0.0, -2.0))
CASES = [
    ("exponential", {"rate": 2}, lambda x: mp.exp(-2 * x)),
    ("exponential", {"mean": 4}, lambda x: mp.exp(-x / 4)),
    ("erlang", {"k": 3, "rate": 2}, upper_gamma(3, 2)),
    ("erlang", {"k": 4, "mean": 8}, upper_gamma(4, 0.5)),
    ("gamma", {"shape": 0.25, "rate": 2}, upper_gamma(0.25, 2)),
    ("gamma", {"shape": 2.5, "scale": 4}, upper_gamma(2.5, 0.25)),
    ("gamma", {"shape": 1.5, "mean": 3}, upper_gamma(1.5, 0.5)),
    ("gamma", {"mean": 16, "sd": 1}, upper_gamma(256, 16)),
    ("weibull", {"shape": 0.5, "scale": 3}, weibull(0.5, 3)),
    ("weibull", {"shape": 12, "mean": 5}, weibull(12, 5 / math.gamma(13 / 12))),
    ("weibull", {"mean": 2, "sd": math.sqrt(20)}, weibull(0.5, 1)),
    ("lognormal", {"mu": -1, "sigma": 2}, lognormal(-1, 2)),
    ("lognormal", {"mean": 10, "sd": 5}, lognormal(math.log(10 / math.sqrt(1.25)), math.sqrt(math.log(1.25)))),
    ("lognormal", {"median": 2, "error_factor": 3}, lognormal(mp.log(2), mp.log(3) / mp.sqrt(2) / mp.erfinv(0.9))),
    ("rayleigh", {"scale": 3}, lambda x: mp.exp(-(x**2) / 18)),
    ("rayleigh", {"mean": 2}, lambda x: mp.exp(-mp.pi * x**2 / 16)),
    ("gompertz", {"shape": 0.01, "rate": 3}, lambda x: mp.exp(-0.01 * mp.expm1(3 * x))),
    ("loglogistic", {"shape": 4, "scale": 3}, lambda x: 1 / (1 + (x / 3) ** 4)),
    ("hyperexponential", {"probs": (0.75, 0.25), "rates": (1e6, 1)}, lambda x: (3 * mp.exp(-1e6 * x) + mp.exp(-x)) / 4),
    (
        "phase_type",
        {"initial": (0, 1, 0), "generator": GENERATOR},
        lambda x: sum(mp.expm(mp.matrix(GENERATOR) * x)[1, :]),
    ),
]
each_case = pytest.mark.parametrize(("family", "arguments", "survival"), CASES, ids=[f"{f}{[*a]}" for f, a, _ in CASES])


def near(expected, rel=1e-11):
    return pytest.approx(float(expected), rel=rel, abs=0)


def test_every_form_of_every_continuous_family_has_a_case():
    tested_apart = {"deterministic", "uniform", "empirical", "hazard", "survival", "density", "mixture"}
    tested_apart |= {"triangular", "beta"}
    forms = {(name, form) for name, family in FAMILIES.items() if name not in tested_apart for form in family.forms}
    assert forms == {(family, tuple(arguments)) for family, arguments, _ in CASES}


@each_case
def test_both_tails_keep_their_digits(family, arguments, survival):
    law = make(family, arguments)
    with mp.workdps(70):
        for level in 1e-30, 1e-6, 0.4:
            early, late = float(law.quantile(level)), float(law.inverse_survival(level))
            assert level == near(1 - survival(mp.mpf(early)))
            assert level == near(survival(mp.mpf(late)))
            assert law.cdf(early) == near(level)
            assert law.survival(late) == near(level)
            for age in early, late:
                assert law.density(age) == near(-mp.diff(survival, mp.mpf(age), h=mp.mpf(age) * 1e-15))


@each_case
def test_moments_and_integrated_survival(family, arguments, survival):
    law = make(family, arguments)
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def integral(low, high, power=0):
        edges = np.geomspace(low, high, 2000)
        ages = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
        return np.diff(edges) @ (ages**power * law.survival(ages)) @ weights / 2

    early, middle, late, last = law.quantile(1e-6), *law.inverse_survival([0.5, 1e-20, 1e-60])
    tiny = 1e-16 * middle
    assert law.mean == near(arguments.get("mean", integral(tiny, last)), 1e-12)
    assert law.moment(2) == near(2 * integral(tiny, last, 1))
    assert law.integrated_survival(0, math.inf) == near(law.mean, 1e-14)
    assert law.integrated_survival(early / 2, early) == near(integral(early / 2, early))
    assert law.integrated_survival(early, middle) == near(integral(early, middle))
    assert law.integrated_survival(late, math.inf) == near(integral(late, last), 1e-10)


@each_case
def test_ends_shapes_and_value_semantics(family, arguments, survival):
    law = make(family, arguments)
    assert law.survival([[-1, 0], [1e300, math.inf]]) == pytest.approx(np.array([[1, 1], [0, 0]]), abs=1e-15)
    assert law.cdf([-1, 0, 1e300, math.inf]).tolist() == [0, 0, 1, 1]
    assert law.density([-1, 1e300, math.inf]).tolist() == [0, 0, 0]
    assert law.quantile([0, 1]).tolist() == [0, math.inf]
    twin = pickle.loads(pickle.dumps(law))
    assert (twin, hash(twin), str(twin)) == (law, hash(law), str(law))
    assert law != fixed(1)


@pytest.mark.parametrize("sd", [1e-6, 1e-3, 0.3, 1, 50])
def test_weibull_from_mean_and_sd(sd):
    shape, scale = make("weibull", {"mean": 1, "sd": sd * (1 + 1e-9)}).parameters
    with mp.workdps(40):
        first, second = (mp.gamma(1 + k / mp.mpf(shape)) for k in (1, 2))
        assert float(scale * first) == near(1)
        assert float(mp.sqrt(second / first**2 - 1)) == near(sd * (1 + 1e-9), 1e-10)


def test_uniform():
    law = make("uniform", {"low": 2, "high": 6})
    assert (str(law), law.mean, law.breakpoints, law.support) == ("uniform(2, 6)", 4, (2, 6), (2, 6))
    assert law.moment(2) == near(52 / 3)
    assert law.survival([1, 3, 7]).tolist() == [1, 0.75, 0]
    assert law.integrated_survival([0, 1, 4], [1, 4, 9]).tolist() == [1, 2.5, 0.5]
    assert make("uniform", {"low": 2, "high": 2}) == fixed(2)


def test_empirical():
    law = make("empirical", {"times": (3, 0, 3, 10, math.inf)})
    assert (law.atoms, law.defect, law.mean) == (((0, 0.2), (3, 0.4), (10, 0.2)), 0.2, math.inf)
    assert law.cdf([0, 2.9, 3, math.inf]).tolist() == [0.2, 0.2, 0.6, 0.8]
    assert law.quantile([0.2, 0.21, 0.6, 0.61, 0.8, 0.81]).tolist() == [0, 3, 3, 10, 10, math.inf]
    assert law.integrated_survival(1, 11) == near(1.6 + 2.8 + 0.2)


def test_delays_of_zero_and_for_ever():
    assert (fixed(0).mean, fixed(0).survival(0), fixed(0).atoms) == (0, 0, ((0, 1),))
    for never in fixed(math.inf), make("exponential", {"rate": 0}), make("exponential", {"mean": math.inf}):
        assert (never.mean, never.defect, never.survival(1e300), never.quantile(0.1)) == (math.inf, 1, 1, math.inf)
        assert never.integrated_survival(1, 3) == 2


def test_exact_phases():
    phases = make("gamma", {"shape": 3, "rate": 2}).exact_phases()
    assert (phases.initial.tolist(), phases.moves, phases.exits.tolist()) == (
        [1, 0, 0],
        ((0, 1, 2), (1, 2, 2)),
        [0, 0, 2],
    )
    assert make("gamma", {"shape": 2.5, "rate": 2}).exact_phases() is None
    assert make("erlang", {"k": 1e12, "rate": 2}).exact_phases() is None


@pytest.mark.parametrize(
    ("family", "arguments", "culprit", "words"),
    [
        ("exponential", {"rate": -1}, "rate", "not negative, but it is -1"),
        ("exponential", {"mean": 0}, "mean", "positive"),
        ("exponential", {"rate": 1, "mean": 1}, None, r"takes \(rate\) or \(mean\)"),
        ("deterministic", {"d": -2}, "d", "negative"),
        ("uniform", {"low": 3, "high": 1}, "high", "at least `low`, 3"),
        ("empirical", {"times": ()}, "times", "list of numbers"),
        ("empirical", {"times": (1, -1)}, "times", "negative"),
        ("erlang", {"k": 2.5, "rate": 1}, "k", "`gamma` takes any shape"),
        ("erlang", {"k": math.inf, "rate": 1}, "k", "whole number"),
        ("gamma", {"mean": 1, "sd": 0}, "sd", "use `deterministic`"),
        ("gamma", {"shape": math.nan, "rate": 1}, "shape", "positive"),
        ("gamma", {"shape": (1,), "rate": 1}, "shape", "a number"),
        ("gamma", {"mean": 1e200, "sd": 1e-200}, None, "too extreme"),
        ("weibull", {"shape": 1e-3, "mean": 1}, None, "too extreme"),
        ("lognormal", {"median": 1, "error_factor": 0.5}, "error_factor", "above 1"),
        ("lognormal", {"mu": 1000, "sigma": 1}, "mu", "logarithm"),
        ("gompertz", {"shape": 1, "rate": 0}, "rate", "positive"),
        ("hyperexponential", {"probs": (0.5, 0.4), "rates": (1, 2)}, "probs", "adds up to 0.9"),
        ("hyperexponential", {"probs": (1,), "rates": (1, 2)}, "rates", "one rate for each"),
        ("phase_type", {"initial": (1, 0), "generator": ((-1,),)}, "generator", "2 by 2"),
        ("phase_type", {"initial": (1, 0), "generator": ((-1, 2), (0, -1))}, "generator", "row 1"),
        ("phase_type", {"initial": (1, 0), "generator": ((-1, 1), (0, 0))}, "generator", "leave the absorbing state"),
    ],
)
def test_impossible_arguments(family, arguments, culprit, words):
    with pytest.raises(ImpossibleArguments, match=words) as fault:
        make(family, arguments)
    assert fault.value.argument == culprit


def test_making_a_distribution_needs_no_scipy():
    script = (
        "import sys; from reliadsl.distributions import make, normal_cdf;"
        "make('weibull', {'mean': 2, 'sd': 1}).survival(normal_cdf(1, 0, 1)); print('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
