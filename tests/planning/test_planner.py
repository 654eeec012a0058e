import json
import math

import pytest
from checks import assert_holds, evaluate
from click.testing import CliRunner

import reliadsl
from reliadsl.base import progress
from reliadsl.cli.main import cli

UNIT = "state up, down\nup -> down rate 0.01\n"
FAR = "var n: 0..1000000000\nrate 1 when n < 1000000000 do n += 1\n"
MODELS = {
    "chain": (UNIT + "down -> up rate 1", "availability()", "markov", "bound", ["markov"]),
    "calendar": (UNIT + "clock c every 5\ndown -> up on c", "availability()", "calendar", "bound", ["calendar"]),
    "clock": (UNIT + "down -> up after 5", "availability()", "supplementary", "estimate", ["supplementary"]),
    "time": ("state up, down\nup -> down rate time", "reliability(1)", "markov", "estimate", ["markov"]),
    "passage": (FAR, "time_to(n == 2)", "markov", "bound", ["absorption", "markov"]),
    "quantile": (UNIT, "time_to(down, quantile=0.5)", "markov", "bound", ["quantile", "markov"]),
    "counter": (
        "var n: 0..inf\nrate 1 do n += 1\nrate n do n = 0",
        "mean(n)",
        "markov",
        "estimate",
        ["caps", "markov"],
    ),
}


def run(tmp_path, command, text, *options):
    (path := tmp_path / "m.rel").write_text(text)
    return CliRunner().invoke(cli, [command, str(path), *options]).stdout


@pytest.mark.parametrize("name", MODELS)
def test_solve_and_check_name_the_same_route(name, tmp_path):
    text, measure, method, kind, route = MODELS[name]
    solved, checked = (
        json.loads(run(tmp_path, c, f"{text}\nmeasure m = {measure}", "--format", "json")) for c in ("solve", "check")
    )
    found, planned = solved["runs"][0]["measures"]["m"], checked["scenarios"][0]["measures"]["m"]
    assert (found["method"], found["error_kind"], found["route"]) == (method, kind, route)
    assert (planned["method"], planned["route"]) == (method, route) and 0 < planned["seconds"] < 5


@pytest.mark.parametrize(("method", "words"), [("markov", "proved bound"), ("simulation", "95% interval")])
def test_the_table_says_what_the_error_is(method, words, tmp_path):
    assert words in run(tmp_path, "solve", UNIT + "measure T = mttf()", "--method", method, "--seed", "1")


def test_a_first_passage_explores_no_further_than_its_target():
    result = reliadsl.parse(FAR + "measure T = time_to(n == 2)").solve(method="markov")
    assert result["T"].value == 2 and result.runs[0].states is None


@pytest.mark.parametrize(("law", "truth"), [("3", 6), ("uniform(1, 2)", 3)])
def test_clocks_stop_at_the_target_too(law, truth):
    assert_holds(evaluate(FAR.replace("rate 1", f"after {law}"), "time_to(n == 2)"), truth)


def test_a_target_that_is_passed_in_an_instant_stops_nothing():
    text = "var n: 0..100000\nclock a every 1\nclock b every 1\non a when n < 9 do n += 1\non b when n < 9 do n += 1\n"
    assert_holds(evaluate(text, "time_to(n == 1 or n == 4)"), 2)
    assert_holds(evaluate(FAR + "immediately when n == 1 do n = 2", "time_to(n == 1 or n == 3)"), 2)


def test_a_forced_method_takes_only_its_own_models():
    calendar = reliadsl.parse(MODELS["calendar"][0])
    assert_holds(calendar.evaluate("unavailability(3)", method="calendar"), -math.expm1(-0.03))
    with pytest.raises(reliadsl.ModelError, match="the markov method cannot compute this: c is not exponential"):
        calendar.evaluate("availability()", method="markov")


def test_a_model_somewhat_past_the_limit_is_refused_early():
    text = "component u[25] {\nstate A, B\nA -> B rate index\nB -> A rate 9 + u[1].A\n}\n"
    counts = []
    with (
        progress.listening(lambda stage, done, _: counts.append(done)),
        pytest.raises(reliadsl.ModelError, match="limit"),
    ):
        reliadsl.parse(text).evaluate("mean(count(u.B))", method="markov")
    assert max(counts) < 1_000_000


def test_an_expansion_that_outgrows_the_limits_ends_in_simulation():
    text = "component u[4] {\nstate A, B\nA -> B after lognormal(mean=index, sd=1)\nB -> A rate 1 + count(u.B)\n}\n"
    with pytest.warns(reliadsl.ModelWarning, match="simulating"):
        found = reliadsl.parse(text, limits=reliadsl.Limits(states=3000)).evaluate("mean(count(u.B), 3)", seed=1)
    assert found.error_kind == "confidence"
