"""One measure's formula: from the transforms of its calls, through simplification, to the check."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import sympy

from reliadsl.engines.symbolic import poles
from reliadsl.engines.symbolic.elimination import Form
from reliadsl.engines.symbolic.laws import Laws
from reliadsl.engines.symbolic.moves import Earned
from reliadsl.engines.symbolic.nested import Nesting, length
from reliadsl.engines.symbolic.rational import MOST_TERMS, TooLarge, factors
from reliadsl.engines.symbolic.renewal import Average, Renewal
from reliadsl.engines.symbolic.terms import Term
from reliadsl.engines.symbolic.tidying import tidy
from reliadsl.engines.symbolic.visits import SHORT, ShortVisits
from reliadsl.ir.calls import ABSENT, Reward
from reliadsl.ir.expr import ONE, Expr, parameters_in, walk
from reliadsl.ir.model import Measure
from reliadsl.measures.formulas.checking import Checker
from reliadsl.measures.formulas.symbols import without_time_zero
from reliadsl.measures.questions import POINT, inner_calls, outer_calls
from reliadsl.measures.solver import Solver
from reliadsl.results.formulas import Formula
from reliadsl.solving.queries import Declined

_DIGITS = (10, 15, 25, 50)
_MOST_SYMBOLIC_MODES = 4
_LONG = 200
"""A formula of more characters is also derived without multiplying out."""
_NO_FORM = {"quantile": "a quantile is the root of an equation"}
_NO_FORM |= {"total_quantile": _NO_FORM["quantile"], "peak": "a peak lies at the root of an equation"}
_NO_FORM |= {"exceeds": "the distribution of a total has none in general", "window": "`from=` has none; ask for totals"}
_NO_FORM |= {"starting": "`starting` has none; write the start in the model"}


class Deriver:
    def __init__(self, solver: Solver, laws: Laws) -> None:
        self.laws, self.terms, self.space = laws, laws.terms, laws.moves.space
        self.checker = Checker(solver, laws)
        self.outlines: dict[Term, Term] = {}
        """The long formulas, not multiplied out."""
        self._solved: dict[tuple[Reward, Expr, Term, bool, bool], Form] = {}
        self._nesting: Nesting | None = None

    def formula(self, measure: Measure) -> Formula:
        """Raises `Declined` with the reason why there is none."""
        expr = without_time_zero(measure.value)
        calls = [node for node in walk(expr) if node.op in ("rate", "total", "moment", "short_visits", *_NO_FORM)]
        for call in calls:
            if call.op in _NO_FORM or inner_calls(call):
                raise Declined(_NO_FORM.get(call.op, "one call is an argument of another"))
            if any("point" in arg.ops for arg in call.args[1:]):
                raise Declined("the curve's variable is not a time; ask for one of its points with --measure")
        times = {call.args[0] for call in calls} - {ABSENT}
        if not times:
            value = self.tidied(self._combined(expr, {}))
            self.checker.value(measure, value, None if measure.axis is None else self.terms.t)
            self._outline(value, lambda: self._combined(expr, {}))
            return Formula(
                measure.name, measure.text, value=value, variable=None if measure.axis is None else self.terms.t
            )
        if len(times) > 1 or ("point" in (time := times.pop()).ops and time != POINT):
            raise Declined("its calls are not all at the same plain time")
        return self._in_time(measure, expr, time)

    def _outline(self, formula: Term, derive: Callable[[], Term]) -> None:
        if len(str(formula)) <= _LONG:
            return
        self._nesting = Nesting(self.terms.revealed, self.tidied)
        try:
            outline = derive()
        finally:
            self._nesting = None
        ours, checked = self._at_one(outline), self._at_one(formula)
        if (ours - checked).is_finite and abs(ours - checked) <= 1e-9 * abs(checked):
            self.outlines[formula] = outline

    def _combined(self, expr: Expr, timed: dict[Expr, Term]) -> Term:
        leaves = {POINT: self.terms.t}
        for call in outer_calls(expr):
            if call.op == "derivative":
                if timed or (symbol := sympy.Symbol(call.value)).name not in self.terms.symbolic:
                    raise Declined(f"a derivative needs {call.value} as a symbol, and no time")
                inner = self.laws.with_integrals(self._combined(call.args[0], timed))
                for law in (law for law in self.laws if call.value in parameters_in(law.expr)):
                    moments = (m for m, (own, _) in self.laws.moments.items() if own is law)
                    if inner.has(law.transform, law.survival, law.density, *moments):
                        raise Declined(f"{call.value} lies within the general distribution of {law.clock}")
                leaves[call] = sympy.diff(inner, symbol)
            else:
                leaves[call] = timed[call] if call in timed else self._timeless(call)
        return self.terms.of(expr, leaves)

    def _solution(self, reward: Reward, stop: Expr, s: Term, absorbing: bool) -> Form:
        if (key := (reward, stop, s, absorbing, self._nesting is None)) not in self._solved:
            renewal = Renewal(self.laws, [reward], self.space.holds(stop), s, absorbing)
            try:
                self._solved[key] = renewal.solve(self._nesting)
            except TooLarge:
                found = renewal.solve(Nesting(self.terms.revealed, self.tidied))
                if length(sympy.Tuple(*found.values()), {}) > MOST_TERMS:
                    raise
                self._solved[key] = found
        return self._solved[key]

    def _part(self, label: Earned | Average, stop: Expr, s: Term, absorbing: bool = False) -> Term:
        return self.terms.revealed(self._solution(label.reward, stop, s, absorbing).get(label, sympy.S.Zero))

    def _timeless(self, call: Expr) -> Term:
        zero, s = sympy.S.Zero, self.terms.s
        if call.op == "short_visits":
            return self._short_visits(call, Average(SHORT), zero)
        if call.op == "moment":
            if self._part(Average(Reward(ONE)), call.args[1], zero) != 0:
                return sympy.oo
            if self.space.clocks:
                raise Declined("a higher moment has none beside general clocks")
            order = round(self.terms.instance.value(call.args[2]))
            survival = self._part(Earned(Reward(ONE)), call.args[1], s)
            return order * (-1) ** (order - 1) * sympy.diff(survival, s, order - 1).subs(s, 0)
        reward, stop = Reward.unpacked(call.args[1]), call.args[2]
        if call.op == "rate":
            return self._part(Average(reward), stop, zero, absorbing=True)
        discount = self.terms.hidden(self.terms.of(call.args[3]))
        if (endless := self._part(Average(reward), stop, discount)) != 0:
            return sympy.sign(self.checker.number(endless)) * sympy.oo
        return self._part(Earned(reward), stop, discount)

    def _short_visits(self, call: Expr, label: Earned | Average, s: Term) -> Term:
        found = ShortVisits(self.laws, call.args[1], call.args[2], s).solve(self._nesting)
        return self.terms.revealed(found.get(label, sympy.S.Zero))

    def _transform(self, call: Expr) -> Term:
        if call.op == "short_visits":
            return self._short_visits(call, Earned(SHORT), self.terms.s)
        reward, stop, s = Reward.unpacked(call.args[1]), call.args[2], self.terms.s
        if call.op == "rate":
            at_once = self.terms.revealed(sympy.S(self.laws.moves.at_start(reward)))
            return self._part(Earned(reward), stop, s, absorbing=True) - at_once
        return self._part(Earned(reward), stop, s + self.terms.hidden(self.terms.of(call.args[3]))) / s

    def _in_time(self, measure: Measure, expr: Expr, time: Expr) -> Formula:
        s, t = self.terms.s, self.terms.t
        calls = [call for call in outer_calls(expr) if call.args[0] == time]
        unknowns = {call: sympy.Dummy() for call in calls}
        combined = self._combined(expr, unknowns)
        transforms = {unknowns[call]: self._transform(call) for call in calls}
        # That of short visits is rational, and is checked by its curve.
        for call in (call for call in calls if call.op != "short_visits"):
            self.checker.transform(measure, call, transforms[unknowns[call]])
        transform = _linear_transform(combined, transforms, s, t)
        at = None if time == POINT else self.terms.of(time)
        symbolic = curve = None
        if all(form.is_rational_function(s) for form in transforms.values()):
            curve = self._numeric_curve(measure, combined, transforms, at)
            with suppress(TooLarge):
                symbolic = self._symbolic_curve(measure, combined, transforms, at)
        elif transform is None:
            raise Declined("it is not linear in its calls, so it has no transform")
        shown = None if transform is None else self.tidied(transform)

        def again() -> Term:
            return _linear_transform(combined, {unknowns[call]: self._transform(call) for call in calls}, s, t)

        self._outline(shown, again)
        return Formula(measure.name, measure.text, symbolic, shown, curve, t, s, at)

    def _numeric_curve(self, measure: Measure, combined: Term, transforms: dict[Term, Term], at: Term | None) -> Term:
        """With the fewest digits that give the right values, since the terms of a stiff model cancel."""
        s, t, exact = self.terms.s, self.terms.t, self.checker.exact
        whole = _linear_transform(combined, transforms, s, t)
        outer, parts = (combined, transforms) if whole is None else (s, {s: whole})
        rounded = any(not _is_exact(form.xreplace(self.terms.values)) for form in parts.values())
        found = {key: poles.modes(exact(form), s, highest_exact=1 if rounded else 2) for key, form in parts.items()}
        if rounded:
            rougher = {key: poles.modes(exact(form, 30), s, highest_exact=1) for key, form in parts.items()}
            found = {key: poles.in_both(found[key], rougher[key]) for key in parts}
        for digits in _DIGITS:
            curve = exact(outer).xreplace({key: poles.in_time(m, t, digits) for key, m in found.items()})
            if self.checker.agrees(measure, curve, t, at):
                return curve
        raise self.checker.disagreement()

    def _symbolic_curve(
        self, measure: Measure, combined: Term, transforms: dict[Term, Term], at: Term | None
    ) -> Term | None:
        """Only where the exponents are plain sums of parameters, and few."""
        s, t = self.terms.s, self.terms.t
        if combined.free_symbols.union(*(form.free_symbols for form in transforms.values())).isdisjoint(
            self.terms.values
        ):
            return None
        for form in transforms.values():
            below = [factor for factor, power in factors(form)[1] if power < 0 and factor.has(s)]
            if len(below) > _MOST_SYMBOLIC_MODES or any(p.base == s for f in below for p in f.atoms(sympy.Pow)):
                return None
        curve = combined.xreplace({key: poles.in_time(poles.modes(form, s), t) for key, form in transforms.items()})
        return curve if self.checker.agrees(measure, curve, t, at) else None

    def _at_one(self, term: Term) -> Term:
        at_one = dict.fromkeys((self.terms.s, self.terms.t), sympy.S.One)
        return self.checker.number(self.laws.with_integrals(term).xreplace(at_one))

    def tidied(self, term: Term) -> Term:
        """Or as it is, if it is too large to multiply out."""
        try:
            return tidy(term, [self.terms.s, *self.laws.moments], lambda factor: bool(self._at_one(factor).is_negative))
        except TooLarge:
            return term


def _is_exact(form: Term) -> bool:
    """Whether it is a rational function with rational coefficients."""
    return not form.atoms(sympy.Function, sympy.NumberSymbol) and all(p.exp.is_Integer for p in form.atoms(sympy.Pow))


def _linear_transform(combined: Term, transforms: dict[Term, Term], s: Term, t: Term) -> Term | None:
    """Of a sum of calls with constant factors and of powers of the time. Anything else has none."""
    slopes = {unknown: sympy.diff(combined, unknown) for unknown in transforms}
    rest = combined.xreplace(dict.fromkeys(transforms, sympy.S.Zero))
    if any(slope.has(t, *transforms) for slope in slopes.values()) or not rest.is_polynomial(t):
        return None
    powers = (c * sympy.factorial(k) / s ** (k + 1) for (k,), c in sympy.Poly(rest, t).terms())
    return sympy.Add(*powers, *(slopes[unknown] * form for unknown, form in transforms.items()))
