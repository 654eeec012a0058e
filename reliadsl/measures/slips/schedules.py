"""Things that are done at intervals: clocks that do not keep to them, and times that fall on one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from reliadsl.base.diagnostics import Diagnostic, warning
from reliadsl.ir.calls import ABSENT
from reliadsl.ir.clocks import is_general, wanted
from reliadsl.ir.expr import FALSE, ONE, parameters_in
from reliadsl.ir.model import Clock, Component, Line
from reliadsl.measures.slips.evidence import Evidence, is_plain, some, written

# A repair that is shared between lines has the very same form, so only the words can tell.
_PERIOD = "(?i)interval|period|schedul|calendar|daily|weekly|monthly|quarterly|yearly|annual"
_ROUTINE = "(?i)(?<![a-z])(test|check|poll|tick|visit|pm(?![a-z]))|proof|inspect|audit|scrub|patrol|survey"
_DURATION = "(?i)time(?!r)|duration|length|delay"


def reset_periods(evidence: Evidence) -> Iterator[Diagnostic]:
    model = evidence.model
    for owner, clock in model.clocks():
        if clock.law is None or clock.runs_while is not None or (clock.paused_when, clock.speed) != (FALSE, ONE):
            continue
        if not _is_periodic(evidence, owner, clock) or not is_general(clock, evidence.instance):
            continue
        waits = evidence.at_start(wanted(model, owner, clock)) is False
        law, name = written(clock.law.place) or "...", "check" if clock.private else clock.name
        if clock.private and waits:
            message = f"`after {law}` counts a whole period from when its line is enabled, and keeps to no schedule"
            yield warning(
                message, clock.place, f"for a schedule write `clock {name} every {law}`, and `on {name}` here"
            )
        elif not clock.private and (waits or _starts_again(evidence, clock)):
            message = f"{name} runs only while a line on it is enabled, so each time it counts a whole period from then"
            fixed = "law" not in clock.law.ops and isinstance(evidence.given(clock.law, {}).value, float)
            meant = f"clock {name} every {law}" if fixed else f"clock {name} ~ {law} while true"
            yield warning(message, clock.place, f"for a schedule write `{meant}`; if it is meant, say so with `while`")


def _is_periodic(evidence: Evidence, owner: Component, clock: Clock) -> bool:
    assert clock.law is not None
    words = " ".join(parameters_in(clock.law)) + ("" if clock.private else f" {clock.name}")
    if re.search(_PERIOD, words):
        return True
    if clock.private:
        return False
    lines = (line for _, line in evidence.model.lines() if line.clock == (owner.name, clock.name))
    return bool(re.search(_ROUTINE, clock.name) and not re.search(_DURATION, words)) or any(
        map(_only_keeps_it_going, lines)
    )


def _only_keeps_it_going(line: Line) -> bool:
    return line.sources == (line.target,) and len(line.updates) <= 1 and not line.text.weight


def _starts_again(evidence: Evidence, clock: Clock) -> bool:
    if evidence.space is None:
        return False
    source, target = evidence.moves
    copies = (one for one in evidence.space.clocks if one.declaration.place == clock.place)
    return any(((one.running[source] == 0) & (one.running[target] > 0)).any() for one in copies)


def times_on_a_calendar(evidence: Evidence) -> Iterator[Diagnostic]:
    """A proof test at that very instant has mended what the user wants to see."""
    calendars = [clock for _, clock in evidence.model.clocks() if clock.period and not clock.period.mentions_state]
    found: dict[Clock, list[tuple[str, str]]] = {}
    for name, call in evidence.calls if calendars else ():
        text, time = written(call.place), call.args[0]
        if text.startswith(("availability", "unavailability")) and time != ABSENT and is_plain(time):
            on = (clock for clock in calendars if _fires_at(evidence, clock, evidence.instance.value(time)))
            if (clock := next(on, None)) is not None:
                found.setdefault(clock, []).append((name, text))
    for clock, measures in found.items():
        name, _, rest = measures[0][1].partition("(")
        message = (
            f"{clock.name} fires at the very time of {some(n for n, _ in measures)}, which is the value just after"
        )
        mean = f"average({'up' if name == 'availability' else 'down'}, {rest}"
        yield warning(
            message, clock.place, f"for the mean up to then write `{mean}`; for the worst, ask a little earlier"
        )


def _fires_at(evidence: Evidence, clock: Clock, time: float) -> bool:
    assert clock.period is not None
    period, first = (evidence.instance.value(part) for part in (clock.period, clock.first or clock.period))
    if not (0 < period < math.inf and 0 < time < 1e9 * period and first <= time):
        return False
    return bool(abs(math.remainder(time - first, period)) <= 1e-14 * time)
