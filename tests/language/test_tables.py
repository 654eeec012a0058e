"""Tables as people save them, copies named by their keys, and fits."""

import math
import random
from pathlib import Path

import mpmath as mp
import numpy as np
import openpyxl
import pytest

import reliadsl
from reliadsl import Limits, ModelError

CLEAN = "Tag,Group,MTBF (years),Repair time (h)\nS-1,supply,2.5,4\nP-2,pumps,10,1250.5\nP-3,pumps,0.125,14\n"
MODEL = """time unit hours
table parts = "parts.csv"
component part[parts] {
  state up, down
  up -> down rate 1 / row.MTBF
  down -> up rate 1 / row.repair_time
}
measure U = prob(part["S-1"].down or all(part.down or row.group != "pumps"))
"""
S, P2, P3 = (repair / (repair + 8760 * life) for life, repair in ((2.5, 4), (10, 1250.5), (0.125, 14)))
U = S + (1 - S) * P2 * P3
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "grouped": SEMICOLONS.replace("1250", "1.250"),
    "quoted decimal commas": CLEAN.replace("2.5", '"2,5"').replace("0.125", '"0,125"').replace("1250.5", '"1.250,5"'),
    "stated": "sep=;\r\n" + SEMICOLONS.replace("\n", ";;\r\n"),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": ("Pièces,,,\n" + CLEAN).encode("cp1252"),
    "titles": "Parts list,rev 2,by ops,2024\n\n" + CLEAN.replace("\n", "\n,,,\n"),
    "spaces and case": CLEAN.replace(",", " ,\xa0").swapcase(),
    "quoted": CLEAN.replace("1250.5", '"1,250.5" ').replace("S-1", '"S-1"'),
    "row numbers": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
    "units in cells": CLEAN.replace(",4\n", ",240 min\n").replace(",10,", ",120 months,"),
}
FAULTS = {
    "row 3, column `MTBF .years.` is empty": CLEAN.replace(",10,", ",,"),
    "row 3, column `MTBF .years.`: `1O` is not a number": CLEAN.replace(",10,", ",1O,"),
    "row 4, column `Tag`: the key `p-2` is already in row 3": CLEAN.replace("P-3", "p-2"),
    "row 1 has two columns named `MTBF`": CLEAN.replace("Group", "mtbf"),
    "row 2, .* `1.234` the mark could be": "Tag;Group;MTBF;Repair time\nS-1;pumps;1.234;4\n",
    "row 2 has more cells": CLEAN.replace("2.5", "2,5"),
    "row 5 looks like a total": CLEAN + "Total,,12,1268\n",
    "quotes in row 3": CLEAN.replace("P-2", '"P-2'),
    "holds a rate, but its heading says a duration": CLEAN.replace(",10,", ",10/h,"),
    'no row "S-1"': CLEAN.replace("S-1", "S-9"),
    "only numbers and units": CLEAN.replace(",10,", ",exponential(rate=secret),"),
    "no rows": "Tag,MTBF\n",
    "cannot read": b"PK\x03\x04 and no more",
}


@pytest.fixture
def load(tmp_path):
    def loaded(table, model=MODEL, **options):
        (tmp_path / "parts.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
        (tmp_path / "model.rel").write_text(model)
        return reliadsl.load(tmp_path / "model.rel", **options)

    return loaded


@pytest.mark.parametrize("name", SAVED)
def test_every_way_to_save_gives_one_result(name, load):
    assert load(SAVED[name]).solve()["U"].value == pytest.approx(U, rel=1e-12)


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_names_its_cell(words, load):
    with pytest.raises(ModelError, match=words):
        load(FAULTS[words])


def test_a_workbook(load, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes"
    sheet = book.create_sheet("Parts List")
    for row in [["Title"], [], *(line.split(",") for line in CLEAN.splitlines())]:
        sheet.append([None, *(float(cell) if cell[0].isdigit() else cell for cell in row)])
    book.save(tmp_path / "parts.xlsx")
    model = MODEL.replace('"parts.csv"', '"parts.xlsx" sheet "parts list"')
    assert load("", model).solve()["U"].value == pytest.approx(U, rel=1e-12)
    with pytest.raises(ModelError, match="Parts List"):
        load("", model.replace("parts list", "part list"))


@pytest.mark.parametrize(
    ("heading", "cell", "hours"),
    [
        ("x (per 1e6 h)", "5", 5e-6),
        ("x [failures/year]", "2", 2 / 8760),
        ("x (FIT)", "100", 1e-7),
        ("x (%)", "5", 0.05),
        ("x (%)", "5%", 0.05),
        ("x (km)", "1 200", 1200),
        ("x", "2 per day", 2 / 24),
        ("x (days)", '"Weibull(shape=1, scale=2)"', 48),
        ("x (days)", '"uniform(1 h, 3 h)"', 2),
    ],
)
def test_units(heading, cell, hours, load):
    model = load(f"key,{heading}\nA,{cell}\n", 'time unit hours\ntable t = "parts.csv"\nparam x = t["a"].x')
    assert getattr(model.parameters["x"], "mean", model.parameters["x"]) == pytest.approx(hours, rel=1e-14)


def test_keys_columns_and_warnings(load):
    more = (
        'param least = min(parts.MTBF) / 1 year\nmeasure n = sum(count(part.up and row.group == g) == 0 for g in ["a"])'
    )
    model = load(
        CLEAN, MODEL + more.replace("n = sum(", "n = mean(sum(") + ')\nlet x = any(part.up and row.group == "pump")'
    )
    assert model.parameters["least"] == 0.125
    assert 'part["P-2"]' in str(model.compile().states[0])
    assert any('no row has "pump"' in warning.message for warning in model.check())


def test_tables_obey_the_permissions_and_limits_of_include(load, tmp_path):
    (tmp_path / "inner").mkdir()
    for options, words in (({"include": False}, "turned off"), ({"include": tmp_path / "inner"}, "outside")):
        with pytest.raises(ModelError, match=words):
            load(CLEAN, **options)
    with pytest.raises(ModelError, match="limit of 2 rows"):
        load(CLEAN, limits=Limits(array_size=2))


def log_likelihood(family, rows, shape, scale):
    survival = {
        "weibull": lambda t: mp.exp(-((t / scale) ** shape)),
        "lognormal": lambda t: mp.ncdf(-mp.log(t / scale) / shape),
        "gamma": lambda t: mp.gammainc(shape, t / scale, regularized=True),
    }[family]
    return sum(mp.log(-mp.diff(survival, t) if failed else survival(t)) for t, failed in rows)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
def test_a_fit_is_the_maximum_and_its_draws_have_its_covariance(family, load):
    rows = [(mp.mpf(t), failed) for t, failed in ((41, 1), (52, 0), (69, 1), (70, 0), (85, 1), (93, 0), (110, 1))]
    keys = ("sigma", "median") if family == "lognormal" else ("shape", "scale")
    text = f'table t = "parts.csv"\nparam life = fit({family}, t, time=row.t, failed=row.f == 1)\nstate A\n'
    text += f"measure both = log(life.{keys[0]} * life.{keys[1]})"
    model = load("t,f\n" + "".join(f"{t},{failed}\n" for t, failed in rows), text)
    point = [math.log(model.parameters[f"life.{key}"]) for key in keys]

    def derivative(*orders):
        return float(mp.diff(lambda a, b: log_likelihood(family, rows, mp.exp(a), mp.exp(b)), point, orders))

    covariance = -np.linalg.inv([[derivative(2, 0), derivative(1, 1)], [derivative(1, 1), derivative(0, 2)]])
    assert abs(covariance @ [derivative(1, 0), derivative(0, 1)]).max() < 1e-9
    assert model.uncertainty(256, jobs=1).spreads[0].sd == pytest.approx(math.sqrt(covariance.sum()), rel=0.04)


def test_fits_that_cannot_be(load):
    text = 'table t = "parts.csv"\nparam life = fit(weibull, t, time=row.t, failed=row.f == 1)'
    for table, words in (("5,0\n6,0", "none of"), ("5,0\n6,1", "do not fix"), ("0,1\n6,1", "row 2 has the time 0")):
        with pytest.raises(ModelError, match=words):
            load(f"t,f\n{table}\n", text)


def test_the_report_has_a_probability_plot():
    page = reliadsl.load(Path(__file__).parents[1] / "acceptance/tables/fitted_life.rel").report()
    assert "11 failed, 27 censored" in page


def test_a_damaged_table_gives_a_model_or_a_model_error(load):
    rng = random.Random(1)
    pieces = [*',;\t"\n.-%()[]/ e0', "", "1e999", "١", "²", "weibull(", "per ", " h", "\0", "sep=", "inf", "TRUE"]
    for _ in range(300):
        text = rng.choice([CLEAN, SEMICOLONS])
        for _ in range(rng.randint(1, 4)):
            spot = rng.randrange(len(text) + 1)
            text = text[:spot] + rng.choice(pieces) + text[spot + rng.choice([0, 1, 1, 20]) :]
        try:
            load(text)
        except ModelError as fault:
            assert ": error: " in str(fault)


def test_any_key_can_be_drawn_and_an_array_has_extremes(load):
    table = CLEAN.replace("P-2", '"6"" pipe: a\\b"')
    model = load(table, MODEL + "measure worst = mean(max(part.up * 0 + row.repair_time))")
    assert model.solve()["worst"].value == pytest.approx(1250.5)
    assert model.diagram().as_file("svg").count(b">up<") in (1, 3)


def test_a_point_beside_decimal_commas_groups_thousands(load):
    model = load('key,x\nA,"2,5"\nB,1.240\n', 'table t = "parts.csv"\nparam x = t.x')
    assert model.parameters["x"] == (2.5, 1240)
