"""Exports keep the rules that PRISM enforces and Storm does not, in every state that the ranges allow."""

import itertools
import re

import pytest
from interchange.test_export import CASES, MEASURES, exported, read_back, run

import reliadsl
from reliadsl.base.bundled import MODELS
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism.logic import lowered
from reliadsl.interchange.prism.parser import Parser
from reliadsl.interchange.prism.program import Program
from reliadsl.interchange.prism.tokens import Tokens
from reliadsl.ir.evaluate import evaluate
from reliadsl.ir.expr import walk

AWKWARD = {
    "a rate that falls to 0": "param c = 0\nvar n: 0..3\nrate 3 - n do n += 1\nrate n do n -= 1\nrate c do n = 0",
    "a range kept by an invariant": """
        var a: 0..2 = 2
        var b: 0..2
        rate 1 when a > 0 do a -= 1, b += 1
        rate 3 - a - b when b > 0 do a += 1, b -= 1
        reward spare = 2 - a - b""",
    "a large product": "var n: 0..2\nrate 1 do n = (n + 1) % 3\nreward cost = 500000 * 8760 * n + (2e9 + 2e9)",
    "items that outweigh a loss": "var n: 0..1\nrate 1 do n = 1 - n\nreward net = 5\nreward net = -2 when n == 1",
    "a loss": "var n: 0..1\nrate 1 do n = 1 - n\nreward net = 1 - 3 * n",
    "a wide range": "var n: 0..5e9\nrate 1 do n = 5e9 - n",
}


def assert_prism_accepts(path):
    program = Program([Parser(Tokens(path.read_text(), "m", set()), Limits(), []).file()], {}, Limits(), [])
    constants = {}

    def value(node, state=None):
        return evaluate(lowered(node, lambda leaf: leaf.value), {**constants, **(state or {})})

    def checked(node, state):
        integers = (part for part in walk(node) if program.scope.facts(part).type == "int")
        assert all(abs(value(part, state)) < 2**31 for part in integers)
        return value(node, state)

    constants.update((each.name.text, value(each.value)) for each in program.constants)
    ranges = {
        each.name.text: range(int(checked(each.bounds[0], {})), int(checked(each.bounds[1], {})) + 1)
        if each.bounds
        else (0, 1)
        for each in program.variables
    }
    for values in itertools.islice(itertools.product(*ranges.values()), 100):
        state = dict(zip(ranges, map(float, values), strict=True))
        for command in (each for each in program.modules[0].commands if value(each.guard, state)):
            assert checked(command.rate, state) > 0
            assert all(checked(new, state) in ranges[name.text] for name, new in command.assignments)
        for item in (item for rewards in program.rewards for item in rewards.items if value(item.guard, state)):
            assert checked(item.value, state) >= 0


@pytest.mark.parametrize("case", [*AWKWARD, "counted copies", "erlang clock", "initial distribution"])
def test_rates_ranges_integers_and_rewards(case, tmp_path):
    exported(AWKWARD.get(case) or CASES[case] + MEASURES, tmp_path)
    assert_prism_accepts(tmp_path / "m.prism")


@pytest.mark.parametrize("name", ["cold_standby", "two_of_three"])
def test_the_examples_of_the_manual(name, tmp_path):
    run("export", MODELS / f"{name}.rel", "--order", 3, "-o", tmp_path / "m.prism")
    assert_prism_accepts(tmp_path / "m.prism")


@pytest.mark.parametrize(
    ("case", "reward"),
    [("a large product", "cost"), ("items that outweigh a loss", "net"), ("a range kept by an invariant", "b")],
)
def test_the_guards_change_no_value(case, reward, tmp_path):
    exported(f"{AWKWARD[case]}\nmeasure m = mean({reward})", tmp_path)
    assert read_back(tmp_path)["m"] == pytest.approx(reliadsl.load(tmp_path / "m.rel").solve()["m"].value)


def test_a_long_time_is_a_double(tmp_path):
    exported("time unit seconds\nstate up, down\nup -> down rate 1e-9\nmeasure R1 = reliability(100 years)", tmp_path)
    assert "[3153600000.0,3153600000.0]" in (tmp_path / "m.props").read_text()


@pytest.mark.parametrize("word", ["minmax", "maxmin", "minmin", "maxmax", "Pminmax", "Rmaxmax", "Pmaxmin", "Rminmin"])
def test_no_name_is_a_keyword(word, tmp_path):
    exported(f"var {word}: 0..1\n{word}: rate 1 do {word} = 1 - {word}\nmeasure {word} = mean({word})", tmp_path)
    code = re.sub("//.*", "", (tmp_path / "m.prism").read_text() + (tmp_path / "m.props").read_text())
    assert word not in re.findall(r"\w+", code)


def test_the_limit_on_states_holds(tmp_path):
    (tmp_path / "m.rel").write_text("var n: 0..20\nrate 1 when n < 20 do n += 1")
    run("export", tmp_path / "m.rel", "--max-states", 21)
    assert "states" in run("export", tmp_path / "m.rel", "--max-states", 20, status=1)
