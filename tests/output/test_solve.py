import csv
import io
import json
import math
import os
from pathlib import Path

import pytest
from pytest import approx

from reliadsl.base import bundled
from reliadsl.measures.solver import Solver
from reliadsl.output.table import Column, Table, as_text
from reliadsl.version import __version__


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def line_of(result, first_word):
    return next(line.split() for line in result.stdout.splitlines() if line.split()[:1] == [first_word])


def test_the_table_has_values_units_and_curves(reliadsl):
    result = reliadsl("solve", "m.rel")
    assert result.stdout.startswith("One unit\n2 states, time in hours\n")
    assert line_of(result, "A")[1] == f"{0.5 / 0.51:.10f}"
    assert line_of(result, "MTTF")[-2:] == ["hours", "markov"]
    assert line_of(result, "100")[:2] == ["100", f"{math.exp(-1):.10f}"]
    assert result.stderr == ""


def test_json_has_the_promised_shape(reliadsl):
    data = strict(reliadsl("solve", "m.rel", "--format", "json", "--set", "lambda = 2/day").stdout)
    (run,) = data["runs"]
    assert (data["format"], data["model"], run["scenario"], run["states"]) == (1, "One unit", "default", 2)
    assert run["parameters"] == approx({"lambda": 1 / 12, "mu": 0.5})
    assert run["measures"]["MTTF"]["value"] == approx(12)
    curve = run["measures"]["R"]
    assert curve["at"] == [0, 50, 100]
    assert curve["value"] == approx([math.exp(-t / 12) for t in curve["at"]], rel=1e-9)
    assert len(curve["error"]) == 3


def test_json_spells_infinity_and_distributions(reliadsl):
    more = "param D = [weibull(shape=2, mean=10)]\nparam far = inf\nparam flag = true\n"
    run = strict(reliadsl("solve", "m.rel", "--format", "json", "--set", "lambda=0", more=more).stdout)["runs"][0]
    assert run["measures"]["MTTF"]["value"] == run["parameters"]["far"] == "inf"
    assert run["parameters"]["D"] == ["weibull(shape=2, mean=10)"]
    assert run["parameters"]["flag"] is True


def test_csv_has_one_number_to_a_row(reliadsl):
    table = rows(reliadsl("solve", "m.rel", "--format", "csv", "--sweep", "mu in [1, 2]").stdout)
    assert list(table[0]) == ["scenario", "mu", "measure", "at", "value", "error", "method", "unit"]
    assert len(table) == 2 * 5
    assert [float(row["value"]) for row in table if row["measure"] == "A"] == approx([1 / 1.01, 2 / 2.01], rel=1e-12)


def test_csv_text_is_no_formula_but_numbers_stay_numbers(reliadsl):
    (row,) = rows(reliadsl("solve", "m.rel", "--format", "csv", "--measure", "-mttf()").stdout)
    assert row["measure"] == "'-mttf()"
    assert float(row["value"]) == approx(-100)


def test_a_parameter_may_share_a_column_s_name(reliadsl):
    arguments = "--format", "csv", "--sweep", "value in [3]", "--measure", "x = 2 * value"
    (row,) = rows(reliadsl("solve", "m.rel", *arguments, more="param value = 1\n").stdout)
    assert (row["param value"], row["value"]) == ("3", "6")


def test_scenarios_stand_side_by_side(reliadsl):
    result = reliadsl("solve", "m.rel", "--only", "R", more="scenario worn: lambda = 0.02\n")
    assert line_of(result, "t") == ["t", "(hours)", "default", "worn"]
    assert list(map(float, line_of(result, "50"))) == approx([50, math.exp(-0.5), math.exp(-1)])


@pytest.mark.parametrize("format", ["table", "json", "csv"])
def test_a_failed_point_stays_in_its_row(reliadsl, format):
    result = reliadsl("solve", "m.rel", "--sweep", "mu in [1, -1, 2]", "--only", "A", "--format", format, status=1)
    assert "m.rel:7:" in result.stderr
    if format == "json":
        runs = strict(result.stdout)["runs"]
        assert [("A" in run["measures"], "errors" in run) for run in runs] == [
            (True, False),
            (False, True),
            (True, False),
        ]
    elif format == "csv":
        assert ["negative" in row["problem"] for row in rows(result.stdout)] == [False, True, False]
    else:
        assert line_of(result, "-1")[1] == "failed"
        assert float(line_of(result, "2")[1]) == approx(2 / 2.01)


def test_a_failed_measure_leaves_the_others(reliadsl):
    result = reliadsl("solve", "m.rel", more="measure bad = reliability(-1)\n", status=1)
    assert line_of(result, "bad")[1] == "failed"
    assert float(line_of(result, "MTTF")[1]) == approx(100)


def test_a_warning_is_printed_once(reliadsl):
    result = reliadsl("solve", "m.rel", "--sweep", "mu in 1..3", "--only", "A", "--tolerance", "1e-30")
    warnings = [line for line in result.stderr.splitlines() if "warning" in line]
    assert warnings
    assert len(warnings) == len(set(warnings))
    assert "warning" not in result.stdout


def test_the_optimum_is_shown(reliadsl):
    more = "param x = 1\nmeasure cost = 400 * x + 0.04 / x\nminimize cost over x in 0.001..1\n"
    result = reliadsl("solve", "m.rel", "--only", "cost", more=more)
    assert "Minimum of cost" in result.stdout
    assert list(map(float, result.stdout.split("Minimum")[1].splitlines()[3].split())) == approx([0.01, 8], rel=1e-4)


def test_verify_shows_both_engines(reliadsl):
    arguments = "solve", "m.rel", "--only", "A", "--verify", "--seed", 1
    assert all(words in reliadsl(*arguments).stdout for words in ("second value", "seed 1"))
    measure = strict(reliadsl(*arguments, "--format", "json").stdout)["runs"][0]["measures"]["A"]
    assert measure["second"]["method"] != measure["method"]
    assert measure["second"]["value"] == approx(0.5 / 0.51, rel=0.02)


def test_the_suffix_gives_the_format_unless_one_is_named(reliadsl):
    assert reliadsl("solve", "m.rel", "-o", "out.JSON").stdout == ""
    assert strict(Path("out.JSON").read_text())["format"] == 1
    reliadsl("solve", "m.rel", "-o", "out.json", "--format", "csv")
    assert Path("out.json").read_text().startswith("scenario,")


def test_a_bad_model_leaves_the_output_alone(reliadsl):
    Path("out.csv").write_text("old")
    result = reliadsl("solve", "m.rel", "-o", "out.csv", more="Up -> Dwon rate 1\n", status=1)
    assert result.stderr.startswith("m.rel:12:7: error:")
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize("target", ["m.rel", "./m.rel", "part.inc", "link.txt", "nowhere/out.csv", ".", "x.svg", ""])
def test_a_bad_output_path_is_found_before_any_work(reliadsl, monkeypatch, target):
    monkeypatch.setattr(Solver, "solve", lambda *_, **__: pytest.fail("it began to solve"))
    Path("part.inc").write_text("# empty\n")
    os.link("part.inc", "link.txt")
    reliadsl("solve", "m.rel", "-o", target, more='include "part.inc"\n', status=2)
    assert Path("part.inc").read_text() == "# empty\n"
    assert Path("m.rel").read_text().startswith("model")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve", "FILE"),
        ("solve missing.rel", "does not exist"),
        ("solve cold_standby.rel", "reliadsl examples cold_standby"),
        ("solve .", "folder"),
        ("solve m.rel --set lambda", "NAME=VALUE"),
        ("solve m.rel --tolerance nan", "above 0"),
        ("solve m.rel --tolerance 0", "above 0"),
        ("solve m.rel --tolerance 5%", "above 0"),
        ("solve m.rel --jobs 1.5", "whole"),
        ("solve m.rel --seed -1", "--seed"),
        ("solve m.rel --method exact", "phase-type"),
        ("solve m.rel --plot x.bmp", ".svg"),
        ("solve m.rel --plot x.svg -o x.svg", "same file"),
        ("draw m.rel -o x.jpg", ".dot"),
        ("report m.rel -o x.pdf", ".html"),
        ("slove m.rel", "reliadsl solve"),
        ("m.rel", "reliadsl solve m.rel"),
        ("examples cold_stanby", "cold_standby"),
    ],
)
def test_wrong_usage(reliadsl, arguments, words):
    assert words in reliadsl(*arguments.split(), status=2).stderr


@pytest.mark.parametrize("option", [("--set", "lamda=1"), ("--sweep", "lamda in 1..2")])
def test_an_unknown_name_gets_a_suggestion(reliadsl, option):
    assert "lambda" in reliadsl("solve", "m.rel", *option, status=1).stderr


def test_the_limit_on_states_has_a_flag(reliadsl):
    model = "var x: 0..50\nrate 1 when x < 50 do x += 1\nmeasure T = time_to(x == 50)\n"
    assert "limit of 10 states" in reliadsl("check", "m.rel", "--max-states", "1e1", model=model).stderr


@pytest.mark.parametrize(("finished", "kept"), [(0, None), (2, ["1", "2"])])
def test_ctrl_c_keeps_the_finished_rows(reliadsl, monkeypatch, finished, kept):
    solve, calls = Solver.solve, iter(range(9))

    def interrupted(*arguments, **options):
        if next(calls) == finished:
            raise KeyboardInterrupt
        return solve(*arguments, **options)

    monkeypatch.setattr(Solver, "solve", interrupted)
    result = reliadsl("solve", "m.rel", "--sweep", "mu in 1..5", "--only", "A", "-o", "out.csv", status=130)
    assert "interrupted" in result.stderr
    assert ([row["mu"] for row in rows(Path("out.csv").read_text())] if Path("out.csv").exists() else None) == kept


def test_a_model_may_come_on_standard_input(reliadsl):
    text = reliadsl("examples", "two_of_three").stdout
    assert text == (bundled.MODELS / "two_of_three.rel").read_text(encoding="utf-8")
    assert "MTTF" in reliadsl("solve", "-", input=text).stdout


def test_check_gives_size_methods_and_warnings(reliadsl):
    more = "state Never\nscenario bad: mu = -1\nscenario slow: mu = 0.1\n"
    result = reliadsl("check", "m.rel", more=more, status=1)
    assert "scenarios default, slow\n2 states, 2 transitions" in result.stdout
    assert line_of(result, "MTTF")[1] == "markov"
    assert all(words in result.stderr for words in ("warning", "Never", "error: in the scenario bad"))
    (scenario,) = strict(reliadsl("check", "m.rel", "--format", "json").stdout)["scenarios"]
    assert (scenario["states"], scenario["measures"]["A"]["method"]) == (2, "markov")


def test_examples_help_and_version(reliadsl):
    assert line_of(reliadsl("examples"), "cold_standby")[1:] == ["Cold", "standby", "pair"]
    assert reliadsl("--version").stdout == f"reliadsl {__version__}\n"
    assert all(line_of(reliadsl("--help"), name) for name in ("solve", "import", "lsp"))


def test_a_title_cannot_act_on_the_terminal():
    assert "\x1b" not in as_text(Table("\x1b[2J", [Column("\x1b", ["\x1b]0;"])], ["\x1b"]))


def test_sensitivity_and_uncertainty_in_each_format(reliadsl):
    arguments = "m.rel", "--only", "MTTF"
    assert list(map(float, line_of(reliadsl("sensitivity", *arguments), "lambda")[-3:])) == approx([0.01, -1e4, -1])
    effect = strict(reliadsl("sensitivity", *arguments, "--format", "json").stdout)["sensitivity"][0]["effects"][0]
    assert (effect["parameter"], effect["elasticity"]) == ("lambda", approx(-1))
    assert float(rows(reliadsl("sensitivity", *arguments, "--format", "csv").stdout)[0]["derivative"]) == approx(-1e4)
    arguments += "--samples", 64, "--seed", 1
    mean = approx(100 * math.log(3), rel=0.02)
    assert float(line_of(reliadsl("uncertainty", *arguments), "MTTF")[1]) == mean
    assert strict(reliadsl("uncertainty", *arguments, "--format", "json").stdout)["uncertainty"][0]["mean"] == mean
    assert float(rows(reliadsl("uncertainty", *arguments, "--format", "csv").stdout)[0]["mean"]) == mean


def test_a_parameter_that_is_its_own_objective_has_one_column(reliadsl):
    result = reliadsl("solve", "m.rel", "--only", "A", more="minimize mu over mu in 0.1..5 subject to A >= 0.99\n")
    assert line_of(result, "mu") == ["mu", "(per", "hour)"]
    assert line_of(result, "0.99") == ["0.99"]


@pytest.mark.parametrize("name", ["Haggag", "hagag_k_out_of_n"])
def test_part_of_an_example_s_name_gets_a_suggestion(reliadsl, name):
    assert "Did you mean 'haggag_k_out_of_n'?" in reliadsl("examples", name, status=2).stderr


def test_an_approximate_optimum_says_that_its_digits_are_not_all_right(reliadsl):
    more = "minimize A over mu in [0.1, 0.2]\n"
    assert "best point found" in reliadsl("solve", "m.rel", "--only", "A", "--method", "phase-type", more=more).output
    assert "best point found" not in reliadsl("solve", "m.rel", "--only", "A", more=more).output
