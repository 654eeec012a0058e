import math
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

from reliadsl import language, parse
from reliadsl.output.plots import as_file, figure
from reliadsl.results.studies import Effect
from reliadsl.studies.request import Request
from reliadsl.studies.runs import solve
from reliadsl.studies.sensitivity import sensitivity

UNIT = """time unit hours
param a = 0.01/h
param b = 0.5/h
param spare = false
state Up, Down
Up -> Down rate a
Down -> Up rate b * (1 + spare)
up when Up
"""
COST = "measure cost = (a - 0.3)^2 + (b - 0.6)^2 + 1\n"


def plot(more, *sweeps):
    drawn = figure(solve(Request(language.parse(UNIT + more), sweeps=sweeps)))
    assert as_file(drawn, "svg").startswith(b"<?xml")
    return drawn.axes


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def star(axes):
    (line,) = (line for line in axes.lines if line.get_marker() == "*")
    return tuple(line.get_xydata()[0])


def test_a_curve_has_a_line_for_each_scenario():
    (axes,) = plot("measure R = reliability(t) for t in [100, 0, 50]\nscenario _worn: a = 0.02\n")
    assert legend(axes) == ["default", "_worn"]
    assert (axes.get_xlabel(), axes.get_yscale()) == ("t (hours)", "linear")
    assert axes.lines[1].get_ydata() == approx(np.exp([0, -1, -2]))


def test_a_sweep_over_decades_has_logarithmic_axes():
    (axes,) = plot("measure U = unavailability()\n", "a in 1e-9..1e-3 points 7 log")
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    rates = np.logspace(-9, -3, 7)
    assert axes.lines[0].get_ydata() == approx(rates / (rates + 0.5))


def test_two_sweeps_make_a_contour_map_with_the_best_point():
    axes, bar = plot(
        COST + "minimize cost over a in 0.1..1, b in 0.1..1\n", "a in 0.1..0.7 step 0.1", "b in 0.3..0.9 step 0.1"
    )
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("a (per hour)", "b (per hour)")
    assert bar.get_ylabel().startswith("cost")
    assert star(axes) == approx((0.3, 0.6))


@pytest.mark.parametrize(("over", "best"), [("a in 0.1..1", (0.3, 1.01)), ("a in 0.1..1, b in 0.1..1", (0.3, 0.6))])
def test_the_optimum_is_marked(over, best):
    assert star(plot(COST + f"minimize cost over {over}\n")[0]) == approx(best, rel=1e-3)


@pytest.mark.parametrize(
    "sweeps",
    [
        (),
        ("spare in [false, true]",),
        ("a in [-1, 0, 1]",),
        ("a in [1, inf]", "b in [1, 2]"),
        ("a in [1]", "b in [1, 2]"),
        ("a in [0, 1]", "b in [1, 2]", "spare in [false, true]"),
        ("a in [-1, -2]", "b in [1, 2]"),
    ],
)
def test_failed_infinite_constant_and_categorical_values(sweeps):
    assert plot("measure T = mttf()\nmeasure one = 1\nscenario pinned: b = 3\n", *sweeps)


@pytest.mark.parametrize("command", [["solve"], ["sensitivity"], ["uncertainty", "--samples", "32", "--seed", "1"]])
def test_each_command_plots_and_text_stays_text(reliadsl, command):
    title = "$5 < x_1^ & $6"
    model = f'model "{title}"\nparam a = 1 ~ uniform(1, 2)\nstate A, B\nA -> B rate a\nmeasure T = time_to(B)\n'
    assert "T" in reliadsl(*command, "m.rel", "--plot", "p.svg", model=model).stdout
    assert title in [item.text for item in ElementTree.parse("p.svg").iterfind(".//{*}text")]
    assert "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()


def test_rounding_noise_gets_no_bar():
    found = sensitivity(Request(language.parse(UNIT + "measure T = mttf()\n")))
    (ranking,) = found.rankings
    real, noise = Effect("a", 1.0, -2.0, 1e-9, -2.0, 1e-9), Effect("b", 1.0, 1e-12, 1e-9, 1e-12, 1e-9)
    for effects, widths in [((real, noise), [-2]), ((noise,), [0])]:
        (axes,) = figure(found._replace(rankings=(ranking._replace(effects=effects),))).axes
        assert [bar.get_width() for bar in axes.patches] == widths


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_other_formats(reliadsl, suffix, start):
    reliadsl("solve", "m.rel", "--plot", f"p.{suffix}")
    assert Path(f"p.{suffix}").read_bytes().startswith(start)


def test_the_line_through_an_optimum_has_no_dips_from_other_choices():
    along_a, along_b, _ = plot(COST + "minimize cost over a in 0.1..1, b in [0.2, 0.6], spare in [false]\n")
    a, cost = along_a.lines[0].get_xydata().T
    assert cost == approx((a - 0.3) ** 2 + 1, rel=1e-12)
    assert along_b.lines[0].get_linestyle() == "None"
    assert along_b.lines[0].get_ydata() == approx([1.16, 1], rel=1e-3)


def test_an_axis_does_not_magnify_rounding():
    one = "measure one = availability() + unavailability()\n"
    assert plot(one)[0].get_xlim() == approx((0.95, 1.05))
    assert plot(one, "a in 0.1..0.9 step 0.1")[0].get_ylim() == approx((0.95, 1.05))
    low, high = plot("measure A = availability()\n", "a in [1e-11, 1e-10]")[0].get_ylim()
    assert high - low < 1e-9


def test_an_optimum_over_choices_and_an_interval_has_a_line_for_each_choice():
    (axes,) = plot(COST + "minimize cost over a in [0.1, 0.3, 0.4], b in 0.1..1")
    assert legend(axes) == ["a = 0.1", "a = 0.3", "a = 0.4", "minimum"]
    assert star(axes) == approx((0.6, 1))


def test_a_map_resolves_the_valley_beside_a_steep_corner():
    axes, _ = plot("measure cost = 20 + 1 / (a * b)", "a in 0.05..1 points 7", "b in 0.02..1 points 7")
    assert np.count_nonzero(10 ** axes.collections[0].levels < 99) >= 4


TESTED = """time unit hours
param T = 1 year
param du = 1e-6
state Ok, Hidden
clock test every T
Ok -> Hidden rate du
Hidden -> Ok on test
up when Ok
measure PFD = unavailability(t) for t in 0..3 years step 1 month
measure PFDavg = average(down, 3 years)
require PFDavg < 1e-2
"""


def test_chosen_measures_share_an_axis_in_the_unit_of_their_range():
    (axes,) = parse(TESTED).solve().plot(together="PFD,PFDavg").axes
    curve, level, limit = axes.lines
    assert axes.get_xlabel() == "t (years)" and curve.get_xdata()[-1] == 3
    assert list(level.get_ydata()) == pytest.approx([1 + math.expm1(-0.00876) / 0.00876] * 2)
    assert list(limit.get_ydata()) == [0.01, 0.01]
    assert axes.get_yscale() == "log" and {"SIL 2", "SIL 3"} <= {text.get_text() for text in axes.texts}


def test_measures_with_nothing_to_run_along_cannot_share_an_axis():
    with pytest.raises(ValueError, match="one variable to run along"):
        parse(TESTED).solve().plot(together="PFDavg")


def test_a_parameter_with_few_values_gives_a_family_of_lines():
    sweeps = {"T": [4380 * k for k in range(1, 9)], "du": [1e-7, 1e-6]}
    (axes,) = parse(TESTED).solve(sweep=sweeps, only="PFDavg").plot().axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["du = 1e-7", "du = 1e-6"]


def test_no_measure_is_left_out():
    text = "state up, down\nup -> down rate 1\n" + "".join(f"measure m{k} = reliability({k})\n" for k in range(45))
    figure = parse(text).solve().plot()
    assert [label.get_text() for axes in figure.axes for label in axes.get_yticklabels()] == [
        f"m{k}" for k in range(45)
    ]


def test_single_numbers_are_not_left_out_beside_a_curve():
    text = "state up, down\nup -> down rate 1\nmeasure T = mttf()\nmeasure R = reliability(t) for t in 0..3\n"
    curve, singles = parse(text).solve().plot().axes
    assert (curve.get_ylabel(), [label.get_text() for label in singles.get_yticklabels()]) == ("R", ["T"])


def test_a_legend_has_the_unit_in_which_its_values_were_written():
    text = "time unit hours\nparam life = 1 year\nstate up, down\nup -> down rate 1 / life\n"
    text += "measure R = reliability(t) for t in 0..3\nsweep life in [1 year, 15 years]\n"
    assert legend(parse(text).solve().plot().axes[0]) == ["life = 1 year", "life = 15 years"]


def test_a_tornado_of_finite_changes():
    found = parse(TESTED).sensitivity("du", factor=2, only="PFDavg")
    (swing,) = found.rankings[0].swings
    assert [swing.divided, swing.multiplied] == pytest.approx([1 + math.expm1(-x) / x for x in (0.00438, 0.01752)])
    assert [bar.get_x() + bar.get_width() for bar in found.plot().axes[0].patches] == pytest.approx(
        [swing.divided, swing.multiplied]
    )
    assert '"swings"' in found.to_json() and "divided_error" in found.to_csv()
