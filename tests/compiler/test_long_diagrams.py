"""State diagrams of many lines, whose arrows are fired together and whose repeated rates are checked once."""

from fractions import Fraction

import pytest

import reliadsl


def ladder(rungs, *more):
    lines = ["param lambda = 0.125", *(f"state S{i}" for i in range(rungs + 1))]
    for i in range(rungs):
        lines += [f"S{i} -> S{i + 1} rate {1 + i % 7} * lambda", f"S{i + 1} -> S{i} rate 1"]
    return "\n".join([*lines, *more])


def top_rung(rungs, rate):
    weights = [Fraction(1)]
    for i in range(rungs):
        weights.append(weights[-1] * (1 + i % 7) * rate)
    return float(weights[-1] / sum(weights))


def assert_close(result, truth):
    assert abs(result.value - truth) <= result.error <= 1e-9 * truth


def test_a_sweep_reweighs_the_arrows():
    runs = reliadsl.parse(ladder(300, "measure p = prob(S300)", "sweep lambda in [0.125, 0.25]")).solve().runs
    for run, rate in zip(runs, (Fraction(1, 8), Fraction(1, 4)), strict=True):
        assert_close(run.measures["p"], top_rung(300, rate))


def test_arrows_beside_other_lines():
    more = "var x: 0..1", "rate 1 when x == 0 do x = 1", "rate 3 when x > 0 and not S0 do x -= 1"
    text = ladder(300, *more, "rate 3 when x > 0 and S0 do x -= 1", "measure p = prob(S300 and x == 1)")
    (run,) = reliadsl.parse(text).solve().runs
    assert_close(run.measures["p"], top_rung(300, Fraction(1, 8)) / 4)


@pytest.mark.parametrize("rungs", [3, 300])
def test_a_repeated_rate_is_blamed_where_it_can_fire(rungs):
    lines = "state Never", "Never -> S0 rate 1 - 16 * lambda", "S2 -> S0   rate 1 - 16 * lambda", "measure p = prob(S0)"
    text = ladder(rungs, *lines)
    with pytest.raises(reliadsl.ModelError, match="negative") as caught:
        reliadsl.parse(text).solve()
    place = caught.value.diagnostics[0].place
    assert (place.line, place.column, place.source_line) == (text.count("\n"), 17, lines[2])
