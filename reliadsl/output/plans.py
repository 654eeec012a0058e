"""What `check` found, as text and as JSON."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

from reliadsl.measures.plan import Plan
from reliadsl.output.as_json import FORMAT, diagnostics_data, dumps, plain
from reliadsl.output.table import Table, as_text, columns_of, printable

_MOST_CLOCKS = 12
_LONGEST_REASON = 60
_WIDTH = 110
_COSTS = ((1, "under 1 s"), (20, "seconds"), (120, "about a minute"), (3600, "minutes"))


def plans_text(title: str | None, plans: Mapping[str, Plan]) -> str:
    """`plans` is by scenario. Scenarios whose plans read the same are told together."""
    scenarios: dict[str, list[str]] = {}
    for scenario, plan in plans.items():
        scenarios.setdefault(plan_text(plan), []).append(scenario)
    named = list(plans) != ["default"]
    blocks = [
        f"scenario{'s' * (len(names) > 1)} {', '.join(names)}\n" * named + text for text, names in scenarios.items()
    ]
    return (f"{printable(title)}\n" if title else "") + "\n\n".join(blocks) + "\n"


def plan_text(plan: Plan) -> str:
    if plan.states is None or plan.moves is None:
        lines = ["the states are not enumerated"]
    else:
        lines = [f"{plan.states:,} state{'s' * (plan.states != 1)}, {plan.moves:,} transition{'s' * (plan.moves != 1)}"]
    lines += [
        f"{name} is unbounded: this counts it up to {cap}, and solving goes further" for name, cap in plan.caps.items()
    ]
    if plan.clocks:
        more = f" and {len(plan.clocks) - _MOST_CLOCKS:,} more" * (len(plan.clocks) > _MOST_CLOCKS)
        lines.append(f"clocks that are not exponential: {', '.join(plan.clocks[:_MOST_CLOCKS])}{more}")
    lines += plan.notes
    table = as_text(_methods(plan))
    return "\n\n".join(filter(None, ["\n".join(map(printable, lines)), table]))


def _methods(plan: Plan) -> Table:
    """A long reason stands once, under the table."""
    long = dict.fromkeys(choice.reason for choice in plan.choices if len(choice.reason) > _LONGEST_REASON)
    marks = {reason: f"({number})" for number, reason in enumerate(long, 1)}
    rows = [
        [c.measure, c.method, ", ".join(c.route), _cost(c.seconds), marks.get(c.reason, c.reason)] for c in plan.choices
    ]
    notes = [
        line
        for reason, mark in marks.items()
        for line in textwrap.wrap(f"{mark} {reason}", _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    ]
    return Table("", columns_of(["measure", "method", "route", "cost", "why"], rows), ["", *notes] if notes else ())


def _cost(seconds: float) -> str:
    """No more exact than it is known."""
    return next((words for most, words in _COSTS if seconds < most), "hours")


def plans_json(title: str | None, plans: Mapping[str, Plan]) -> str:
    scenarios = [{"scenario": scenario, **_plan_data(plan)} for scenario, plan in plans.items()]
    return dumps(plain({"format": FORMAT, "model": title, "scenarios": scenarios}))


def _plan_data(plan: Plan) -> dict[str, Any]:
    measures = {
        c.measure: {"method": c.method, "reason": c.reason, "route": c.route, "seconds": c.seconds}
        for c in plan.choices
    }
    size = {"states": plan.states, "transitions": plan.moves, "clocks": plan.clocks, "caps": plan.caps}
    size |= {"notes": plan.notes}
    return size | {"measures": measures} | diagnostics_data(plan.warnings, ())
