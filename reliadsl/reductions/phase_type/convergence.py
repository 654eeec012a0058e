"""One query on its way through the orders: what stands in its way, and the best answer so far."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.numerics.graph import reachable
from reliadsl.reductions.phase_type import zero_delays
from reliadsl.reductions.phase_type.expansion import MOST_PHASES, Expansion, Orders
from reliadsl.reductions.phase_type.jumps import Expanded, Jumps
from reliadsl.reductions.phase_type.races import Races
from reliadsl.reductions.phase_type.ripples import Ripples
from reliadsl.reductions.phase_type.ties import locks
from reliadsl.reductions.phase_type.timers import Timers
from reliadsl.solving.queries import Answer, Declined, Moment, Query, Rate, ShortVisits, Total

_FAIR_ORDER = 128
_BEST_CONVERGENCE = 6


def _allowed(value: Floats, tolerance: float) -> Floats:
    """The solvers give a value of exactly 0 the error of an underflow."""
    return np.maximum(tolerance * np.abs(value), 1e-280)


class Convergence:
    def __init__(self, expansion: Expansion, query: Query) -> None:
        self.expansion, self.skeleton, self.query = expansion, expansion.skeleton, query
        self.stopped = self.skeleton.stopped(query)
        self.timers = Timers(expansion, self.stopped)
        self.locks = locks(self.timers, query)
        self.for_ever = query.times is None and not (isinstance(query, Total) and query.discount)
        self.best = Answer(np.full(1, math.inf), np.zeros(1)) if self._has_infinite_moment() else None
        self.settled = False
        self._reached: Orders = expansion.units

    def _has_infinite_moment(self) -> bool:
        """Whether the model may have to wait out a clock whose own moment is infinite. That of its phases is not."""
        s, query = self.skeleton, self.query
        if not isinstance(query, Moment):
            return False
        live = self.timers.live
        for k, clock in enumerate(s.clocks):
            heavy = np.array([*(law.moment(query.order) == math.inf for law in clock.laws), False])[clock.law]
            others = live & (s.trigger != k)
            cut_short = s.marked(s.source[others & (~s.keeps[k] | self.stopped[s.target])])
            can_be_cut_short = reachable(s.size, s.target[others], s.source[others], cut_short)
            if (heavy & s.marked(s.source[live]) & ~can_be_cut_short).any():
                return True
        return False

    def objections(self, finest: Orders) -> list[str]:
        """Why no order up to the finest would be right."""
        races = self._races.objection() if self.for_ever else None
        found = [
            *self.lost_ties(finest)[:1],
            zero_delays.objection(self.skeleton, self.query),
            *self._rival_tails(),
            races,
        ]
        return [objection for objection in found if objection]

    def lost_ties(self, orders: Orders) -> list[str]:
        return [tie.complaint for tie in self.locks.ties if tie.gap.is_lost(0.0, orders)]

    def may_converge_as_root(self, orders: Orders) -> bool:
        """Timers that coincide do that. So does a value next to a kink, but only at first, and misleadingly."""
        laws = (law for families in self.expansion.families.values() for law in families)
        return self.locks.only_coincide(orders) and all(law.kind == "discrete" or not law.breakpoints for law in laws)

    @cached_property
    def _races(self) -> Races:
        return Races(self.skeleton, self.stopped)

    @cached_property
    def _jumps(self) -> Jumps | None:
        if isinstance(self.query, Rate | Total | ShortVisits) and self.query.times is not None and self.timers.all:
            return Jumps(self.timers, self.query)
        return None

    @cached_property
    def _ripples(self) -> Ripples:
        return Ripples(
            self.expansion, self.timers.live, np.array(self.query.times or [0.0]), isinstance(self.query, Total)
        )

    def _rival_tails(self) -> list[str]:
        endless = [
            self.expansion.title(name)
            for name, families in self.expansion.families.items()
            for law in families
            if self.for_ever and law.mean == math.inf and not law.defect
        ]
        if len(endless) < 2 or not isinstance(self.query, Rate | ShortVisits):
            return []
        return [f"{' and '.join(endless[:2])} both have an infinite mean, so the long run depends on their far tails"]

    def offer(self, estimate: Answer, expanded: Expanded, orders: Orders, is_last: bool, tolerance: float) -> None:
        """Take in the limit that the orders so far point to."""
        self._reached = orders
        if self.lost_ties(orders):
            return
        value, error = self._within_range(estimate.value, estimate.error)
        allowed = _allowed(value, tolerance)
        error = error + self._ripples.unseen(orders) * self._scale(np.where(np.isfinite(value), value, 0.0))
        done = error <= allowed
        if self._jumps is not None and (unresolved := self._jumps.unresolved(orders)).any():
            # On a jump itself no order helps, though the bound is the tighter for a fairly high one.
            hopeless = self._jumps.unresolved(dict.fromkeys(orders, MOST_PHASES)) & (
                max(orders.values()) >= _FAIR_ORDER
            )
            # The bound takes several solutions, so it waits until nothing else is lacking.
            is_due = is_last or bool((done | hopeless).all())
            extra = self._jumps.bound(expanded, orders) if is_due else np.where(unresolved, math.inf, 0.0)
            done = (error + extra <= allowed) | (hopeless & is_due & (error <= extra))
            error = error + extra
        value, error = self._within_range(value, error)
        if self.best is not None:
            # Rounding grows with the order, so a point that was good enough may be no longer.
            with np.errstate(invalid="ignore"):
                kept = ~self.lacking(tolerance) & ~done & (np.abs(self.best.value - value) <= self.best.error)
            value, error = np.where(kept, self.best.value, value), np.where(kept, self.best.error, error)
            done |= kept
        self.best, self.settled = estimate._replace(value=value, error=error), bool(done.all())

    def may_get_within(self, tolerance: float, finest: Orders, share: float) -> bool:
        """If the orders, now a share of the finest, go on. No order helps on a jump that the finest still blur."""
        if self.best is None:
            return True
        gain = share**_BEST_CONVERGENCE
        stays = self._jumps.unresolved(finest) if self._jumps is not None else False
        error = np.where(np.isinf(self.best.error), 0.0, self.best.error * np.where(stays, 1.0, gain))
        return bool((error <= _allowed(self.best.value, tolerance)).all())

    def reconsider(self, earlier: Answer | None) -> None:
        """Go back to the outcome of another series of orders, wherever that is tighter and agrees."""
        if earlier is not None and (best := self.best) is not None:
            with np.errstate(invalid="ignore"):
                agrees = np.abs(earlier.value - best.value) <= earlier.error + best.error
            back = agrees & (earlier.error < best.error) & np.isfinite(best.error)
            value, error = np.where(back, earlier.value, best.value), np.where(back, earlier.error, best.error)
            self.best = best._replace(value=value, error=error)

    def _scale(self, value: Floats) -> Floats:
        """What a ripple is relative to: an availability near 1 ripples with its distance from 1."""
        low, high = self._range
        return np.minimum(np.abs(value), np.minimum(value - low, high - value))

    def lacking(self, tolerance: float) -> Bools:
        if self.best is None:
            return np.ones(len(self.query.times or [0]), bool)
        return ~(self.best.error <= _allowed(self.best.value, tolerance))

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """What the least and the greatest reward allow."""
        query = self.query
        if isinstance(query, ShortVisits):
            return np.zeros(1), np.ones(1)
        if not isinstance(query, Rate | Total) or query.reward.counts_firings:
            return np.full(1, -math.inf), np.full(1, math.inf)
        levels = self.skeleton.space.per_time(query.reward)
        low, high = levels.min(), levels.max()
        if isinstance(query, Rate):
            return np.full(1, low), np.full(1, high)
        span = np.array(query.times or [math.inf])
        return span * low if low < 0 else np.zeros(1), span * high if high > 0 else np.zeros(1)

    def _within_range(self, value: Floats, error: Floats) -> tuple[Floats, Floats]:
        low, high = self._range
        value = np.clip(value, low, high)
        with np.errstate(invalid="ignore"):
            return value, np.where(np.isfinite(value), np.minimum(error, np.maximum(value - low, high - value)), error)

    def answer(self) -> Answer:
        """Raises `Declined` if there is none that can be trusted."""
        if self.best is None:
            raise Declined(self.lost_ties(self._reached)[0])
        if np.isinf(self.best.error).any():
            clocks = ", ".join(map(self.expansion.title, list(self.expansion.units)[:6]))
            raise Declined(
                f"the values do not settle as the phases of {clocks} are refined, "
                f"up to {max(self._reached.values())} of them; the answer may be infinite"
            )
        if np.isinf(self.best.value).any() and (doubt := self._races.doubt_about_infinity(self._earns_throughout())):
            raise Declined(doubt)
        return self.best

    def _earns_throughout(self) -> bool:
        query = self.query
        return isinstance(query, Moment) or (
            isinstance(query, Total) and bool((self.skeleton.space.per_time(query.reward) > 0)[~self.stopped].all())
        )
