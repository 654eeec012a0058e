"""Long-run averages, totals and moments against closed forms."""

import math

import mpmath as mp
import pytest
from checks import assert_holds, evaluate, fault
from supplementary.laws import LAWS, gamma, lognormal, queue, solved, standby, uniform, weibull

import reliadsl


@pytest.mark.parametrize("rate", [1e-9, 0.3, 20])
@pytest.mark.parametrize("law", LAWS)
def test_cold_standby_with_every_family(law, rate):
    transform, mean = LAWS[law]
    g, mean = transform(mp.mpf(rate)), mp.mpf(mean)
    lost, mttf, repairs = solved(standby(law, rate), "unavailability()", "mttf()", "frequency(repair)")
    assert_holds(mttf, (2 - g) / (rate * (1 - g)))
    assert_holds(lost, 1 - 1 / (g + rate * mean))
    assert_holds(repairs, rate / (g + rate * mean))


@pytest.mark.parametrize(
    ("law", "rate", "chance"),
    [
        ("deterministic(2)", 150, mp.exp(-300)),
        ("gamma(shape=30.5, mean=2)", 1e6, gamma(30.5, 2)(mp.mpf(1e6))),
        ("gamma(shape=2.5, mean=2)", 1e50, gamma(2.5, 2)(mp.mpf(1e50))),
        ("lognormal(mu=0, sigma=0.5)", 300, lognormal(0, 0.5)(300)),
    ],
)
def test_a_tiny_chance_of_expiring_in_time(law, rate, chance):
    text = f"state A, Won, Lost\nA -> Won after {law}\nA -> Lost rate {rate}"
    assert_holds(solved(text, "reach(Won)"), chance)


def test_a_survival_function_admits_what_its_rounding_hides():
    text = "state A, Won, Lost\nA -> Won after survival(x => exp(-x) * (1 + x))\nA -> Lost rate 1e6"
    assert_holds(solved(text, "reach(Won)"), 1 / (1 + mp.mpf(1e6)) ** 2, tolerance=0.1)


def queue_distribution(arrivals, load, room):
    """By the level-crossing recursion, from the probabilities of each number of arrivals in one service."""
    more = [1 - total for total in (mp.fsum(arrivals[: k + 1]) for k in range(room))]
    left = [mp.mpf(1)]
    for n in range(1, room):
        left.append((left[0] * more[n - 1] + mp.fdot(left[1:], more[n - 1 : 0 : -1])) / arrivals[0])
    seen = [p / (left[0] + load * mp.fsum(left)) for p in left]
    return [*seen, 1 - mp.fsum(seen)]


@pytest.mark.parametrize(("room", "load", "shape"), [(5, 1.3, 0.5), (40, 0.1, 3.5), (200, 0.5, 2.5), (300, 1.01, 0.5)])
def test_a_finite_queue_with_gamma_service(room, load, shape):
    with mp.workdps(120):
        p = mp.mpf(load) / (load + mp.mpf(shape))
        arrivals = [mp.binomial(k + mp.mpf(shape) - 1, k) * p**k * (1 - p) ** shape for k in range(room)]
        truth = queue_distribution(arrivals, mp.mpf(load), room)
    full, length = solved(queue(f"gamma(shape={shape}, mean=1)", load, room), f"prob(n == {room})", "mean(n)")
    assert_holds(full, truth[-1])
    assert_holds(length, mp.fdot(truth, range(room + 1)))


def test_a_long_queue_with_a_heavy_tail_meets_pollaczek_and_khinchine():
    waiting = 0.25**2 * mp.gamma(1 + 2 / mp.mpf(0.6)) / (2 * (1 - 0.25 * mp.gamma(1 + 1 / mp.mpf(0.6))))
    length = solved(queue("weibull(shape=0.6, scale=1)", 0.25, 400), "mean(n)")
    assert_holds(length, 0.25 * mp.gamma(1 + 1 / mp.mpf(0.6)) + waiting)


def test_an_event_that_needs_one_very_long_period_is_not_cut_off():
    text = (
        "var n: 0..130\nclock reset ~ deterministic(1) while n < 130\nrate 10 when n < 130 do n += 1\non reset do n = 0"
    )
    chance = mp.gammainc(130, 0, 10, regularized=True)
    assert_holds(solved(text, "total(reset, until=n == 130)"), (1 - chance) / chance)


@pytest.mark.parametrize("order", [2, 3, 6])
@pytest.mark.parametrize("rate", [1e-8, 0.4])
def test_moments_of_the_time_to_failure(order, rate):
    def transform(s):
        g, first = gamma(2.5, 2)(s + rate), rate / (s + rate)
        return first * first * (1 - g) / (1 - first * g)

    with mp.workdps(200):
        truth = (-1) ** order * mp.diff(transform, 0, order)
    assert_holds(solved(standby("gamma(shape=2.5, mean=2)", rate), f"time_to(Neither, moment={order})"), truth)


def test_heavy_tails_have_only_their_own_moments():
    text = "state A, B\nA -> B after survival(x => (1 + x)^-2.5)"
    mean, second, third = solved(text, "time_to(B)", "time_to(B, moment=2)", "time_to(B, moment=3)")
    assert_holds(mean, 2 / 3)
    assert_holds(second, 8 / 3)
    assert third.value == math.inf
    assert solved(text.replace("2.5", "2"), "time_to(B, moment=2)").value == math.inf


@pytest.mark.parametrize("law", ["survival(x => 1 / (1 + x))", "hazard(x => 0.5 / (1 + x))"])
def test_an_infinite_mean(law):
    text = f"state Up, Down, Worse\nclock c ~ {law}\nUp -> Down rate 1\nDown -> Worse rate 3\nDown, Worse -> Up on c"
    estimates = solved(text, "prob(Up)", "prob(Down)", "prob(Worse)", "total(1, until=Worse)", "frequency(c)")
    assert [estimate.value for estimate in estimates[:3]] == pytest.approx([0, 0, 1], abs=1e-12, rel=0)
    assert estimates[0].value == estimates[4].value == 0
    assert 1 < estimates[3].value < 10
    assert solved(f"state A, B\nA -> B after {law}", "time_to(B)").value == math.inf


def test_a_mean_that_is_only_just_finite():
    assert_holds(solved("state A, B\nclock c ~ hazard(x => 1.0625 / (1 + x))\nA -> B on c", "time_to(B)"), 16)
    text = "state A, B, C\nclock c ~ hazard(x => 1.0625 / (1 + x))\nA -> B rate 1\nA, B -> C on c"
    assert_holds(solved(text, "time_to(C)"), 16)


def test_two_infinite_means_leave_the_long_run_open():
    text = "state A, B\nA -> B after survival(x => 1 / (1 + x))\nB -> A after survival(x => (1 + x)^-0.5)"
    with pytest.raises(reliadsl.ModelError, match="infinite mean"):
        reliadsl.parse(text).evaluate("prob(A)", method="supplementary")


def test_a_clock_that_may_never_expire():
    text = "state A, B, Done\nclock c ~ hazard(x => exp(-x))\nA -> B rate 1\nB -> A rate 3\nA, B -> Done on c"
    done, stuck, mean = solved(text, "prob(Done)", "prob(B)", "time_to(Done)")
    assert_holds(done, 1 - 1 / mp.e)
    assert_holds(stuck, 0.25 / mp.e)
    assert mean.value == math.inf


def test_a_discounted_signed_reward():
    text = """
        state Up, Down
        Up -> Down after weibull(shape=2, scale=5)
        fix: Down -> Up after 1.5
        reward gain {
          3 when Up
          -7 on fix
        }
    """
    up, down = weibull(2, 5)(mp.mpf(0.1)), mp.exp(-1.5 * mp.mpf(0.1))
    discounted, average, for_ever = solved(text, "total(gain, discount=0.1)", "mean(gain)", "total(gain)")
    assert_holds(discounted, (3 * (1 - up) / 0.1 - 7 * up * down) / (1 - up * down))
    assert_holds(average, (15 * mp.gamma(1.5) - 7) / (5 * mp.gamma(1.5) + 1.5))
    assert for_ever.value == math.inf


def test_clocks_that_start_together_race():
    text = """
        state Working, Repair, Service
        Working -> Repair after weibull(shape=2.5, scale=10)
        Working -> Service after 6
        Repair -> Working after uniform(1, 5)
        Service -> Working after 0.5
    """
    works = mp.quad(lambda x: mp.exp(-((x / 10) ** 2.5)), [0, 6])
    survives = mp.exp(-((mp.mpf(6) / 10) ** 2.5))
    assert_holds(solved(text, "prob(Repair)"), 3 * (1 - survives) / (works + 3 * (1 - survives) + survives / 2))


def test_a_tie_goes_to_the_clock_declared_first():
    text = "state A, B, C, D\nA -> B after empirical([1, 2, 3])\nA -> C after 2\nA -> D after uniform(2, 3)"
    first, second, never = solved(text, "reach(B)", "reach(C)", "reach(D)")
    assert_holds(first, 2 / 3)
    assert_holds(second, 1 / 3)
    assert never.value == 0


def test_singular_densities_race():
    text = "state A, B, C\nA -> B after weibull(shape=0.1, scale=1)\nA -> C after weibull(shape=0.1, scale=1024)"
    assert_holds(solved(text, "reach(B)"), 1 / (1 + 1024 ** -mp.mpf(0.1)))


PAUSES = """
    state Work, Pause, Inner, Done, Scrapped
    clock job ~ gamma(shape=1.5, mean=4) paused when Pause or Inner
    clock call ~ uniform(1, 2) paused when Inner
    Work -> Pause rate 0.5
    Pause -> Inner rate 0.25
    Inner -> Pause after 3
    Pause -> Work on call prob 0.875
    Pause -> Scrapped on call prob 0.125
    Work -> Done on job
"""


def test_pauses_nest_and_may_lose_the_age():
    def finished(s):
        call = uniform(1, 2)(s + 0.25 * (1 - mp.exp(-3 * s))) if s else 1
        return gamma(1.5, 4)(s + 0.5 * (1 - 0.875 * call))

    done, discounted = solved(PAUSES, "reach(Done)", "total(job, discount=0.25)")
    assert_holds(done, finished(mp.mpf(0)))
    assert_holds(discounted, finished(mp.mpf(0.25)))


def test_an_age_that_is_lost_while_the_inner_clock_runs_on():
    text = """
        state Work, Pause, Spoilt, Done, Scrapped
        clock job ~ deterministic(2) paused when Pause
        clock call ~ deterministic(3)
        Work -> Pause rate 0.5
        Pause -> Spoilt rate 0.25
        Pause -> Work on call
        Spoilt -> Scrapped on call
        Work -> Done on job
    """
    assert_holds(solved(text, "reach(Done)"), mp.exp(-(1 - mp.exp(-0.75))))


def test_delays_of_length_zero():
    text = "state A, B, C\nA -> B after 2\nskip: B -> C after 0\nC -> A rate 1"
    share, never, count = solved(text, "prob(A)", "prob(B)", "frequency(skip)")
    assert_holds(share, 2 / 3)
    assert_holds(count, 1 / 3)
    assert never.value == 0


@pytest.mark.parametrize("measure", ["prob(A)", "prob(A, 1)", "prob(A, shorter_than=1)"])
def test_a_cycle_of_no_length_is_an_error(measure):
    found = fault(f"state S, A, B\nS -> A rate 1\nA -> B after 0\nB -> A after deterministic(0)\nmeasure m = {measure}")
    assert found.place.line in (3, 4)


@pytest.mark.parametrize(
    ("delay", "measure"),
    [
        *(
            (delay, m)
            for delay in ("0", "empirical([0, 1])")
            for m in ("failure_frequency()", "prob(up, shorter_than=1)")
        ),
        *(("empirical([0, 1])", m) for m in ("mttf()", "reliability(1)")),
    ],
)
def test_a_state_in_which_no_time_passes_is_not_taken_for_a_failure(delay, measure):
    model = reliadsl.parse(f"state up, down\nup -> down rate 1\ndown -> up after {delay}")
    with pytest.raises(reliadsl.ModelError, match="no time passes"):
        model.evaluate(measure, method="supplementary")


def test_nor_is_one_that_a_tie_passes_through():
    text = "state up, down\nclock a ~ 1 while true\nclock b ~ 1 while true\nup -> down on a\ndown -> up on b"
    with pytest.raises(reliadsl.ModelError, match="same instant"):
        reliadsl.parse(text).evaluate("reliability(2.5)", method="supplementary")


def test_a_way_out_that_underflows_is_not_taken_for_none():
    text = "state A, Done\nclock c ~ deterministic(1000)\nA -> A rate 1 do restart c\nA -> Done on c"
    with pytest.raises(reliadsl.ModelError, match="floating-point"):
        reliadsl.parse(text).evaluate("reach(Done)", method="supplementary")


OVERLAP = """
    state Fine, Worn, Failed, Mending
    clock timer ~ deterministic(5) while Failed or Mending
    clock mend ~ weibull(shape=2, mean=1)
    Fine -> Worn after 2
    Worn -> Failed rate 1
    Failed -> Mending rate 1
    Mending -> Fine on mend
    Failed, Mending -> Fine on timer
"""


def test_an_objection_names_the_clocks_and_a_state():
    with pytest.raises(reliadsl.ModelError, match=r"'timer' and 'mend'.*Mending"):
        reliadsl.parse(OVERLAP).evaluate("prob(Fine, shorter_than=1)", method="supplementary")


def test_only_what_a_query_can_reach_is_judged():
    assert_holds(solved(OVERLAP, "time_to(Mending)"), (3 + 1 - mp.exp(-5)) / (1 - mp.exp(-5)))


def test_clocks_that_take_turns():
    text = """
        state A, B, Done
        clock a ~ deterministic(1) paused when B
        clock b ~ deterministic(1) paused when A
        A -> B rate 1
        B -> A rate 1
        A -> Done on a
        B -> Done on b
    """

    # The time is 1 and what the loser has run. While a runs for x, b does so for a compound Poisson time.
    def density(x):  # Of the loser's age, if a wins and if b does.
        root = mp.sqrt(x)
        return mp.exp(-1 - x) * (mp.besseli(1, 2 * root) / root + mp.besseli(0, 2 * root))

    assert_holds(evaluate(text, "time_to(Done)", method="supplementary"), 1 + mp.quad(lambda x: x * density(x), [0, 1]))


def test_a_long_tail_over_hundreds_of_states():
    # The server is busy for one mean service time for each arrival that is let in.
    text = "var n: 0..300\nrate 0.7 when n < 300 do n += 1\nafter lognormal(mean=1, sd=20) when n > 0 do n -= 1"
    assert_holds(solved(text, "prob(n > 0) + 0.7 * prob(n == 300)"), 0.7)
