"""That the intervals hold, and that what simulation cannot know is said."""

import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from math import exp, inf, log

import numpy as np
import pytest
from simulated import assert_covers, parse, refusal, simulate

from reliadsl.base import progress
from reliadsl.engines.simulation import sampling

UNIT = "state U, D; U -> D rate {}; D -> U after weibull(shape=2, mean=1); up when U"
NEVER_FAILS = "state A, B, X; A -> B rate 1; B -> A rate 1; down when X"
TWO_ENDINGS = "state S, A, B, C; S -> A rate 1; S -> B rate 3; B -> C rate 1; C -> B rate 1"
HEAVY = "state A, B; A -> B after survival(x => 1 / (1 + x)); B -> A rate 1"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Give up soon on what never happens, but without a short budget that a busy machine would miss."""
    monkeypatch.setattr(sampling, "FIRINGS_PER_SECOND", 0)


def test_intervals_cover_the_truth_about_95_times_in_100():
    cases = [
        (UNIT.format(0.25), "unavailability()", 0.2),
        (UNIT.format(0.25), "mtbf()", 5),
        (UNIT.format(0.005), "unreliability(1)", -np.expm1(-0.005)),
        (UNIT.format(0.25), "time_to(D, moment=2) - mttf()^2", 16),
        (UNIT.format(0.25), "time_to(D, quantile=0.5)", 4 * log(2)),
    ]
    covered = []
    for text, measure, truth in cases:
        model = parse(text)
        runs = [model.evaluate(measure, method="simulation", seed=seed, tolerance=0.3, jobs=1) for seed in range(60)]
        covered.append([abs(run.value - truth) <= run.error for run in runs])
    assert 0.92 <= np.mean(covered) <= 0.985
    assert np.mean(covered, axis=1).min() >= 0.85


def test_correlation_cancels_in_a_combined_measure():
    total = simulate(UNIT.format(1), "prob(U, 2) + prob(D, 2)")
    assert total.value == pytest.approx(1) and total.error < 1e-9


def test_many_different_components_need_no_states():
    units = "component u[100] {; state U, D; U -> D after weibull(shape=2, mean=index); D -> U after 1; }"
    assert_covers(simulate(units, "mean(count(u.D))"), sum(1 / (1 + k) for k in range(1, 101)))


@pytest.mark.parametrize("measure, value", [("unreliability(1)", 0), ("reliability(1)", 1), ("total(D, 5)", 0)])
def test_an_event_that_cannot_be_found_gives_a_bound_and_a_warning(measure, value):
    estimate = simulate(f"{NEVER_FAILS}; let D = X", measure)
    assert estimate.value == value and 1e-12 < estimate.error < 1e-2
    assert "upper bound" in estimate.warnings[0]


def test_a_state_never_seen_in_the_long_run_gives_a_bound():
    estimate = simulate(NEVER_FAILS, "unavailability()")
    assert estimate.value == 0 < estimate.error and "never seen" in estimate.warnings[0]
    assert "divides by" in refusal(NEVER_FAILS, "mtbf()").message


def test_a_costly_event_that_plain_paths_never_see_is_reached():
    text = "state A; a: A -> A rate 1; b: A -> A rate 1e-12; reward cost {; 1 on a; 1e15 on b; }"
    assert_covers(simulate(text, "total(cost, 1)"), 1001)


def test_a_line_too_slow_for_the_paths_is_named():
    estimate = simulate(f"{NEVER_FAILS}; A -> X rate 1e-12", "availability()")
    assert "line 5 takes longer" in " ".join(estimate.warnings)


@pytest.mark.parametrize(
    "rare", ["clock c every 1; A -> X on c prob 1e-12", "B -> A immediately; B -> X immediately weight 1e-12"]
)
def test_an_alternative_never_taken_is_named(rare):
    assert "line 6 was enabled but never" in " ".join(simulate(f"{NEVER_FAILS}; {rare}", "prob(A)").warnings)


def test_a_counter_that_changes_the_model_late_is_waited_for():
    text = (
        "state U, D; var wear: 0..1000; U -> D rate 1 + 2 * (wear == 1000); D -> U rate 1 do wear = min(wear + 1, 1000)"
    )
    assert_covers(simulate(text, "prob(U)", tolerance=0.1), 0.25, 0.1)


def test_rare_absorption_is_waited_for():
    assert simulate(f"{NEVER_FAILS}; A -> X rate 0.01", "prob(X)").value == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("measure", ["mttf()", "time_to(X, quantile=0.5)"])
def test_paths_that_never_end_are_cut_off(measure):
    assert "cut off" in refusal(NEVER_FAILS, measure).message


def test_a_path_that_outlasts_the_budget_is_not_just_dropped(monkeypatch):
    monkeypatch.setattr(sampling, "FIRINGS_PER_SECOND", 1e15)
    text = "state S, A, B; S -> A rate 1; S -> B rate 0.001; B -> B rate 1"
    assert "may never end" in refusal(text, "time_to(A)", max_time=1).message


def test_reach_is_found_although_some_paths_never_end():
    estimate = simulate(TWO_ENDINGS, "reach(A)", tolerance=0.1)
    assert abs(estimate.value - 0.25) <= 2 * estimate.error < 0.1 and "cut off" in estimate.warnings[0]


@pytest.mark.parametrize("measure", ["time_to(A)", "time_to(A, quantile=0.5)", "total(B)"])
def test_a_path_that_is_stuck_makes_a_mean_infinite(measure):
    text = "state S, A, B; clock test every 1; S -> A rate 1; S -> B rate 3; S -> S on test"
    assert simulate(text, measure)[1:3] == (inf, 0)


@pytest.mark.parametrize(
    "text, measure",
    [
        (HEAVY, "time_to(B)"),
        (HEAVY, "prob(B)"),
        (NEVER_FAILS, "total(A - B, until=X)"),
        ("var n: 0..inf; rate 2 do n += 1; rate 1 when n > 0 do n -= 1", "mean(n)"),
        ("var n: 0..inf = 1; rate 1 do n += 1; rate 1 when n > 0 do n -= 1", "time_to(n == 0)"),
    ],
)
def test_an_infinite_mean_is_never_a_number(text, measure):
    fault = refusal(text, measure)
    assert "infinite" in f"{fault.message} {fault.hint}"


def test_a_spent_budget_gives_the_value_with_a_warning():
    estimate = simulate(UNIT.format(1), "reliability(1)", tolerance=1e-9, max_time=0.2)
    assert abs(estimate.value - exp(-1)) < 3 * estimate.error and "--max-time" in " ".join(estimate.warnings)


class Pickling(ThreadPoolExecutor):
    """Sends work and results through pickle, as a cluster does."""

    def submit(self, *call):
        function, *arguments = pickle.loads(pickle.dumps(call))
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*arguments))))


@pytest.mark.parametrize("measure", ["availability()", "mean(n, t) for t in 1..3", "time_to(n == 3, quantile=0.5)"])
def test_a_seed_gives_the_same_result_whatever_the_workers(measure):
    text = "state U, D; var n: 1..3; U -> D rate 1; D -> U after hazard(x => n * x) do n = n % 3 + 1; up when U"
    with Pickling(2) as executor:
        ways = [{"jobs": 1}, {"jobs": 3}, {"executor": executor}, {"seed": 2}]
        first, *same, other = (np.hstack(simulate(text, measure, **way)[1:3]).tolist() for way in ways)
    assert same == [first, first] and other != first


def test_batches_run_in_other_processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert simulate(UNIT.format(1), "mttf()") == simulate(UNIT.format(1), "mttf()", executor=executor)


def test_an_interrupt_stops_the_threads():
    def interrupt(stage, done, total):
        if stage == "simulating":
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        simulate(UNIT.format(1), "availability()", tolerance=1e-9, max_time=1e6, jobs=2)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("reliadsl-simulation")]


def test_calendars_that_slip_past_each_other_slowly():
    text = "clock a every {}; clock b every 1; var x: bool; var y: bool; on a do x = false; on b do y = false;"
    text += "rate 1 do x = true; rate 1 do y = true"
    assert_covers(simulate(text.format(1.002), "prob(x and y)"), exp(-2))
    assert "slip past each other" in simulate(text.format(1 + 1e-9), "prob(x and y)", max_time=1).warnings[0]


def test_two_steady_cycles_that_drift_apart_slowly_are_not_taken_as_settled(monkeypatch):
    monkeypatch.setattr("reliadsl.engines.simulation.sampling.FIRINGS_PER_SECOND", 0)
    text = "component c[2] { state U, D; U -> D after 100; D -> U after uniform(1, 1.2); }"
    found = simulate(text, "prob(all(c.D))", tolerance=0.3, max_time=600)
    assert abs(found.value - (1.1 / 101.1) ** 2) <= 2 * found.error


def test_a_slow_failure_with_a_quick_repair_does_not_hold_up_the_long_run():
    text = "component c[20] { state U, D; U -> D rate 1 / (100 * index^3); D -> U rate 0.1 / count(c.D); }"
    assert simulate(text, "mean(count(c.D))", tolerance=0.05, max_time=600).warnings == ()
