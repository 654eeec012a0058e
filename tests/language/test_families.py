"""Families, default arguments, and components within components."""

import math
from itertools import product

import pytest

import reliadsl

UNIT = "template Unit(p, scale = 1) {\nstate up, down\nup -> down rate p * scale\ndown -> up rate (1 - p) * scale\n}\n"
"""Down for the fraction p of the time."""
TRAIN = UNIT + "template Train(p) {\ncomponent pump[2] = Unit(p)\ncomponent motor = Unit(0.2)\n"
TRAINS = TRAIN + "down when all(pump.down) or motor.down\n}\nparam n = 3\ncomponent train[n] = Train(0.1)\n"
LOST = 1 - 0.99 * 0.8


def solved(text, *measures, **options):
    return reliadsl.parse(text).solve(measures=[f"m{k} = {one}" for k, one in enumerate(measures)], **options)


def values(text, *measures):
    result = solved(text, *measures)
    return [result[f"m{k}"].value for k in range(len(measures))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(i^2 for i in 1..4)", 30),
        ("product(i for i in 1..5)", 120),
        ("sum(i * j for i in 1..3 for j in 1..i)", 25),
        ("count(i % 2 == 0 for i in 1..9 if i > 2)", 3),
        ("count(true for i in [1])", 1),
        ("max(x for x in xs) + min(xs) + max(10, x for x in xs)", 14),
        ("sum(xs) + product(xs)", 12),
        ("sum(x for x in 0..1 step 0.25)", 2.5),
        ("sum(i for i in 3..1 step -1)", 6),
        ("[sum(i for i in 1..0), product(i for i in 1..0), min(i for i in 1..0)]", (0, 1, math.inf)),
        ("[any(true for i in 1..0), all(false for i in 1..0), at_least(2, x > 1 for x in xs)]", (False, True, True)),
        ("[[i * j for j in 1..2] for i in xs if i != 2]", ((3, 6), (1, 2))),
        ("f(4)", 10),
    ],
)
def test_constant_families(text, expected):
    model = reliadsl.parse(f"param xs = [3, 1, 2]\nlet f(n) = sum(k for k in 1..n)\nparam a = {text}")
    assert model.parameters["a"] == expected


def test_a_range_may_follow_the_copy_or_the_point():
    text = "component u[3] {\nstate up, down\nup -> down rate 1 when all(u[j].down for j in 1..index - 1)\n}"
    (life,) = values(text, "time_to(all(u.down))")
    assert life == pytest.approx(3)
    (curve,) = values("var n: 0..3 = 2", "sum(j * prob(n >= j, 1) for j in 1..k) for k in 0..3")
    assert curve.tolist() == pytest.approx([0, 1, 3, 3])


def test_a_condition_on_the_state_guards_terms_and_lines():
    text = "var n: 0..3\nrate i do n = i for i in 1..3 if i > n"
    life, total = values(text, "time_to(n > 0)", "mean(sum(i for i in 1..3 if i <= n), 1000)")
    assert (life, total) == pytest.approx((1 / 6, 6))


def test_a_sweep_and_an_optimum_write_the_model_out_anew():
    text = (
        "param n = 2\nparam p = [i / 10 for i in 1..n]\nparam last = p[n]\n"
        + UNIT
        + "component u[n] = Unit(p[index])\n"
    )
    text += "measure U = prob(all(u[i].down for i in 1..n)) + 0 * last\n"
    runs = reliadsl.parse(text).solve(sweep="n in [1, 4, 2]").runs
    assert [run.measures["U"].value for run in runs] == pytest.approx([0.1, 24e-4, 0.02])
    best = reliadsl.parse(text + "minimize 0.01 * n + U over n in 1..5 step 1").solve()
    assert best.runs[0].parameters["n"] == 3
    assert best["U"].value == pytest.approx(0.006)
    with pytest.raises(reliadsl.ModelError, match="whole number"):
        reliadsl.parse("param n = 2\nstate A\nmeasure d = derivative(sum(i for i in 1..n), n)").solve()


def test_defaults():
    text = "param b = 5\ntemplate T(a, b = b, c = a + b) {\nstate A\nlet x = 100 * a + 10 * b + c\n}\n"
    text += "component p = T(1)\ncomponent q = T(1, c=2)\ncomponent r = T(b=2, a=3)"
    assert values(text, "p.x", "q.x", "r.x") == [156, 152, 325]


@pytest.mark.parametrize("n", [0, 1, 3])
def test_looking_into_nested_arrays(n):
    measures = "mean(count(train.down))", "mean(count(train.pump.down))", "prob(all(train.pump[1].up))"
    found = values(TRAINS.replace("n = 3", f"n = {n}"), *measures, "prob(any(train.motor.down))")
    assert found == pytest.approx([n * LOST, 0.2 * n, 0.9**n, 1 - 0.8**n])


def test_identical_copies_are_counted_at_both_levels():
    def states(measure):
        return len(reliadsl.parse(f"{TRAINS}measure m = {measure}").compile().states)

    assert states("prob(at_least(2, train[1].down, train[2].down, train[3].down))") == math.comb(6 + 2, 3)
    assert states("prob(train[1].pump[2].down)") == 8 * math.comb(6 + 1, 2)


@pytest.mark.parametrize(
    "tie", ["1 + count(train.down)", "1 + train[1].down", "index", "1 + (index > 1 and train[index - 1].down)"]
)
def test_near_twins_agree_with_the_chain_written_by_hand(tie):
    import numpy as np

    text = f"component train[3] {{\ncomponent u {{\nstate up, down\nup -> down rate {tie}\ndown -> up rate 2\n}}\n"
    (found,) = values(text + "down when u.down\n}", "prob(count(train.down) == 2)")
    rate = {
        "1 + count(train.down)": lambda s, k: 1 + sum(s),
        "1 + train[1].down": lambda s, k: 1 + s[0],
        "index": lambda s, k: k + 1,
    }.get(tie, lambda s, k: 1 + (k > 0 and s[k - 1]))
    states = list(product((0, 1), repeat=3))
    q = np.zeros((8, 8))
    for (row, s), k in product(enumerate(states), range(3)):
        q[row, row ^ (4 >> k)] = 2 if s[k] else rate(s, k)
    p = np.linalg.lstsq(np.vstack([(q - np.diag(q.sum(1))).T, np.ones(8)]), np.eye(9)[8])[0]
    assert found == pytest.approx(sum(x for x, s in zip(p, states, strict=True) if sum(s) == 2), rel=1e-9)


def test_rewards_events_clocks_and_arguments_reach_inside():
    text = """
    template Part(shock, stock) {
      state up, down
      fail: up -> down on shock prob 0.5 do stock += 0
      down -> up rate 1
      reward cost = 10 when down
    }
    component bay[2] {
      var stock: 0..1
      clock shock ~ exponential(rate=2 * index) while true
      component part[2] = Part(shock, stock)
      reward cost = 1
    }
    var k: 1..2 = 2
    """
    measures = "mean(bay[1].cost)", "mean(cost)", "frequency(bay[2].fail)", "frequency(bay.part[1].fail)"
    found = values(text, *measures, "prob(all(bay[1].part.down))", "prob(bay[k].part[1].down)")
    assert found == pytest.approx([11, 12 + 40 / 3, 4 / 3, 0.5 + 2 / 3, 2 / 7, 2 / 3])


@pytest.mark.parametrize("sweeps", [["n in [1, 3]", "k in xs"], ["k in [i for i in 1..n]", "n in [1, 3]"]])
def test_a_sweep_over_a_family_follows_the_sweep_of_its_size(sweeps):
    text = "param n = 2\nparam xs = [i for i in 1..n]\nparam k = 1\nstate A\nmeasure a = 10 * n + k"
    assert [run.measures["a"].value for run in reliadsl.parse(text).solve(sweep=sweeps).runs] == [11, 31, 32, 33]


def test_families_of_distributions():
    text = "param first = min(exponential(rate=i) for i in 1..3)\nparam all = sum(uniform(0, i) for i in 1..2)"
    assert values(text, "mean(first)", "mean(all)") == pytest.approx([1 / 6, 1.5])


def test_a_symmetric_product_of_calls_still_tells_the_copies_apart():
    assert values(TRAINS, "product(prob(train[i].down) for i in 1..n)") == pytest.approx([LOST**3])


def test_copies_stay_counted_within_a_part_that_is_solved_apart():
    text = UNIT + "var shared: 0..1\ncomponent other = Unit(0.5)\ncomponent train[12] {\n"
    text += "component pump[2] = Unit(0.1, 1 + shared)\ndown when all(pump.down)\n}\n"
    text += "rate 1 do shared = 1 - shared\nmeasure m = prob(any(train.down) and other.down)"
    result = reliadsl.parse(text, limits=reliadsl.Limits(states=200)).solve()["m"]
    assert (result.value, result.error_kind) == (pytest.approx(0.5 * (1 - 0.99**12), rel=1e-9), "bound")
