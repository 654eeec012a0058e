"""Rare events: the values, the coverage of their intervals, and what is said when splitting cannot know."""

from math import erfc, exp

import numpy as np
import pytest
from rare_models import CASES, chain, chain_share, covers
from simulated import assert_covers, refusal, simulate

from reliadsl.engines.simulation import sampling
from reliadsl.engines.simulation.rare import experiments, learning, onset

_SLOW = ("one fitter", "cut sets", "queue", "before", "prob")
_QUICK = ("long run", "by a time", "mttf", "fixed repair", "weight", "wearing out")


@pytest.mark.parametrize("name", [name for name in CASES if name not in _SLOW + _QUICK])
def test_a_rare_measure_is_found(name):
    text, measure, truth = CASES[name]
    assert_covers(simulate(text, measure, tolerance=0.15, max_time=600), truth, 0.15)


def test_intervals_of_rare_measures_cover_the_truth():
    """`python tests/rare_models.py` runs many more."""
    assert np.mean([covers(CASES[name], seed, 0.3) for name in _QUICK for seed in range(4)]) >= 0.85


def test_rare_branches_of_one_firing_are_forced():
    text, measure, truth = CASES["prob"]
    assert_covers(simulate(text, measure, tolerance=0.25, max_time=600), truth, 0.25)


def test_the_tolerance_of_a_share_is_that_of_its_complement():
    for rate in (0.2, 1e-2):
        found = simulate(chain(rate), "availability()", tolerance=0.03)
        assert abs(1 - found.value - chain_share(rate)) <= 2 * found.error <= 0.06 * (1 - found.value)


@pytest.mark.parametrize(
    "text, measure, truth",
    [
        ("state A, B, C; A -> B rate 0.01; B -> C after 1; B -> A after empirical([0.5, 1, 2])", "reach(C, 1.1)", 0),
        ("state A, B; clock c ~ weibull(shape=2, scale=1) speed 0.01; A -> B on c", "prob(B, 1)", 1 - exp(-1e-4)),
        ("state A, B; A -> B after survival(x => 1 - 0.01 * min(x, 1))", "reach(B)", 0.01),
        ("state A, B; initial A prob 0.999; initial B prob 0.001", "prob(B, 0)", 0.001),
    ],
)
def test_splitting_keeps_ties_speeds_defects_and_starts(monkeypatch, text, measure, truth):
    monkeypatch.setattr(onset, "RARE", 1.0)
    truth = truth or 2 / 3 * (1 - exp(-0.001))  # At a tie the fixed delay fires first.
    assert_covers(simulate(text, measure, tolerance=0.05), truth, 0.05)


def test_a_seed_gives_the_same_rare_result_whatever_the_workers():
    text, measure, _ = CASES["weight"]
    assert simulate(text, measure, tolerance=0.1) == simulate(text, measure, tolerance=0.1, jobs=3)


def test_a_rare_escape_for_good_leaves_no_finite_mean_time(monkeypatch):
    monkeypatch.setattr(sampling, "FIRINGS_PER_SECOND", 0)
    text = "var safe: bool; rate 1e-12 do safe = true; state A, B, X; A -> B rate 1; B -> A rate 1"
    assert "infinite" in refusal(f"{text}; B -> X rate 1e-9 when not safe", "time_to(X)").message


def test_a_slow_change_of_mode_among_many_parts_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(learning, "_VISITS", 20)
    monkeypatch.setattr(experiments, "_LONGEST", 0)
    text = """var wet: bool; rate 1e-12 do wet = not wet; down when count(u.Down) >= 2; component u[40] {
        state Up, Down; Up -> Down rate (1 + wet / 2) * (1e-6 + 1e-8 * index); Down -> Up rate 1; }"""
    trap, slow = simulate(text, "unavailability()", tolerance=0.3, max_time=600).warnings[:2]
    assert "leads to wet = true" in trap
    assert "left only slowly" in slow


def test_a_fault_in_a_rare_state_is_found():
    assert "would become 3" in refusal("var n: 0..2; rate 1e-6 do n += 1; rate n do n = 0", "prob(n == 2)").message


_DETOUR = "state A, B, C; A -> C rate 100; A -> B rate 1e-8; down when C"


@pytest.mark.parametrize(
    "text, measure, truth",
    [
        (f"{_DETOUR}; B -> C rate 1e-8", "mttf()", 0.02),
        (f"{_DETOUR}; B -> C rate 1e-4", "time_to(down, moment=2)", 2e-4 + 2e-2),
        ("state A, B; A -> B rate 1; down when B", "reliability(12)", exp(-12)),
    ],
    ids=["a long stay", "a moment", "survival"],
)
def test_what_is_rare_may_be_to_last(text, measure, truth):
    assert_covers(simulate(text, measure, tolerance=0.1, max_time=600), truth, 0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_end_elsewhere_makes_a_moment_infinite(seed):
    assert simulate(_DETOUR, "time_to(down, moment=2)", seed=seed).value == np.inf


def test_an_unfinished_lesson_widens_the_interval(monkeypatch):
    learn = learning._Learner.run
    monkeypatch.setattr(learning._Learner, "run", lambda self, _: learn(self, 0.0))
    found = simulate(chain(1e-4), "unreliability(1e4)", tolerance=0.3, max_time=3)
    assert abs(found.value - CASES["by a time"].truth) <= found.error
    assert any("not explored" in warning or "never seen" in warning for warning in found.warnings)


def test_an_interval_is_no_narrower_than_what_was_neglected():
    text = "state A, B; A -> B rate 371; fix: B -> A rate 1e-9; reward r { 7.34 when A; 0.0128 when B; 629 on fix; }"
    found = simulate(text, "total(r, 2000)")
    assert abs(found.value - (25.6 + (7.34 - 0.0128) / 371 + 629 * 2e-6)) <= 2 * found.error


@pytest.mark.parametrize(
    "text, measure, truth",
    [
        ("state A, B, X; A -> B rate 1; A -> X rate 5e-7", "total(10 * B - 2500 * X, 1e9)", 1e9 * (10 - 2510 * 5e-7)),
        (
            "state A, B, C, D; A -> B rate 100; B -> A rate 1; B -> C rate 2e-5; C -> D rate 0.2; D -> A rate 6e-7",
            "prob(C)",
            1e-4 / (1.01 + 1e-4 + 2e-5 / 6e-7),
        ),
        (
            "state A, B, C, D; A -> B rate 3e-7; B -> C rate 0.01; A -> C rate 6e-7; C -> D rate 0.02; D -> C rate 100;"
            "D -> A rate 3e-6",
            "prob(B)",
            (1e-6 / 0.01) / (3e-6 / 9e-7 + 1e-4 + 1 + 5000),
        ),
    ],
    ids=["a costly end", "a long stay in the long run", "a long start"],
)
def test_the_interval_allows_for_stays_that_outlast_the_paths(text, measure, truth):
    found = simulate(text, measure, tolerance=0.15, max_time=3)
    assert abs(found.value - truth) <= 2 * found.error


def test_a_life_is_followed_far_into_its_early_tail():
    found = simulate("state A, B; A -> B after lognormal(mu=8, sigma=0.5)", f"prob(B, {exp(2)})", tolerance=0.1)
    assert_covers(found, erfc(12 / 2**0.5) / 2, 0.1)
