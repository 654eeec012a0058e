"""The probability of being in a visit that is shorter than a threshold T, in a Markov model.

With g_v the density of the length of a visit entered at v, and K_v(s) the integral of exp(-s x) P(T > x) g_v(x), each
entry at v earns (K_v(0) - K_v(s)) / s. For an exponential T, K_v is the transform of g_v, shifted by T's rate.
"""

from __future__ import annotations

import numpy as np
import sympy

from reliadsl.compiler.flat import RATE, START
from reliadsl.engines.symbolic import families, poles
from reliadsl.engines.symbolic.elimination import Form, Unknown, add, solve
from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.moves import Arrival, Earned
from reliadsl.engines.symbolic.rational import factored
from reliadsl.engines.symbolic.renewal import Renewal
from reliadsl.engines.symbolic.terms import Term
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import Expr
from reliadsl.solving.queries import Declined

SHORT = Reward()
"""The reward under which the answer is filed."""
_Z = sympy.Dummy("z")


class ShortVisits(Renewal):
    def __init__(self, laws: Laws, condition: Expr, threshold: Expr, s: Term) -> None:
        super().__init__(laws, [], np.zeros(laws.moves.space.size, bool), s, True)
        if self.space.clocks:
            raise Declined("`shorter_than` has none beside general clocks")
        terms, self.inside = laws.terms, self.space.holds(condition)
        law = terms.chosen(threshold)
        self.delay = families.fixed_delay(terms, law)
        self.mean: Term = families.mean(terms, law)
        if self.delay is not None and s:
            raise Declined("`shorter_than` has one at a time only if its threshold is exponential")
        if self.delay is None:
            transform = families.transform(terms, law)
            if transform is None or factored(transform - 1 / (1 + self.mean * families.X)) != 0:
                raise Declined("`shorter_than` has one only if its threshold is fixed or exponential")

    def start(self) -> Form:
        form = super().start()
        return form | {Earned(SHORT): self._entries(self.moves.leaving(0, START))}

    def _flows(self, state: int) -> tuple[Form, Term]:
        form, outflow = super()._flows(state)
        return form if self.inside[state] else form | {Earned(SHORT): self._entries(form)}, outflow

    def _entries(self, form: Form) -> Term:
        entering = ((to.state, w) for to, w in form.items() if isinstance(to, Arrival) and self.inside[to.state])
        return sum(weight * self._worth(state) for state, weight in entering)

    def _onward(self, state: int) -> Form:
        moves = self.moves.leaving(state, RATE)
        form: Form = {}
        for to, rate in moves.items():
            add(form, {Unknown(to.state) if self.inside[to.state] else "out": rate / (_Z + sum(moves.values()))})
        return form

    def _worth(self, state: int) -> Term:
        terms = self.laws.terms
        length = solve({Unknown(state): 1}, self._onward).get("out", sympy.S.Zero)
        if self.delay is None:
            rate = terms.hidden(1 / self.mean)
            if self.s:
                return (length.xreplace({_Z: rate}) - length.xreplace({_Z: rate + self.s})) / self.s
            return -length.diff(_Z).xreplace({_Z: rate})
        worth = sympy.S.Zero
        for c, power, pole in poles.modes(length, _Z):
            partial = sum((-pole * self.delay) ** k / sympy.factorial(k) for k in range(power + 2))
            worth += (
                c * sympy.factorial(power + 1) * (1 - partial * sympy.exp(pole * self.delay)) / (-pole) ** (power + 2)
            )
        return terms.hidden(worth)
