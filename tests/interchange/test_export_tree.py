"""An exported fault tree has the model's probability: read back by `import`, and in SCRAM."""

import random
import re
import shutil
import subprocess

import pytest
from interchange.test_export import MODELS, run
from interchange.test_open_psa import EVENTS, define, document, random_formula

import reliadsl

pytestmark = pytest.mark.filterwarnings("ignore:the system is up in every state")

UNITS = """
time unit hours
template Unit(lambda, capacity = 1) {
  state Running, Broken
  Running -> Broken rate lambda
  Broken -> Running after exponential(mean=400)
  reward flow = capacity when Running
}
component big[2] = Unit(1e-3, 100)
component small[3] = Unit(index * 1e-3, 37.5) "small <pump>"
"""
WITH_FORMULAS = {
    "votes": UNITS + "up when count(small.Running) >= 2 and any(big.Running)",
    "capacities": UNITS + "up when flow > 175",
    "equality": UNITS + "down when count(small.Broken) - count(big.Broken) == 1",
    "choice": UNITS
    + "up when if big[1].Running then small[1].Running else\n"
    + "at_least(2, small[2].Running, small[2].Running, big[2].Broken)",
    "never": UNITS + "down when big[1].Running and big[1].Broken",
    "calendar and wear": """
        clock test every 700 first 50
        component valve[2] { state Ok, Stuck
          Ok -> Stuck rate 1e-4
          Stuck -> Ok on test }
        component seal { state up, down
          up -> down after weibull(shape=2, mean=2e4) }
        down when all(valve.Stuck) or seal.down""",
}
WITH_NUMBERS = (
    UNITS
    + """
    var failed: 0..2
    rate 1e-3 when failed < 2 do failed += 1
    rate 0.01 when failed > 0 do failed -= 1
    component pair[2] { state Ok, Bad
      Ok -> Bad rate 1e-3
      Bad -> Ok rate 0.01 / count(pair.Bad) }
    down when failed == 2 or (pair[1].Bad and big[1].Broken and pair[2].Bad)"""
)


def exported(text, folder, *options, status=0):
    (folder / "m.rel").write_text(text, encoding="utf-8")
    return run("export", folder / "m.rel", "-o", folder / "m.xml", *options, status=status)


def assert_same_probability(folder, time=8760):
    expected = reliadsl.load(folder / "m.rel").evaluate(f"unavailability({time})").value
    run("import", folder / "m.xml", "-o", folder / "back.rel")
    assert reliadsl.load(folder / "back.rel").solve()["probability"].value == pytest.approx(expected, rel=1e-6)
    if shutil.which("scram"):
        command = ["scram", "--bdd", "--probability", "1", folder / "m.xml"]
        report = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
        assert float(re.search(r'<sum-of-products[^>]* probability="(.*?)"', report)[1]) == pytest.approx(
            expected, rel=1e-5
        )


@pytest.mark.parametrize("case", WITH_FORMULAS)
def test_components_become_events_with_formulas(case, tmp_path):
    assert "no formula" not in exported(WITH_FORMULAS[case], tmp_path)
    assert_same_probability(tmp_path)
    assert ("<not>" in (tmp_path / "m.xml").read_text()) == (case in ("equality", "choice"))


def test_an_imported_tree_goes_back(tmp_path):
    run("import", MODELS / "cooling.xml", "-o", tmp_path / "m.rel")
    assert "warning" not in run("export", tmp_path / "m.rel", "-o", tmp_path / "m.xml")
    assert_same_probability(tmp_path)
    assert '<define-gate name="NoCooling">' in (tmp_path / "m.xml").read_text()


@pytest.mark.parametrize("seed", range(12))
def test_random_logic(seed, tmp_path):
    houses = [define("house-event", "on", '<constant value="true"/>'), define("house-event", "off")]
    (tmp_path / "t.xml").write_text(
        document(define("gate", "top", random_formula(random.Random(seed), 3)[0]), *EVENTS, *houses)
    )
    run("import", tmp_path / "t.xml", "-o", tmp_path / "m.rel")
    run("export", tmp_path / "m.rel", "-o", tmp_path / "m.xml")
    assert_same_probability(tmp_path)


def test_any_other_independent_part_becomes_a_number(tmp_path):
    assert "holds only at the time 8760" in exported(WITH_NUMBERS, tmp_path)
    assert_same_probability(tmp_path)
    assert "warning" not in exported(WITH_NUMBERS, tmp_path, "--at", "inf")
    assert_same_probability(tmp_path, "inf")


@pytest.mark.parametrize(
    ("logic", "words"),
    [
        ("down when (pair[1].Bad and big[1].Broken) or (pair[2].Bad and big[2].Broken)", "depend on each other"),
        ("down when failed == 2 or (failed == 1 and big[1].Broken)", "two things of `failed`"),
        ("down when count(big.Broken) * count(small.Broken) > 2", "no gate"),
        ("", "needs a top event"),
    ],
)
def test_what_is_no_static_tree_is_refused(logic, words, tmp_path):
    assert words in exported(WITH_NUMBERS.rpartition("down when")[0] + logic, tmp_path, status=1)
    assert not (tmp_path / "m.xml").exists()
