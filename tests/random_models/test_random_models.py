"""A quick seeded slice of the random models."""

from collections import Counter

import pytest

import reliadsl
from random_models.cases import QUICK
from random_models.counting import Judged
from random_models.routes import disagreements
from random_models.running import Effort, rows_of
from random_models.whole_language import compare, random_model

LEAST_MEASURES = 20
"""On which each numerical engine must be compared with simulation."""
BY_ENGINE = {
    "markov": [("markov", 1), ("markov", 3), ("timed", 1), ("timed", 2)],
    "calendar": [("calendar", 0), ("calendar", 1), ("calendar", 2), ("calendar", 3)],
    "supplementary": [("one clock", 0), ("one clock", 1), ("one clock", 2)],
    "phase-type": [("clocks", 0), ("clocks", 5), ("clocks", 6)],
}


@pytest.mark.parametrize(("name", "seed"), QUICK)
def test_the_truth_lies_within_the_error(name, seed):
    rows = list(rows_of(name, seed, ["auto"], Effort()))
    assert {row["outcome"] for row in rows} == {"value"}, rows
    assert Judged(rows).faults == []


@pytest.mark.parametrize("engine", BY_ENGINE)
def test_each_engine_agrees_with_simulation(engine):
    counts = Counter()
    for family, seed in BY_ENGINE[engine]:
        method = engine if engine in ("supplementary", "phase-type") else "auto"
        assert compare(random_model(seed, family), counts, method=method) == {}, (family, seed)
    assert not counts["refused by both"]
    assert counts[f"compared with {engine}"] >= LEAST_MEASURES, counts


@pytest.mark.parametrize("seed", [12, 14, 40])
def test_the_reductions_agree_with_the_whole_model(seed):
    """With these seeds, a firing that earns leaks from the likely states, or a leak loses the draw of a kernel."""
    counts = Counter()
    assert list(disagreements(seed, counts)) == []
    assert counts["truncation"]


def test_a_simulated_measure_keeps_the_digits_that_cancel():
    model = reliadsl.parse("state up, down\nup -> down rate 1e-30")
    found = model.evaluate("1 - (1 - unreliability(2))^1000", method="simulation", seed=1, tolerance=0.05)
    assert abs(found.value - 2e-27) <= 2 * found.error < 1e-27
