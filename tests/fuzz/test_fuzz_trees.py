"""A quick, seeded run of the mutations in fuzz_trees.py."""

import random

import pytest
from fuzz.fuzz_trees import accepted, mutated, seeds


@pytest.mark.parametrize("kind", ["openpsa", "galileo"])
def test_a_mutated_tree_gives_a_valid_model_or_a_model_error(kind):
    rng, (text,) = random.Random(0), seeds(kind)
    assert accepted(kind, text.encode())
    outcomes = [accepted(kind, mutated(kind, text, rng).encode()) for _ in range(150)]
    assert 10 < sum(outcomes) < 140, "the mutants should reach both outcomes"
