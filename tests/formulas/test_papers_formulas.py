"""The papers' closed forms, written out here from their text, against those derived from the files in models/."""

import random

import pytest
import sympy
from sympy import Rational, exp, symbols

import reliadsl
from reliadsl.base.bundled import MODELS


def assert_same(ours, theirs, replaced=()):
    """Two rational functions that agree exactly at random points are the same."""
    chance = random.Random(1)
    for _ in range(3):
        unknowns = [*replaced, *sorted((ours - theirs).free_symbols, key=str)]
        point = {unknown: Rational(chance.randint(1, 10**6), 10**6) for unknown in unknowns}
        assert ours.xreplace(point) == theirs.xreplace(point)


def exponents(curve):
    return sorted(float(node.args[0].as_coeff_Mul()[0]) for node in curve.atoms(exp))


def test_ram_and_singh_48_to_55():
    model = reliadsl.load(MODELS / "ram_singh_head_of_line.rel").with_params(repair_A="exponential(rate=φ_A)")
    found = model.formulas(measures=[f"P{k} = prob(S{k}, t) for t in [1]" for k in range(8)])
    s, a, p, c, e, fp, fc = symbols("s λ_A λ_P λ_C φ_A φ_P φ_C")
    one, two = s + a + c + fp, s + 2 * a + c + fp
    e2, f2 = 2 * a**2 * p * fp / ((s + fp) * one * two), a * p * fp / ((s + fp) * one)
    d2, c2 = (s + a + c) * (1 + p / one), 2 * a * (1 + p * fp / (one * two))
    a2 = (s + 2 * a + c) * (1 + p / two) - e * e2 / (s + e) - c * fc / (s + fc) * (1 - p / two + 2 * p / one)
    b2 = e / (s + e) * (a + f2) + c * fc / (s + fc) * (1 + p / one)
    p0, p1 = (part / (a2 * d2 - b2 * c2) for part in (d2, c2))
    printed = [
        p0,
        p1,
        p / two * p0,
        2 * p * a / (one * two) * p0 + p / one * p1,
        (e2 * p0 + (a + f2) * p1) / (s + e),
        a * p / ((s + fp) * one) * (2 * a / two * p0 + p1),
        c / (s + fc) * (1 + p / two) * p0,
        c / (s + fc) * (2 * p * a / (one * two) * p0 + (1 + p / one) * p1),
    ]
    for k, transform in enumerate(printed):
        assert_same(found[f"P{k}"], transform)


def test_ram_and_singh_56():
    model = reliadsl.load(MODELS / "ram_singh_head_of_line.rel")
    printed = [-2.718123048, -1.045862357, -1.017069307, -0.04007598092]
    assert exponents(model.formulas([], only="P_up")["P_up"]) == pytest.approx(printed, rel=4e-5)
    with_their_e = model.with_params(repair_A="exponential(rate=2.7182)").formulas([], only="P_up")["P_up"]
    assert exponents(with_their_e) == pytest.approx(printed, rel=1e-6)
    (wave,) = with_their_e.atoms(sympy.cos)
    assert float(wave.args[0].as_coeff_Mul()[0]) == pytest.approx(0.006154998102, rel=1e-3)


def test_haggag_6_2():
    curve = reliadsl.load(MODELS / "haggag_k_out_of_n.rel").formulas([], only="A")["A"]
    assert exponents(curve) == pytest.approx([-0.68682, -0.50248, -0.3263, -0.12175, -4.6674e-3], rel=3e-5)


def test_haggag_5_16():
    found = reliadsl.load(MODELS / "haggag_k_out_of_n.rel").formulas(scenario="no_repair", only="MTTF")
    four, three, beta, p, c = symbols("lambda_4 lambda_3 beta lambda_p lambda_c")
    d0, d1, d2, d3 = 4 * four + 2 * beta, 4 * four + beta, 4 * four, 3 * three
    above = (d1 + p) * (d2 + p) * (d3 + p) + d0 * (d2 + p) * (d3 + p) + d0 * d1 * (d3 + p) + d0 * d1 * d2
    assert_same(found["MTTF"], above / ((d0 + p + c) * (d1 + p) * (d2 + p) * (d3 + p)))


def test_dong_reliability():
    found = reliadsl.load(MODELS / "dong_fault_omission.rel").formulas([], only=["R_t", "MTTF"])
    t = symbols("t")
    assert found.curves["R_t"] == Rational(5, 6) * exp(-t) + exp(-3 * t) / 2 - exp(-4 * t) / 3
    assert found["MTTF"] == Rational(11, 12)


def test_liu_and_deng_17_for_a_general_inspection_interval():
    ours = reliadsl.load(MODELS / "liu_deng_inspection.rel").formulas(only="A0")["A0"]
    l1, l2, l3, q, a, ev, eb, g1, g2, g3 = symbols("λ1 λ2 λ3 q a m_V m_B m_repair_1 m_repair_2 m_repair_3")
    h = sympy.Function("g_inspection")
    slow, fast, gap = h(l3), h(l1 + l2), l1 + l2 - l3
    slow_tail, fast_tail = (1 - slow) / l3, (1 - fast) / (l1 + l2)
    abnormal = l2 / (gap * (1 - fast)) * (slow_tail - fast_tail + q * slow_tail * (slow - fast) / (1 - q * slow))
    detected = (1 - q) * l2 * (slow - fast) / (gap * (1 - q * slow) * (1 - fast))
    cycle = abnormal + 1 / (l1 + l2) + ev + (1 + a * eb) * (l1 * g1 / (l1 + l2) + detected * g3 + l3 * abnormal * g2)
    assert_same(ours, 1 / (cycle * (l1 + l2)), replaced=(slow, fast))


def test_ram_and_singh_30_to_37():
    model = reliadsl.load(MODELS / "ram_singh_head_of_line.rel")
    found = model.formulas(scenario="general", only=["P0", "P1", "P4", "P7"])
    s, a, p, c = symbols("s λ_A λ_P λ_C")
    ga, gp, gc = (sympy.Function(name) for name in ("g_repair_A", "g_partial", "g_repair_C"))
    one, two = s + a + c, s + 2 * a + c
    tail1, tail2, tail_c = (1 - gp(one)) / one, (1 - gp(two)) / two, (1 - gc(s)) / s
    f = a * p * (gp(s) - gp(one)) / (a + c)
    e = 2 * f + 2 * a * p * (gp(two) - gp(s)) / (2 * a + c)
    big_d, big_c = one + p - p * gp(one), 2 * a + 2 * p * (gp(one) - gp(two))
    big_a = two + p - p * gp(two) - ga(s) * e - c * gc(s) * (1 - p * tail2 + 2 * p * tail1)
    big_b = ga(s) * (a + f) + c * gc(s) * (1 + p * tail1)
    p0, p1 = (part / (big_a * big_d - big_b * big_c) for part in (big_d, big_c))
    p7 = c * tail_c * (2 * p * (tail1 - tail2) * p0 + (1 + p * tail1) * p1)
    for name, transform in {"P0": p0, "P1": p1, "P4": (1 - ga(s)) / s * (e * p0 + (a + f) * p1), "P7": p7}.items():
        assert_same(found[name], transform, replaced=(ga(s), gc(s), gp(s), gp(one), gp(two)))


def test_dong_8_and_18():
    model, t = reliadsl.load(MODELS / "dong_fault_omission.rel"), symbols("t")
    assert model.with_params(mu=0).formulas([], only="P_2")["P_2"] == exp(-3 * t) - exp(-4 * t)
    assert float(model.formulas([], scenario="random", only="A_seen")["A_seen"]) == pytest.approx(0.932692, abs=5e-7)


def test_liu_xu_and_mastorakis_2_and_9():
    model = reliadsl.load(MODELS / "liu_xu_mastorakis_deteriorating.rel").with_params(split=False)
    s, t, x, j, a, b, c, l0, l1, gamma, e0, e1 = symbols("s t x j a b c λ0 λ1 γ ε0 ε1")
    present, away, repairing, h, g = map(sympy.Function, ("P_Present", "P_Away", "p_Repairing", "h", "g"))
    repaired = sympy.Integral(h(x) * repairing(j - 1, t, x), (x, 0, sympy.oo))
    (ours,) = (e.rhs for e in model.equations().differential if e.lhs == present(j, t).diff(t))
    assert sympy.expand(ours + (e0 + c ** (j - 1) * l0) * present(j, t) - e1 * away(j, t) - repaired) == 0

    def staying(k):
        return (s + e1 + a**k * l1) / ((s + e1 + a**k * l1) * (s + c**k * l0) + (s + a**k * l1) * e0)

    def failing(k):
        return c**k * l0 + b**k * gamma * a**k * l1 / (s + b**k * gamma) * e0 / (s + e1 + a**k * l1)

    third = staying(0) * failing(0) * g(s) * staying(1) * failing(1) * g(s) * staying(2)
    assert_same(model.formulas(measures="p = prob(Present and cycle == 3, 1)")["p"], third, replaced=[g(s)])
