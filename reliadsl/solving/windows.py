"""A window as part of the model: a calendar fires once at its start, and nothing counts until then."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from reliadsl.ir.bookkeeping import Additions, above
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, ONE, TOP, ZERO, Expr, apply, const, joined
from reliadsl.ir.model import CheckedModel, Clock, ClockName, Line, Update
from reliadsl.ir.operators import CONDITIONS
from reliadsl.solving.queries import Query, Rate, Window


def with_windows(model: CheckedModel, windows: Iterable[Window]) -> tuple[CheckedModel, dict[Query, Query]]:
    """The model with those calendars, and the query that each window becomes in it."""
    windows = list(windows)
    starts = list(dict.fromkeys(window.start for window in windows))
    model, opened = with_openings(model, starts)
    return model, {window: _gated(window, opened[starts.index(window.start)]) for window in windows}


def with_openings(model: CheckedModel, starts: Sequence[float]) -> tuple[CheckedModel, list[Expr]]:
    """For each start, a condition that holds from then on."""
    additions, place, opened = Additions(model), model.place, []
    top, last = model.components[TOP], max((clock.order for _, clock in model.clocks()), default=0)
    # Declared last, so that what else fires at that instant comes before the window.
    for number, start in enumerate(starts, 1):
        variable, name = additions.variable(TOP, f"window:{number}", place), f"the start of window {number}"
        clock = Clock(name, last + number, place, "", period=const(math.inf), first=const(start))
        opened.append(above(variable))
        opening = (Update(variable, ONE, False, place),)
        line = Line("clock", apply("not", opened[-1]), ONE, opening, place, clock=ClockName(TOP, name))
        top = top._replace(clocks=(*top.clocks, clock), lines=(*top.lines, line))
    return additions.applied({TOP: top}), opened


def reaching(query: Rate) -> Rate:
    """The `Rate` of a window, once the window is open."""
    return replace(query, absorbing=joined("or", [query.reward.rate, query.absorbing]))


def _gated(window: Window, is_open: Expr) -> Query:
    def only_then(part: Expr) -> Expr:
        if part in (ZERO, FALSE):
            return part
        return apply("and", is_open, part) if part.op in CONDITIONS else apply("if", is_open, part, ZERO)

    def both(condition: Expr) -> Expr:
        return condition if condition == FALSE else apply("and", is_open, condition)

    query = window.query
    rate, impulses, crossing = query.reward
    reward = Reward(only_then(rate), tuple(i._replace(amount=only_then(i.amount)) for i in impulses), both(crossing))
    if isinstance(query, Rate):
        return reaching(Rate(Reward(both(rate)), query.times, query.absorbing))
    return replace(query, reward=reward)
