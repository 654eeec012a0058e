"""What makes simulated designs comparable: differences, ranges and columns."""

import json
from math import exp, inf

import numpy as np
import pytest
from simulated import parse, simulate

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")

LIFE = "param m = 1; state A, B; A -> B after weibull(shape=2, scale=m); measure F = prob(B, 1)"
OPTIONS = {"method": "simulation", "tolerance": 0.05, "jobs": 1}


def test_a_difference_is_far_more_precise_than_its_terms_and_covers():
    model, truth = parse(f"{LIFE}; scenario better: m = 1.01"), exp(-1) - exp(-1 / 1.01**2)
    found = [model.solve(seed=seed, **OPTIONS).runs[1].measures["F"] for seed in range(30)]
    assert all(one.difference.error < one.error / 3 for one in found)
    assert np.mean([abs(one.difference.value - truth) <= one.difference.error for one in found]) >= 0.85


def test_a_sweep_is_compared_with_the_files_own_value():
    result = parse(f"{LIFE}; sweep m in [0.5, 1, 2]").solve(seed=1, **OPTIONS)
    data = json.loads(result.to_json())
    first, own, _ = (run["measures"]["F"] for run in data["runs"])
    assert data["baseline"] == 1 and "difference" not in own
    assert first["difference"]["value"] == first["value"] - own["value"]
    assert "Differences are from m = 1" in repr(result) and "  +0.3" in repr(result)


def test_exact_runs_have_no_differences():
    assert "difference" not in parse(f"{LIFE}; scenario better: m = 2").solve().to_json()


@pytest.mark.parametrize(
    "measure, limits",
    [
        ("100 * (1 - prob(B, 1))", (0, 100)),
        ("average(n, 2)", (-1, 3)),
        ("total(B, 2) - 1", (-1, 1)),
        ("total(go, 2)", (0, inf)),
        ("-time_to(B)", (-inf, 0)),
        ("prob(A, 1) / prob(B, 1)", (0, inf)),
        ("1 / (prob(A, 1) - 2)", (-inf, inf)),
    ],
)
def test_the_possible_range_follows_from_the_formula(measure, limits):
    text = "state A, B; var n: -1..3; go: A -> B rate 1 do n = 2"
    assert simulate(text, measure, tolerance=0.5).limits == limits


def test_no_interval_leaves_the_possible_range():
    text = "state A, B, X; A -> B rate 1; measure never = 100 * prob(X, t) for t in [1, 2]; measure P = prob(not X, 1)"
    result = parse(text).solve(seed=1, max_time=2, **OPTIONS)
    assert result["P"].interval == (1 - result["P"].error, 1) and " to 1 " in repr(result) and "0 to " in repr(result)
    assert json.loads(result.to_json())["runs"][0]["measures"]["never"]["interval"][0] == [0, 0]
    (band,) = (band for axes in result.plot().axes if axes.get_xlabel() == "t" for band in axes.collections)
    assert band.get_paths()[0].vertices[:, 1].min() == 0


def test_a_trace_has_formulas_and_rewards_as_columns():
    model = parse("state A, B; go: A -> B after 2; let x = 3 * B; reward cost {; 5 when A; 7 on go; }")
    path = model.simulate(until=10, columns=["x", "cost", "go", "not A"])
    assert [list(step.state.values())[1:] for step in path] == [[0, 5, 0, 0, False], [3, 0, 17, 1, True]]
    assert list(path.to_pandas())[3:] == ["x", "cost", "total cost", "total go", "not A"]
    with pytest.raises(ValueError, match="one formula"):
        model.simulate(until=1, columns="x) + mean(x")
