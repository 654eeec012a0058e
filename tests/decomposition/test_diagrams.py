"""Decision diagrams against the truth table."""

import itertools
import math
import operator
import random

import numpy as np
import pytest

from reliadsl.numerics.diagrams import table
from reliadsl.numerics.diagrams.circuit import Circuit
from reliadsl.numerics.diagrams.cut_sets import CutSets
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.modules import network

MEMORY = 10**8


def random_function(r, arities, negations=True, numbers=True):
    """A circuit, its root, and its value for each row of `rows`, which holds every combination."""
    rows = np.array(list(itertools.product(*map(range, arities))))
    circuit, truths = Circuit(), []
    for variable, arity in [*enumerate(arities), *r.sample(list(enumerate(arities)), 2)]:
        values = [0, 1] if arity == 2 else [r.randint(0, 1) for _ in range(arity)]
        truths.append((circuit.table(variable, values), np.array(values, float)[rows[:, variable]]))
    for _ in range(9):
        gates, columns = zip(*r.sample(truths[-7:] if r.random() < 0.5 else truths, r.randint(2, 4)), strict=True)
        kind = r.choice(["and", "or", "vote", *["not", "xor"] * negations, *["sum"] * numbers])
        if kind in ("and", "or"):
            made = circuit.fold(kind, gates), (np.min if kind == "and" else np.max)(columns, axis=0)
        elif kind == "vote":
            made = circuit.vote(2, gates), sum(columns) >= 2
        elif kind == "not":
            made = circuit.negation(gates[0]), 1 - columns[0]
        elif kind == "xor":
            made = circuit.compare(operator.ne, *gates[:2]), columns[0] != columns[1]
        else:
            sizes = [r.randint(2, 5) for _ in gates]
            terms = [circuit.fold("*", [circuit.constant(size), gate]) for size, gate in zip(sizes, gates, strict=True)]
            made = (
                circuit.compare(operator.ge, circuit.fold("+", terms), circuit.constant(5)),
                sizes @ np.array(columns) >= 5,
            )
        truths.append((made[0], np.array(made[1], float)))
    return circuit, *truths[-1], rows


@pytest.mark.parametrize("seed", range(60))
def test_means_conditional_means_and_flows(seed):
    r = random.Random(seed)
    arities = [r.choice([2, 2, 2, 3, 5]) for _ in range(6)]
    circuit, root, truth, rows = random_function(r, arities)
    laws = [(weights := np.array([10 ** r.uniform(-9, 0) for _ in range(arity)])) / weights.sum() for arity in arities]
    factors = np.array([law[rows[:, k]] for k, law in enumerate(laws)])
    found, weights = network(circuit, root, len(arities), MEMORY), [law[:, None] for law in laws]
    assert found.means(weights, found.values[None], 1).item() == pytest.approx(
        truth @ factors.prod(axis=0), rel=1e-13, abs=0
    )

    given, falls = found.given(weights, found.values, 1), 0.0
    for k, arity in enumerate(arities):
        others = np.delete(factors, k, axis=0).prod(axis=0)[rows[:, k] == 0]
        sides = [truth[rows[:, k] == value] for value in range(arity)]
        if k in given:
            assert given[k].ravel() == pytest.approx([side @ others for side in sides], rel=1e-13, abs=0)
        else:
            assert all((side == sides[0]).all() for side in sides)
        falls += 3 * (sides[0] > sides[1]) @ others + 7 * (sides[-1] > sides[0]) @ others
    paired, changes = found.paired([np.array([[0, 1], [arity - 1, 0]]) for arity in arities], False, MEMORY)
    worth = np.concatenate([0 * found.values, (found.values[changes] == [1, 0]).all(axis=1), [0]])
    flows = paired.means([np.append(law, [3, 7])[:, None] for law in laws], worth[None], 1)
    assert flows.item() == pytest.approx(falls, rel=1e-13, abs=0)


@pytest.mark.parametrize("seed", range(60))
def test_minimal_cut_sets(seed):
    r, is_monotone = random.Random(seed), bool(seed % 2)
    circuit, root, truth, rows = random_function(r, [2] * 8, negations=not is_monotone)
    failing = [frozenset(np.flatnonzero(row).tolist()) for row in rows[truth == 1]]
    minimal = {one for one in failing if not any(other < one for other in failing)}
    whole = network(circuit, root, 8, MEMORY, whole=True)
    found, chances = (
        CutSets(whole.modules[0], whole.values, is_monotone, MEMORY),
        np.array([r.random() for _ in range(8)]),
    )
    listed = list(found.likeliest(chances))
    assert len(listed) == len(minimal) and set(map(frozenset, listed)) == minimal
    products = [chances[list(one)].prod() for one in listed]
    assert products == sorted(products, reverse=True)
    assert found.by_order() == np.bincount([len(one) for one in minimal]).tolist() if minimal else not found.by_order()


def rows_and_columns(side):
    """A grid fails if each row has a failure and a whole column does. No order keeps that small."""
    circuit = Circuit()
    cells = np.array([circuit.table(k, [0, 1]) for k in range(side * side)]).reshape(side, side).tolist()
    columns = circuit.fold("or", [circuit.fold("and", column) for column in zip(*cells, strict=True)])
    return circuit, circuit.fold("and", [circuit.negation(columns), *(circuit.fold("or", row) for row in cells)])


def test_the_compiled_loops_with_their_garbage_collected(monkeypatch):
    monkeypatch.setattr(table, "_LEAST_ROOM", 0)
    side, (circuit, root) = 12, rows_and_columns(12)
    found = network(circuit, root, side * side, MEMORY)
    # By inclusion and exclusion over the full columns. With one, every row has a failure.
    ways = (2**side - 1) ** side + sum(
        (-1) ** k * math.comb(side, k) * 2 ** (side * (side - k)) for k in range(1, side + 1)
    )
    halves = [np.full((2, 1), 0.5)] * side**2
    assert found.size > table._INTERPRETED_STEPS
    assert found.means(halves, found.values[None], 1).item() == pytest.approx(ways / 2 ** (side * side), rel=1e-13)


def test_a_diagram_past_the_memory_is_refused():
    with pytest.raises(TooLarge):
        network(*rows_and_columns(12), 144, 200_000)
