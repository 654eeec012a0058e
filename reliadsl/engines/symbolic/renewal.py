"""The transform of a reward, E[integral of exp(-s t) dR(t)], as a Markov renewal equation.

While a clock runs, the rest of the model is a Markov chain whose state probabilities are sums of c t^k exp(-a t).
Integrating those against the clock's law gives values of its transform g, and so the kernel between the moments at
which nothing has an age. An excursion in which the clock is paused takes none of its time. It is solved first, by the
same method, and acts as one move of the chain under the clock. Clocks that start together are a `Race`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from reliadsl.base.arrays import Bools
from reliadsl.compiler.flat import RATE, START
from reliadsl.engines.symbolic import poles
from reliadsl.engines.symbolic.elimination import Form, Unknown, add, solve
from reliadsl.engines.symbolic.laws import Law, Laws
from reliadsl.engines.symbolic.moves import Arrival, Earned
from reliadsl.engines.symbolic.nested import Nesting
from reliadsl.engines.symbolic.races import Race
from reliadsl.engines.symbolic.terms import Term
from reliadsl.ir.calls import Reward
from reliadsl.solving.queries import Declined

Held = frozenset[int]
"""The clocks that are paused with an age."""

TIME = "time"
_Z = sympy.Dummy("z")


@dataclass(frozen=True)
class Average:
    """The long-run average of a reward."""

    reward: Reward


class Endless(Declined):
    """The answer is a sum over all the levels of a counter."""


class _Out(NamedTuple):
    """The end of an excursion: the state that is entered, and the held clocks that still have their age."""

    state: int
    kept: Held


class Renewal:
    """The model stays for good where `stop` holds. If `absorbing`, it goes on earning there; `s` may be 0."""

    def __init__(self, laws: Laws, rewards: Sequence[Reward], stop: Bools, s: Term, absorbing: bool) -> None:
        self.laws, self.moves, self.space = laws, laws.moves, laws.moves.space
        self.rewards, self.stop, self.s, self.absorbing = rewards, stop, s, absorbing
        self._under: dict[tuple[int, int, Held], tuple[Form, Form]] = {}

    def solve(self, nesting: Nesting | None = None) -> Form:
        """For each reward what is `Earned`; and with s = 0 its `Average`, beside which a total has no end."""
        return solve(self.start(), self.row, self.recurrent, nesting)

    def start(self) -> Form:
        return self._routed(self.moves.leaving(0, START, self.rewards), Held())

    def row(self, state: int) -> Form:
        """From a moment at which nothing has an age, to the next. With s = 0 it has the mean `TIME` between them."""
        return self._step(state, Held())

    def recurrent(self, cycle: Form) -> Form:
        if TIME not in cycle:
            raise Declined("no time passes in a cycle of the model")
        return {
            Average(key.reward): earned * cycle[TIME].inverse()
            for key, earned in cycle.items()
            if isinstance(key, Earned)
        }

    def _routed(self, form: Form, held: Held) -> Form:
        """Arrivals as fresh starts under the held clocks, or as ways out from under them."""
        routed: Form = {}
        for key, weight in form.items():
            if isinstance(key, Arrival | _Out):
                kept = self._kept(key, held)
                stays = kept == held and all(self.space.clocks[k].paused[key.state] for k in held)
                key = Unknown(key.state) if stays and not (held and self.stop[key.state]) else _Out(key.state, kept)
            add(routed, {key: weight})
        return routed

    def _kept(self, arrival: Arrival | _Out, held: Held) -> Held:
        if self.stop[arrival.state]:
            return Held()
        return held & arrival.kept if isinstance(arrival, _Out) else Held(k for k in held if not arrival.lost >> k & 1)

    def _per_time(self, state: int) -> Form:
        earned: Form = {Earned(reward): self.moves.term(reward.rate, state) for reward in self.rewards}
        counter = self.moves.counter
        if counter and self.moves.level_of(state) == counter.slot.high:
            matters = counter.falls or any(earned.values()) or any(reward.counts_firings for reward in self.rewards)
            if matters or not self.rewards:
                raise Endless(f"it depends on every level of {counter.slot.name}, which has no bound")
        return earned if self.s else earned | {TIME: 1}

    def _flows(self, state: int) -> tuple[Form, Term]:
        """What happens per unit time, and the total rate."""
        form = self.moves.leaving(state, RATE, self.rewards)
        outflow = sum(weight for key, weight in form.items() if isinstance(key, Arrival))
        add(form, self._per_time(state))
        return form, outflow

    def _step(self, state: int, held: Held) -> Form:
        """From a moment at which only the held clocks have an age, to the next."""
        if self.stop[state] and not self.absorbing:
            return {}
        running = [] if self.stop[state] else self._running(state)
        if len(running) > 1:
            race = Race(self.laws, self.rewards, self.stop, self.s, self._flows)
            return self._routed(race.until_renewal(state), held)
        if running:
            return self._routed(self._until_lost(running[0], state, held), held)
        form, outflow = (self._per_time(state), 0) if self.stop[state] else self._flows(state)
        if outflow + self.s == 0:
            return {**form, Unknown(state): 1}
        return self._routed({key: weight / (outflow + self.s) for key, weight in form.items()}, held)

    def _running(self, state: int) -> list[int]:
        clocks = self.space.clocks
        running = [k for k, clock in enumerate(clocks) for _ in range(clock.running[state])]
        for clock in (clock for clock in clocks if clock.running[state] + clock.paused[state] > 1):
            where = self.space.describe(state)
            raise Declined(f"more than one general clock has an age in the state {where}: the copies of {clock.name}")
        return running

    def _beneath(self, clock: int, state: int, held: Held) -> tuple[Form, Form]:
        """Per unit of the clock's time: the row of the chain under it, and what else happens."""
        if (clock, state, held) not in self._under:
            if len(self._running(state)) > 1:
                where = self.space.describe(state)
                raise Declined(f"more than one general clock runs in the state {where}, and they do not start together")
            flows, outflow = self._flows(state)
            inner = held | {clock}
            row: Form = {state: -outflow - self.s}
            rest: Form = {}
            routed = self._routed(flows, inner)
            if any(isinstance(key, Unknown) for key in routed):
                routed = solve(routed, lambda paused: self._step(paused, inner))
            for key, weight in routed.items():
                if isinstance(key, _Out) and clock in key.kept:
                    if key.kept != inner or not all(self.space.clocks[k].paused[key.state] for k in held):
                        raise Declined("clocks are paused and resumed out of turn")
                    add(row, {key.state: weight})
                else:
                    add(rest, {key: weight})
            self._under[clock, state, held] = row, rest
        return self._under[clock, state, held]

    def _until_lost(self, clock: int, start: int, held: Held) -> Form:
        """From the start of a clock until it expires or loses its age."""

        def resolvent(state: int) -> Form:
            row = self._beneath(clock, state, held)[0]
            onward: Form = {Unknown(to): weight for to, weight in row.items() if to != state}
            return {key: weight / (_Z - row[state]) for key, weight in {state: 1, **onward}.items()}

        law, result = self.laws.at(clock, start), dict[object, Term]()
        for state, transform in solve({Unknown(start): 1}, resolvent).items():
            modes = poles.modes(transform, _Z)
            hide = self.moves.terms.hidden
            at_expiry = sum(hide(c) * self.laws.expected(law, k, -pole) for c, k, pole in modes)
            before = sum(hide(c) * self._survived(law, k, -pole) for c, k, pole in modes)
            add(result, self.moves.leaving(state, clock, self.rewards), at_expiry)
            add(result, self._beneath(clock, state, held)[1], before)
        return result

    def _survived(self, law: Law, power: int, decay: Term) -> Term:
        """The integral of t^power exp(-decay t) over the time that the clock lasts."""
        if decay == 0:
            return self.laws.expected(law, power + 1, decay) / (power + 1)
        rate = self.moves.terms.hidden(decay)
        partial = sum(rate**k * self.laws.expected(law, k, decay) / sympy.factorial(k) for k in range(power + 1))
        return sympy.factorial(power) * (1 - partial) / rate ** (power + 1)
