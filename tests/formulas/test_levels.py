"""An unbounded counter: its equations by level, and the measures of its first levels."""

import pytest
import sympy
from sympy import Function, symbols

import reliadsl

a, b, j, s, t, x = symbols("a b j s t x")
P = Function("P")
QUEUE = "param a = 0.3\nparam b = 1\nvar n: 0..inf\nrate a do n += 1\n"


def right_sides(equations):
    return {e.lhs: sympy.expand(e.rhs) for e in equations}


def test_a_queue():
    found = reliadsl.parse(QUEUE + "rate b when n > 0 do n -= 1").equations()
    assert right_sides(found.differential) == {
        P(0, t).diff(t): b * P(1, t) - a * P(0, t),
        P(j, t).diff(t): a * P(j - 1, t) - a * P(j, t) - b * P(j, t) + b * P(j + 1, t),
    }
    assert right_sides(found.initial) == {P(0, 0): 1, P(j, 0): 0}
    assert found.legend[j] == "any value of n from 1 on"


def test_levels_are_written_out_up_to_the_last_condition():
    found = reliadsl.parse(QUEUE + "rate b when n > 30 do n -= 1").equations()
    assert found.legend[j] == "any value of n from 31 on"
    assert right_sides(found.differential)[P(30, t).diff(t)] == a * P(29, t) - a * P(30, t) + b * P(31, t)


def test_servers():
    found = reliadsl.parse(QUEUE + "rate min(n, 3) * b when n > 0 do n -= 1").equations()
    assert found.differential[-1].rhs.coeff(P(j + 1, t)) == b * sympy.Min(3, j + 1)


def test_a_law_that_changes_with_the_level():
    found = reliadsl.parse("param a = 1.1\nvar n: 1..inf\nafter uniform(1, 2) / a^n do n += 1").equations()
    p, h = Function("p"), Function("h")
    assert found.boundary[-1].rhs == sympy.Integral(h(j - 1, x) * p(j - 1, t, x), (x, 0, sympy.oo))
    assert found.legend[h(j, x)].endswith("uniform(1, 2) / a^j")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate b when n % 50 == 49 do n -= 1", "not all treated alike"),
        ("rate b when n * n > 5000 do n -= 1", "not all treated alike"),
        ("rate b do n = 0", "more than fixed steps"),
        ("var k: 0..inf\nrate b do k += 1", "only one such counter"),
    ],
)
def test_refusals(line, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        reliadsl.parse(QUEUE + line).equations()


def test_a_measure_of_the_first_levels():
    model = reliadsl.parse(QUEUE)
    assert model.formulas(measures="p = prob(n == 2, 1)")["p"] == a**2 / (a + s) ** 3
    assert model.formulas(measures="m = time_to(n == 7)")["m"] == 7 / a


@pytest.mark.parametrize(
    ("line", "measure"), [("", "prob(n > 2, 1)"), ("", "mean(n, 1)"), ("rate b when n > 0 do n -= 1", "prob(n == 0)")]
)
def test_a_measure_of_all_levels_is_refused(line, measure):
    with pytest.raises(reliadsl.ModelError, match="no bound"):
        reliadsl.parse(QUEUE + line).formulas(measures=measure)
