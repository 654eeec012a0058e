"""Probability plots: the data of a `fit` on paper that makes the fitted distribution a straight line."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from reliadsl.base.arrays import Floats
from reliadsl.distributions import Distribution
from reliadsl.distributions.censored import plotting_positions
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Fit
from reliadsl.output.digits import given
from reliadsl.output.facts import unit
from reliadsl.output.plots.axes import COLOURS, Panel, literal

_TICKS = np.array([1e-5, 1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])
_MOST_POINTS = 500


def probability_plots(instance: Instance) -> list[Panel]:
    fits = instance.model.fits
    return [partial(_plot, fit, instance.value(fit.law), unit(instance.model, fit.dimension)) for fit in fits]


def _plot(fit: Fit, law: Distribution, time_unit: str, axes: Axes) -> None:
    times, chances = plotting_positions(fit.times, fit.failed)
    shown = np.unique(np.geomspace(1, len(times), _MOST_POINTS).astype(int) - 1) if len(times) > _MOST_POINTS else ...

    def height(chance: Floats) -> Floats:
        return np.log(law.quantile(chance))

    span = np.array([chances[0] / 2, (1 + chances[-1]) / 2])
    axes.plot(law.quantile(span), height(span), color=COLOURS[1], label=literal(given(law, 4), 60))
    label = f"{len(times):,} failed, {len(fit.times) - len(times):,} censored"
    axes.plot(times[shown], height(chances[shown]), "o", color=COLOURS[0], markersize=4, label=label)
    ticks = _TICKS[(span[0] <= _TICKS) & (span[1] >= _TICKS)]
    axes.set_yticks(height(ticks), [f"{100 * tick:g}%" for tick in ticks])
    axes.set(xscale="log", xlabel="time" + f" ({time_unit})" * bool(time_unit), ylabel="failed")
    low, high = axes.get_xlim()
    if high < 100 * low:
        marks = [k * 10.0**e for e in range(int(np.log10(low)) - 1, int(np.log10(high)) + 2) for k in (1, 2, 5)]
        if len(marks := [x for x in marks if low <= x <= high]) > 1:
            axes.set_xticks(marks, [f"{x:,g}" for x in marks])
            axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(linewidth=0.3)
    axes.legend(fontsize=8, loc="upper left")
    axes.set_title(literal(fit.name), fontsize=10, loc="left")
