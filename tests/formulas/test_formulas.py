import json
import random
import subprocess
import sys
import threading

import pytest
import sympy
from sympy import Function, exp, symbols

import reliadsl
from reliadsl.base.bundled import MODELS
from reliadsl.engines.symbolic.renewal import Renewal

UNIT = "param a = 0.01\nparam b = 0.5\nstate up, down\nfail: up -> down rate a\ndown -> up rate b\n"
a, b, s, t, m, lam = symbols("a b s t m lambda")
g = Function("g")


def formula(text, measure, keep=None):
    return reliadsl.parse(text).formulas(keep, measures=f"x = {measure}")["x"]


def run(*arguments, text=None):
    command = [sys.executable, "-m", "reliadsl", "formula", *map(str, arguments)]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8")


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("availability()", b / (a + b)),
        ("mttf()", 1 / a),
        ("mtbf()", 1 / a + 1 / b),
        ("frequency(fail)", a * b / (a + b)),
        ("time_to(down, moment=3)", 6 / a**3),
        ("total(up, discount=b)", 2 * b / (b * (a + 2 * b))),
        ("derivative(unavailability(), a)", b / (a + b) ** 2),
        ("unavailability(t) for t in [0, 1]", a / (s * (s + a + b))),
        ("reach(down, 3)", a / (s * (s + a))),
        ("total(fail, t) - 2 * t for t in 0..3", a * (s + b) / (s**2 * (s + a + b)) - 2 / s**2),
    ],
)
def test_a_repairable_unit(measure, expected):
    assert sympy.cancel(formula(UNIT, measure) - expected) == 0


def test_an_endless_total():
    assert formula(UNIT, "time_to(false)") == sympy.oo


def test_keep_and_numeric():
    assert sympy.cancel(formula(UNIT, "availability()", "a") - 1 / (2 * a + 1)) == 0
    curve = formula(UNIT, "availability(t) for t in 0..2", [])
    assert curve == sympy.Rational(50, 51) + exp(-51 * t / 100) / 51
    assert "exp(t*(-a - b))" in str(reliadsl.parse(UNIT).formulas(measures="A = availability(t) for t in 0..2"))


def test_a_cold_standby_pair_in_terms_of_its_repair():
    model = reliadsl.load(MODELS / "cold_standby.rel")
    found = model.formulas()
    assert found["MTTF"] == (2 - g(lam)) / (lam * (1 - g(lam)))
    assert found["A"] == 1 / (g(lam) + lam * m)
    assert set(found.legend) == {g(s), m}
    fixed = model.with_params(repair_time="deterministic(10)").formulas("lambda", only="MTTF")["MTTF"]
    assert sympy.simplify(fixed - found["MTTF"].subs(g(lam), exp(-10 * lam))) == 0


def test_repeated_rates_under_a_clock_give_derivatives_of_its_transform():
    text = "param a = 0.3\nvar n: 0..3\nrate a when n < 3 do n += 1\nafter uniform(1, 2) when n > 0 do n -= 1\n"
    found = reliadsl.parse(text).formulas(measures="p = prob(n == 0)")
    assert "g'(a)" in str(found)
    assert sympy.sympify(json.loads(found.to_json())["measures"]["p"]).has(sympy.Derivative)


def test_stiff_terms_are_printed_with_enough_digits():
    text = "var n: 0..3\nrate 1e-6 when n < 3 do n += 1\nrate 1 when n > 0 do n -= 1\n"
    curve = formula(text, "prob(n == 3, t) for t in [0.001, 1]", [])
    assert float(curve.subs(t, sympy.Rational(1, 1000)).evalf(60)) == pytest.approx(1e-27 / 6, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_formula_holds_at_other_values_than_it_was_checked_at(seed):
    chance = random.Random(seed)
    text = f"""
    param a = 0.3
    param b = 1.1
    param c = 0.8
    clock shock ~ exponential(mean=1 / b)
    component u[2] {{
      state Ok, Fault, Bad
      Ok -> Fault rate a
      Ok -> Bad on shock prob 1 - c
      retry: Fault -> Fault immediately weight {chance.choice(["a", "1", "c"])}
      Fault -> Ok immediately weight c
      Fault -> Bad immediately weight 1 - c
      Bad -> Ok rate {chance.choice(["b", "b / count(u.Bad)", "sqrt(b)"])}
    }}
    measure x = {chance.choice(["frequency(retry)", "time_to(all(u.Bad))", "total(retry, until=all(u.Bad))"])}
    """
    values = {name: chance.uniform(0.1, 0.9) for name in "abc"}
    model = reliadsl.parse(text)
    assert float(model.formulas()["x"].subs(values)) == pytest.approx(
        model.with_params(values).solve()["x"].value, rel=1e-9
    )


def test_a_parameter_whose_value_hides_moves_is_no_symbol():
    text = "param c = 1\nparam a = 2\nstate A, B, C\nA -> B rate c * a\nA -> C rate (1 - c) * a\n"
    assert formula(text, "time_to(B)") == 1 / a
    with pytest.raises(reliadsl.ModelError, match="rules out some moves"):
        formula(text, "time_to(B)", "c")


def test_a_formula_that_fails_its_check_is_withheld(monkeypatch):
    solve = Renewal.solve
    monkeypatch.setattr(Renewal, "solve", lambda *given: {key: 2 * value for key, value in solve(*given).items()})
    with pytest.raises(reliadsl.ModelError, match="fails its check"):
        formula(UNIT, "mttf()")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("var n: 0..1000000\nrate 1 when n < 1000000 do n += 1", "too large"),
        ("var n: 0..inf\nrate 1 do n += 1", "no bound"),
        ("state A, B\nclock c every 1\nA -> B on c", "calendar"),
        ("component u[2] {\nstate A, B\nA -> B after uniform(0, 1)\n}", "the copies of"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(reliadsl.ModelError, match=words):
        formula(text, "prob(true, 1)")


def test_the_time_limit_holds_in_any_thread():
    faults = []

    def derive():
        with pytest.raises(reliadsl.ModelError, match="gave up") as caught:
            reliadsl.load(MODELS / "haggag_k_out_of_n.rel").formulas(only="PF", max_time=0.01)
        faults.append(caught.value)

    derive()
    thread = threading.Thread(target=derive)
    thread.start()
    thread.join()
    assert len(faults) == 2


def test_kolmogorov_equations():
    found = reliadsl.parse(UNIT).equations()
    up, down = Function("P_up")(t), Function("P_down")(t)
    assert [(e.lhs, e.rhs) for e in found.differential] == [
        (up.diff(t), b * down - a * up),
        (down.diff(t), a * up - b * down),
    ]
    assert [e.rhs for e in found.initial] == [1, 0]


def test_supplementary_variable_equations():
    found = reliadsl.load(MODELS / "cold_standby.rel").equations()
    x = symbols("x")
    both, one, neither, h = (
        Function("P_Both")(t),
        Function("p_One")(t, x),
        Function("p_Neither")(t, x),
        Function("h")(x),
    )
    expected = [
        both.diff(t) + lam * both - sympy.Integral(h * one, (x, 0, sympy.oo)),
        one.diff(t) + one.diff(x) + (lam + h) * one,
        neither.diff(t) + neither.diff(x) + h * neither - lam * one,
    ]
    assert [sympy.expand(e.lhs - e.rhs - want) for e, want in zip(found.differential, expected, strict=True)] == [
        0,
        0,
        0,
    ]
    restarted = lam * both + sympy.Integral(h * neither, (x, 0, sympy.oo))
    assert [(e.lhs, e.rhs) for e in found.boundary] == [(one.subs(x, 0), restarted), (neither.subs(x, 0), 0)]


def test_json_reads_back_in_sympy_whatever_the_names():
    text = UNIT.replace(" a", " lambda").replace(" b", " beta") + "measure A = availability()"
    done = run("-", "--format", "json", text=text)
    beta = symbols("beta")
    assert sympy.sympify(json.loads(done.stdout)["measures"]["A"]) == beta / (beta + lam)


def test_latex_keeps_the_users_text_as_text():
    done = run(
        "-", "--format", "latex", "--measure", "prob(up) % 2 + 0", "--measure", "mean_up_time = mttf()", text=UNIT
    )
    assert r"\mathrm{mean}_{\mathrm{up\_time}} &= \frac{1}{a}" in done.stdout
    assert done.returncode == 1
    assert "has no formula" in done.stderr


def test_latex_says_where_a_curve_is_read_and_that_it_is_numeric():
    latex = reliadsl.parse(UNIT).formulas(["a"], measures="x = average(down, 5)").to_latex()
    assert r"\text{(at the parameters' values; the measure is at t $=$ 5)}" in latex


def test_rates_that_happen_to_be_equal_keep_the_general_formula():
    text = """
        param a = 1
        param b = 1
        state New, Worn, Out
        New -> Worn rate a
        Worn -> Out rate b
        New, Worn -> Out after uniform(1, 3)"""
    expected = (a * (1 - g(b)) / b - b * (1 - g(a)) / a) / (a - b)
    assert sympy.cancel(formula(text, "time_to(Out)") - expected) == 0


@pytest.mark.parametrize(
    "law", ["weibull(shape=2, mean=m / a)", "lognormal(mean=m / a, sd=1)", "m * rayleigh(scale=1 / a)"]
)
def test_kept_parameters_stay_inside_a_distribution(law):
    model = reliadsl.parse(
        f"param m = 3\nparam a = 1.5\nstate A, B, C\nA -> B after {law}\nB -> C after {law}\nB -> A rate 1"
    )
    found = model.formulas(["m", "a"], measures="x = time_to(C)")["x"]
    assert found.free_symbols == {m, a}
    elsewhere = model.with_params(m=2, a=1.2).evaluate("time_to(C)").value
    assert float(found.subs({m: 2, a: 1.2}).evalf(10)) == pytest.approx(elsewhere, rel=1e-7)


def test_a_law_that_cannot_be_written_out_shows_its_symbols():
    model = reliadsl.parse("param a = 2\nstate A, B\nA -> B after triangular(1, a, 4)\nA -> B rate 1")
    assert "triangular(1, a, 4)" in model.formulas("a", measures="time_to(B)").legend[g(s)]


def test_short_visits():
    theta, tau = symbols("theta tau")
    text = UNIT + "param theta = 2\nparam tau = 3\n"
    expected = a / (a + b) * (b / (b + theta)) ** 2
    assert sympy.cancel(formula(text, "prob(down, shorter_than=exponential(rate=theta))") - expected) == 0
    expected = a / (a + b) * (1 - (1 + b * tau) * exp(-b * tau))
    assert sympy.simplify(formula(text, "prob(down, shorter_than=tau)") - expected) == 0
    # The first visit to `up` has begun at time 0.
    entries = 1 + a * b / (s * (s + a + b))
    found = formula(text, "prob(up, t, shorter_than=exponential(rate=theta)) for t in 0..3")
    assert sympy.cancel(found - entries * a / ((a + theta) * (s + a + theta))) == 0
    for measure in ("prob(down, 1, shorter_than=tau)", "prob(down, shorter_than=uniform(1, 2))"):
        with pytest.raises(reliadsl.ModelError, match="only if its threshold"):
            formula(text, measure)


def test_rounding_makes_no_term_of_its_own():
    """B and C are left at the same rate, 2 log 2, so together they are one state and the curve has one exponential."""
    text = "state A, B, C\nA -> B rate 1\nA -> C rate 2\nB -> A rate log(4)\nC -> A rate 2 * log(2)\n"
    assert len(formula(text, "prob(A, t) for t in 0..2", []).atoms(exp)) == 1
