"""What the ways of answering a query have in common."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.base.diagnostics import ModelError, error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.batches import Census, Tally
from reliadsl.engines.simulation.flatten import number_in
from reliadsl.engines.simulation.intervals import ROUNDING, UNSEEN, Reading
from reliadsl.engines.simulation.lowering import Lowering
from reliadsl.engines.simulation.ranges import NoRange, Ranges
from reliadsl.engines.simulation.rare.hazards import unseen_share
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import FALSE, Expr, const
from reliadsl.solving.queries import Moment, Query, Total

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

FEWEST_PATHS = 8
RARE = 2e-3
"""A measure is rare if outcomes of this probability could change it by half."""
_HARMONICS = 12
_FEW = 2
_NEGLIGIBLE = 2e-2


class Experiment(Protocol):
    """Answers some queries from the same paths."""

    def extend(self, factors: Mapping[Query, float]) -> None:
        """One more round, which multiplies the work for these queries by about so much."""

    def reading(self, query: Query) -> Reading | ModelError: ...


class Size(NamedTuple):
    """How large a reward can be. A part for which the model gives no bound counts as 1."""

    spread: float
    """Of the per-time part."""
    largest: float
    """Of the per-time part, and at least its spread."""
    impulse: float
    low: float
    """Of the per-time part."""
    sudden: float
    """The share of the spread that a few firings can bring about: less than 1 for a sum of many terms."""


class Facts:
    """What can be told of a model without running it."""

    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        slots = lowering.flattener.slots
        self._ranges = Ranges(
            lowering.flattener, "slot", lambda leaf: (const(slots[leaf.value].low), const(slots[leaf.value].high))
        )

    def _range(self, flat: Expr) -> tuple[float, float]:
        try:
            low, high = map(number_in, self._ranges.of(flat))
        except NoRange:
            return 0.0, 1.0
        return (low, high) if math.isfinite(high - low) else (0.0, 1.0)

    def size(self, reward: Reward, probe: int) -> Size:
        lowering = self._lowering
        low, high = self._range(rate := lowering.flattener.flat(reward.rate))
        steps = [top - bottom for bottom, top in map(self._range, rate.args if rate.op == "+" else ())]
        sudden = (
            min(_FEW * max(steps) / (high - low), 1.0) if steps and high > low and not reward.counts_firings else 1.0
        )
        effects = zip(lowering.effects, lowering.effect_sources, strict=True)
        amounts = {source.formula for row, source in effects if (row["kind"], row["target"]) == (r.EARN, probe)}
        ends = [abs(end) for amount in amounts for end in self._range(amount)]
        return Size(high - low, max(high - low, high, -low), max([float(reward.crossing != FALSE), *ends]), low, sudden)

    @cached_property
    def total_rate(self) -> float:
        timers = zip(self._lowering.timers, self._lowering.timer_sources, strict=True)
        return sum(self._range(source.formula)[1] for row, source in timers if row["kind"] in (r.RATE, r.VARYING))

    @cached_property
    def laws(self) -> dict[Distribution, str]:
        """The laws that no state affects, each with the title of a clock."""
        clocks = [source for source in self._lowering.timer_sources if source.law and source.law.op == "const"]
        return {s.law.value: s.title for s in clocks if s.law and not isinstance(s.law.value, float | bool)}

    @cached_property
    def longest_wait(self) -> float:
        """About the longest for which one state could last."""
        timers = zip(self._lowering.timers, self._lowering.timer_sources, strict=True)
        rates = [self._range(source.formula)[1] for row, source in timers if row["kind"] == r.RATE]
        waits = [1 / rate for rate in rates if rate > 0] + [row.get("period", 0.0) for row in self._lowering.timers]
        waits += (float(law.quantile(0.9)) for law in self.laws)
        return max((wait for wait in waits if 0 < wait < 1e300), default=1.0)

    @cached_property
    def slowest_beat(self) -> float:
        """The time in which two calendars, whose periods are nearly in a simple ratio, slip by one of their firings."""
        periods = {row["period"] for row in self._lowering.timers if row["kind"] == r.CALENDAR}
        harmonics = np.sort(np.outer(1 / np.array(list(periods)), np.arange(1, _HARMONICS + 1)).ravel())
        beats = np.diff(harmonics)
        return float(1 / beats[beats > r.TIE * harmonics[1:]].min(initial=np.inf))

    def overlooks(self, census: Census) -> bool:
        hidden = (unseen_share(law, census.events / 4) for law in self.laws)
        return bool(self.never_fired(census)) or any(share > _NEGLIGIBLE for share in hidden)

    def never_fired(self, census: Census) -> tuple[str, ...]:
        """A warning about the lines that could have fired and never did, in any copy."""
        sources = self._lowering.timer_sources + self._lowering.line_sources
        fired = {sources[timer].place for timer in np.flatnonzero(census.fired)}
        places = sorted({p for timer in np.flatnonzero(census.armed) if (p := sources[timer].place) not in fired})
        lines = list(dict.fromkeys(place.line_from(self._lowering.instance.model.place) for place in places))
        if not lines:
            return ()
        which = f"line {lines[0]} was" if len(lines) == 1 else f"lines {', '.join(lines[:6])} were"
        return (f"{which} enabled but never seen to fire in {census.events:,} firings; the interval leaves that out",)


def durations(query: Query) -> Floats:
    """By point: what the query's value would be for a reward of 1 that never stops."""
    times = np.array(query.times or [math.inf])
    if not isinstance(query, Total):
        return times if isinstance(query, Moment) else np.ones(len(times))
    return -np.expm1(-query.discount * times) / query.discount if query.discount else times


def constant(low: Floats, high: Floats) -> Bools:
    """Where all paths gave the same finite value."""
    return np.isfinite(high) & (high - low <= ROUNDING * np.maximum(abs(low), abs(high)))


def with_unseen(reading: Reading, tally: Tally, same: Bools, size: Floats | float) -> Reading:
    """Allow for outcomes, up to that size, that no path had."""
    slack = np.where(same, UNSEEN / tally.paths * size, 0.0)
    if not slack.any():
        return reading
    what = "the event was never seen" if (reading.value[slack > 0] == 0).all() else "no other outcome was ever seen"
    where = "" if slack.all() else f" at {np.count_nonzero(slack)} of the {len(slack)} points"
    message = f"{what}{where} in {tally.paths:,} paths; the error is an upper bound on what they could have missed"
    return reading._replace(slack=reading.slack + slack, unseen=message)


def too_few() -> ModelError:
    message = f"the time ran out before the simulation had finished {FEWEST_PATHS} paths"
    return error(message, hint="allow more with --max-time")


def cut_off(event_limit: int, time: float, consequence: str) -> ModelError:
    message = f"a simulated path was cut off after {event_limit:,} firings, at time {time:.3g}: {consequence}"
    return error(message, hint="a larger --max-time allows longer paths")


def undefined() -> ModelError:
    return error("some paths give plus infinity and others minus infinity, so the measure has no value")
