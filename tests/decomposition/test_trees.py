"""Cut sets and importance."""

import json
import math
import subprocess
import sys

import pytest
from click.testing import CliRunner

import reliadsl
from reliadsl.cli.main import cli

FIXED = "template Event(p) {\nstate Ok, Failed\ninitial Ok prob 1 - p\ninitial Failed prob p\n}\n"
BRIDGE = (
    FIXED
    + "".join(f"component {name} = Event({p})\n" for name, p in zip("abcde", (0.1, 0.2, 0.3, 0.4, 0.5), strict=True))
    + "down when a.Failed and b.Failed or d.Failed and e.Failed or "
    + "c.Failed and (a.Failed and e.Failed or b.Failed and d.Failed)"
)
# One fitter: the chances of 0, 1, 2 and 3 pumps down are as 1 : 0.3 : 0.06 : 0.006.
PUMPS = """crew fitter = 1
component pump[3] {
  state Up, Down
  Up -> Down rate 0.1
  Down -> Up rate 1 needs fitter
  reward flow = 50 when Up
}
down when count(pump.Down) >= 2
"""


def holds(row, name, truth, tolerance=1e-9):
    value, error = getattr(row, name), row.errors[name]
    assert abs(value - truth) <= error + 4e-16 * abs(truth) and error <= tolerance * abs(truth), (name, value, error)


def test_the_cut_sets_of_a_bridge():
    found = reliadsl.parse(BRIDGE).cutsets(3)
    assert (found.count, found.by_order) == (4, (0, 2, 2))
    assert [one.members for one in found.cut_sets] == [("d", "e"), ("b", "c", "d"), ("a", "b")]
    assert [one.probability for one in found.cut_sets] == pytest.approx([0.2, 0.024, 0.02], rel=1e-14)


def test_cut_sets_are_counted_exactly_without_listing_them():
    found = reliadsl.parse(FIXED + "component e[100] = Event(index / 1000)\ndown when count(e.Failed) >= 40").cutsets(1)
    assert found.count == found.by_order[39] == math.comb(100, 40)
    assert found.cut_sets[0].members == tuple(f"e[{k}]" for k in range(61, 101))


def test_cut_sets_of_dependent_components_have_their_joint_probability():
    found = reliadsl.parse(PUMPS).cutsets()
    assert found.by_order == (0, 3)
    assert [one.probability for one in found.cut_sets] == pytest.approx([(0.06 / 3 + 0.006) / 1.366] * 3, rel=1e-12)


@pytest.mark.parametrize(
    ("condition", "by_order"),
    [("down when flow == 0", (1, 1)), ("up when 0 != flow", (1, 1)), ("up when flow == 1", (3,))],
)
def test_an_output_at_the_end_of_its_range_is_no_negation(condition, by_order, recwarn):
    plant = "component a[2] = Event(0.1)\ncomponent b = Event(0.2)\nlet flow = min(1, 0.6 * count(a.Ok), 1.5 * b.Ok)\n"
    assert reliadsl.parse(FIXED + plant + condition).cutsets().by_order == by_order
    assert not recwarn
    with pytest.warns(reliadsl.ModelWarning, match="up again"):
        reliadsl.parse(FIXED + plant + "down when flow == 0.6").cutsets()


@pytest.mark.parametrize("of", ["entering(down)", "cost"])
def test_importance_to_a_count_of_crossings_is_refused(of):
    with pytest.raises(reliadsl.ModelError, match="without `entering`"):
        reliadsl.parse(PUMPS + "reward cost = 5 on entering(down)").importance(of=of)


def test_negations_are_warned_of():
    model = reliadsl.parse(FIXED + "component e[3] = Event(0.1)\ndown when count(e.Failed) == 2")
    with pytest.warns(reliadsl.ModelWarning, match="up again"):
        assert model.cutsets().by_order == (0, 3)


def test_the_importance_in_a_bridge():
    rows = {row.component: row for row in reliadsl.parse(BRIDGE).importance().importance}
    given, without = (1 - 0.9 * 0.6) * (1 - 0.8 * 0.5), 1 - 0.98 * 0.8
    whole = 0.3 * given + 0.7 * without
    expected = (
        0.3,
        given - without,
        0.3 * (given - without) / whole,
        0.3 * given / whole,
        given / whole,
        whole / without,
    )
    for name, truth in zip(rows["c"].errors, expected, strict=True):
        holds(rows["c"], name, truth)


def test_a_slight_importance_beside_a_great_one_keeps_its_digits():
    text = FIXED + "".join(f"component {name} = Event({p})\n" for name, p in zip("abc", (0.1, 1e-20, 0), strict=True))
    first, second, third = reliadsl.parse(text + "down when a.Failed or b.Failed and c.Failed").importance().importance
    assert (first.component, second.component, first.rrw) == ("a", "c", math.inf)
    holds(second, "birnbaum", 0.9e-20)
    assert third.birnbaum == 0


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_the_importance_of_dependent_components_for_lost_output(method):
    row, *others = reliadsl.parse(PUMPS).importance("150 - flow", method=method, seed=1, tolerance=0.02).importance
    down, up = [0, 0.1, 0.04, 0.006], [1, 0.2, 0.02, 0]
    given, without = (50 * sum(k * p for k, p in enumerate(side)) / sum(side) for side in (down, up))
    assert abs(row.birnbaum - (given - without)) <= (2 if method == "simulation" else 1) * row.errors["birnbaum"] < 3
    assert [other[1:] for other in others] == [row[1:]] * 2


def test_an_average_is_conditioned_over_the_whole_time():
    text = "component e[2] {\nstate Ok, Failed\nOk -> Failed rate index\n}\ndown when all(e.Failed)"
    row = next(row for row in reliadsl.parse(text).importance(over=1).importance if row.component == "e[1]")
    mean = [1, *(-math.expm1(-rate) / rate for rate in (1, 2, 3))]
    holds(row, "birnbaum", (1 - mean[1] - mean[2] + mean[3]) / (1 - mean[1]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("state up, down\nup -> down rate 1", "no components"),
        ("component c {\nstate A, B, C\n}\ndown when c.C", "down when C"),
        ("component c {\nstate A, B, C\ndown when C\n}\ndown when not c.A", "c.down"),
        ("var x: 0..1\ncomponent c {\nstate A, B\n}\ndown when c.B or x == 1", "top level"),
        ("component c {\nstate A, B\n}", "does not say when it is down"),
    ],
)
def test_what_has_no_cut_sets_says_what_to_add(text, words):
    with pytest.raises(reliadsl.ModelError) as caught:
        reliadsl.parse(text).cutsets()
    assert words in str(caught.value)


@pytest.mark.parametrize("asked", [{"of": "mttf()"}, {"of": "down, 5"}, {"at": "mttf()"}, {"over": -1}])
def test_a_measure_is_neither_a_subject_nor_a_time(asked):
    with pytest.raises(reliadsl.ModelError, match=r"no expression of the state|the time must be"):
        reliadsl.parse(BRIDGE).importance(**asked)


def test_the_commands_and_the_report(tmp_path):
    (tmp_path / "m.rel").write_text("time unit hours\n" + BRIDGE + "\nmeasure U = unavailability(1 day)")

    def run(*words):
        done = CliRunner().invoke(cli, [words[0], str(tmp_path / "m.rel"), *words[1:]])
        assert done.exit_code == 0, done.output
        return done.stdout

    sets = json.loads(run("cutsets", "--at", "1 day", "--top", "1", "--format", "json"))
    assert (sets["at"], sets["count"], sets["by_order"], sets["cut_sets"][0]["members"]) == (
        24,
        4,
        [0, 2, 2],
        ["d", "e"],
    )
    row = json.loads(run("importance", "--format", "json"))["importance"][0]
    assert list(row) == ["component", *row["errors"], "errors"] and row["component"] == "d"
    assert run("cutsets", "--format", "csv").splitlines()[1].startswith('"d, e",2,0.2')
    assert "RRW" in run("importance", "--over", "2", "--plot", str(tmp_path / "pareto.svg"))
    assert "criticality" in (tmp_path / "pareto.svg").read_text()
    assert "4 minimal cut sets; down at 24 hours" in run("report")


def test_a_small_tree_does_not_wait_for_the_compiler():
    code = "import reliadsl, sys; m = reliadsl.parse(sys.argv[1]); m.cutsets(); m.importance(); "
    code += "print('numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, BRIDGE], capture_output=True, text=True, timeout=120, check=True)
    assert done.stdout.strip() == "False"
