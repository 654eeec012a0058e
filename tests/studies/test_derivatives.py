"""Derivatives against closed forms, differentiated by mpmath."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from checks import assert_holds

import reliadsl

pytestmark = pytest.mark.filterwarnings("error::reliadsl.ModelWarning")

UNIT = """
param lambda = 0.01
param mu = 0.5
state Up, Down
Up -> Down rate lambda
Down -> Up rate mu
up when Up
"""

POOL = """
param n = 4
param lambda = 1e-5
param mu = 1
var failed: 0..n
rate (n - failed) * lambda when failed < n do failed += 1
rate mu when failed > 0 do failed -= 1
up when failed < n
"""


def exact(function, at, order=1):
    with mp.workdps(120):
        return float(mp.diff(function, mp.mpf(at), order, h=mp.mpf(10) ** -40))


def assert_right(estimate, expected, within=1e-6):
    assert_holds(estimate, expected, within)


def pool_unavailability(lam, mu):
    weights = [mp.ff(4, k) * (lam / mu) ** k for k in range(5)]
    return weights[-1] / sum(weights)


def test_an_availability_that_rounds_to_one_keeps_its_derivative():
    model = reliadsl.parse(POOL)
    expected = exact(lambda mu: pool_unavailability(mp.mpf(1e-5), mu), 1)
    assert_right(model.evaluate("derivative(availability(), mu)"), -expected)
    assert_right(model.evaluate("derivative(1e6 * (1 - availability()) + 5, mu)"), 1e6 * expected)
    assert_right(model.evaluate("derivative(mean(100 + 7 * down), mu)"), 7 * expected)


def test_up_time_and_reliability_near_their_ceiling():
    model = reliadsl.parse(UNIT).with_params({"lambda": 1e-17})
    lam, t = mp.mpf(1e-17), np.array([1.0, 30.0])

    def up_time(mu, t):
        return mu * t / (lam + mu) + lam * (1 - mp.exp(-(lam + mu) * t)) / (lam + mu) ** 2

    expected = np.array([exact(lambda mu, t=t: up_time(mu, t), 0.5) for t in t])
    assert_right(model.evaluate("derivative(total(up, t), mu) for t in [1, 30]"), expected)
    assert_right(model.evaluate("derivative(reliability(t), lambda) for t in [1, 30]"), -t)


def test_a_short_wait_before_a_huge_life():
    model = reliadsl.parse("""
        param start = 2
        state Starting, Running, Failed
        Starting -> Running rate start
        Running -> Failed rate 1e-20
        down when Failed
    """)
    assert_right(model.evaluate("derivative(mttf(), start)"), -0.25)


def test_a_minor_parameter_whose_effect_is_bounded():
    model = reliadsl.parse("""
        param r = 3
        state Start, Rare, Good, Failed
        Start -> Good rate 1
        Start -> Rare rate 1e-18
        Rare -> Good rate r
        Rare -> Failed rate 1
        Good -> Failed rate 1e-9
        down when Failed
    """)
    expected = exact(lambda r: mp.mpf("1e-18") * (1 + r * 10**9) / (r + 1), 3)
    assert_right(model.evaluate("derivative(mttf(), r)"), expected)


@pytest.mark.parametrize("minor", [0, 1e-25, 1e-14])
def test_a_minor_rate_added_to_a_major_one(minor):
    model = reliadsl.parse(UNIT.replace("rate lambda", "rate lambda + minor") + f"param minor = {minor}")
    assert_right(model.evaluate("derivative(mttf(), minor)"), -1 / (0.01 + minor) ** 2)
    assert_right(model.evaluate("derivative(reliability(50), minor)"), -50 * np.exp(-50 * (0.01 + minor)))


@pytest.mark.parametrize("coverage", [0, 0.9, 1 - 1e-9, 1])
def test_at_and_near_the_ends_of_a_valid_range(coverage):
    model = reliadsl.parse(f"""
        param c = {coverage!r}
        state Two, One, Failed
        Two -> One rate 2e-6 * c
        Two -> Failed rate 2e-6 * (1 - c)
        One -> Two rate 1
        One -> Failed rate 1e-6
        down when Failed
    """)
    lam = mp.mpf(1e-6)
    expected = exact(lambda c: (1 + lam + 2 * lam * c) / (2 * lam * (lam + 1 - c)), coverage)
    assert_right(model.evaluate("derivative(mttf(), c)"), expected)


def test_parameters_that_depend_on_it_follow():
    model = reliadsl.parse(UNIT.replace("param mu = 0.5", "param mttr = 2\nparam mu = 1 / mttr"))
    expected = exact(lambda m: 0.01 / (0.01 + 1 / m) / m, 2)
    assert_right(model.evaluate("derivative(mu * unavailability(), mttr)"), expected)
    assert model.with_params(mu=0.5).evaluate("derivative(mu * unavailability(), mttr)").value == 0


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("log(U) + log10(U)", lambda u, mu: mp.log(u) + mp.log10(u)),
        ("sqrt(U) * exp(-mu * U)", lambda u, mu: mp.sqrt(u) * mp.exp(-mu * u)),
        ("U^3 / (mu - U)", lambda u, mu: u**3 / (mu - u)),
        ("U^mu", lambda u, mu: u**mu),
        ("max(U, 0.001) + abs(-mu)", lambda u, mu: u + mu),
        ("if U < 1 then normal_cdf(mu, mean=0, sd=1) else 0", lambda u, mu: mp.ncdf(mu)),
    ],
)
def test_the_chain_rule(text, function):
    model = reliadsl.parse(UNIT + "measure U = unavailability()")
    assert_right(model.evaluate(f"derivative({text}, mu)"), exact(lambda mu: function(0.01 / (0.01 + mu), mu), 0.5))


def test_derivatives_of_derivatives():
    model = reliadsl.parse(UNIT)
    assert_right(model.evaluate("derivative(derivative(mttf(), lambda), lambda)"), 2e6)
    assert_right(model.evaluate("derivative(derivative(availability(), lambda), mu)"), 0.49 / 0.51**3)


def test_a_curve_keeps_its_points_when_their_range_mentions_the_parameter():
    model = reliadsl.parse(UNIT)
    found = model.evaluate("derivative(reliability(t), lambda) for t in [1 / lambda, 100 / lambda]")
    assert_right(found, -found.at * np.exp([-1, -100]))


def test_a_parameter_with_no_effect_gives_zero():
    assert reliadsl.parse(UNIT + "param x = 1\nmeasure y = x").evaluate("derivative(mttf(), x)").value == 0
    assert reliadsl.parse(UNIT).evaluate("derivative(mttf(), mu)")[1:3] == (0, 0)


def test_a_kink_is_reported_with_both_slopes_inside_the_error():
    model = reliadsl.parse(UNIT.replace("rate lambda", "rate max(lambda, 0.01)"))
    with pytest.warns(reliadsl.ModelWarning) as caught:
        found = model.evaluate("derivative(mttf(), lambda)")
    assert any("kink" in str(note.message) for note in caught)
    assert found.value - found.error <= -1e4 and found.value + found.error >= 0


def test_a_jump_in_the_curvature_alone_is_no_kink():
    model = reliadsl.parse(UNIT.replace("rate lambda", "rate lambda + 1e3 * max(lambda - 0.01, 0)^2"))
    assert_right(model.evaluate("derivative(mttf(), lambda)"), -1e4)


def test_a_kink_nearby_is_stepped_under():
    model = reliadsl.parse(UNIT.replace("rate lambda", "rate max(lambda, 0.009999)"))
    assert_right(model.evaluate("derivative(mttf(), lambda)"), -1e4)


@pytest.mark.parametrize(
    ("model", "measure", "words"),
    [
        (POOL, "derivative(mttf(), n)", "whole number"),
        (POOL + "param k = 2", "derivative(prob(failed >= k), k)", "jumps"),
        (UNIT, "derivative(time_to(false), lambda)", "infinite"),
    ],
)
def test_derivatives_that_do_not_exist(model, measure, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        reliadsl.parse(model).evaluate(measure)


@pytest.mark.parametrize("seed", range(5))
def test_random_stiff_chains(seed):
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for i in range(4) for j in range(4) if j == (i + 1) % 4 or (i != j and rng.random() < 0.5)]
    rates = 10.0 ** rng.uniform(-10, 2, len(pairs))
    lines = [f"param r{k} = {float(rates[k])!r}\nS{i} -> S{j} rate r{k}" for k, (i, j) in enumerate(pairs)]
    model = reliadsl.parse("\n".join(["state S0, S1, S2, S3", "down when S3", *lines]))

    def generator(k, value):
        q = mp.zeros(4)
        for position, (i, j) in enumerate(pairs):
            q[i, j] = value if position == k else mp.mpf(float(rates[position]))
            q[i, i] -= q[i, j]
        return q

    def availability(q):
        q[:, 0] = mp.ones(4, 1)
        return 1 - mp.lu_solve(q.T, mp.matrix([1, 0, 0, 0]))[3]

    oracles = {"availability()": availability, "mttf()": lambda q: mp.lu_solve(-q[:3, :3], mp.ones(3, 1))[0]}
    for k, (source, _) in enumerate(pairs):
        for text, oracle in oracles.items():
            if text != "mttf()" or source != 3:
                expected = exact(lambda r, k=k, oracle=oracle: oracle(generator(k, r)), float(rates[k]))
                assert_right(model.evaluate(f"derivative({text}, r{k})"), expected)


STANDBY = """
param lambda = 0.05
param T = 10
state Both, One, Neither
clock repair ~ deterministic(T)
Both -> One rate lambda
One -> Neither rate lambda
One -> Both on repair
Neither -> One on repair
down when Neither
"""


@pytest.mark.parametrize(("method", "within"), [("supplementary", 1e-6), ("phase-type", 1e-2), ("simulation", 0.5)])
def test_every_engine_gives_an_error_that_holds(method, within):
    with warnings.catch_warnings(action="ignore", category=reliadsl.ModelWarning):
        found = reliadsl.parse(STANDBY).evaluate("derivative(mttf(), T)", method=method, seed=1)
    assert found.method == method
    assert_right(found, exact(lambda t: (2 - mp.exp(-0.05 * t)) / (0.05 * (1 - mp.exp(-0.05 * t))), 10), within)


TESTED = """
state Ok, Hidden
clock test every T
Ok -> Hidden rate 1e-6
Hidden -> Ok on test
"""


@pytest.mark.parametrize(("period", "horizon"), [(24, 50_000), (730, 100_000), (0.1, 1000.03)])
def test_a_horizon_of_many_periods_does_not_pass_for_smooth(period, horizon):
    model = reliadsl.parse(f"param T = {period}" + TESTED)
    count, since = divmod(horizon, period)
    slope = model.evaluate(f"derivative(prob(Hidden, {horizon}), T)")
    assert_right(slope, -count * 1e-6 * np.exp(-1e-6 * since))
    slope = model.evaluate(f"derivative(average(Hidden, {horizon}), T)")
    assert_right(slope, count * (np.expm1(-1e-6 * since) - np.expm1(-1e-6 * period)) / horizon, 1e-5)


def test_a_value_at_the_instant_of_a_test_jumps_with_the_period():
    with pytest.raises(reliadsl.ModelError, match="does not exist"):
        reliadsl.parse("param T = 8760" + TESTED).evaluate("derivative(prob(Hidden, 8760), T)")


def test_a_long_run_value_stands_apart_where_two_calendars_coincide():
    other = "var stuck: bool\nclock stroke every 16\nrate 1e-3 do stuck = true\non stroke do stuck = false"
    with pytest.raises(reliadsl.ModelError, match="does not exist"):
        reliadsl.parse("param T = 16" + TESTED + other).evaluate("derivative(prob(Hidden and stuck), T)")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("aaa", -6 / 1.5**4),
        ("aaaa", 24 / 1.5**5),
        ("abab", 24 / 1.5**5 - 12 / 1.5**4),
        ("ccc", 3 / 1.5**4),
    ],
)
def test_high_orders(names, expected):
    """Of (b + c) / (a + b + c), where c has only one side."""
    text = "param a = 0.5\nparam b = 1\nparam c = 0\nstate up, down\n"
    text += "up -> down rate a\ndown -> up rate b\ndown -> up rate c"
    measure = "availability()"
    for name in names:
        measure = f"derivative({measure}, {name})"
    with pytest.warns(reliadsl.ModelWarning, match="misses the relative tolerance of 1e-09"):
        found = reliadsl.parse(text).evaluate(measure, tolerance=1e-9)
    assert abs(found.value - expected) <= found.error < 0.002 * abs(expected)
