"""Results as Matplotlib figures. Nothing here touches pyplot, so no window opens and no figure stays registered."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections.abc import Sequence

import matplotlib
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from reliadsl.output import files
from reliadsl.output.facts import Outcome
from reliadsl.output.plots import runs, studies, trees
from reliadsl.output.plots.axes import Panel, literal
from reliadsl.output.plots.runs import NotTogether
from reliadsl.results.studies import Sensitivity, Study
from reliadsl.results.trees import CutSets, Importance

__all__ = ["NotTogether", "arranged", "as_file", "figure", "for_page", "save_plot"]

_PANEL_INCHES = (4.6, 3.3)
_ROW_INCHES, _AXIS_INCHES = 0.22, 0.8
_MOST_ACROSS = 3
_MOST_PIXELS = 12_000


class Plot(Figure):
    """A figure that shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return as_file(self, "png", dpi=100)


def figure(outcome: Outcome, together: Sequence[str] = ()) -> Figure:
    """Curves, sweeps and optima; a tornado for a sensitivity; histograms for an uncertainty; a Pareto chart."""
    if isinstance(outcome, Study):
        groups = [[name.strip() for name in group.split(",")] for group in together]
        shared = [panel for group in groups for panel in runs.together(outcome, group)]
        rest = runs.without(outcome, {name for group in groups for name in group})
        panels = [*shared, *runs.optima(outcome), *runs.sweeps(rest), *runs.curves(rest)]
        panels = [*panels, *runs.values(runs.left_over(rest))] if panels else runs.values(outcome)
    elif isinstance(outcome, CutSets | Importance):
        panels = trees.paretos(outcome)
    else:
        panels = studies.tornadoes(outcome) if isinstance(outcome, Sensitivity) else studies.histograms(outcome)
    return arranged(panels, outcome.model.title or "")


def arranged(panels: Sequence[Panel], title: str = "") -> Figure:
    across = max(1, min(_MOST_ACROSS, math.ceil(math.sqrt(len(panels)))), math.isqrt(len(panels) // 2))
    down = max(1, math.ceil(len(panels) / across))
    scale = 1.3 if len(panels) <= 1 else 1.0
    plot = Plot(
        (_PANEL_INCHES[0] * across * scale, _PANEL_INCHES[1] * down * scale),
        layout=ConstrainedLayoutEngine(wspace=0.06, hspace=0.06),
    )
    if title:
        plot.suptitle(literal(title, width=75 * across), fontsize=11)
    for number, panel in enumerate(panels, 1):
        axes = plot.add_subplot(down, across, number)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        panel(axes)
    if not panels:
        plot.add_subplot(xticks=[], yticks=[]).text(0.5, 0.5, "There is nothing to plot.", ha="center")
    return plot


def for_page(panel: Panel, inches: float | None = None) -> Figure:
    """That wide. Bars and dots, whose rows run downwards, get the height that their rows need."""
    plot = arranged([panel])
    (width, height), axes = _PANEL_INCHES, plot.axes[0]
    if axes.yaxis_inverted():
        bottom, top = axes.get_ylim()
        lines = max(label.get_text().count("\n") + 1 for label in axes.get_yticklabels())
        height = _AXIS_INCHES + _ROW_INCHES * max(1, 0.65 * lines) * (bottom - top)
    plot.set_size_inches(inches or width, height)
    return plot


def as_file(plot: Figure, format: str, dpi: int = 200) -> bytes:
    """The same bytes for the same figure, with text that stays text."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    content = io.BytesIO()
    settings = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "reliadsl", "pdf.fonttype": 42})
    with settings, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Glyphs that the font lacks, and labels too long to lay out.
        plot.savefig(content, format=format, dpi=min(dpi, _MOST_PIXELS / max(plot.get_size_inches())), metadata=undated)
    return content.getvalue()


def save_plot(outcome: Outcome, path: files.FilePath, together: Sequence[str] = ()) -> None:
    """The suffix gives the format."""
    files.write(path, as_file(figure(outcome, together), os.path.splitext(path)[1].lstrip(".").lower()))
