import math
import random

import mpmath as mp
import pytest
import scipy.stats
from checks import assert_holds, evaluate, fault
from click.testing import CliRunner

import reliadsl
from reliadsl.cli.main import cli
from reliadsl.engines import markov
from reliadsl.ir.calls import Reward, rate_call
from reliadsl.ir.expr import apply, const
from reliadsl.measures.propagation import propagate

UNIT = "param lambda = 1e-3\nstate up, down\nup -> down rate lambda\ndown -> up rate 0.1\n"
QUEUE = "param rho = 0.5\nvar jobs: 0..inf\nrate rho do jobs += 1\nrate 1 when jobs > 0 do jobs -= 1\n"

EXACT = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "min": min,
    "<": lambda a, b: mp.mpf(a < b),
    "exp": mp.exp,
    "abs": abs,
    "floor": mp.floor,
}


@pytest.mark.parametrize("seed", range(200))
def test_the_truth_stays_within_a_propagated_error(seed):
    chance = random.Random(seed)
    leaves = {}

    def tree(depth):
        if not depth:
            value, error = chance.uniform(-1.3, 1.3), 10 ** chance.uniform(-12, -1)
            node = rate_call(Reward(const(len(leaves))))
            leaves[node] = value, error
            return node, mp.mpf(value) + mp.mpf(error) * chance.choice([-1, 1, chance.uniform(-1, 1)])
        op = chance.choice([op for op in EXACT if op != "exp" or depth == 1])
        nodes, truths = zip(*(tree(depth - 1) for _ in range(1 if op in ("exp", "abs", "floor") else 2)), strict=True)
        return (apply(op, *nodes), EXACT[op](*truths)) if op != "/" or truths[1] else (nodes[0], truths[0])

    with mp.workdps(50):
        node, truth = tree(3)
        value, error = propagate(node, {}, leaves.__getitem__)
        assert math.isinf(error) or abs(value - truth) <= error


def test_a_probability_near_one_is_asked_for_by_its_complement():
    text = UNIT.replace("param lambda", "param lambda = 1e-14\nparam unused")
    assert_holds(evaluate(text, "1 - availability()"), 1e-13 / (1 + 1e-13))
    times = [1, 1e15]  # Here the complement serves, and there the probability itself.
    assert_holds(evaluate(text, f"-log(reliability(t)) for t in {times}"), [1e-14, 10])


def test_cancellation_that_nothing_can_help_is_reported():
    with pytest.warns(reliadsl.ModelWarning, match="misses the relative tolerance"):
        estimate = reliadsl.parse(UNIT).evaluate("reliability(1000) - reliability(1000 + 2^-30)")
    assert abs(estimate.value) < 1e-9 and estimate.error > 1e-9 * estimate.value


def test_a_value_that_underflows_is_not_taken_for_exact():
    with pytest.warns(reliadsl.ModelWarning):
        assert reliadsl.parse(UNIT).evaluate("-log(reliability(1e6))").error == math.inf


def test_functions_of_parameters_carry_their_rounding():
    with mp.workdps(40):
        assert_holds(evaluate(UNIT, "normal_cdf(-30, mean=0, sd=1)"), mp.ncdf(-30))
        assert_holds(evaluate(UNIT, "exp(-600.1)"), mp.exp(mp.mpf("-600.1")))


def test_what_is_not_a_number_is_an_error():
    assert "not a number" in fault(UNIT + "measure m = prob(false) / prob(false)").message


def test_a_branch_that_is_not_taken_may_fail():
    text = "state A, B\nA -> B rate 1\nB -> A rate 1\nreward r = A - B\n"
    assert evaluate(text, "if prob(A) > 2 then total(r, until=false) else 7").value == 7


@pytest.mark.parametrize("level", [1e-12, 0.1, 0.5, 1 - 2**-30])
def test_quantiles(level):
    assert_holds(evaluate(UNIT, f"time_to(down, quantile={level!r})"), -1000 * math.log1p(-level))


def test_quantiles_of_a_time_that_may_be_infinite():
    text = "state A, B, C\nA -> B rate 1\nA -> C rate 1\n"
    assert_holds(evaluate(text, "time_to(B, quantile=0.25)"), math.log(2) / 2)
    assert evaluate(text, "time_to(B, quantile=0.75)").value == math.inf
    assert evaluate(text, "time_to(A, quantile=0.75)").value == 0


def test_a_curve_may_vary_any_argument():
    assert_holds(evaluate(QUEUE, "prob(jobs == k) for k in [0, 3, 40]"), [0.5, 0.5**4, 0.5**41])
    assert_holds(
        evaluate(UNIT, "reliability(t) for t in [30, 10, 30, inf]"),
        [math.exp(-t / 1e3) for t in (30, 10, 30, math.inf)],
    )


def test_a_measure_as_an_argument():
    assert_holds(evaluate(UNIT, "reliability(mttf())"), math.exp(-1))


def test_a_heavy_queue_settles():
    assert_holds(evaluate(QUEUE.replace("0.5", "0.99"), "mean(jobs)"), 99)


def test_a_level_far_above_the_first_cap_is_found():
    assert_holds(evaluate(QUEUE, "prob(jobs >= 300)"), 0.5**300)
    assert_holds(evaluate(QUEUE, "prob(jobs^2 >= 90000)"), 0.5**300)


def test_a_counter_may_escape_for_ever():
    ruin = "var n: 0..inf = 1\nrate {} when n > 0 do n += 1\nrate 1 when n > 0 do n -= 1\n"
    assert_holds(evaluate(ruin.format(2), "reach(n == 0)"), 0.5)
    assert_holds(evaluate(ruin.format(0.5), "reach(n == 0)"), 1)


def test_a_measure_that_hangs_on_the_cap_does_not_settle():
    assert "does not settle" in fault("var n: 0..inf\nrate 2 do n += 1\nmeasure p = prob(n % 2 == 0)").message


@pytest.mark.parametrize("test", ["n / 100 >= 5", "sqrt(n) >= sqrt(500)", "floor(n / 500) == 1", "2 * n == 1000"])
def test_a_level_that_is_not_written_as_a_number_is_found(test):
    text = f"var n: 0..inf\nstate W, F\nrate 1 when W do n += 1\nW -> F immediately when {test}\nup when W\n"
    assert_holds(evaluate(text, "reliability(1000)"), mp.gammainc(500, 1000, mp.inf, regularized=True))
    assert_holds(evaluate(text, "mttf()"), 500)


@pytest.mark.parametrize("rate", ["cdf(uniform(199, 200), n)", "normal_cdf(n, mean=199.5, sd=0.01)"])
def test_a_rate_that_is_flat_up_to_the_first_caps(rate):
    text = f"var n: 0..inf\nstate W, F\nrate 1 when W do n += 1\nW -> F rate {rate}\nup when W\n"
    survivors = scipy.stats.gamma.sf(250, 200) + mp.quad(
        lambda t: mp.exp(199 * mp.log(t) - mp.loggamma(200) - 250), [0, 200, 240, 250]
    )
    assert_holds(evaluate(text, "reliability(250)"), survivors)


def test_counters_that_are_compared_with_each_other():
    text = "var m: 0..inf\nvar n: 0..inf\nrate 2 do m += 1\nrate 1 do n += 1\n"
    assert_holds(evaluate(text, "prob(m > n, 40)"), scipy.stats.skellam.sf(0, 80, 40))
    assert "does not settle" in fault(text + "measure p = prob(m > n)").message


def test_a_remainder_of_an_endless_counter():
    text = "var n: 0..inf\nrate 1 do n += 1\n"
    assert "does not settle" in fault(text + "measure p = prob(n % 11 == 0)").message
    assert_holds(evaluate(QUEUE, "prob(jobs % 11 == 0)"), 0.5 / (1 - 0.5**11))


@pytest.mark.parametrize("declared", ["var n: 0..inf = inf\nvar m: 0..3", "var n: 0..inf\nvar m: -inf..3"])
def test_an_infinite_start_or_lower_end_beside_a_counter_is_an_error(declared):
    assert "whole numbers go up to" in fault(declared + "\nrate 1 when n > m do n += 1\nmeasure p = mean(n, 1)").message


def test_a_counter_that_never_reaches_its_cap_is_exact():
    assert_holds(evaluate("var n: 0..inf\nrate 1 when n < 3 do n += 1", "mean(n)"), 3)


def test_a_file_with_no_measure():
    result = reliadsl.parse(UNIT).solve()
    assert list(result) == ["prob(up)", "prob(down)", "availability", "MTTF"]
    assert_holds(result["prob(down)"], 1 / 101)
    assert_holds(result["MTTF"], 1000)


def test_a_large_file_with_no_measure_reports_its_likeliest_states():
    result = reliadsl.parse("component d[40] {\nstate Ok, Bad\nOk -> Bad rate 1\nBad -> Ok rate 3\n}").solve()
    assert len(result) == 10
    assert_holds(next(iter(result.values())), math.comb(40, 10) * 0.25**10 * 0.75**30)


def test_one_measure_that_fails_leaves_the_others():
    with pytest.warns(reliadsl.ModelWarning):
        result = reliadsl.parse(UNIT + "measure A = availability()\nmeasure B = reliability(-1)").solve()
    assert_holds(result["A"], 100 / 101)
    with pytest.raises(reliadsl.ModelError, match="0 or more"):
        result["B"]


def test_verify_catches_an_engine_that_is_wrong(monkeypatch):
    text = UNIT + "measure U = unavailability()"
    model = reliadsl.parse(text)
    result = model.solve(verify=True, seed=1)
    assert result["U"].second.method == "simulation"
    assert not result.diagnostics
    solve = markov.solve
    monkeypatch.setattr(markov, "solve", lambda *args: [a._replace(value=1.1 * a.value) for a in solve(*args)])
    with pytest.warns(reliadsl.ModelWarning, match="disagree"):
        assert model.solve(verify=True, seed=1).runs[0].errors
    ran = CliRunner().invoke(cli, ["solve", "-", "--verify", "--seed=1"], input=text)
    assert ran.exit_code == 1 and "the engines disagree" in ran.stderr


def test_a_forced_method_says_why_it_cannot_serve():
    text = (
        "component u[6] {\nstate A, B\nwear: A -> B after uniform(0, 1)\nB -> A rate 1\n}\nmeasure p = prob(all(u.A))"
    )
    with pytest.raises(reliadsl.ModelError, match="supplementary method cannot"):
        reliadsl.parse(text).solve(method="supplementary")


def test_too_many_states_are_simulated_or_refused_with_their_cause():
    text = "var a: 0..99\nvar b: bool\nrate 1 do a = (a + 1) % 100\nmeasure m = mean(a, 3)"
    model = reliadsl.parse(text, limits=reliadsl.Limits(states=50))
    with pytest.warns(reliadsl.ModelWarning, match=r"limit of 50 states.*a \(0..99\)"):
        estimate = model.solve(seed=1)["m"]
    assert estimate.method == "simulation"
    assert abs(estimate.value - 3) <= 2 * estimate.error
    with pytest.raises(reliadsl.ModelError, match="--max-states"):
        model.compile()


def test_check_warns_of_likely_mistakes():
    text = "param unused = 1\nstate A, B, C\nA -> B rate 1\nC -> A rate 1\nmeasure p = prob(A)"
    found = {(warning.place.line, warning.message) for warning in reliadsl.parse(text).check()}
    for line, words in [(1, "unused"), (2, "C is never reached"), (4, "never fires"), (2, "absorbing state B")]:
        assert any(at == line and words in message for at, message in found), (words, found)
