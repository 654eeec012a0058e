"""Voting gates, a component's own `up` and `down`, and fault trees whose gates are shared."""

import math
import pickle

import mpmath
import pytest

import reliadsl
from reliadsl import ModelError, language

UNIT = 'template Unit(p) "an item" {\nstate up, down\nup -> down rate p\ndown -> up rate 1 - p\n}\n'
"""Down for the fraction p of the time."""


def value(text, measure, **options):
    return reliadsl.parse(f"{text}\nmeasure m = {measure}").solve(**options)["m"]


def ladder(levels):
    """Each level has two gates that use both of the level below. The top comes to `a or b`."""
    lines = [UNIT, "component a = Unit(0.1)", "component b = Unit(0.2)", "let g0 = a.down", "let h0 = b.down"]
    for k in range(levels):
        lines += [f"let g{k + 1} = g{k} or h{k}", f"let h{k + 1} = g{k} and h{k}"]
    return "\n".join([*lines, f"down when g{levels}"])


@pytest.mark.parametrize("gate", ["2, u.down", "2, u[1].down, u[2].down, u[3].down"])
def test_two_of_three(gate):
    found = value(f"{UNIT}component u[3] = Unit(0.1)", f"prob(at_least({gate}))")
    assert found.value == pytest.approx(3 * 0.01 * 0.9 + 0.001, rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_shared_gates_are_never_written_out(method):
    found = value(ladder(190), "prob(down, 1)", method=method, tolerance=0.05, seed=1)
    assert abs(found.value - (1 - (1 + 0.1 * math.expm1(-1)) * (1 + 0.2 * math.expm1(-1)))) <= 2 * found.error + 1e-15


def test_shared_gates_compare_and_draw():
    model = language.check(language.parse(ladder(150)))
    assert model.up == pickle.loads(pickle.dumps(model.up)) != language.check(language.parse(ladder(149))).up
    assert "digraph" in reliadsl.parse(ladder(150)).diagram().to_string()
    with pytest.raises(ModelError, match="200 levels"):
        reliadsl.parse(ladder(300))


@pytest.mark.parametrize(
    ("line", "states"),
    [("down when B", "A, B"), ("up when A", "A, B"), ("let up = A", "A, B"), ("", "up, B"), ("", "A, down")],
)
def test_each_way_to_define_a_failure_gives_both_words(line, states):
    first, second = states.split(", ")
    text = f"component u[2] {{\nstate {states}\n{first} -> {second} rate 1\n{second} -> {first} rate 3\n{line}\n}}"
    assert value(text, "mean(count(u.down) + 10 * u[1].up)").value == pytest.approx(0.5 + 7.5)
    assert language.check(language.parse(text)).components["u"].down is not None


def test_bare_words_are_the_bodys_own_only_with_a_line():
    text = "state up, down\ncomponent u {{\nstate A, B\nA -> B rate 1\nB -> A rate 3\nlet x = down\n{}\n}}"
    assert value(text.format(""), "prob(u.x)").value == 0
    assert value(text.format("down when B"), "prob(u.x)").value == pytest.approx(0.25)


def test_descriptions():
    model = reliadsl.parse(
        f'{UNIT}component a = Unit(0.1)\ncomponent b = Unit(0.1) "spare"\nmeasure m = prob(a.up) "of a"'
    )
    assert [c.description for c in language.check(model._request.document).components.values()] == [
        "",
        "an item",
        "spare",
    ]
    assert "of a" in str(model.solve())
    assert '"description": "of a"' in model.solve().to_json()


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_special_functions_of_the_state(method):
    amount = "expm1(n * 1e-20) * 1e20 + log1p(n * 1e-20) * 1e20 + factorial(n + 2) + gamma_function(n + 0.5)"
    found = value("var n: 0..3 = 3", f"mean({amount}, 1)", method=method)
    assert found.value == pytest.approx(6 + math.factorial(5) + float(mpmath.gamma(3.5)), rel=1e-14)
