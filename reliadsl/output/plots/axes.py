"""The three ways of drawing numbers: lines, a contour map, and labelled dots."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, MaxNLocator, ScalarFormatter

from reliadsl.base.arrays import Floats
from reliadsl.output.digits import given
from reliadsl.output.facts import Point
from reliadsl.output.table import printable

Panel: TypeAlias = Callable[[Axes], None]

# Okabe and Ito's colours, which stay apart for the colour-blind. The dashes keep them apart in grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_MARKERS = 25
_MOST_IN_LEGEND = 12
_MOST_IN_A_CORNER = 4
_SHORT_LABEL = 16
_LEVELS = 14
_SKEWED = 10
"""The ratio of its heights from which a map may be logarithmic. Colours resolve less than an axis."""


class Series(NamedTuple):
    label: str
    x: Sequence[Any]
    y: Sequence[float]
    error: Sequence[float] | float = 0.0
    joined: bool = True
    limits: Sequence[tuple[float, float]] = ((-np.inf, np.inf),)
    """Of what is possible, by point."""


class Mark(NamedTuple):
    label: str
    x: Any
    y: Any


def literal(text: str, width: int = 48) -> str:
    """The user's text, in which a dollar sign starts no formula."""
    lines = (textwrap.fill(printable(line), width, max_lines=3) for line in text.split("\n"))
    return "\n".join(lines).replace("$", r"\$")


def is_number(value: object) -> bool:
    return isinstance(value, float | int) and not isinstance(value, bool)


def spans_decades(values: Floats, ratio: float = 100) -> bool:
    """Whether most values would be lost on a linear axis."""
    values = values[np.isfinite(values) & (values != 0)]
    if len(values) < 2 or values.min() < 0:
        return False
    return bool(values.max() >= ratio * values.min() and np.median(values) < 0.2 * values.max())


def lines(
    axes: Axes, series: Sequence[Series], names: tuple[str, str], marks: Sequence[Mark] = (), *, ordered: bool = False
) -> None:
    """`ordered` series differ in a number, and so run through a range of colours."""
    numeric = all(is_number(x) and np.isfinite(x) for one in series for x in one.x)
    handles = []
    for number, one in enumerate(series):
        x = np.array(one.x if numeric else [literal(given(x), 22) for x in one.x])
        order = np.argsort(x, kind="stable") if numeric else np.arange(len(x))
        x, y, error = x[order], _finite(one.y)[order], np.broadcast_to(_finite(one.error), x.shape)[order]
        style = _style(number, len(series), ordered)
        style |= {} if one.joined else {"linestyle": ""}
        marker = "" if one.joined and len(x) > _MOST_MARKERS else "o"
        handles += axes.plot(x, y, marker=marker, markersize=3.5, **style)
        if np.any(error > 1e-6 * abs(y)):
            low, high = np.broadcast_to(one.limits, (len(x), 2))[order].T
            axes.fill_between(
                x,
                np.maximum(y - error, low),
                np.minimum(y + error, high),
                color=style["color"],
                alpha=0.18,
                linewidth=0,
            )
    if numeric:
        _scale(axes, "x", np.array([x for one in series for x in one.x], float))
    # A curve's first point is often 0, which a logarithmic axis can do without.
    _scale(axes, "y", _finite([y for one in series for y in (one.y[1:] if one.y[0] == 0 else one.y)]))
    errors = [np.broadcast_to(one.error, len(one.y)) for one in series]
    _widen(axes.set_ylim, _finite([y for one in series for y in one.y]), _finite(np.concatenate(errors)))
    if any(np.isinf(one.y).any() for one in series):
        axes.set_title("infinite values are left out", fontsize=8, loc="right")
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1], 36))
    axes.grid(alpha=0.25)
    entries = [(handle, one.label) for handle, one in zip(handles, series, strict=True) if one.label]
    if len(entries) > _MOST_IN_LEGEND:
        entries = [entries[k] for k in np.linspace(0, len(entries) - 1, _MOST_IN_LEGEND // 2).astype(int)]
    _legend(axes, entries + _marked(axes, marks if numeric else ()))


def contours(axes: Axes, points: Floats, names: tuple[str, str, str], marks: Sequence[Mark] = ()) -> None:
    """`points` has the columns x, y and height. They may lie on a grid or be scattered; a height may be NaN."""
    x, y, z = points[:, 0], points[:, 1], _finite(points[:, 2])
    logarithmic = _scale(axes, "x", x), _scale(axes, "y", y)
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[1], 36))
    known = z[np.isfinite(z)]
    if not len(known) or np.ptp(known) <= 1e-12 * abs(known).max():
        text = f"{names[2]} is {given(known[0], 6)} throughout" if len(known) else f"{names[2]} has no finite value"
        axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        axes.text(0.5, 0.5, literal(text), ha="center", transform=axes.transAxes)
        return
    # Heights that span decades are interpolated by their logarithms.
    in_decades = known.min() > 0 and spans_decades(known, _SKEWED)
    heights = np.log10(z) if in_decades else z
    levels = (_decade_levels if in_decades else MaxNLocator(_LEVELS).tick_values)(
        np.nanmin(heights), np.nanmax(heights)
    )
    grid = _on_grid(x, y, heights, logarithmic)
    filled = axes.contourf(*grid, levels=levels, cmap="viridis")
    axes.contour(*grid, levels=levels, colors="white", linewidths=0.4, linestyles="solid")
    ticks = FuncFormatter(lambda power, _: given(float(10**power), 5)) if in_decades else _plain_numbers()
    axes.figure.colorbar(filled, ax=axes, label=literal(names[2], 36), format=ticks).ax.tick_params(labelsize=9)
    if len(known) < len(z):
        axes.set_title("blank: no finite or feasible value", fontsize=8, loc="right")
    _legend(axes, _marked(axes, marks))


def _decade_levels(low: float, high: float) -> Floats:
    """The logarithms of round numbers that span these two."""
    if high - low > 5:
        return np.array(MaxNLocator(_LEVELS, integer=True).tick_values(low, high))
    leads = (1, 2, 5) if high - low > 2.5 else (1, 1.5, 2, 3, 5, 7)
    levels: Floats = np.add.outer(np.arange(np.floor(low) - 1, np.ceil(high) + 1), np.log10(leads)).ravel()
    return levels[np.searchsorted(levels, low, "right") - 1 : np.searchsorted(levels, high) + 1]


def dots(axes: Axes, labels: Sequence[str], points: Sequence[Point], name: str) -> None:
    values, errors = _finite([point.value for point in points]), _finite([point.error for point in points])
    rows = np.arange(len(points))
    reach = abs(_finite([point.interval for point in points]).T - values)
    axes.errorbar(values, rows, xerr=reach, fmt="o", color=COLOURS[0])
    _scale(axes, "x", values)
    _widen(axes.set_xlim, values, errors)
    axes.set_yticks(rows, [literal(label, 28) for label in labels])
    axes.set(xlabel=literal(name), ylim=(len(points) - 0.5, -0.5))
    axes.grid(alpha=0.25)
    for row, point in enumerate(points):
        axes.text(1.02, row, str(point.shown(4)), va="center", fontsize=9, transform=axes.get_yaxis_transform())


def _finite(values: Any) -> Floats:
    array = np.asarray(values, float)
    return np.where(np.isfinite(array), array, np.nan)


def _style(number: int, count: int, ordered: bool) -> dict[str, Any]:
    if (ordered and count > 1) or count > len(COLOURS):
        return {"color": matplotlib.colormaps["viridis"](0.9 * number / (count - 1))}
    return {"color": COLOURS[number], "linestyle": _DASHES[number % len(_DASHES)]}


def _scale(axes: Axes, which: str, values: Floats) -> bool:
    """Choose the scale of one axis; True if it is logarithmic."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if spans_decades(values) and np.nanmin(values) > 0:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log", nonpositive="mask")
        axis.set_major_formatter(LogFormatterSciNotation())
        return True
    whole = bool(np.all(values == np.round(values))) and len(np.unique(values)) > 1
    axis.set_major_locator(MaxNLocator(5 if which == "x" else 6, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(_plain_numbers())
    return False


def _widen(set_limits: Callable[[float, float], object], values: Floats, errors: Floats) -> None:
    """Values that differ by rounding alone are one value. An axis fitted to them would magnify the noise."""
    known = np.isfinite(values) & np.isfinite(errors)
    if known.any():
        middle, error = float(np.median(values[known])), errors[known].max()
        if np.ptp(values[known]) <= 2 * error < 1e-6 * abs(middle):
            set_limits(middle - 0.05 * abs(middle), middle + 0.05 * abs(middle))


def _plain_numbers() -> ScalarFormatter:
    """An offset would hide the nines of an availability."""
    formatter = ScalarFormatter(useOffset=False, useMathText=True)
    formatter.set_powerlimits((-4, 6))
    return formatter


def _on_grid(x: Floats, y: Floats, z: Floats, logarithmic: tuple[bool, bool]) -> tuple[Floats, Floats, Floats]:
    (xs, column), (ys, row) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    if len(xs) * len(ys) <= 2 * len(z):
        heights = np.full((len(ys), len(xs)), np.nan)
        heights[row, column] = z
        return xs, ys, heights
    from scipy.interpolate import griddata

    sides = [np.log(side) if log else side for side, log in zip((x, y), logarithmic, strict=True)]
    steps = [np.linspace(side.min(), side.max(), 80) for side in sides]
    heights = griddata(np.column_stack(sides), z, np.stack(np.meshgrid(*steps), axis=-1), rescale=True)
    xs, ys = (np.exp(side) if log else side for side, log in zip(steps, logarithmic, strict=True))
    return xs, ys, heights


def _marked(axes: Axes, marks: Sequence[Mark]) -> list[tuple[Any, str]]:
    if not marks:
        return []
    star: dict[str, Any] = {"markersize": 13, "markerfacecolor": "#f0e442", "markeredgecolor": "black"}
    (handle,) = axes.plot([m.x for m in marks], [m.y for m in marks], "*", clip_on=False, zorder=5, **star)
    return [(handle, marks[0].label)]


def _legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    if entries:
        # A long legend finds no free corner.
        above: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1.06), "frameon": False, "ncols": 3}
        crowded = len(entries) > _MOST_IN_A_CORNER and max(len(label) for _, label in entries) <= _SHORT_LABEL
        handles = [handle for handle, _ in entries]
        legend = axes.legend(handles, ["-"] * len(entries), fontsize=8, framealpha=0.8, **(above if crowded else {}))
        # Set afterwards, since a label that starts with an underscore would be dropped.
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(literal(label))
