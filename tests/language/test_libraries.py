"""`safety` against the formulas of IEC 61508-6, annex B, and `plant` against queueing theory."""

import math

import pytest

import reliadsl
from reliadsl import ModelError

T, MTTR = 8760, 8


def solved(library, text, *measures):
    model = reliadsl.parse(f"use {library}\ntime unit hours\n{text}")
    result = model.solve(measures=[f"m{k} = {one}" for k, one in enumerate(measures)])
    assert not result.diagnostics
    return [result[f"m{k}"].value for k in range(len(measures))]


def group(arguments, *measures):
    return solved("safety", f"component g = Voted({arguments})", *(measures or ["average(g.down, 10 years)"]))


def standard_pfd(k, n, du, dd, beta, coverage=1.0, life=10 * T):
    def down_time(share):
        undetected = coverage * (T / share + MTTR) + (1 - coverage) * (life / share + MTTR)
        return (du * undetected + dd * MTTR) / (du + dd)

    if k == n:
        return n * (du + dd) * down_time(2)
    failures, own = n - k + 1, (1 - beta) * du + (1 - beta / 2) * dd
    independent = math.perm(n, failures) * own**failures * math.prod(down_time(j + 2) for j in range(failures))
    return independent + beta / 2 * dd * MTTR + beta * du * (coverage * T / 2 + (1 - coverage) * life / 2 + MTTR)


@pytest.mark.parametrize(("k", "n"), [(1, 1), (2, 2), (1, 2), (2, 3), (1, 3)])
@pytest.mark.parametrize(("du", "dd", "beta"), [(5e-7, 0, 0.02), (2.5e-7, 2.25e-6, 0.1)])
def test_pfd_is_just_under_the_standards(k, n, du, dd, beta):
    (found,) = group(f"{k}, {n}, {du}, {beta}, dd={dd}")
    assert 0.99 < found / standard_pfd(k, n, du, dd, beta) < 1


def test_imperfect_tests():
    (found,) = group("1, 2, 5e-7, 0.1, coverage=0.9")
    assert found == pytest.approx(standard_pfd(1, 2, 5e-7, 0, 0.1, coverage=0.9), rel=0.01)


def test_the_standard_is_far_too_high_where_failures_are_frequent():
    (found,) = group("1, 1, 2.5e-5, 0, mttr=1e-6")
    x = 2.5e-5 * T
    assert found == pytest.approx(1 + math.expm1(-x) / x, rel=1e-8)
    assert standard_pfd(1, 1, 2.5e-5, 0, 0) / found > 1.07


def test_partial_and_staggered_tests_against_their_leading_terms():
    du, quick = 1e-8, "mttr=1e-3"
    (stroked,) = group(f"1, 1, {du}, 0, {quick}, partial_test=3 months, partial_coverage=0.6")
    assert stroked == pytest.approx(du * (0.6 * T / 8 + 0.4 * T / 2), rel=1e-3)
    for beta, expected in ((0, 5 / 24 * (du * T) ** 2), (0.5, 0.5 * du * T / 4)):
        assert group(f"1, 2, {du}, {beta}, {quick}, staggered=true", "prob(g.down)")[0] == pytest.approx(expected, 1e-3)


def test_pfh_and_spurious_trips():
    du, dd, safe, beta = 5e-7, 4.5e-6, 1e-6, 0.1
    measures = "average(entering(g.unnoticed), 10 years)", "average(entering(g.tripped), 10 years)"
    rates = f"{du}, {beta}, dd={dd}, safe={safe}"
    assert group(f"1, 1, {rates}", *measures) == pytest.approx([du, safe], rel=3e-3)
    pfh, trips = group(f"1, 2, {rates}", *measures)
    own_du, own_dd = (1 - beta) * du, (1 - beta / 2) * dd
    standard = 2 * (own_du + own_dd) * own_du * (du * (T / 2 + MTTR) + dd * MTTR) / (du + dd) + beta * du
    detected_last = 2 * own_du * T / 2 * own_dd
    assert (pfh, trips) == pytest.approx([standard + detected_last, 2 * safe], rel=5e-3)
    (trips,) = group(f"2, 3, {rates}", measures[1])
    assert trips == pytest.approx(beta * safe + 6 * ((1 - beta) * safe) ** 2 * MTTR, rel=1e-3)


def test_sil():
    levels = "[sil(x) for x in [0.1, 0.099, 1e-3, 9.9e-4, 1e-9]]\nparam b = sil_high_demand(50 FIT)"
    assert reliadsl.parse(f"use safety\ntime unit days\nparam a = {levels}").parameters == {
        "a": (0, 1, 2, 3, 4),
        "b": 3,
    }


def test_a_models_own_names_win_and_the_library_keeps_its_own():
    own = "template Channel() { state A }\nlet sil(x) = 7\nlet count(x) = 0\ncomponent c = Channel()\n"
    found = solved("safety", own + "component g = Voted(1, 1, 1e-9, 0)", "sil(1)", "prob(c.A, 1)", "prob(g.down, 100)")
    assert found == pytest.approx([7, 1, 1e-7], rel=1e-6)
    with pytest.raises(ModelError, match="add the line `use safety`"):
        reliadsl.parse("component c = Channel(1)")
    with pytest.raises(ModelError, match="did you mean `plant`"):
        reliadsl.parse("use plants")


def test_units_with_and_without_a_crew():
    text = "crew one = 1\ncomponent a[2] = Repairable(9, 1)\ncomponent b[2] = Repairable(9, 1, one)\n"
    text += "component w = Wearing(weibull(shape=2, mean=7), 3)"
    found = solved("plant", text, "prob(all(a.down))", "prob(all(b.down))", "prob(w.down)")
    assert found == pytest.approx([0.01, 2 / (81 + 18 + 2), 0.3], rel=1e-9)


def test_standby_with_a_start_failure():
    fail, repair, p = 0.01, 0.5, 0.1
    (life,) = solved("plant", f"component s = Standby(1, 2, {1 / fail}, {1 / repair}, {p})", "time_to(s.down)")
    back = (1 - p) * repair / (fail + repair)
    assert life == pytest.approx((1 / fail + (1 - p) / (fail + repair)) / (1 - back), rel=1e-10)


@pytest.mark.parametrize("size", [0, 2])
def test_a_stock_is_an_erlang_loss_system(size):
    """With one unit and instant repair, the orders are those of an M/M/c/c queue with c = size + 1."""
    text = f"component store = Stock({size}, 50)\ncomponent u = Replaceable(100, 1e-9, store)"
    terms = [0.5**k / math.factorial(k) for k in range(size + 2)]
    assert solved("plant", text, "prob(u.Waiting)") == pytest.approx([terms[-1] / sum(terms)], rel=1e-8)
