"""Exported models keep their values: read back by `import`, and in Storm."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from interchange.storm_peer import storm_values

import reliadsl
from reliadsl.cli.main import cli

MODELS = Path(__file__).parent / "models"
MEASURES = """
measure avail = availability()
measure avail_t = availability(3)
measure rely = reliability(3)
measure unrely = unreliability(3)
measure life = mttf()
measure outages = failure_frequency()
measure outages_t = failure_frequency(3)
measure lost = average(down, 3)
measure nothing = total(cost, 0)
measure spent = total(cost, 3)
measure spending = mean(cost)
measure spending_t = mean(cost, 3)
measure spent_alive = total(cost, until=down)
"""
CASES = {
    "counted copies": """
        param μ = 2
        var init: bool
        component unit[3] {
          state Ok, Bad
          Ok -> Bad rate 0.5 do init = not init
          fix: Bad -> Ok rate μ / count(unit.Bad)
          reward cost = 2 + init on fix
        }
        up when count(unit.Ok) >= 2""",
    "functions": """
        param rates = [1, 0.5, 2, 4, 3]
        var x: -2..2 = 0
        rate rates[x + 3] * 2^-abs(x) + exp(x / 3) when x < 2 do x += 1
        rate sqrt(x + 3) + log(x + 3) + log10(x + 4) + x % 2 + 1 / (x + 4) when x > -2 do x = (2 * x - 2) / 2
        up when x * x != 4
        reward cost = (x > 0) + 3 * up""",
    "binomial": """
        var x: 0..3
        rate binomial(3, x) when x < 3 do x += 1
        fix: rate 2 when x > 0 do x = 0
        up when x < 3
        reward cost = x on fix""",
    "immediate moves": """
        state Ok, Deciding, Slow, Failed
        Ok -> Deciding rate 1
        cover: Deciding -> Slow immediately weight 3
        Deciding -> Failed immediately
        Slow, Failed -> Ok rate 2
        up when not Failed
        reward cost = 7 on cover""",
    "broadcast": """
        clock shock ~ exponential(rate=0.4)
        component unit[3] {
          state Ok, Bad
          Ok -> Bad on shock prob 0.3
          Bad -> Ok rate 1
        }
        up when any(unit.Ok)
        reward cost = 1 on shock""",
    "initial distribution": """
        state New, Worn, Old, Failed
        initial New prob 0.2
        initial Worn prob 0.5
        initial Old prob 0.3
        New -> Worn rate 3
        Worn -> Old rate 1
        Worn, Old -> Failed rate 0.25
        Failed -> New rate 2
        up when not Failed
        reward cost = 5 when Old""",
    "erlang clock": """
        state Both, One, Neither
        clock repair ~ erlang(k=3, mean=1)
        Both -> One rate 1
        One -> Neither rate 0.5
        One -> Both on repair prob 0.9
        One -> Both rate 0.3
        Neither -> One on repair
        up when not Neither
        reward cost = 2 on repair""",
}


def run(*arguments, status=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def exported(text, folder, *options):
    (folder / "m.rel").write_text(text, encoding="utf-8")
    return run("export", folder / "m.rel", "-o", folder / "m.prism", *options)


def read_back(folder):
    assert "warning" not in run("import", folder / "m.prism", folder / "m.props", "-o", folder / "back.rel")
    return values_of(reliadsl.load(folder / "back.rel"))


def values_of(model):
    return {name: estimate.value for name, estimate in model.solve().runs[0].measures.items()}


@pytest.mark.parametrize("case", CASES)
def test_values_survive_export_and_import(case, tmp_path):
    assert "warning" not in exported(CASES[case] + MEASURES, tmp_path)
    assert read_back(tmp_path) == pytest.approx(values_of(reliadsl.load(tmp_path / "m.rel")), rel=2e-6, abs=0)


@pytest.mark.parametrize("case", CASES)
def test_storm_gives_the_same_values(case, tmp_path):
    exported(CASES[case] + MEASURES, tmp_path)
    _, values = storm_values(tmp_path / "m.prism", tmp_path / "m.props")
    assert values == pytest.approx(values_of(reliadsl.load(tmp_path / "m.rel")), rel=2e-6, abs=0)


@pytest.mark.parametrize("start", ["", "initial New prob 0.5\ninitial Worn prob 0.5"], ids=["compact", "explicit"])
def test_absorbing_states_earn_in_storm(start, tmp_path):
    model = f"""
        state New, Worn, Lost, Stuck
        {start}
        New -> Worn rate 1
        Worn -> Lost rate 2
        Worn -> Stuck rate 1
        Stuck -> New rate 3 * Worn
        down when Lost or Stuck
        measure lost = average(down, 2)
        measure cost = mean(5 * Lost + Stuck, 2)"""
    exported(model, tmp_path)
    _, values = storm_values(tmp_path / "m.prism", tmp_path / "m.props")
    assert values == pytest.approx(values_of(reliadsl.load(tmp_path / "m.rel")), rel=2e-6)


def test_storm_agrees_on_an_imported_model(tmp_path):
    constants = "SPARES=2,T=50"
    run("import", MODELS / "pumps.prism", MODELS / "pumps.props", "--set", constants, "-o", tmp_path / "m.rel")
    (ours,) = reliadsl.load(tmp_path / "m.rel").solve().runs
    # Storm has no bounded G, and no reward structures by number.
    lines = [line for line in (MODELS / "pumps.props").read_text().splitlines() if not re.search(r"G<=|R\{2", line)]
    (tmp_path / "m.props").write_text("\n".join(lines))
    states, values = storm_values(MODELS / "pumps.prism", tmp_path / "m.props", constants)
    assert states == ours.states and len(values) == 12
    assert {name: ours.measures[name].value for name in values} == pytest.approx(values, rel=2e-6)


def test_a_plain_model_stays_compact(tmp_path):
    exported(CASES["counted copies"].replace("[3]", "[300]"), tmp_path)
    assert (tmp_path / "m.prism").read_text().count("->") == 2
    assert not (tmp_path / "m.props").exists()


def test_signed_rewards_and_quotients_are_written_in_parts(tmp_path):
    model = CASES["immediate moves"] + "\nreward cost = -9 when Failed\nmeasure net = mean(cost)\nmeasure m = mut()"
    assert exported(model, tmp_path).count("written in parts") == 2
    properties = tmp_path / "m.props"
    properties.write_text(properties.read_text().replace('// "', '"'))
    values = read_back(tmp_path)
    assert (values["net"], values["m"]) == pytest.approx(((7 * 0.75 - 9 / 8) / 1.5, 5.5))


@pytest.mark.parametrize(
    ("measure", "reason"),
    [
        ("total(cost, discount=0.1)", "discount"),
        ("time_to(down, quantile=0.5)", "quantiles"),
        ("reach(Old, 1)", "only some of the initial states"),
        ("total(cost, until=New and Old)", "may never hold"),
    ],
)
def test_measures_without_a_query_are_named(measure, reason, tmp_path):
    output = exported(CASES["initial distribution"] + f"\nmeasure odd = {measure}", tmp_path)
    assert "the measure odd is left out" in output and reason in output


def test_approximations_are_named(tmp_path):
    weibull = CASES["erlang clock"].replace("erlang(k=3", "weibull(shape=2")
    assert "repair is approximated by phases" in exported(weibull, tmp_path, "--order", 4)
    queue = "var n: 0..inf\nrate 1 do n += 1\nrate 2 when n > 0 do n -= 1"
    assert "counter n stops at" in exported(queue, tmp_path)


def test_matrix_market_and_states(tmp_path):
    (tmp_path / "m.rel").write_text("state A, B\nA -> B rate 1/3\nB -> A rate 5\nup when A\nreward r = 2 when B")
    run("export", tmp_path / "m.rel", "-o", tmp_path / "m.mtx")
    assert np.array_equal(scipy.io.mmread(tmp_path / "m.mtx").toarray(), [[-1 / 3, 1 / 3], [5, -5]])
    assert list(csv.reader((tmp_path / "m.states.csv").read_text().splitlines())) == [
        ["(row)", "(initial)", "state", "(up)", "(reward r)"],
        ["1", "1.0", "A", "1", "0.0"],
        ["2", "0.0", "B", "0", "2.0"],
    ]


def test_files_that_were_not_named_are_kept(tmp_path):
    exported(CASES["binomial"] + MEASURES, tmp_path)
    exported(CASES["binomial"] + MEASURES, tmp_path)
    (tmp_path / "m.props").write_text("// mine")
    assert "would be replaced" in run("export", tmp_path / "m.rel", "-o", tmp_path / "m.prism", status=2)
    run("import", tmp_path / "m.prism", "-o", tmp_path / "m.prism", status=2)
    assert (tmp_path / "m.props").read_text() == "// mine"
    assert "ctmc" in (tmp_path / "m.prism").read_text()
