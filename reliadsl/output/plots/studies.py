"""Panels for a sensitivity and for an uncertainty."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from reliadsl.output.digits import given, rounded
from reliadsl.output.facts import Units
from reliadsl.output.plots.axes import COLOURS, Panel, literal, spans_decades
from reliadsl.output.study_tables import last_rankings, last_spreads, noticeable, noticeable_swings, subject
from reliadsl.results.studies import Ranking, Sensitivity, Spread, Uncertainty

_MOST_BARS = 12
_LEAST_ROWS = 4


def tornadoes(sensitivity: Sensitivity) -> list[Panel]:
    if sensitivity.factor:
        return [partial(swing_tornado, one, sensitivity.factor) for one in last_rankings(sensitivity) if one.swings]
    return [partial(tornado, ranking) for ranking in last_rankings(sensitivity) if ranking.effects]


def histograms(uncertainty: Uncertainty) -> list[Panel]:
    units = Units(uncertainty.model).measures
    return [partial(_histogram, spread, units.get(spread.measure, "")) for spread in last_spreads(uncertainty)]


def tornado(ranking: Ranking, axes: Axes) -> None:
    effects = (noticeable(ranking) or ranking.effects)[:_MOST_BARS]
    relative = all(effect.elasticity is not None for effect in effects)
    sizes = [(effect.elasticity or 0.0) if relative else effect.derivative for effect in effects]
    errors = [(effect.elasticity_error or 0.0) if relative else effect.error for effect in effects]
    lengths = [size if error < abs(size) < math.inf else 0.0 for size, error in zip(sizes, errors, strict=True)]
    bars = axes.barh(range(len(effects)), lengths, 0.65, color=[COLOURS[size < 0] for size in sizes])
    labels = list(map(_bar_label, sizes, errors))
    axes.bar_label(bars, labels, padding=3, fontsize=8)
    axes.set_yticks(range(len(effects)), [literal(effect.parameter, 24) for effect in effects])
    reach = 1.7 * max(map(abs, lengths)) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(max(len(effects), _LEAST_ROWS) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel("elasticity (% for +1% in the parameter)" if relative else "derivative")
    axes.set_title(literal(subject(ranking)), fontsize=10, loc="left")


def _bar_label(size: float, error: float) -> str:
    """An elasticity of 0.9999999 is as good as 1, unlike an availability."""
    return given(size, 3) if error < 1e-4 * abs(size) else str(rounded(size, error, digits=3))


def swing_tornado(ranking: Ranking, factor: float, axes: Axes) -> None:
    swings, centre = (noticeable_swings(ranking) or ranking.swings)[:_MOST_BARS], float(ranking.measure.value)
    ends = np.array([(swing.divided, swing.multiplied) for swing in swings]).T
    # Both ends may lie on one side, so each has half the height of a row.
    for side, sign, shift, colour in zip(ends, "÷×", (-0.18, 0.18), COLOURS, strict=False):
        lengths = np.where(np.isfinite(side), side - centre, 0.0)
        axes.barh(
            np.arange(len(swings)) + shift, lengths, 0.36, centre, color=colour, label=f"{sign} {given(factor, 4)}"
        )
    axes.set_yticks(range(len(swings)), [literal(swing.parameter, 24) for swing in swings])
    axes.set(ylim=(max(len(swings), _LEAST_ROWS) - 0.5, -0.5), xlabel=literal(subject(ranking)))
    axes.use_sticky_edges = False
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5), useMathText=True)
    axes.axvline(centre, color="black", linewidth=0.8)
    axes.legend(fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _histogram(spread: Spread, unit: str, axes: Axes) -> None:
    values = spread.values[np.isfinite(spread.values)]
    axes.set(xlabel=literal(subject(spread) + f" ({unit})" * bool(unit)), ylabel="samples")
    if not len(values) or np.ptp(values) <= 1e-12 * abs(values).max():
        text = f"always {given(spread.p50, 6)}" if len(spread.values) else "no sample was solved"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    logarithmic = values.min() > 0 and spans_decades(values)
    count = min(40, max(5, math.isqrt(len(values))))
    edges = (np.geomspace if logarithmic else np.linspace)(values.min(), values.max(), count + 1)
    axes.hist(values, edges.tolist(), color=COLOURS[5], edgecolor="white", linewidth=0.4)
    if logarithmic:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 5), useMathText=True)
    points = [
        (spread.mean, "mean", "-"),
        (spread.p50, "median", "--"),
        (spread.p05, "5% and 95%", ":"),
        (spread.p95, "", ":"),
    ]
    for value, label, dashes in points:
        if math.isfinite(value):
            axes.axvline(
                value, color=COLOURS[1] if label == "mean" else "black", linestyle=dashes, linewidth=1.2, label=label
            )
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8)
