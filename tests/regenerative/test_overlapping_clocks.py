"""Two ages at once. The random families `stages`, `ticks` and `gnedenko` try other structures and laws."""

import math
import warnings

import mpmath as mp
import pytest
from checks import assert_holds, evaluate

import reliadsl
from reliadsl.planning import registry


def direct(text, measure, **options):
    estimate = evaluate(text, measure, method="supplementary", **options)
    assert estimate.route[-1] == "regenerative"
    return estimate


def unit(name, up, down):
    return f"component {name} {{\nstate U, D\nU -> D after {up}\nD -> U after {down}\n}}\n"


@pytest.fixture
def stepping(monkeypatch):
    """Every model goes to the mesh, though it have one clock."""
    monkeypatch.setattr(registry, "STEPS", tuple(step for step in registry.STEPS if step.name != "supplementary"))


def test_units_that_never_begin_afresh_together():
    text = unit("u[2]", "weibull(shape=2, mean=1e3)", "gamma(shape=3, mean=1)")
    assert_holds(direct(text, "prob(all(u.D))"), 1 / 1001**2)


@pytest.mark.parametrize("rebuild", ["erlang(k=2, mean=20)", "20"])
def test_many_disks_of_which_two_may_be_rebuilt_at_once(rebuild):
    text = f"component d[10] {{\nstate U, D\nU -> D rate 1e-6\nD -> U after {rebuild}\n}}\ndown when count(d.D) > 2"
    found = direct(text, "mttf()")
    # To first order the law of the rebuild does not matter: the third loss comes at 8e-6 times the chance of two.
    assert found.value == pytest.approx(1 / (45 * 20e-6**2 * 8e-6), rel=1e-3)
    if "erlang" in rebuild:
        assert_holds(found, evaluate(text, "mttf()", method="phase-type").value)


def test_a_server_that_loses_the_arrivals_that_find_it_busy():
    # A service of 2.5 lasts past the next arrival unless that takes longer, and past one more with the chance 1/32.
    text = "var n: 0..1\nafter uniform(1, 3) do n = 1\nafter 2.5 when n == 1 do n = 0"
    assert_holds(direct(text, "prob(n == 1)"), 2.5 / (2 * (1 + 0.75 + 1 / 32)))


def test_an_inspection_that_keeps_its_own_time():
    # A cycle lasts as many whole periods as the life has begun.
    text = "state Ok, Hidden\nclock look ~ 1 while true\nOk -> Hidden after erlang(k=2, rate=0.5)\nHidden -> Ok on look"
    cycle = mp.nsum(lambda k: mp.exp(-k / 2) * (1 + k / 2), [0, mp.inf])
    assert_holds(direct(text, "prob(Hidden)"), 1 - 4 / cycle)


def test_a_race_that_is_lost_once_in_1e60():
    text = (
        "state Both, One, Neither\nclock life ~ 117.5\nclock repair ~ weibull(shape=2, scale=10)\n"
        "Both -> One on life\nOne -> Neither on life\nOne -> Both on repair"
    )
    assert_holds(direct(text, "time_to(Neither)"), 117.5 * (1 + math.exp(11.75**2)))


def test_a_tail_beyond_the_mesh_is_never_taken_for_nothing():
    text = "state A, B, Dead\nA -> B rate 1\nB -> A after gamma(shape=2, mean=1)\n"
    text += "A, B -> Dead after weibull(shape=2, scale=1)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", reliadsl.ModelWarning)
        found = reliadsl.parse(text).evaluate("prob(not Dead, 9)", method="supplementary")
    assert abs(found.value - math.exp(-81)) <= found.error


def test_a_state_that_is_left_for_good_has_no_share_at_all():
    found = direct(unit("a", "weibull(shape=2, scale=1)", "inf") + unit("b", 2, "inf"), "prob(a.U)")
    assert (found.value, found.error) == (0, 0)


def test_rounding_in_a_fast_loop_is_in_the_error(stepping):
    text = "state A, B, Done\nA -> B rate 1e6 / 3\nB -> A rate 1e6 / 7\nA -> Done rate 0.001\nA, B -> Done after 1000"
    chain = evaluate(text.rpartition("\n")[0], "prob(not Done, 900)")
    assert_holds(direct(text, "prob(not Done, 900)"), chain.value, 1e-6)


def test_a_race_that_is_never_lost():
    text = (
        "state A, B, C, Late\nclock limit ~ 5 while not Late\nA -> B after uniform(1, 2)\nB -> C after uniform(1, 3)\n"
    )
    text += "C -> A rate 1e3 do restart limit\nA, B -> Late on limit\nC -> A on limit"
    assert direct(text, "reach(Late)").value == 0


def test_moments_and_discounts_of_a_late_starter():
    text = "state A, B\nvar done: bool\nA -> B after uniform(0, 2)\nvar late: bool\n"
    text += "after 3 when not done do done = true\nafter uniform(1, 2) when B and not late do late = true"

    def mean(f):  # Of f at the later of 3 and the sum of the two uniform times, whose density is 2 - x / 2 from 3 on.
        return f(3) * 0.75 + mp.quad(lambda x: f(x) * (2 - x / 2), [3, 4])

    assert_holds(direct(text, "time_to(done and late, moment=3)"), mean(lambda x: x**3))
    assert_holds(direct(text, "total(not (done and late), discount=0.3)"), mean(lambda x: -mp.expm1(-0.3 * x) / 0.3))


def test_a_younger_clock_that_outlasts_the_older_at_a_time():
    text = unit("a", "erlang(k=2, rate=1)", "inf") + unit("b", "erlang(k=2, rate=3)", "erlang(k=2, rate=3)")
    # Four stages in a ring: the last two are down.
    down = sum(mp.exp(-6) * 6**k / mp.factorial(k) for k in range(80) if k % 4 >= 2)
    assert_holds(direct(text, "prob(a.D and b.D, 2)"), (1 - 3 * math.exp(-2)) * down, 1e-6)


@pytest.mark.parametrize("time", [1, 2, 3, 7])
def test_a_queue_with_fixed_service_at_multiples_of_it(time):
    # Takács's formula for the chance that the server is idle, by the ballot theorem.
    idle = sum((1 - k / time) * mp.exp(-0.8 * time) * (0.8 * time) ** k / mp.factorial(k) for k in range(time))
    text = "var n: 0..30\nrate 0.8 when n < 30 do n += 1\nafter 1 when n > 0 do n -= 1"
    assert_holds(direct(text, f"prob(n == 0, {time})"), idle, 1e-6)


def test_a_curve_may_begin_at_the_start():
    text = unit("a", "weibull(shape=0.5, scale=1)", "inf") + unit("b", 1, "inf")
    curve = reliadsl.parse(text).solve(measures="m = prob(a.D, t) for t in [0, 1e-6, 1]", method="supplementary")["m"]
    assert_holds(curve, [0, -math.expm1(-1e-3), -math.expm1(-1)], 1e-6)


def test_a_cycle_that_fades_slowly(stepping):
    def done(ups, downs):
        return mp.gammainc(300.5 * ups, 0, 25 * max(900 - 2 * downs, 0), regularized=True)

    truth = mp.fsum(done(n, n - 1) - done(n, n) for n in range(58, 72))
    assert_holds(direct(unit("a", "gamma(shape=300.5, rate=25)", 2), "prob(a.D, 900)"), truth, 1e-6)


def test_a_brief_step_between_two_fixed_delays_is_not_passed_over(stepping):
    text = "state A, B, C, D\nA -> B after 1\nB -> C rate 100\nC -> D after 1"
    assert_holds(direct(text, "prob(D, 2.01)"), -math.expm1(-1), 1e-6)


@pytest.mark.parametrize(
    ("text", "measure", "words"),
    [
        (unit("u[5]", "uniform(1, 2)", "uniform(0, 1)"), "prob(all(u.D))", "different ages.*too many ways"),
        (unit("u[4]", "uniform(1, 2)", "uniform(0, 1)"), "prob(all(u.D), 5)", "different ages.*too many ways"),
        (unit("a", 2, 1) + unit("b", 1, 1), "time_to(a.D and b.D)", "same instant"),
    ],
)
def test_what_it_cannot_follow_is_refused(text, measure, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        direct(text, measure)
