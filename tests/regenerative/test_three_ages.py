"""Three ages at once, and pauses amid overlap. The random families in `three_ages` try other structures and laws."""

import math
import warnings

import mpmath as mp
import pytest
from checks import assert_holds, evaluate
from random_models.cases import build

import reliadsl


def direct(text, measure, **options):
    estimate = evaluate(text, measure, method="supplementary", **options)
    assert estimate.route == ("regenerative",)
    return estimate


def sum_of_uniforms(count, x):
    """The distribution of Irwin and Hall."""
    terms = ((-1) ** k * mp.binomial(count, k) * mp.mpf(x - k) ** count for k in range(count + 1) if k < x)
    return mp.fsum(terms) / mp.factorial(count)


def late(first, second, third, waits=("uniform(0, 1)", "uniform(0, 1)")):
    """Three clocks that run once. Each starts a wait after the one before it."""
    return (
        f"var a: bool\nvar b: 0..2\nvar c: 0..2\nafter {first} when not a do a = true\n"
        f"after {waits[0]} when b == 0 do b = 1\nafter {second} when b == 1 do b = 2\n"
        f"after {waits[1]} when b > 0 and c == 0 do c = 1\nafter {third} when c == 1 do c = 2\n"
    )


def all_over_by(t):
    """Of late("uniform(1, 4)", 2, "uniform(1, 2)")."""
    cuts = sorted({0, 1, *(min(max(t - k, 0), 1) for k in (1, 2, 3))})
    return min(max((t - 1) / 3, 0), 1) * mp.quad(lambda w: (w + 2 <= t) * sum_of_uniforms(2, t - w - 1), cuts)


def test_a_net_of_fixed_and_uniform_delays():
    text, end = late("uniform(1, 4)", 2, "uniform(1, 2)"), "a and b == 2 and c == 2"
    mean, square = (
        2**k + mp.quad(lambda t, k=k: k * t ** (k - 1) * (1 - all_over_by(t)), [2, 3, 4], method="gauss-legendre")
        for k in (1, 2)
    )
    assert_holds(direct(text, f"time_to({end})"), mean)
    assert_holds(direct(text, f"time_to({end}, moment=2)"), square)
    for time in (3, 3.5):
        assert_holds(direct(text, f"reach({end}, {time})"), all_over_by(time), 1e-6)


def test_a_curve_has_the_value_after_a_jump():
    text = late(3, "gamma(shape=2, rate=1)", "gamma(shape=3, rate=1)", ["exponential(rate=1)"] * 2)
    curve = reliadsl.parse(text).solve(
        measures="m = prob(not a and c == 1, t) + prob(a and c == 2, t) for t in [2, 3]", method="supplementary"
    )
    stages = [mp.gammainc(k, 0, t, regularized=True) for k, t in ((2, 2), (5, 2), (5, 3))]
    assert_holds(curve["m"], [stages[0] - stages[1], stages[2]], 1e-6)


def test_three_units_that_never_begin_afresh_together():
    text = (
        "component u[3] {\nstate U, D\nU -> D after weibull(shape=2, mean=1e3)\nD -> U after gamma(shape=3, mean=10)\n}"
    )
    text = "var idle: bool\n" + text.replace("mean=1e3)", "mean=1e3) do idle = false")
    assert_holds(direct(text, "prob(all(u.D) and not idle)"), 1 / 101**3)


def servers(count, rate, service, mean):
    """With no queue, and the chance that all are busy by Erlang's formula."""
    weights = [(rate * mean) ** k / math.factorial(k) for k in range(count + 1)]
    text = f"component s[{count}] {{\nstate I, B\nI -> B rate {rate} / count(s.I)\nB -> I after {service}\n}}"
    return text, weights[-1] / sum(weights)


@pytest.mark.parametrize(
    "system",
    [
        (3, 1e-4, "7.3", 7.3),
        (3, 1.3, "7.3", 7.3),
        (3, 1e-4, "uniform(10, 30)", 20),
        (3, 3, "0.7 - 0.4", 0.3),
        (2, 3, "0.7 - 0.4", 0.3),
    ],
)
def test_servers_lose_what_erlangs_formula_says(system):
    text, truth = servers(*system)
    assert_holds(direct(text, "prob(all(s.B))", tolerance=1e-8), truth, 1e-8)


def test_an_older_clock_with_corners_that_leaves_a_younger_one_running():
    text = "var idle: bool\ncomponent u[2] {\nstate U, D\nU -> D after uniform(1, 2) do idle = false\n"
    text += "D -> U after uniform(0, 1)\n}"
    down = sum(sum_of_uniforms(2 * n - 1, 3 - n) - sum_of_uniforms(2 * n, 3 - n) for n in (1, 2))
    assert_holds(direct(text, "prob(all(u.D) and not idle, 3)"), down**2, 1e-6)


@pytest.mark.parametrize(("declared", "truth"), [(("first", "second"), 1), (("second", "first"), 0)])
def test_a_tie_holds_across_a_clock_that_starts_in_between(declared, truth):
    laws = {"first": 3, "second": 1}
    text = "".join(f"clock {name} ~ {laws[name]}\n" for name in declared)
    text += "var ticks: 0..3\nvar won: 0..2\nvar x: 0..2\non first when won == 0 do won = 1\n"
    text += "on second when won == 0 and ticks < 2 do ticks += 1\non second when won == 0 and ticks == 2 do won = 2\n"
    text += "rate 1 when x == 0 do x = 1\nafter uniform(0, 2) when x == 1 do x = 2\n"
    assert_holds(direct(text, "reach(won == 1)"), truth)


@pytest.mark.parametrize("pause", ["paused when night", "speed if night then 0 else 1"])
def test_a_repair_that_pauses_while_another_clock_runs(pause):
    # The two units are independent. Nights make the repair last 3 on average.
    text = (
        f"var night: bool\nvar broken: bool\nvar away: bool\nclock repair ~ uniform(1, 3) {pause}\n"
        "rate 0.1 when not broken do broken = true\non repair when broken do broken = false\n"
        "rate 1 when broken and not night do night = true\nrate 2 when night do night = false\n"
        "after weibull(shape=2, mean=6) when not away and (broken or not night) do away = true\n"
        "rate 0.5 when away do away = false\n"
    )
    assert_holds(direct(text, "prob(broken and away)", tolerance=1e-6), 3 / 13 * 2 / 8, 1e-6)


def test_a_reward_reads_the_middle_age():
    text = late(9, 4, 1).replace("after 4", "clock middle ~ 4\non middle")
    # While the last clock runs, the middle one is a uniform time older.
    assert_holds(direct(text, "total(if c == 1 then age(middle) else 0)"), 1)


def test_a_race_that_is_never_lost_gives_no_finite_mean():
    text = late(9, 5, "uniform(0, 1)") + "rate 1 when a and b == 2 and c == 2 do a = false, b = 0, c = 0"
    try:
        found = direct(text, "time_to(b == 2 and c < 2)").value
    except reliadsl.ModelError as refusal:
        found = math.inf if "race" in str(refusal) or "settle" in str(refusal) else refusal
    assert found == math.inf


def test_a_time_just_past_a_corner_has_an_honest_error():
    text = "var idle: bool\n" + "".join(
        f"component {name} {{\nstate U, D\nU -> D {up} do idle = false\nD -> U after {down}\n}}\n"
        for name, up, down in (("a", "after uniform(0, 4)", 2), ("b", "rate 0.2", 3), ("c", "after uniform(0, 8)", 2.5))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", reliadsl.ModelWarning)
        found = reliadsl.parse(text).evaluate(
            "prob(a.U and b.U and c.U and not idle, 2.03)", method="supplementary", tolerance=1e-2
        )
    truth = (1 - 2 / 4 - 0.03**2 / 32) * math.exp(-0.406) * (1 - 2.03 / 8)
    assert_holds(found, truth, 1e-2)


def test_auto_leaves_erlang_clocks_to_their_own_phases():
    text, truth = servers(3, 1, "erlang(k=2, mean=1)", 1)
    found = evaluate(text, "prob(all(s.B))")
    assert found.method == "phase-type"
    assert_holds(found, truth)


@pytest.mark.parametrize("seed", [7, 8])
def test_random_erlang_clocks_that_pause(seed):
    text, truths = build("paused_stages", seed)
    for measure, truth in truths.items():
        assert_holds(evaluate(text, measure, method="supplementary"), truth, 1e-6)
