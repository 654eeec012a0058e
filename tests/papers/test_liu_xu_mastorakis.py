"""The limits of Liu, Xu and Mastorakis and the curves towards them, from their file in models/."""

import numpy as np
import pytest
from scipy.linalg import expm

import reliadsl
from reliadsl.base.bundled import MODELS

MODEL = reliadsl.load(MODELS / "liu_xu_mastorakis_deteriorating.rel")
LIMITS = {"A": 0, "P_2": 0, "P_W": 1, "m_d": 0, "m_f": 0.5, "m_f0": 0.5, "m_f1": 0}
LIMITS |= {"A_0": 0, "A_1": 0, "P_W0": 1, "P_W2": 0}


@pytest.fixture(scope="module")
def result():
    return MODEL.solve()


@pytest.mark.parametrize("name", LIMITS)
def test_the_limits(result, name):
    assert abs(result[name].value - LIMITS[name]) <= result[name].error <= 1e-9


def test_the_failure_rate_tends_to_one_over_the_mean_repair_time():
    assert MODEL.with_params(G="uniform(1, 9)").evaluate("m_f").value == pytest.approx(1 / 5, rel=1e-9)


def test_the_curves_head_for_the_limits(result):
    for name in ("A", "P_W", "m_f0"):
        assert np.all(np.diff(np.abs(result[f"{name}_t"].value[1:] - LIMITS[name])) < 0)
    assert result["A_t"].value + result["P_2_t"].value + result["P_W_t"].value == pytest.approx(1, rel=1e-6)


def test_the_repairs_that_waited_are_those_that_the_delayed_rate_began():
    """With a fixed repair time of 2, they are the delayed repairs of the last two time units."""
    measures = ["now = prob(Repairing and waited, 9)", "begun = total(delayed, 9) - total(delayed, 7)"]
    result = MODEL.with_params(G=2).solve(measures=measures)
    assert result["now"].value == pytest.approx(result["begun"].value, rel=1e-5)


def test_the_curves_against_the_papers_equations_with_two_repair_stages():
    cycles, stage = 30, 1.0
    q = np.zeros((5 * cycles + 1, 5 * cycles + 1))
    for k in range(cycles):
        present, away, waiting, first, second, following = range(5 * k, 5 * k + 6)
        q[present, [away, first]] = 0.5, 0.1 * 1.5**k
        q[away, [present, waiting]] = 0.7, 0.15 * 1.6**k
        q[waiting, first], q[first, second], q[second, following] = 0.8 * 1.05**k, stage, stage
    p = expm(30 * (q - np.diag(q.sum(axis=1))))[0, :-1].reshape(cycles, 5)
    k = np.arange(cycles)
    expected = {
        "A_t": p[:, :2].sum(),
        "A_0_t": p[:, 0].sum(),
        "P_2_t": p[:, 2].sum(),
        "P_W_t": p[:, 3:].sum(),
        "m_d_t": p[:, 2] @ (0.8 * 1.05**k),
        "m_f0_t": p[:, 0] @ (0.1 * 1.5**k),
        "m_f1_t": p[:, 1] @ (0.15 * 1.6**k),
    }
    ours = MODEL.with_params(G="erlang(k=2, mean=2)").solve(only=list(expected))
    assert {name: ours[name].value[3] for name in expected} == pytest.approx(expected, rel=1e-6)
