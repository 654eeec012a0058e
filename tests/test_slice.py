"""One use of each dependency and each engine. CI runs this file on the oldest and the newest Python as well."""

import math
import subprocess
import sys

import pytest
from checks import assert_holds
from click.testing import CliRunner

import reliadsl
from reliadsl.cli.main import cli

UNIT = """
param lambda = 0.1
param repair = 2
state Strict "up", Digraph, Node
Strict -> Digraph rate lambda
Digraph -> Node rate 1
Node -> Strict {}
up when Strict
measure A = availability()
measure R = reliability(t) for t in 0..4
"""
MARKOV, GENERAL = UNIT.format("rate 1/repair"), UNIT.format("after gamma(shape=2.5, mean=repair)")


def command(*arguments, text=MARKOV):
    done = CliRunner().invoke(cli, list(map(str, arguments)), input=text, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize(("text", "method"), [(MARKOV, "auto"), (GENERAL, "supplementary"), (GENERAL, "phase-type")])
def test_the_numerical_engines(text, method):
    assert_holds(reliadsl.parse(text).evaluate("availability()", method=method), 10 / 13, 1e-4)


def test_simulation():
    found = reliadsl.parse(GENERAL).evaluate("reliability(4)", method="simulation", seed=1)
    assert abs(found.value - math.exp(-0.4)) < 2 * found.error < 0.03


def test_a_chain_for_the_compiled_search():
    model = reliadsl.parse("var n: 0..50000\nrate 2 when n < 50000 do n += 1")
    assert_holds(model.evaluate("time_to(n == 50000)"), 25000)


def test_an_optimum_and_a_spread():
    text = MARKOV.replace("0.1", "0.1 ~ uniform(0.05, 0.15)")
    (spread,) = reliadsl.parse(text).uncertainty(16, measures="M = 1 / mttf()").spreads
    assert spread.mean == pytest.approx(0.1, rel=0.02)
    best = reliadsl.parse(MARKOV + "minimize 1 / availability() + 0.4 / repair over repair in 0.5..5").solve()
    assert best.runs[0].parameters["repair"] == pytest.approx(2, rel=1e-3)


def test_pictures_of_states_that_are_named_like_words_of_dot(tmp_path):
    command("draw", "-", "-o", tmp_path / "states.svg")
    assert (tmp_path / "states.svg").read_text(encoding="utf-8").count('class="node"') == 4
    command("solve", "-", "--plot", tmp_path / "curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in command("report", "-")


def test_prism_keeps_its_comments(tmp_path):
    text = "ctmc\n// the only unit\nmodule m\n  s : [0..1];\n  [] s=0 -> 2 : (s'=1);\nendmodule\n"
    (tmp_path / "m.prism").write_text(text)
    translated = command("import", tmp_path / "m.prism")
    assert "the only unit" in translated
    assert_holds(reliadsl.parse(translated).evaluate("time_to(s == 1)"), 0.5)


def test_formulas():
    pytest.importorskip("flint")
    formula = reliadsl.parse(MARKOV).formulas(only="A")["A"]
    assert float(formula.subs({s: {"lambda": 1, "repair": 3}[s.name] for s in formula.free_symbols})) == 0.2


def test_a_table_from_a_cluster():
    distributed, _ = pytest.importorskip("distributed"), pytest.importorskip("pandas")
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **loopback) as client:
        result = reliadsl.parse(MARKOV).solve(only="A", sweep="repair in [2, 9]", executor=client.get_executor())
    assert list(result.to_pandas()["value"]) == pytest.approx([10 / 13, 0.5])


def test_the_editor_starts():
    pytest.importorskip("pygls")
    from reliadsl.editor.lexer import RelLexer
    from reliadsl.editor.server import server

    assert server.name == "reliadsl"
    assert "".join(text for _, text in RelLexer().get_tokens(MARKOV)).strip() == MARKOV.strip()


@pytest.mark.parametrize("threads", [0, 1])
def test_jobs_in_a_plain_script_do_not_run_it_again(tmp_path, threads):
    """With a second thread, workers are not forked on any system."""
    (tmp_path / "script.py").write_text(f"""
import threading, reliadsl
for _ in range({threads}):
    threading.Thread(target=threading.Event().wait, daemon=True).start()
print("once")
result = reliadsl.parse({MARKOV!r}).solve(sweep="repair in [2, 9]", jobs=2)
print(*(round(run.measures["A"].value, 6) for run in result.runs))
""")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("once\n0.769231 0.5\n", "")
