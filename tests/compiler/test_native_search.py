"""The search in machine code finds the very graph that NumPy finds, and the same faults."""

import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import reliadsl
from reliadsl.base import progress
from reliadsl.compiler.explore import Explorer
from reliadsl.compiler.native.search import search
from reliadsl.compiler.size import TooManyStates
from reliadsl.ir.instance import Instance
from reliadsl.measures.markov_chain import as_markov_chain
from reliadsl.measures.solver import Solver
from reliadsl.reductions.caps.formulas import first_caps
from reliadsl.solving.options import Options

ACCEPTANCE = Path(__file__).parent.parent / "acceptance"
LIMIT = 10**6


def flattened(text, order=None):
    solver = Solver(reliadsl.parse(text)._instance.model, Options(order=order))
    if order:
        problem = as_markov_chain(solver)
        return problem.builder.flat(problem.instance), problem.instance.values
    instance = Instance(solver.model, caps=first_caps(solver.instance(), ()))
    return solver.builder.flat(instance), instance.values


def contents(graph):
    """Free of the numbering of states, but with each state's outcomes in their order."""
    states = [tuple(row) for row in graph.states.columns.T.tolist()]
    spans = {}
    for span in graph.spans[1:]:
        assert (np.diff(span.enabled) > 0).all() and (np.diff(graph.source[span.edges]) >= 0).all()
        firings = {states[state]: [] for state in span.enabled}
        for edge in range(span.edges.start, span.edges.stop):
            firings[states[graph.source[edge]]].append((states[graph.target[edge]], graph.weight[edge]))
        spans[id(span.action)] = firings
    start = graph.spans[0].edges
    return sorted(states), spans, [states[k] for k in graph.target[start]], graph.weight[start].tolist()


def assert_same_graph(text, order=None):
    flat, values = flattened(text, order)
    try:
        expected = Explorer(flat, values, LIMIT).run()
    except reliadsl.ModelError:
        with pytest.raises(reliadsl.ModelError):
            search(flat, values, LIMIT)
        return None
    assert contents(search(flat, values, LIMIT)) == contents(expected)
    return expected.states.size


@pytest.mark.parametrize("path", sorted(ACCEPTANCE.glob("[mc]*/*.rel")), ids=lambda path: path.stem)
def test_acceptance_models(path):
    assert assert_same_graph(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["two_weibull_units", "repeat_or_resume", "inspection", "concurrent_timers"])
def test_phase_expansions(name):
    assert assert_same_graph((ACCEPTANCE / "clocks" / f"{name}.rel").read_text(encoding="utf-8"), order=3)


def test_sorted_copies():
    text = """
    component unit[3] {
      var a: 0..3
      var b: -1..2
      rate 1 when a < 3 do a += 1
      rate 2 when b < 2 do b += 1
    }"""
    assert flattened(text)[0].sorted_groups
    assert assert_same_graph(text) == 18 * 17 * 16 // 6


def test_states_wider_than_a_word():
    lines = [f"var x{k}: 0..1e9\nrate 1 when x{k} == 0 do x{k} = 1e9 - {k}" for k in range(9)]
    assert assert_same_graph("\n".join(lines)) == 2**9


def random_number(choose, depth):
    if depth == 0:
        return choose(["x", "y", "b", "1", "2", "0", "0.5", "p"])
    first, second, test = random_number(choose, depth - 1), random_number(choose, depth - 1), random_test(choose, 0)
    forms = [f"{first} {op} {second}" for op in "+-*+-*/%"] + [f"{name}({first}, {second})" for name in ("min", "max")]
    forms += [f"{name}({first})" for name in ("abs", "floor", "ceil", "sqrt", "-")]
    forms += [f"if {test} then {first} else {second}", f"({first})^2", f"binomial(4, abs(floor({first})))"]
    return f"({choose([*forms, 'table[x + 3]', 'table[y]', f'[x, {first}, 2][1 + b]'])})"


def random_test(choose, depth):
    comparison = f"{random_number(choose, depth)} {choose(['<', '<=', '==', '!=', '>'])} {random_number(choose, depth)}"
    if depth == 0:
        return comparison
    other = random_test(choose, depth - 1)
    return choose([comparison, f"({other} or {comparison})", f"({other} and {comparison})", f"not {comparison}"])


def random_model(seed):
    choose = random.Random(seed).choice
    lines = ["param p = 3", "param table = [1, 0, 2.5, 3, 1, 4]", "var x: -2..3", "var y: 0..inf", "var b: bool"]
    lines += ["clock c ~ exponential(rate=1)", "rate 1 when x < 3 do x += 1", "rate 1 do y += 1"]
    for trigger in choose([["rate"] * 3, ["rate", "on c prob", "on c prob"], ["rate", "immediately weight"]]):
        weight = f"min(abs({random_number(choose, 1)}), {0.5 if 'prob' in trigger else 9})"
        value = random_number(choose, 2)
        update = choose([f"x = max(-2, min(3, floor({value})))", f"b = {random_test(choose, 1)}", "y = 0, b = not b"])
        lines.append(f"{trigger} {weight} when {random_test(choose, 1)} do {update}")
    return "\n".join(lines)


def test_random_models():
    sizes = [assert_same_graph(random_model(seed)) for seed in range(60)]
    assert 20 < sum(size is not None for size in sizes) < 60


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rate 1 when n == 77777 do n += 0.5", "not a whole number, in the state n=77777"),
        ("rate 77776 - n", "negative (-1) in the state n=77777"),
        ("rate 1 when n == 77777 do n = -1", "outside its range"),
    ],
)
def test_a_fault_deep_in_a_large_model(line, words):
    with pytest.raises(reliadsl.ModelError) as caught:
        reliadsl.parse(f"var n: 0..1e6\nrate 1 when n < 1e6 do n += 1\n{line}").compile()
    assert words in str(caught.value) and ":3:" in str(caught.value)


def test_a_long_chain_with_moves_that_numpy_must_make():
    text = "var n: 0..400000\nrate 2 when n < 400000 do n += 1\nrate binomial(2, n % 3) when n > 0 do n -= 1"
    chain = reliadsl.parse(text).compile()
    steps = np.arange(1, 400001)
    assert np.array_equal(chain.generator.diagonal(-1), np.where(steps % 3 == 1, 2, 1))
    assert (chain.generator.diagonal(1) == 2).all()


def test_the_limit_on_states_is_exact():
    text = "var n: 1..300000\nrate 1 when n < 300000 do n += 1"
    assert len(reliadsl.parse(text, limits=reliadsl.Limits(states=300_000)).compile().states) == 300_000
    with pytest.raises(reliadsl.ModelError, match="limit of 299,999 states"):
        reliadsl.parse(text, limits=reliadsl.Limits(states=299_999)).compile()


def test_a_vast_model_is_refused_without_listing_its_states():
    units = (f"var x{k}: bool\nrate {k + 1} do x{k} = not x{k}" for k in range(100))
    found = []
    with progress.listening(lambda _, done, __: found.append(done)), pytest.raises(reliadsl.ModelError) as caught:
        reliadsl.parse("\n".join(units)).compile()
    assert "limit of 20,000,000 states" in str(caught.value) and max(found) < 10**6


def test_a_small_model_loads_no_compiler():
    script = "import reliadsl, sys; reliadsl.load(sys.argv[1]).solve(); assert 'llvmlite' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, ACCEPTANCE / "markov" / "cluster.rel"], check=True)


def test_a_search_goes_on_from_where_a_trial_stopped():
    lines = [f"var {x}: 0..59\nrate 1 when {x} < 59 do {x} += 1\nrate 2 when {x} > 0 do {x} -= 1" for x in "abc"]
    flat, values = flattened("\n".join(lines))
    stopped = []
    with pytest.raises(TooManyStates):
        search(flat, values, 1000, stopped)
    assert 1000 < stopped[0].machine["count"] < 60**3
    resumed, whole = search(flat, values, LIMIT, stopped), search(flat, values, LIMIT)
    assert resumed.states.size == 60**3 and not stopped
    assert np.array_equal(resumed.states.columns, whole.states.columns)
    assert np.array_equal(resumed.source, whole.source) and np.array_equal(resumed.target, whole.target)
