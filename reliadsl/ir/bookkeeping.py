"""Variables and immediate lines that a rewrite adds to a model. Crews and kernels need nothing else of an engine."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from reliadsl.base.diagnostics import Place
from reliadsl.ir.expr import ONE, SELF, ZERO, Expr, apply, copy, joined, substitute, sum_over, var
from reliadsl.ir.model import CheckedModel, Component, Line, Stage, Turn, Update, Variable, Watch

_BINDER = -2  # The checker's binders are not negative, and `ir.clocks` has -1.

DRAW_ROUNDING = 1e-12
QUEUE_PLACE = ":place"
"""After the name of a crew, it names the variable that holds a job's place in the queue."""
UNEVEN_DRAW = (
    "the probabilities of the `after ... prob` lines that start together add up to {}, not 1,",
    "exactly one of them is drawn, so cover every case, and write a third as 1/3; for a race, leave out `prob`",
)


class Additions:
    def __init__(self, model: CheckedModel) -> None:
        self.model = model
        self._variables: dict[str, list[Variable]] = defaultdict(list)
        self._lines: dict[str, list[Line]] = defaultdict(list)

    def variable(
        self,
        owner: str,
        name: str,
        place: Place,
        high: Expr = ONE,
        *,
        low: Expr = ZERO,
        start: Expr = ZERO,
        shown: Literal["if set", "never"] = "never",
        **fields: Any,
    ) -> Expr:
        """Give `name` a colon, so that no model can have written it."""
        self._variables[owner].append(Variable(name, low, high, start, place, shown=shown, **fields))
        return var(owner, name, None if self.model.components[owner].size is None else copy(owner))

    def line(
        self, owner: str, stage: Stage, guard: Sequence[Expr], values: Mapping[Expr, Expr], place: Place, **fields: Any
    ) -> None:
        """Put the condition that holds most rarely first in `guard`: the others are read only where it does."""
        updates = tuple(Update(target, value, False, place) for target, value in values.items())
        position = len(self.model.components[owner].lines) + len(self._lines[owner])
        line = Line("immediate", joined("and", guard), ONE, updates, place, turn=Turn(stage, position))
        self._lines[owner].append(line._replace(**fields))

    def applied(self, changed: Mapping[str, Component] | None = None) -> CheckedModel:
        """The model with all that was added, and with `changed` in place of some of its components."""
        components = {
            name: old._replace(
                variables=(*old.variables, *self._variables[name]), lines=(*old.lines, *self._lines[name])
            )
            for name, old in {**self.model.components, **(changed or {})}.items()
        }
        return self.model._replace(components=components)


def with_watches(model: CheckedModel, watches: Sequence[Watch]) -> CheckedModel:
    additions = Additions(model)
    for owner, name, condition, before, place in watches:
        armed = additions.variable(owner, name, place)
        is_outside = joined("and", [apply("not", condition), before])
        additions.line(owner, Stage.WATCH, [above(armed), condition], {armed: ZERO}, place, name=name)
        additions.line(owner, Stage.WATCH, [equal(armed, ZERO), is_outside], {armed: ONE}, place)
        additions.line(owner, Stage.WATCH, [above(armed), apply("not", is_outside)], {armed: ZERO}, place)
    return additions.applied()._replace(watches=(*model.watches, *watches)) if watches else model


def over_copies(component: Component, term: Expr) -> Expr:
    """The sum of what a term of the component's body is in each of its copies."""
    if component.size is None:
        return term
    return sum_over(
        component.name, _BINDER, substitute(term, copy(component.name, SELF), copy(component.name, _BINDER))
    )


def plus(number: Expr, step: Expr = ONE) -> Expr:
    return apply("+", number, step)


def minus(number: Expr, step: Expr = ONE) -> Expr:
    return apply("-", number, step)


def equal(left: Expr, right: Expr) -> Expr:
    return apply("==", left, right)


def above(left: Expr, right: Expr = ZERO) -> Expr:
    return apply(">", left, right)
