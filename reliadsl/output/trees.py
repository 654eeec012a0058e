"""Cut sets and importance as tables, as JSON and as rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from reliadsl.output.digits import rounded
from reliadsl.output.facts import KIND_NAMES, duration, points
from reliadsl.output.table import Table, columns_of
from reliadsl.results.trees import CutSets, Factors, Importance

FACTORS = Factors._fields[1:-1]
_HEADINGS = ["component", "probability", "Birnbaum", "criticality", "diagnosis", "RAW", "RRW"]
_DIGITS = 5
_LEGEND = (
    "Birnbaum: the mean with the component down, less that with it up.",
    "Criticality: the share of the mean that is due to the component. Diagnosis: the share in which it is down.",
    "RAW: how many times greater the mean is with it down. RRW: how many times smaller with it up.",
)


def heading(outcome: CutSets | Importance) -> str:
    """As in "down at 100 hours"."""
    (at, over), measure = outcome.when, outcome.measure
    time = duration(outcome.model, at or over or 0.0)
    when = f"at {time}" if at is not None else "in the long run" if over is None else f"on average up to {time}"
    return f"{measure.name} {when}"


def _caption(outcome: CutSets | Importance) -> str:
    measure = outcome.measure
    return f"{heading(outcome)}: {points(measure)[0].shown()} ({measure.method}, {KIND_NAMES[measure.error_kind]})"


def _shown(outcome: CutSets | Importance, value: float, error: float) -> str:
    statistical = outcome.measure.error_kind == "confidence"
    return "" if math.isnan(value) else str(rounded(value, error, statistical=statistical, digits=_DIGITS))


def tables(outcome: CutSets | Importance) -> list[Table]:
    if isinstance(outcome, Importance):
        rows = [
            [row.component, *(_shown(outcome, getattr(row, name), row.errors[name]) for name in FACTORS)]
            for row in outcome.importance
        ]
        return [Table(_caption(outcome), columns_of(_HEADINGS, rows, numeric=_HEADINGS[1:]), _LEGEND)]
    orders = [[str(order), f"{count:,}"] for order, count in enumerate(outcome.by_order, 1) if count]
    widest = max((len(count) for _, count in orders), default=0)
    counted = columns_of(["order", "cut sets"], [[order, count.rjust(widest)] for order, count in orders], ["order"])
    whole = float(outcome.measure.value)
    sets = [
        [
            _shown(outcome, one.probability, one.error),
            _percentage(one.probability / whole) if whole else "",
            members(one[0]),
        ]
        for one in outcome.cut_sets
    ]
    headings = ["probability", "share", "members"]
    caption = f"The {len(sets):,} likeliest" if len(sets) < outcome.number else ""
    notes = ["A share is of the probability of being down. Cut sets overlap, so shares may add up to over 100%."]
    return [
        Table(f"{outcome.number:,} minimal cut set{'s' * (outcome.number != 1)}; {_caption(outcome)}", counted),
        *[Table(caption, columns_of(headings, sets, numeric=headings[:2]), notes)] * bool(sets),
    ]


def _percentage(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or not share else "<0.1%"


def members(names: Sequence[str]) -> str:
    return ", ".join(names) or "(none)"


def data(outcome: CutSets | Importance) -> dict[str, Any]:
    found: dict[str, Any] = {key: time for key, time in outcome.when._asdict().items() if time is not None}
    if isinstance(outcome, Importance):
        return found | {"of": outcome.measure.name, "importance": [row._asdict() for row in outcome.importance]}
    listed = [one._asdict() for one in outcome.cut_sets]
    return found | {"count": outcome.number, "by_order": outcome.by_order, "cut_sets": listed}


def rows(outcome: CutSets | Importance) -> tuple[list[str], list[list[Any]]]:
    if isinstance(outcome, CutSets):
        sets = [[members(one.members), len(one.members), one.probability, one.error] for one in outcome.cut_sets]
        return ["members", "order", "probability", "error"], sets
    cells = [[*row[:-1], *(row.errors[name] for name in FACTORS)] for row in outcome.importance]
    known = [[None if cell != cell else cell for cell in row] for row in cells]
    return ["component", *FACTORS, *(f"{name}_error" for name in FACTORS)], known
