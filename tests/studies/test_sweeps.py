"""Scenarios and sweeps, and who has the last word on a parameter."""

import json

import pytest

import reliadsl
from reliadsl.base import progress
from reliadsl.compiler import build

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")

POOL = """
param n = 2
param k = 1
param lambda = 0.1
param mu = 1
param weights = [1, 1]
param open = true
var failed: 0..n
rate (n - failed) * lambda * weights[1] when failed < n do failed += 1
rate failed * mu when failed > 0 and open do failed -= 1
down when n - failed < k
measure U = unavailability()
"""


def values(result, *names):
    return [tuple(run.parameters[name] for name in names) for run in result.runs]


def test_scenarios_times_sweeps_with_a_structural_parameter():
    result = reliadsl.parse(POOL + "scenario slow: mu = 0.5\nsweep n in 1..3\nsweep lambda in [0.1, 0.2]").solve()
    assert values(result, "mu", "n", "lambda") == [(m, n, la) for m in (1, 0.5) for n in (1, 2, 3) for la in (0.1, 0.2)]
    for run in result.runs:
        n, lam, mu = (run.parameters[name] for name in ("n", "lambda", "mu"))
        assert run.measures["U"].value == pytest.approx((lam / (lam + mu)) ** n, rel=1e-12)
        assert run.states == n + 1


def test_lists_and_truth_values_are_swept():
    result = reliadsl.parse(POOL).solve(sweep={"weights": [[1, 0], [10, 0]], "open": [True, False]})
    assert [run.measures["U"].value for run in result.runs] == pytest.approx([1 / 121, 1, 1 / 4, 1])


def test_distributions_are_swept():
    text = "param D = exponential(mean=1)\nstate up, down\nup -> down rate 1\ndown -> up after D\n"
    sweep = "D in [exponential(mean=2), uniform(0, 6), exponential(mean=4)]"
    result = reliadsl.parse(text).solve(sweep=sweep, measures="A = availability()")
    assert [run.measures["A"].value for run in result.runs] == pytest.approx([1 / 3, 1 / 4, 1 / 5])


def test_one_sweep_may_mention_another():
    result = reliadsl.parse(POOL + "sweep k in 1..n\nsweep n in 1..3").solve()
    assert values(result, "n", "k") == [(1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3)]


def test_a_sweep_may_mention_its_own_parameter():
    assert values(reliadsl.parse(POOL).solve(sweep="mu in [mu / 2, 2 * mu]"), "mu") == [(0.5,), (2,)]


def test_a_given_value_pins_a_swept_parameter_but_a_given_sweep_wins():
    model = reliadsl.parse(POOL + "sweep mu in [1, 2]\nscenario fast: mu = 9")
    assert values(model.solve(), "mu") == [(1,), (2,), (9,)]
    assert values(model.with_params(mu=5).solve(), "mu") == [(5,), (5,)]
    both = model.with_params(mu=5).solve(sweep="mu in [7]")
    assert values(both, "mu") == [(7,), (7,)]
    assert "both set and swept" in both.diagnostics[0].message


def test_a_rate_sweep_explores_the_states_once(monkeypatch):
    calls = []
    explore = build.explore
    monkeypatch.setattr(build, "explore", lambda *arguments: calls.append(1) or explore(*arguments))
    assert len(reliadsl.parse(POOL).solve(sweep=["lambda in 0.1..1 points 5", "mu in 1..4"]).runs) == 20
    assert len(calls) == 1


def test_a_rate_that_passes_through_zero_changes_the_states():
    result = reliadsl.parse(POOL).solve(sweep="lambda in [1, 0, 1]")
    assert [(run.states, run.measures["U"].value) for run in result.runs] == [(3, 0.25), (1, 0), (3, 0.25)]


def test_a_failed_point_stays_in_its_row():
    result = reliadsl.parse(POOL).solve(sweep="lambda in [1, -1, 3]")
    assert values(result, "lambda") == [(1,), (-1,), (3,)]
    assert [bool(run.errors) for run in result.runs] == [False, True, False]
    assert result.runs[2].measures["U"].value == pytest.approx(9 / 16)
    assert len(json.loads(result.to_json())["runs"]) == 3


def test_ctrl_c_keeps_the_finished_rows():
    def press_ctrl_c(stage, done, total):
        if (stage, done) == ("runs", 3):
            raise KeyboardInterrupt

    with progress.listening(press_ctrl_c):
        result = reliadsl.parse(POOL).solve(sweep="mu in 1..10")
    assert result.interrupted
    assert values(result, "mu") == [(1,), (2,), (3,)]


@pytest.mark.parametrize(
    "sweeps", [["mu in 1..1e15"], ["mu in 1..2000", "lambda in 1..2000"], ["n in 1..2000", "k in 1..n"]]
)
def test_too_many_runs_are_refused(sweeps):
    with pytest.raises(reliadsl.ModelError, match="limit"):
        reliadsl.parse(POOL, limits=reliadsl.Limits(runs=10_000)).solve(sweep=sweeps)


def test_the_limit_counts_all_scenarios():
    model = reliadsl.parse(POOL + "scenario slow: mu = 0.5", limits=reliadsl.Limits(runs=6))
    assert len(model.solve(sweep="lambda in 1..3").runs) == 6
    with pytest.raises(reliadsl.ModelError, match="more than 6 runs"):
        model.solve(sweep="lambda in 1..4")


@pytest.mark.parametrize(
    ("options", "guess"), [({"sweep": "lamda in 1..2"}, "lambda"), ({"scenario": "sloww"}, "slow")]
)
def test_an_unknown_name_gets_a_suggestion(options, guess):
    with pytest.raises(reliadsl.ModelError, match=f"did you mean .?{guess}"):
        reliadsl.parse(POOL + "scenario slow: mu = 0.5").solve(**options)


def test_every_study_of_a_file_with_no_measures():
    model = reliadsl.parse("""
        param mu = 1 ~ uniform(1, 3)
        state up, down
        up -> down rate 1
        down -> up rate mu
        maximize availability() - mu / 9 over mu in 0..5
    """)
    assert model.solve()["availability"].value == pytest.approx(2 / 3)
    slopes = {ranking.measure.name: ranking.effects[0].derivative for ranking in model.sensitivity().rankings}
    assert slopes["availability"] == pytest.approx(1 / 4)
    medians = {spread.measure: spread.p50 for spread in model.uncertainty(64).spreads}
    assert medians["availability"] == pytest.approx(2 / 3, rel=0.01)
