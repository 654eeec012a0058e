"""Small random systems give the same values whole and apart. Some of their parts only look independent."""

import random
import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import reliadsl

# Wide ranges make the model count as large, though they add no state.
PADDING = "var unused: 0..1000\nvar idle: 0..1000\n"
BODIES = [
    "Ok -> Bad rate {a}\nmend: Bad -> Ok rate {b}",
    "Ok -> Bad rate {a}",
    "Ok -> Worn rate {a}\nWorn -> Bad rate {b}\nOk -> Bad rate {a}\nmend: Bad, Worn -> Ok rate {b}",
    "initial Ok prob 0.75\ninitial Bad prob 0.25",
    "Ok -> Worn rate {a}\nOk -> Bad rate {a}",
    "Ok -> Worn rate {a}\nWorn -> Ok immediately weight 2\nWorn -> Bad immediately\nmend: Bad -> Ok rate {b}",
]
TIMED = [
    "Ok -> Bad rate {a}\nmend: Bad -> Ok on test prob 0.9",
    "Ok -> Worn rate {a}\nOk -> Bad on test prob 0.5\nWorn -> Bad on audit\nmend: Bad -> Ok rate {b}",
    "clock own every {period} first 0.5\nOk -> Bad rate {a}\nBad -> Worn on own\nmend: Worn -> Ok rate {b}",
    "Ok -> Worn on audit\nWorn -> Bad rate {a}\nmend: Bad -> Ok rate {b}",
    "Ok -> Worn on test\nWorn -> Bad on test\nmend: Bad -> Ok on test",
]
GENERAL = [
    "Ok -> Bad rate 0.3\nBad -> Ok after 0.75",
    "Ok -> Bad after weibull(shape=2.5, mean=2)\nBad -> Ok rate 2",
    "Ok -> Bad after lognormal(mean=2, sd=1)",
    "Ok -> Bad rate 0.1 + time / 10\nBad -> Ok rate if time < 1.3 then 1 else 3",
]
NEAR_MISSES = [
    "Ok -> Bad on shock prob 0.5",
    "Ok -> Bad rate {a} when up",
    "Ok -> Bad rate {a} * (1 + load)",
    "Ok -> Bad rate {a} do load = 1 - load",
    "Bad -> Ok immediately when {other}.Bad and load == 1",
    "Ok -> Bad rate {a} when {other}.Bad",
]


def condition(r, atoms, depth=2):
    if not depth:
        return r.choice(atoms)
    terms = [condition(r, atoms, r.randrange(depth)) for _ in range(3)]
    forms = ["({0} and {1})", "({0} or {1} or {2})", "at_least(2, {0}, {1}, {2})", "({0} or {1} and {2})"]
    return r.choice([*forms, *forms, "(not {0} and {1})", "({0} != {1})"]).format(*(f"({term})" for term in terms))


def system(seed):
    r = random.Random(seed)
    timed = seed % 2
    text = "clock shock ~ exponential(rate=0.05)\nvar load: 0..1\nrate 0.3 do load = 1 - load\n"
    text += "clock test every 2\nclock audit every 3 first 1\n" * timed
    names, atoms = [], ["load == 1"]
    for k in range(3):
        size = r.choice([0, 0, 2])
        lines = r.choice(TIMED if timed and r.random() < 0.7 else BODIES)
        lines += "\n" + r.choice(NEAR_MISSES) if names and r.random() < 0.25 else ""
        a = f"{10 ** r.uniform(-5, 0):.3g}" + r.choice(["", " * index"])
        lines = lines.format(a=a, b=r.choice([0.5, 3, 40]), period=r.choice([1, 1.5]), other=r.choice(names or [""]))
        text += f"component c{k}{'[2]' * bool(size)} {{\nstate Ok, Worn, Bad\n{lines}\n"
        text += f"reward flow = {r.choice([1, 2.5, 4])} * Ok + 0.5 * Worn\nreward cost = 3 when Bad\n"
        text += "reward cost = 7 on mend\n}\n" if "mend" in lines else "}\n"
        names.append(f"c{k}[2]" if size else f"c{k}")
        atoms += [f"{names[-1]}.Bad", f"not {names[-1]}.Ok"] + [f"any(c{k}.Bad)", f"all(c{k}.Bad)"] * bool(size)
    down = r.choice([condition(r, atoms), condition(r, atoms), "flow < 4.25", f"flow < 6 and {condition(r, atoms, 1)}"])
    text += f"down when {down}\nreward fine = 5 on entering({condition(r, atoms, 1)}) when {r.choice(atoms)}\n"
    measures = [
        "unavailability()",
        "unavailability(t) for t in [0, 0.7, 6]",
        "failure_frequency()",
        "failure_frequency(2.2)",
        "total(down, t) for t in [0, 2, 6.5]",
        "total(entering(down), 6)",
        "total(down, discount=2)",
        "mean(max(7 - flow, 0))",
        "mean(if up then flow else -1, 1.3)",
        "total(cost, 4.5)",
        "unreliability(t) for t in [0.2, 5]",
        "total(flow, 5, until=down)",
        "hazard_rate(1.7)",
        "mttf()",
        "time_to(down, moment=2)",
        "reach(down)",
        "total(down, discount=0.01)",
        "unavailability(t) for t in 5e3..6e3 points 9",
    ] + ["total(fine, 3)", "mean(fine)"] * (not timed)
    return text + "".join(f"measure m{k} = {measure}\n" for k, measure in enumerate(measures))


def solved(text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", reliadsl.ModelWarning)
        model = reliadsl.parse(text)
        model._request = model._request._replace(options=model._request.options._replace(**options))
        return model.solve().runs[0].measures


def compare(text, tolerance=1e-8):
    whole, apart = solved(text, without=frozenset({"decomposition"})), solved(text + PADDING)
    assert whole.keys() <= apart.keys()
    for name, truth in whole.items():
        found = apart[name]
        finite = np.isfinite(truth.value)
        assert np.array_equal(finite, np.isfinite(found.value)), name
        value, error, want, slack = (
            np.where(finite, x, 0) for x in (found.value, found.error, truth.value, truth.error)
        )
        assert "decomposition" in found.route, name
        assert (np.abs(value - want) <= error + slack).all(), (name, found, truth)
        assert (error <= tolerance * np.abs(want) + 10 * slack + 1e-200).all(), (name, found, truth)


def with_a_general_part(seed):
    """One part has a general clock or a rate that varies, so that the whole model can still be solved."""
    r = random.Random(seed)
    text = system(2 * seed).partition("down when")[0] + f"component g {{\nstate Ok, Bad\n{r.choice(GENERAL)}\n}}\n"
    text += f"down when {r.choice(['g.Bad and flow < 7', 'g.Bad or flow < 2', 'flow + 3 * g.Ok < 7'])}\n"
    measures = ["unavailability(2.5)", "average(down, 4)", "total(entering(down), 4)", "unreliability(3)"]
    measures += ["unavailability()", "failure_frequency()"] * ("time" not in text)
    return text + "".join(f"measure m{k} = {measure}\n" for k, measure in enumerate(measures))


@pytest.mark.parametrize("seed", [2, 3])
def test_a_general_part_agrees(seed):
    compare(with_a_general_part(seed), 1e-5)


@pytest.mark.parametrize("seed", range(16))
def test_whole_and_apart_agree(seed):
    compare(system(seed))


@pytest.mark.parametrize(
    "failure",
    [
        "min(1, {0}, {1}) == 0",
        "min({0}, {1}) < 0.7",
        "not (min({0}, {1}) >= 0.7)",
        "({0}) * ({1}) <= 0",
        "max(1 - ({0}), 1 - ({1})) > 0.9",
        "min({0}, {1}) == 0.5",
        "min({0} - 0.5, {1}) == 0",
        "max({0}, {1}) == 0",
        "({0}) * ({1}) < 0.3",
    ],
)
def test_a_bottleneck_is_a_series_of_stages_only_where_it_is_one(failure):
    body = "state Ok, Bad\nOk -> Bad rate 0.1 * index\nBad -> Ok rate 1"
    text = "".join(f"component {name}[2] {{\n{body}\n}}\n" for name in "ab")
    text += f"down when {failure.format('sum(0.5 * a.Ok)', 'sum(0.6 * b.Ok)')}\n"
    whole, apart = (reliadsl.parse(text + more).evaluate("mttf()") for more in ("", PADDING))
    assert abs(whole.value - apart.value) <= whole.error + apart.error <= 1e-8 * whole.value


def test_the_mean_time_of_many_stages_is_a_product():
    text = "component c[40] {\nstate Ok, Bad\nOk -> Bad rate 1\nBad -> Ok rate 1 + 0 * index\n}\n"
    text += "down when min(1, 0.6 * c[2 * k - 1].Ok + 0.6 * c[2 * k].Ok for k in 1..20) == 0"
    # A pair survives with these two modes.
    fast, slow = 2 + np.sqrt(2), 2 - np.sqrt(2)
    truth = quad(lambda t: ((fast * np.exp(-slow * t) - slow * np.exp(-fast * t)) / (fast - slow)) ** 20, 0, 10)[0]
    assert reliadsl.parse(text).evaluate("mttf()").value == pytest.approx(truth, rel=1e-8)


def test_a_short_race_is_solved_whole():
    text = "component a {\nstate U, D\nU -> D after empirical([81, 164])\n}\n"
    text += "component b {\nstate W, U, D\nW -> U after 91\nU -> D after empirical([2, 16])\n}\n"
    found = reliadsl.parse(text).evaluate("time_to(a.D or b.D)")
    assert "decomposition" not in found.route
    assert abs(found.value - (81 + 100) / 2) <= found.error <= 1e-7


def test_lives_that_may_end_at_a_set_time_have_exact_curves():
    text = "component c[3] {\nstate U, D\nU -> D after min(exponential(mean=1), 0.1 * index)\n}\n"
    found = reliadsl.parse(text).evaluate("prob(any(c.U), t) for t in [0.15, 0.2, 0.3]")
    assert found.value == pytest.approx([1 - np.expm1(-0.15) ** 2, np.exp(-0.2), 0], abs=1e-14)
