"""Haggag's tables, from models/haggag_k_out_of_n.rel."""

import numpy as np
import pytest

import reliadsl
from reliadsl.base.bundled import MODELS

MODEL = reliadsl.load(MODELS / "haggag_k_out_of_n.rel")
BASE = MODEL.with_params(lambda_p=0.002)
IN_TIME = "T in 10..100 step 10"


def column(model, scenario, name, sweep=()):
    return [run.measures[name].value for run in model.solve(scenario=scenario, sweep=sweep, only=name).runs]


def test_table_1_without_repair():
    printed = [0.95548, 0.90281, 0.82513, 0.72434, 0.61172, 0.49931, 0.39591, 0.30635, 0.23223, 0.17302]
    assert column(BASE, "no_repair", "A", IN_TIME) == pytest.approx(printed, rel=1e-4)


def test_table_2_without_repair():
    printed = [9.7603, 19.061, 27.718, 35.478, 42.161, 47.711, 52.176, 55.674, 58.354, 60.368]
    assert column(BASE, "no_repair", "EOT", IN_TIME) == pytest.approx(printed, rel=1.5e-3)


def test_table_3_without_repair_is_ours_plus_the_term_that_it_drops():
    printed = [10516, 20235, 29125, 37013, 43767, 49356, 53844, 57354, 60040, 62058]
    ours = np.array(column(BASE, "no_repair", "PF", IN_TIME))
    assert ours + 100 * np.arange(10, 101, 10) == pytest.approx(printed, rel=1.5e-3)


def test_table_4_without_repair():
    printed = [65.618, 41.931, 32.594, 27.580, 24.448, 22.306, 20.748, 19.564, 18.633, 17.882]
    assert column(BASE, "no_repair", "MTSF", "lambda_4 in 0.01..0.1 step 0.01") == pytest.approx(printed, abs=6e-4)


@pytest.mark.parametrize(
    ("scenario", "printed"),
    [
        ("default", [272.21, 213.93, 176.21, 149.79, 130.26, 115.24, 103.33, 93.642, 85.619, 78.862]),
        ("no_repair", [68.647, 65.618, 62.803, 60.182, 57.738, 55.455, 53.318, 51.317, 49.438, 47.673]),
    ],
)
def test_table_5_to_every_digit(scenario, printed):
    assert [float(f"{value:.5g}") for value in column(MODEL, scenario, "MTSF")] == printed


def test_the_five_poles_of_equation_6_2():
    poles = np.sort(np.linalg.eigvals(BASE.compile().generator.toarray()).real)[:5]
    assert -poles == pytest.approx([0.68682, 0.502475, 0.3263, 0.12175, 4.6674e-3], rel=1e-4)


def test_where_the_print_differs():
    result = BASE.with_params(T=10).solve(scenario="default")
    assert result["A"].value == pytest.approx(0.95342, abs=5e-6)
    assert result["MTTF"].value == pytest.approx(209.33, abs=5e-3)
    assert BASE.evaluate("availability()").value == 0


def test_the_busy_period_without_repair():
    result = BASE.with_params(T=10).solve(scenario="no_repair")
    assert result["B"].value == pytest.approx(-np.expm1(-0.59), rel=1e-9)
    assert result["EBP"].value == pytest.approx(10 + np.expm1(-0.59) / 0.059, rel=1e-9)


def test_tables_6_and_7_are_totals_over_the_sum_of_the_time_constants():
    own = "sum(starting(Intact and failed == i, total(Intact and failed == i)) for i in 0..4)"
    measures = [f"six = MTSF / {own}", f"seven = 1 - total(not busy) / {own}"]
    runs = MODEL.solve(scenario="default", sweep="lambda_p in [0.001, 0.005, 0.01]", measures=measures).runs
    assert [run.measures["six"].value for run in runs] == pytest.approx([0.94723, 0.89782, 0.84386], abs=6e-6)
    assert [run.measures["seven"].value for run in runs] == pytest.approx([0.15581, 0.19894, 0.24605], abs=6e-6)
