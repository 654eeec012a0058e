"""General clocks that start together, as the integrals p_ij and mu_i of the regenerative point technique.

All of them have the same age x. The chance of being in a state at x is the product of the survival functions of the
clocks that run there, and of a weight w(x) for the way there. A move on which some keep their age leads on to another
such state, and puts one more integral into w. Any other move is a regeneration.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy

from reliadsl.base.arrays import Bools
from reliadsl.engines.symbolic.elimination import Form, add
from reliadsl.engines.symbolic.laws import Law, Laws
from reliadsl.engines.symbolic.moves import Arrival
from reliadsl.engines.symbolic.terms import Term
from reliadsl.ir.calls import Reward
from reliadsl.solving.queries import Declined

_MOST_STAYS = 40


class _Stay(NamedTuple):
    path: tuple[int, ...]
    entering: Term
    """The transform of the chance of getting there."""
    weight: Callable[[Term], Term]
    since: Term
    """The weight is 0 at lower ages."""


class Race:
    """`flows` gives a state's exponential moves with its earnings, and their total rate."""

    def __init__(
        self, laws: Laws, rewards: Sequence[Reward], stop: Bools, s: Term, flows: Callable[[int], tuple[Form, Term]]
    ) -> None:
        self.laws, self.moves, self.terms, self.space = laws, laws.moves, laws.terms, laws.moves.space
        self.rewards, self.stop, self.s, self.all_flows = rewards, stop, s, flows
        self.stays = 0

    def until_renewal(self, state: int) -> Form:
        decay = self.terms.revealed(self._flows(state)[1])
        return self._from(_Stay((state,), sympy.S.One, lambda x: sympy.exp(-decay * x), sympy.S.Zero))

    def _running(self, state: int) -> dict[int, Law]:
        clocks = self.space.clocks
        running = {k: self.laws.at(k, state) for k, clock in enumerate(clocks) if clock.running[state]}
        if any(clock.paused[state] or clock.running[state] > 1 for clock in clocks):
            raise self._refusal(state, "one is paused, or they are copies of one clock")
        for law in running.values():
            if law.delay is None and (len(law.distribution.atoms) or law.distribution.defect):
                raise self._refusal(state, f"{law.clock} has neither a density nor a fixed length")
        return running

    def _refusal(self, state: int, why: str) -> Declined:
        return Declined(f"more than one general clock has an age in the state {self.space.describe(state)}, and {why}")

    def _kept(self, state: int, to: Arrival) -> set[int]:
        clocks = self.space.clocks
        held = {k for k in self._running(state) if clocks[k].running[to.state] or clocks[k].paused[to.state]}
        return set() if self.stop[to.state] else {k for k in held if not to.lost >> k & 1}

    def _flows(self, state: int) -> tuple[Form, Term]:
        """Without the moves that change neither the state nor an age."""
        form, outflow = self.all_flows(state)
        for to in [key for key in form if isinstance(key, Arrival) and key.state == state]:
            if self._kept(state, to) == self._running(state).keys():
                outflow -= form.pop(to)
        return form, sympy.S(outflow)

    def _from(self, stay: _Stay) -> Form:
        state, x = stay.path[-1], self.laws.age(0)
        self.stays += 1
        if state in stay.path[:-1] or self.stays > _MOST_STAYS:
            raise self._refusal(stay.path[0], "the model can go round and round while they keep it")
        running, (flows, outflow) = self._running(state), self._flows(state)
        smooth = [k for k, law in running.items() if law.delay is None]
        fixed = sorted(running.keys() - smooth, key=lambda k: (running[k].distribution.mean, k))
        end = running[fixed[0]].delay if fixed else sympy.oo
        for later in (running[k].delay for k in fixed[1:]):
            self.laws.assume_order(end, later)

        def integral(winner: int | None) -> Term:
            alive = (running[k].density(x) if k == winner else running[k].survival(x) for k in smooth)
            body = sympy.powsimp(sympy.exp(-self.terms.revealed(self.s) * x) * stay.weight(x)) * sympy.Mul(*alive)
            return sympy.Integral(body, (x, stay.since, end)) if body.has(x) else body * (end - stay.since)

        expiries = {k: self.moves.leaving(state, k, self.rewards) for k in [*smooth, *fixed[:1]]}
        time = self._named(stay, integral(None), None, [])
        *others, last = expiries
        wins = {}
        for k in others:
            rivals = [form for other, form in expiries.items() if other != k]
            wins[k] = self._named(stay, integral(k), running[k], [expiries[k], flows, *rivals])
        # What enters must leave. Written so, the algebra sees that the chances add up to 1.
        wins[last] = stay.entering - sum(wins.values()) - (outflow + self.s) * time
        result: Form = {}
        for trigger, form, share in [(None, flows, time), *((k, expiries[k], wins[k]) for k in expiries)]:
            for key, weight in form.items():
                goes_on = isinstance(key, Arrival) and self._kept(state, key)
                add(result, self._from(self._next(stay, trigger, key, share, end)) if goes_on else {key: share}, weight)
        return result

    def _next(self, stay: _Stay, trigger: int | None, to: Arrival, entering: Term, end: Term) -> _Stay:
        running, kept = self._running(stay.path[-1]), self._kept(stay.path[-1], to)
        if kept != self._running(to.state).keys():
            raise self._refusal(to.state, "they do not start together")
        decay, u = self.terms.revealed(self._flows(to.state)[1]), self.laws.age(len(stay.path))
        gone = {k: law for k, law in running.items() if k not in kept}
        alive = (law.density(u) if k == trigger else law.survival(u) for k, law in gone.items() if law.delay is None)
        flow, path = stay.weight(u) * sympy.Mul(*alive), (*stay.path, to.state)
        if trigger is not None and running[trigger].delay is not None:
            return _Stay(path, entering, lambda x: flow.xreplace({u: end}) * sympy.exp(-decay * (x - end)), end)
        limit = end if any(law.delay == end for law in gone.values()) else sympy.oo

        def weight(x: Term) -> Term:
            high = x if limit is sympy.oo else sympy.Min(x, limit)
            if trigger is not None and decay == 0 and flow == running[trigger].density(u):
                return (running[trigger].survival(stay.since) if stay.since else 1) - running[trigger].survival(high)
            return sympy.Integral(flow * sympy.exp(-decay * (x - u)), (u, stay.since, high))

        return _Stay(path, entering, weight, stay.since)

    def _named(self, stay: _Stay, integral: Term, winner: Law | None, exits: list[Form]) -> Term:
        """`exits` are the winner's moves and then all others. If it alone leads from i to j, its chance is p_ij."""
        if not integral.has(sympy.Integral):
            return self.terms.hidden(integral)
        start, *via = stay.path
        where = " by way of ".join(map(self.space.describe, reversed(stay.path)))
        if winner is None:
            stem = "M" if self.s else self.moves.time_stem
            index, meaning = self.moves.subscript(start), f"the mean time spent in {where}"
        else:
            own, *rivals = ({key.state for key in form if isinstance(key, Arrival)} for form in exits)
            alone = len(own) == 1 and own.isdisjoint(set().union(*rivals))
            stem, meaning = "q" if self.s else "p", f"the chance that {winner.clock} ends a stay in {where}"
            index = self.moves.subscript(start, *own) if alone else self.moves.subscript(start) + winner.suffix
        name = f"{stem}_{index}" + "".join(f"_{self.moves.subscript(state)}" for state in via)
        meaning += ", discounted" * bool(self.s)
        return self.terms.hidden(self.laws.named(integral, name, meaning))
