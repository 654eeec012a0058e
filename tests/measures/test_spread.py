"""The distribution of a total, against Takacs's series, closed forms, a Laplace transform and each other."""

import math
import random

import mpmath
import numpy as np
import pytest
from checks import assert_holds, evaluate
from scipy import stats
from simulated import assert_covers, simulate

import reliadsl

UNIT = "state up, down\nfail: up -> down rate {}\nmend: down -> up {}\n"


def takacs(failing, mending, time, level):
    """Above the level if the repairs that the up time `time - level` brings take longer than the level."""
    counts = range(1, 400)
    return math.fsum(stats.poisson.pmf(counts, failing * (time - level)) * stats.gamma.sf(level * mending, counts))


@pytest.mark.parametrize(("time", "level"), [(10, 0.01), (10, 9.9), (500, 60), (500, 150), (3, 2)])
def test_downtime_and_uptime_keep_their_digits_in_the_tail(time, level):
    text, truth = UNIT.format(0.1, "rate 1"), takacs(0.1, 1, time, level)
    assert_holds(evaluate(text, f"exceeds(down, {time}, {level})"), truth, 1e-8)
    assert_holds(evaluate(text, f"exceeds(-2 * up, {time}, {-2 * (time - level)})"), truth, 1e-8)


def test_the_atoms_at_both_ends_are_exact():
    text, none = UNIT.format(0.1, "rate 1"), math.exp(-0.3)
    assert_holds(evaluate(text, "exceeds(down, 3, x) for x in [-1e-9, 0, 3]"), [1, 1 - none, 0])
    assert_holds(
        evaluate(text, "exceeds(0.1 * up, 3, x) for x in [0.3 - 1e-11, 0.3]"), [1 - takacs(0.1, 1, 3, 1e-10), 0], 1e-8
    )
    assert_holds(evaluate(text, "total(down, 3, quantile=0.7)"), 0)
    assert evaluate(text, "average(up, 3, quantile=0.27)").value == 1
    assert evaluate(text, "average(up, 3, quantile=0.25)").value < 1
    assert_holds(evaluate(text, "total(up, 30, until=down, quantile=0.5)"), 10 * math.log(2))


@pytest.mark.parametrize("seed", range(4))
def test_several_levels_match_the_transform_of_the_total(seed):
    """E exp(-Y) is 1 minus the integral of exp(-y) P(Y > y), which is smooth between the atoms."""
    r = random.Random(seed)
    rates, worth = [r.uniform(0.5, 3) for _ in range(4)], r.sample([0, 0.5, 1, 1.5], 4)
    text = f"param q = {rates}\nparam w = {worth}\nvar k: 0..3\nrate q[k + 1] do k = (k + 1) % 4\n"
    killed = mpmath.zeros(4)
    for k in range(4):
        killed[k, k], killed[k, (k + 1) % 4] = -rates[k] - worth[k], rates[k]
    nodes, weights = (part.tolist() for part in np.polynomial.legendre.leggauss(14))
    levels = [piece + (node + 1) / 2 for piece in range(3) for node in nodes]
    tails = evaluate(text, f"exceeds(w[k + 1], 2, x) for x in {levels}").value
    integral = sum(w / 2 * math.exp(-y) * tail for w, y, tail in zip(weights * 3, levels, tails, strict=True))
    assert 1 - integral == pytest.approx(float(sum(mpmath.expm(2 * killed)[0, :])), rel=1e-11)


PLANT = """component p[3] {
  state Up, Down
  fail: Up -> Down rate 0.002
  fix: Down -> Up rate 0.1
  reward cost = 250 on fix
}
reward cost = 90 * count(p.Down)
let output = min(100, 45 * count(p.Up))
down when count(p.Up) < 2"""


@pytest.mark.parametrize("total", ["output, 2000", "cost, 300", "100 - output, 2000"])
def test_a_quantile_is_where_the_tail_has_that_chance_and_the_simulator_agrees(total):
    found = evaluate(PLANT, f"total({total}, quantile=0.8)")
    assert (found.method, found.error_kind) == ("markov", "bound")
    assert evaluate(PLANT, f"exceeds({total}, {found.value!r})").value == pytest.approx(0.2, rel=1e-6)
    assert_covers(simulate(PLANT, f"total({total}, quantile=0.8)"), found.value)
    assert_covers(simulate(PLANT, f"exceeds({total}, {found.value!r})"), 0.2)


def test_counts_of_firings():
    shocks = "var n: bool\nclock shock ~ exponential(rate=0.5)\nhit: on shock prob 0.4 do n = not n\n"
    priced = shocks + "reward cost {\n0.3 on shock\n}\nreward mixed {\n2 on hit\n7\n}"
    assert_holds(evaluate(shocks, "exceeds(hit, 10, k) for k in [0, 2.5, 30]"), stats.poisson.sf([0, 2, 30], 2))
    assert_holds(evaluate(shocks, "exceeds(entering(n), 10, 1)"), stats.poisson.sf(2, 2))
    assert_holds(evaluate(priced, "exceeds(cost, 10, 0.9)"), stats.poisson.sf(3, 5))
    assert_holds(evaluate(priced, "total(cost, 10, quantile=0.9)"), 0.3 * stats.poisson.ppf(0.9, 5))
    assert_holds(evaluate(priced, "exceeds(mixed, 10, 74)"), stats.poisson.sf(2, 2), 1e-8)
    assert_covers(simulate(priced, "exceeds(cost, 10, 0.9)"), stats.poisson.sf(3, 5))


def test_counts_of_firings_beside_a_calendar():
    text = "clock test every 1\ncomponent p[4] {\nvar n: bool\nfound: on test prob 0.1 do n = not n\n}"
    assert_holds(evaluate(text, "exceeds(found, 10, 6)"), stats.binom.sf(6, 40, 0.1))


def test_a_fixed_repair_makes_jumps_that_are_met_from_the_right_side():
    text = UNIT.format(0.1, "after 2")
    truth = [stats.poisson.sf(x // 2, 0.1 * (30 - x)) for x in (0, 3, 4)]
    found = evaluate(text, "exceeds(down, 30, x) for x in [0, 3, 4]", tolerance=1e-5)
    assert found.method == "supplementary"
    assert_holds(found, truth, 1e-5)
    assert_covers(simulate(text, "exceeds(down, 30, 4)"), truth[2])


def test_a_general_clock_that_keeps_its_age_across_levels_matches_its_stages():
    head = "var n: 0..2\nrate 0.02 * (2 - n) when n < 2 do n += 1\n"
    general = head + "after erlang(k=2, rate=0.5) when n > 0 do n -= 1"
    staged = head + "var s: bool\nrate 0.5 when n > 0 do s = not s, n -= s"
    found = evaluate(general, "exceeds(2 - n, 600, 1120)")
    assert found.method == "supplementary"
    assert_holds(found, evaluate(staged, "exceeds(2 - n, 600, 1120)").value, 1e-6)


def test_parts_that_the_total_does_not_read_are_left_out():
    others = "component q[30] {\nstate A, B\nA -> B rate index\nB -> A rate 1\n}"
    assert_holds(evaluate(UNIT.format(0.1, "rate 1") + others, "exceeds(down, 10, 2)"), takacs(0.1, 1, 10, 2), 1e-8)


def test_what_no_engine_takes_is_simulated():
    text = "clock test every 10\nstate up, down\nup -> down rate 0.1\ndown -> up on test"
    with pytest.warns(reliadsl.ModelWarning, match="simulating"):
        found = reliadsl.parse(text).evaluate("exceeds(down, 30, 4, from=20)", seed=1, jobs=1)
    (why,) = found.warnings
    assert why.startswith("simulating")
    assert_covers(found._replace(warnings=()), -math.expm1(-0.6))


def test_the_counts_of_independent_parts_are_convolved():
    text = "component q[40] {\nvar n: bool\nhit: rate index / 1000 do n = not n\n}"
    assert_holds(evaluate(text, "exceeds(hit, 10, k) for k in [-1, 8, 40]"), stats.poisson.sf([-1, 8, 40], 8.2))
    assert_holds(evaluate(text, "total(hit, 10, quantile=0.95)"), stats.poisson.ppf(0.95, 8.2))
    assert_holds(evaluate(text, "exceeds(q[5].hit, 10, 1)"), stats.poisson.sf(1, 0.05))
