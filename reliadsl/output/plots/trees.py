"""Pareto charts of cut sets and of importance."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from reliadsl.output.plots.axes import COLOURS, Panel, literal
from reliadsl.output.trees import heading, members
from reliadsl.results.trees import CutSets, Importance

_MOST_BARS = 15
_LEAST_ROWS = 4
_LONGEST_LABEL = 40


def paretos(outcome: CutSets | Importance) -> list[Panel]:
    whole = float(outcome.measure.value)
    if isinstance(outcome, CutSets):
        shares = [(members(one.members), one.probability / whole if whole else math.nan) for one in outcome.cut_sets]
    else:
        shares = [(row.component, row.criticality) for row in outcome.importance]
    known = [(name, share) for name, share in shares if math.isfinite(share)]
    return [partial(_pareto, outcome, known[:_MOST_BARS])] if known else []


def _pareto(outcome: CutSets | Importance, shares: list[tuple[str, float]], axes: Axes) -> None:
    """Criticalities of redundant components count the same outages, so they get no running sum."""
    names, sizes = zip(*shares, strict=True)
    rows, is_sets = np.arange(len(shares)), isinstance(outcome, CutSets)
    axes.barh(rows, sizes, 0.65, color=[COLOURS[size < 0] for size in sizes])
    # At the side, where the running sum cannot cross them.
    for row, size in enumerate(sizes):
        axes.text(
            1.02,
            row,
            f"{100 * size:#.3g}".rstrip(".") + "%",
            va="center",
            fontsize=8,
            transform=axes.get_yaxis_transform(),
        )
    if is_sets and len(shares) > 1:
        axes.plot(np.cumsum(sizes), rows, color=COLOURS[1], marker="o", markersize=3, linewidth=1)
    labels = [literal(name, _LONGEST_LABEL) for name in names]
    axes.set_yticks(rows, labels, fontsize=8)
    axes.set_ylim(max(len(shares), _LEAST_ROWS) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
    axes.locator_params(axis="x", nbins=5)
    axes.set_xlabel("share" + ", and running sum" * (len(shares) > 1) if is_sets else "criticality")
    axes.set_title(literal(heading(outcome)), fontsize=10, loc="right")
