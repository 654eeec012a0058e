"""Long models take shortcuts that short ones do not, and must come out the same."""

import math

import pytest

import reliadsl
from reliadsl.base.bundled import GRAMMAR
from reliadsl.base.limits import Limits
from reliadsl.compiler import explore
from reliadsl.language import parser
from reliadsl.language.source import Source, decode

ROOT = GRAMMAR.parent
UNIT = ["state up, down", "up -> down rate 0.01", "down -> up rate 1"]


def assert_solves_to(lines, expected):
    results = reliadsl.parse("\n".join(lines)).solve()
    for name, truth in expected.items():
        found = results[name]
        assert abs(found.value - truth) <= found.error + 1e-15 * truth <= 1e-8 * truth


@pytest.fixture(params=["numpy", "machine code"])
def either_search(request, monkeypatch):
    monkeypatch.setattr(explore, "_TO_COMPILE", math.inf if request.param == "numpy" else -math.inf)


def test_a_form_of_line_that_was_met_before_is_parsed_alike(monkeypatch):
    paths = [*(ROOT / "models").glob("*.rel"), *(ROOT / "tests" / "language" / "bad").glob("*")]
    assert paths
    for path in paths:
        source = Source(path.name, 2 * (decode(path.read_bytes(), path.name)[:4000] + "\n"))
        monkeypatch.setattr(parser, "_LONG_FILE", math.inf)
        plainly = parser.parse_source(source, Limits())
        monkeypatch.setattr(parser, "_LONG_FILE", 0)
        assert parser.parse_source(source, Limits()) == plainly


def test_many_measures_with_rewards_and_times_of_their_own():
    lines = [f"measure m{i} = mean({1 + i % 400} * down, {(i + 1) / 100})" for i in range(500)]
    expected = {f"m{i}": -(1 + i % 400) / 101 * math.expm1(-1.01 * (i + 1) / 100) for i in range(500)}
    assert_solves_to([*UNIT, *lines], expected)


@pytest.mark.parametrize("test", ["n == {}", "n <= {}"])
def test_a_long_else_if(test, either_search):
    rate = "".join(f"if {test.format(i)} then {i + 1} else " for i in range(70))
    lines = ["var n: 0..71", f"rate {rate}1 when n < 71 do n += 1", "measure m = time_to(n == 71)"]
    assert_solves_to(lines, {"m": 1 + math.fsum(1 / k for k in range(1, 71))})


def test_many_components_under_one_guard(either_search):
    parts = [f"component c{i} {{\n state A, B\n A -> B rate {i + 1}e-3 when ok\n B -> A rate 1\n}}" for i in range(80)]
    lines = [*parts, "let ok = " + " and ".join(f"c{i}.A" for i in range(80)), "measure m = prob(c79.B)"]
    assert_solves_to(lines, {"m": 0.08 / (1 + 3.24)})


def test_a_delay_for_each_of_many_states():
    lines = [f"S{i} -> S{(i + 1) % 70} after weibull(shape=2, mean={i + 1})" for i in range(70)]
    states = "state " + ", ".join(f"S{i}" for i in range(70))
    assert_solves_to([states, *lines, "S69 -> S69 rate 1", "measure m = prob(S69)"], {"m": 2 / 71})
