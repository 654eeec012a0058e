"""`require`: the verdicts, and where they show."""

import json

import pytest
from click.testing import CliRunner

import reliadsl
from reliadsl.cli.main import cli

UNIT = "param mu = 3\nstate up, down\nup -> down rate 1\ndown -> up rate mu\nmeasure U = unavailability()\n"


@pytest.mark.parametrize(
    ("condition", "verdict"),
    [
        ("U < 0.3", "met"),
        ("U > 0.3", "failed"),
        ("U <= 0.25", "open"),
        ("mu >= 3", "met"),
        ("mu > 3", "failed"),
        ("mttf() > 2 * mdt() and U < 1", "met"),
        ("U <= 0.25 and 2 < mttf()", "failed"),
        ("time_to(false) > 1e9", "met"),
    ],
)
def test_verdicts(condition, verdict):
    assert reliadsl.parse(f"{UNIT}require {condition}").solve().runs[0].requirements[0].verdict == verdict


def test_a_simulation_cannot_settle_a_near_thing():
    result = reliadsl.parse(f"{UNIT}require U < 0.2500001\nrequire U < 0.5").solve(method="simulation", seed=1)
    assert [one.verdict for one in result.runs[0].requirements] == ["open", "met"]


def test_each_run_is_judged_at_its_own_values():
    runs = reliadsl.parse(f"{UNIT}require U < 0.3").solve(sweep="mu in [1, 4]").runs
    assert [run.requirements[0].verdict for run in runs] == ["failed", "met"]
    (best,) = reliadsl.parse(f"{UNIT}require mdt() < 0.2\nminimize U over mu in [1, 9]").solve().runs
    assert (best.requirements[0].verdict, best.requirements[0].value) == ("met", pytest.approx(1 / 9))


def test_the_table_json_and_exit_status(tmp_path):
    (path := tmp_path / "m.rel").write_text(f'{UNIT}require U < 0.2 "the contract"')
    failed = CliRunner().invoke(cli, ["solve", str(path)])
    assert (failed.exit_code, "NOT MET" in failed.output) == (3, True)
    met = CliRunner().invoke(cli, ["solve", str(path), "--set", "mu=9", "--format", "json"])
    (found,) = json.loads(met.output)["runs"][0]["requirements"]
    assert (met.exit_code, found["text"], found["verdict"]) == (0, "the contract", "met")
    assert "NOT MET" in reliadsl.load(path).report()
