"""Decomposition against closed forms, where no whole model could be solved, and what it solves how often."""

import math

import mpmath as mp
import pytest
from checks import assert_holds, evaluate

import reliadsl
from reliadsl.engines import markov
from reliadsl.ir.dependence import Partition
from reliadsl.reductions.decomposition.listing import describe

UNIT = "state Up, Down\nUp -> Down rate {a}\nDown -> Up rate {b}"
LARGE = "var unused: 0..1000\nvar idle: 0..1000\n"


def array(size, body, name="c"):
    return f"component {name}[{size}] {{\n{body}\n}}\n"


def listing(text):
    return "\n".join(describe(Partition(reliadsl.parse(text)._instance)))


@pytest.mark.parametrize(
    ("line", "parts"),
    [
        ("", 3),
        ("Down -> Up on test", 3),
        ("Down -> Up rate 1 when index > 1", 3),
        ("Up -> Down on shock", 1),
        ("Up -> Down rate 1 when up", 1),
        ("Up -> Down rate 1 when c[1].Down", 1),
        ("Up -> Down rate 1 when c[min(index, 2)].Down", 2),
        ("Up -> Down rate 1 do restart shock", 1),
        ("Up -> Down after 1 + count(c.Down)", 1),
        ("Down -> Up rate 1 needs fitters", 1),
        ("clock wear ~ 5 paused when c[3].Down\nUp -> Down on wear", 1),
        ("var x: 0..1\nrate 1 do x = 1 - x", 6),
        ("var x: 0..1\non test prob 0.5 do x = 1 - x\nDown -> Up on test prob 0.5", 3),
    ],
)
def test_what_ties_parts_together(line, parts):
    text = "clock test every 5\nclock shock ~ 3\ncrew fitters = 1\nup when any(c.Up)\nreward r = 1 on entering(down)\n"
    partition = Partition(reliadsl.parse(text + array(3, UNIT.format(a=1, b=2) + "\n" + line))._instance)
    assert len({part for piece, part in partition.part_of.items() if piece.component == "c"}) == parts


def test_check_names_the_line_that_ties():
    text = array(4, UNIT.format(a=1, b=2)) + array(2, "state On, Off\nOn -> Off rate 1 when c[index].Down", "d")
    assert listing(text).splitlines() == [
        "4 independent parts:",
        "  each on its own: c[3..4]",
        *["  together: c[1], d[1]", "    line 8 ties d[1] to c[1]: On -> Off rate 1 when c[index].Down"],
        *["  together: c[2], d[2]", "    line 8 ties d[2] to c[2]: On -> Off rate 1 when c[index].Down"],
    ]


def test_a_tiny_probability_and_its_complement_keep_their_digits():
    text = array(60, UNIT.format(a="1e-5 * index", b=1)) + "down when all(c.Down)"
    truth = mp.fprod(mp.mpf(k) / (k + 10**5) for k in range(1, 61))
    found = evaluate(text, "unavailability()")
    assert_holds(found, truth, 1e-11)
    assert (found.error_kind, found.route) == ("bound", ("decomposition", "markov"))
    assert_holds(evaluate(text, "failure_frequency()"), 60 * truth, 1e-11)
    assert_holds(evaluate(text, "availability()"), 1.0, 1e-15)


@pytest.mark.parametrize("first", [1, 0.5])
def test_the_long_run_under_calendars_is_the_average_of_the_product(first):
    body = "state Up, Down\nclock test every 1 first {}\nUp -> Down rate 0.01\nDown -> Up on test"
    text = (
        LARGE + array(1, body.format(1)) + array(1, body.format(first), "d") + "down when any(c.Down) and any(d.Down)"
    )
    truth = mp.quad(lambda t: mp.expm1(-t / 100) * mp.expm1(-((t + first) % 1) / 100), [0, 0.5, 1])
    assert_holds(evaluate(text, "unavailability()"), truth)


@pytest.mark.parametrize("rate", [1e-2, 1e-5])
def test_the_mean_life_of_tested_pairs_in_series(rate):
    """Each test renews its pair, so the life is a geometric number of common cycles and a part of one."""
    body = f"state Up, Down\nclock test every {{}}\nUp -> Down rate {rate}\nDown -> Up on test"
    text = LARGE + array(2, body.format(1)) + array(2, body.format(2), "d") + "down when all(c.Down) or all(d.Down)"
    with mp.workdps(30):

        def pair(t):
            return 1 - mp.expm1(-rate * t) ** 2

        cycle = mp.quad(lambda t: pair(t) * (pair(t) + pair(1) * pair(1 + t)), [0, 1])
        truth = cycle / (1 - pair(mp.mpf(1)) ** 2 * pair(mp.mpf(2)))
    found = evaluate(text, "mttf()")
    assert_holds(found, truth)
    assert found.error_kind == "estimate"


def test_parts_whose_period_is_longer_than_their_calendar():
    body = "var n: 0..2\non tick do n = (n + 1) % 3"
    text = LARGE + "clock tick every 1\n" + array(2, body)
    assert_holds(evaluate(text, "prob(all(c.n == 0))"), 1 / 3)
    assert_holds(evaluate(text, "frequency(entering(all(c.n == 0)))"), 1 / 3)


def test_fixed_delays_that_stay_in_step_are_no_product():
    text = array(2, "state Up, Down\nUp -> Down after 7\nDown -> Up after 1") + "down when all(c.Down)"
    found = evaluate(text, "unavailability()")
    assert "decomposition" not in found.route
    assert_holds(found, 1 / 8, 1e-4)


def test_failures_at_a_set_time_are_counted():
    text = array(2, "state Up, Down\nUp -> Down after 2 + index") + "down when all(c.Down)"
    assert evaluate(text, "total(entering(down), 10)").value == pytest.approx(1)


def test_general_lives_without_repair():
    text = (
        array(16, "state Up, Down\nUp -> Down after weibull(shape=2, scale=100 * sqrt(index))") + "up when all(c.Up)\n"
    )
    scale = 100 / math.sqrt(sum(1 / k for k in range(1, 17)))
    assert_holds(evaluate(text, "mttf()"), scale * math.gamma(1.5))
    assert_holds(evaluate(text, "hazard_rate(30)"), 2 * 30 / scale**2)
    assert_holds(evaluate(text, "time_to(down, moment=3)"), scale**3 * math.gamma(2.5))
    assert_holds(evaluate(text, "time_to(down, quantile=0.1)"), scale * math.sqrt(-math.log(0.9)), 1e-8)


def test_the_errors_of_many_copies_do_not_pile_up():
    text = array(1000, "state Up, Down\nUp -> Down after weibull(shape=2, mean=999999)\nDown -> Up after 1")
    assert_holds(evaluate(text, "prob(any(c.Down))"), -math.expm1(1000 * math.log1p(-1e-6)), 1e-11)


def test_a_system_that_may_never_fail():
    body = "state Up, Safe, Down\nUp -> Safe rate 1\nUp -> Down rate index"
    text = array(30, body) + "down when all(c.Down)"
    assert evaluate(text, "mttf()").value == math.inf
    assert_holds(evaluate(text, "reach(down)"), 1 / 31)


def test_a_rare_slow_ending_is_not_cut_off():
    body = "state Up, Spare, Down\nUp -> Down rate 1\nUp -> Spare rate 1e-15\nSpare -> Down rate 1e-18"
    text = (
        LARGE + array(1, body) + array(1, "state Up, Down\ninitial Down", "d") + "down when any(c.Down) and any(d.Down)"
    )
    assert_holds(evaluate(text, "mttf()"), 1001 / (1 + 1e-15))


def test_decimal_capacities_meet_their_threshold():
    body = UNIT.format(a=1, b=1) + "\nreward flow = [0.1, 0.7, 0.2][index] when Up"
    assert_holds(evaluate(LARGE + array(3, body), "prob(flow >= 0.8)"), 3 / 8)


def test_a_part_may_have_an_unbounded_counter():
    queue = "var n: 0..inf\nrate index do n += 1\nrate 10 when n > 0 do n -= 1"
    assert_holds(evaluate(array(8, queue), "prob(all(c.n > 2))"), (math.factorial(8) / 10**8) ** 3, 1e-7)


def test_only_the_part_that_needs_it_is_simulated():
    tangle = array(
        3, "state Up, Down\nUp -> Down after weibull(shape=2, mean=1) when x.Up or x.Down\nDown -> Up after 1"
    )
    text = "component x {\nstate Up, Down\n}\n" + tangle + array(3, UNIT.format(a=1e-6, b=1), "d")
    model = reliadsl.parse(text, limits=reliadsl.Limits(states=3))
    found = model.evaluate("prob(c[1].Down and d[1].Down and d[2].Down)", seed=1, tolerance=0.02)
    assert (found.error_kind, found.method) == ("confidence", "simulation")
    assert abs(found.value - 0.5e-12) <= 2 * found.error < 1e-13


@pytest.fixture
def solves(monkeypatch):
    """The problems that the Markov engine has been given."""
    problems, solve = [], markov.solve
    monkeypatch.setattr(markov, "solve", lambda problem, queries: problems.append(problem) or solve(problem, queries))
    return problems


def test_identical_parts_are_solved_once_and_others_are_dropped(solves):
    text = "template T(a) {\n" + UNIT.format(a="a", b=1) + "\n}\nparam p = 0.1\n"
    text += (
        "component one = T(0.1)\ncomponent two = T(p)\ncomponent many[50] = T(1 / 10)\ncomponent other[30] = T(index)\n"
    )
    found = evaluate(text, "prob(one.Down and two.Down and count(many.Down) == 50)")
    assert_holds(found, mp.mpf(11) ** -52)
    assert len(solves) == 1


def test_a_sweep_solves_again_only_what_changes(solves):
    text = "param a = 1\n" + array(30, UNIT.format(a="index", b=2)) + array(1, UNIT.format(a="a", b=1), "d")
    result = reliadsl.parse(text + "measure U = prob(all(c.Down) and all(d.Down))").solve(sweep="a in 1..4")
    for a, run in enumerate(result.runs, 1):
        assert_holds(run.measures["U"], a / (a + 1) * 2 / (31 * 32))
    assert len(solves) == 30 + 4


def test_a_sweep_over_the_number_of_a_copy():
    text = "param k = 1\n" + array(30, UNIT.format(a="index", b=1))
    text += "measure p = prob(c[30].Up and (if k > 1 then c[k].Up else c[1].Up))"
    for k, run in enumerate(reliadsl.parse(text).solve(sweep="k in 1..3").runs, 1):
        assert_holds(run.measures["p"], 1 / 31 / (k + 1))


def test_a_small_model_keeps_its_states():
    text = (
        array(2, "state Up, Down\nUp -> Down after uniform(1, 3)\nDown -> Up after 0.7") + "measure p = prob(all(c.Up))"
    )
    (run,) = reliadsl.parse(text).solve().runs
    assert (run.states, run.measures["p"].route[0]) == (3, "decomposition")
