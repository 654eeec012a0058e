"""No formula is shown until it has given the numerical engine's values."""

from __future__ import annotations

import numpy as np
import sympy

from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.poles import DIGITS
from reliadsl.engines.symbolic.terms import Term, number
from reliadsl.ir.calls import Reward, rate_call, total_call
from reliadsl.ir.expr import FALSE, ZERO, Expr, apply, const
from reliadsl.ir.model import Measure
from reliadsl.measures.solver import Solver
from reliadsl.results.runs import Estimate
from reliadsl.solving.queries import Declined

_MOST_POINTS = 12
_NUDGE = sympy.Rational(1, 10**11)


class Checker:
    def __init__(self, solver: Solver, laws: Laws) -> None:
        self.solver, self.laws, self.terms = solver, laws, laws.terms
        # A law that is given as a function may have kinks, which cost the quadrature digits.
        rough = any(law.distribution.kind in ("hazard", "survival") for law in laws)
        self.tolerance = 1e-4 if rough else 1e-7
        self._estimates: dict[Measure, Estimate] = {}
        self._last = ""

    def number(self, term: Term) -> Term:
        """At the model's parameter values; or just beside them, where two equal rates make it 0/0."""
        values, term = self.terms.values, self.laws.with_integrals(term)
        filled = term.xreplace(values)
        if filled.has(sympy.nan, sympy.zoo):
            filled = term.xreplace({x: value * (1 - k * _NUDGE) for k, (x, value) in enumerate(values.items(), 1)})
        return sympy.N(self.laws.with_values(filled), DIGITS, chop=1e-200)

    def exact(self, term: Term, digits: int = 40) -> Term:
        """At those values, with every irrational number made a close fraction before any sum is formed of it."""

        def rational(node: Term) -> Term:
            if node.is_Rational or node.is_Symbol:
                return node
            if node.free_symbols or node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                return node.func(*map(rational, node.args))
            return sympy.Rational(str(sympy.N(node, digits))) if node.is_real else node

        return rational(self.laws.with_values(self.laws.with_integrals(term).xreplace(self.terms.values)))

    def disagreement(self) -> Declined:
        return Declined(f"the one that was derived fails its check ({self._last}), so it is withheld")

    def value(self, measure: Measure, formula: Term, variable: Term | None) -> None:
        if not self.agrees(measure, formula, variable, None):
            raise self.disagreement()

    def agrees(self, measure: Measure, formula: Term, variable: Term | None, at: Term | None) -> bool:
        estimate, formula = self._estimate(measure), self.laws.with_integrals(formula)
        values, errors = np.atleast_1d(estimate.value), np.atleast_1d(estimate.error)
        for k in np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).astype(int)).tolist():
            point = at if estimate.at is None else number(estimate.at[k])
            found = self.number(formula if variable is None or point is None else formula.xreplace({variable: point}))
            if found is sympy.nan and point == 0:
                continue  # An average at time 0 is a limit.
            # A rounded sum of exponentials cannot give an exact 0.
            scale = abs(values[k]) or float(np.abs(values[np.isfinite(values)]).max(initial=0.0))
            real = float(sympy.re(found))
            if not (real == values[k] or abs(real - values[k]) <= errors[k] + self.tolerance * scale + 1e-50 < np.inf):
                self._last = f"{real:.9g} against {values[k]:.9g}"
                return False
        return True

    def transform(self, measure: Measure, call: Expr, formula: Term) -> None:
        """At one value of s, a transform is a discounted total."""
        space = self.laws.moves.space
        rates_seen = [
            *space.rates.weight.tolist(),
            *(1 / law.distribution.mean for law in self.laws if law.distribution.mean),
        ]
        s = float(f"{0.37 * np.median(rates_seen or [1.0]):.3g}") or 1.0
        discounted = measure._replace(value=_discounted(call, const(s)), axis=None)
        self.value(discounted, self.laws.with_integrals(formula).xreplace({self.terms.s: number(s)}), None)

    def _estimate(self, measure: Measure) -> Estimate:
        if measure not in self._estimates:
            run = self.solver.solve(measures=[measure])
            if run.errors:
                raise ModelError(*run.errors)
            self._estimates[measure] = run.measures[measure.name]
        return self._estimates[measure]


def _discounted(call: Expr, s: Expr) -> Expr:
    reward, stop = Reward.unpacked(call.args[1]), call.args[2]
    if call.op == "total":
        return apply("/", total_call(reward, None, stop, apply("+", s, call.args[3])), s)
    moving = apply("-", total_call(reward, None, stop, s), total_call(reward, ZERO, stop))
    if stop == FALSE:
        return moving
    # An absorbed model's reward is a condition, which goes on earning 1 in the stopped states where it holds.
    earning = apply("and", stop, reward.rate)
    entered = total_call(Reward(crossing=apply("not", earning)), None, stop, s)
    return apply("+", moving, apply("/", apply("+", rate_call(Reward(earning), ZERO), entered), s))
