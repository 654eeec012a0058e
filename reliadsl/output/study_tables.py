"""Sensitivity rankings and the spreads of uncertain measures as tables."""

from __future__ import annotations

import math

from reliadsl.output.digits import given, rounded
from reliadsl.output.facts import Units, measure_at, points
from reliadsl.output.table import Table, columns_of
from reliadsl.results.studies import Effect, Ranking, Sensitivity, Spread, Swing, Uncertainty

ELASTICITY = "An elasticity is the change of the measure, in per cent, when the parameter grows by one per cent."

_DERIVATIVE_DIGITS = 6
_NO_ELASTICITY = 1e-6
_LEAST_SHARE = 0.005


def last_rankings(sensitivity: Sensitivity) -> list[Ranking]:
    """Of a curve, only the last point."""
    return list({(ranking.scenario, ranking.measure.name): ranking for ranking in sensitivity.rankings}.values())


def last_spreads(uncertainty: Uncertainty) -> list[Spread]:
    """Of a curve, only the last point."""
    return list({(spread.scenario, spread.measure): spread for spread in uncertainty.spreads}.values())


def noticeable(ranking: Ranking) -> tuple[Effect, ...]:
    """Without the effects that are 0 but for rounding."""
    return tuple(
        effect
        for effect in ranking.effects
        if abs(effect.derivative) > effect.error or (effect.elasticity_error or 0.0) > _NO_ELASTICITY
    )


def noticeable_swings(ranking: Ranking) -> tuple[Swing, ...]:
    centre, error = float(ranking.measure.value), float(ranking.measure.error)
    return tuple(
        swing
        for swing in ranking.swings
        if swing.width(centre)
        > 2 * max(error, *(e for e in (swing.divided_error, swing.multiplied_error) if e == e), 0.0)
    )


def subject(item: Ranking | Spread) -> str:
    """The measure, with its point and its scenario."""
    name, axis = (item.measure.name, item.measure.axis) if isinstance(item, Ranking) else (item.measure, item.axis)
    return measure_at(name, axis, item.at) + f" in {item.scenario}" * (item.scenario != "default")


def sensitivity_tables(sensitivity: Sensitivity) -> list[Table]:
    units = Units(sensitivity.model)
    if factor := sensitivity.factor:
        return [swing_table(ranking, factor, units) for ranking in last_rankings(sensitivity)]
    tables = [ranking_table(ranking, units) for ranking in last_rankings(sensitivity)]
    return [*tables[:-1], tables[-1]._replace(notes=[ELASTICITY])] if tables else []


def ranking_table(ranking: Ranking, units: Units) -> Table:
    measure = ranking.measure

    def shown(value: float, error: float) -> str:
        return str(rounded(value, error, statistical=measure.error_kind == "confidence", digits=_DERIVATIVE_DIGITS))

    rows = [
        [
            units.parameter(effect.parameter),
            given(effect.parameter_value, _DERIVATIVE_DIGITS),
            shown(effect.derivative, effect.error),
            "" if effect.elasticity is None else shown(effect.elasticity, effect.elasticity_error or 0.0),
        ]
        for effect in ranking.effects
    ]
    headings = ["parameter", "value", "derivative", "elasticity"]
    return Table(_caption(ranking, units), columns_of(headings, rows, numeric=headings[1:]))


def swing_table(ranking: Ranking, factor: float, units: Units) -> Table:
    def shown(value: float, error: float) -> str:
        is_simulated = ranking.measure.error_kind == "confidence"
        return str(rounded(value, error, statistical=is_simulated, digits=4)) if value == value else "no value"

    rows = [
        [
            units.parameter(one.parameter),
            given(one.parameter_value, _DERIVATIVE_DIGITS),
            shown(one.divided, one.divided_error),
            shown(one.multiplied, one.multiplied_error),
        ]
        for one in ranking.swings
    ]
    headings = ["parameter", "value", f"if ÷ {given(factor, 4)}", f"if × {given(factor, 4)}"]
    return Table(_caption(ranking, units), columns_of(headings, rows, numeric=headings[1:]))


def _caption(ranking: Ranking, units: Units) -> str:
    measure = ranking.measure
    value = points(measure._replace(at=None))[0].shown()
    return f"{subject(ranking)}: {value} {units.measures.get(measure.name, '')}".rstrip()


def uncertainty_tables(uncertainty: Uncertainty) -> list[Table]:
    units = Units(uncertainty.model)
    laws = [[units.parameter(name), given(law, 6)] for name, law in uncertainty.laws.items()]
    spreads = [
        [
            measure_at(spread.measure, spread.axis, spread.at),
            spread.scenario * any(other.scenario != "default" for other in uncertainty.spreads),
            str(rounded(spread.mean, spread.mean_error, statistical=True)),
            given(spread.sd, 3),
            *(_percentile(value, spread) for value in (spread.p05, spread.p50, spread.p95)),
            units.measures.get(spread.measure, ""),
        ]
        for spread in uncertainty.spreads
    ]
    drivers = [
        [subject(spread), driver.parameter, f"{driver.share:.0%}", f"{driver.correlation:+.2f}"]
        for spread in last_spreads(uncertainty)
        for driver in spread.drivers
        if driver.share >= _LEAST_SHARE
    ]
    numbers = ["mean", "sd", "5%", "50%", "95%"]
    tables = [
        Table("", columns_of(["parameter", "distribution"], laws)),
        Table(
            "",
            columns_of(["measure", "scenario", *numbers, "unit"], spreads, numeric=numbers),
            ["The mean's ± is a 95% interval. The other figures are those of the samples."],
        ),
    ]
    if drivers:
        headings = ["measure", "driven by", "share of variance", "rank correlation"]
        tables.append(Table("", columns_of(headings, drivers, numeric=headings[2:3])))
    return tables


def _percentile(value: float, spread: Spread) -> str:
    """Three digits, and more where the samples are so close together that three would not tell them apart."""
    width = spread.p95 - spread.p05
    if not (value and math.isfinite(value) and 0 < width < math.inf):
        return given(value, 6)
    return given(value, min(15, max(3, math.floor(math.log10(abs(value))) - math.floor(math.log10(width)) + 3)))
