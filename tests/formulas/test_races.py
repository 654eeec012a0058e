"""Clocks that start together, kernels, and the table of transitions."""

import mpmath
import pytest
import sympy
from sympy import Function, Integral, exp, symbols

import reliadsl
from reliadsl.base.bundled import MODELS
from reliadsl.engines.symbolic.renewal import Renewal

x, s, lam = symbols("x s lambda")
STANDBY = """
state Both, One, Neither
clock life ~ weibull(shape=2, scale=3) while not Neither
clock repair ~ weibull(shape=2, scale=1) while not Both
Both -> One on life
One -> Neither on life
One -> Both on repair
Neither -> One on repair
down when Neither
"""
KERNEL = """
param c = 0.3
state A, B, C
A -> B after uniform(1, 2) prob c
A -> C after weibull(shape=2, mean=4) prob 1 - c
B -> A rate 2
C -> A after 3
measure P = prob(A)
"""


def test_age_replacement_is_the_textbooks_quotient():
    found = reliadsl.load(MODELS / "age_replacement.rel").formulas()
    failure, planned, age = symbols("failure_cost planned_cost T")
    p, mu = (Integral(Function(name)(x), (x, 0, age)) for name in ("f_failure", "S_failure"))
    assert sympy.cancel(found["cost_rate"] - (failure * p + planned * (1 - p)) / mu) == 0
    assert "mu_0 = integral(S_failure(x), x = 0..T)" in str(found)


def test_a_race_that_is_written_out_holds_at_other_values():
    rate = reliadsl.load(MODELS / "age_replacement.rel").formulas("T", only="cost_rate")["cost_rate"]
    lasting = mpmath.quad(lambda u: mpmath.exp(-((u / 1000) ** 2.5)), [0, 700])
    expected = (5000 - 4000 * mpmath.exp(-(0.7**2.5))) / lasting
    assert float(rate.subs("T", 700).evalf(12)) == pytest.approx(float(expected), rel=1e-9)


def test_a_cold_standby_pair_with_a_general_life_and_a_general_repair():
    """Gnedenko's: with q the chance that a life ends before a repair, the MTTF is m (1 + 1 / q)."""
    found = reliadsl.parse(STANDBY).formulas([], measures=["MTTF = mttf()", "A = availability()"])
    q = 1 / 10  # The squares of both times are exponential.
    life = 3 * mpmath.gamma(1.5)
    assert float(found["MTTF"].subs("m_life", life).evalf(8)) == pytest.approx(life * (1 + 1 / q), rel=1e-6)
    assert set(found) == {"MTTF", "A"}


@pytest.mark.parametrize("first", ["1.5", "uniform(0.5, 4)", "weibull(shape=0.7, scale=2)"])
@pytest.mark.parametrize("second", ["2", "lognormal(mean=2, sd=1)"])
def test_moves_beneath_a_race_pass_the_check(first, second):
    text = f"""
    param a = 0.4
    state New, Worn, Late, Out
    clock one ~ {first} while New or Worn
    clock two ~ {second} while not Out
    New -> Worn rate a
    Worn -> Out rate 2 * a
    New, Worn -> Late on one
    Late -> Out rate 0.3
    New, Worn, Late -> Out on two
    Out -> New rate 1
    """
    assert reliadsl.parse(text).formulas(measures="p = prob(Late)")["p"].has(Integral)


def test_a_derivative_is_taken_of_a_limit_but_not_of_a_general_law():
    model = reliadsl.parse(
        "param T = 1\nparam b = 2\nstate A, B\nA -> B after T\nA -> B after weibull(shape=2, scale=b)"
    )
    (slope,) = model.formulas(measures="d = derivative(time_to(B), T)").values()
    assert slope == Function("S_2")(symbols("T"))
    with pytest.raises(reliadsl.ModelError, match="b lies within the general distribution"):
        model.formulas(measures="d = derivative(time_to(B), b)")


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("A -> B rate 1\nB -> C after 1\nA, B -> C after uniform(1, 2)", "do not start together"),
        ("A -> B rate 1\nB -> A rate 1\nA, B -> C after 1.5\nA, B -> C after uniform(1, 2)", "round and round"),
        ("A -> B after empirical([1, 2])\nA -> C after uniform(0, 3)", "neither a density nor a fixed length"),
        ("clock c ~ uniform(1, 2) while A\nA -> B on c\nA -> C rate age(c)", "age is read"),
        ("clock c ~ uniform(1, 2) speed 2\nA -> C on c", "speed"),
    ],
)
def test_refusals(lines, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        reliadsl.parse(f"state A, B, C\n{lines}").formulas(measures="p = prob(C, 1)")


def test_a_kernel():
    model = reliadsl.parse(KERNEL)
    c, m1, m2, m3 = symbols("c m_1 m_2 m_3")
    stay = c * m1 + (1 - c) * m2
    assert sympy.cancel(model.formulas()["P"] - stay / (stay + c / 2 + (1 - c) * m3)) == 0
    table = {name: sympy.expand(entry) for name, entry in model.transitions().items()}
    half = sympy.Rational(1, 2)
    assert table == {"p_01": c, "p_02": 1 - c, "mu_0": stay.expand(), "p_10": 1, "mu_1": half, "p_20": 1, "mu_2": m3}


def test_the_table_of_a_cold_standby_pair():
    table = reliadsl.load(MODELS / "cold_standby.rel").transitions()
    g = Function("g")(lam)
    expected = {"p_01": 1, "mu_0": 1 / lam, "p_10": g, "p_11": 1 - g, "mu_1": (1 - g) / lam, "cycle_1": symbols("m")}
    assert dict(table) == expected


def test_a_state_that_is_never_left_has_no_probabilities():
    table = reliadsl.parse("param lambda = 2\nstate up, down\nup -> down after 3\nup -> down rate lambda").transitions(
        "lambda"
    )
    assert dict(table) == {"p_01": 1, "mu_0": (1 - exp(-3 * lam)) / lam, "mu_1": sympy.oo}


def test_a_table_that_fails_its_check_is_withheld(monkeypatch):
    flows = Renewal._flows
    monkeypatch.setattr(Renewal, "_flows", lambda self, i: (flows(self, i)[0], 2 * flows(self, i)[1]))
    with pytest.raises(reliadsl.ModelError, match="fails its check"):
        reliadsl.parse(KERNEL).transitions()


def test_a_crew_serves_in_the_order_of_arrival():
    text = """
    param a = 0.2
    param b = 0.5
    crew fitter = 1
    template Unit(failure) {
      state up, down
      up -> down rate failure
      down -> up rate 1 needs fitter
    }
    component one = Unit(a)
    component two = Unit(b)
    """
    a, b = symbols("a b")
    found = reliadsl.parse(text).formulas(measures="idle = prob(one.up and two.up)")["idle"]
    assert sympy.cancel(found - 1 / (1 + a + b + 2 * a * b)) == 0


def test_the_order_of_fixed_delays_is_said():
    found = reliadsl.parse("param a = 1\nparam b = 2\nstate A, B\nA -> B after a\nA -> B after b").formulas(
        measures="m = time_to(B)"
    )
    assert found["m"] == symbols("a")
    assert "b - a is taken to be 0 or more" in str(found)
