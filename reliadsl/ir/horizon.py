"""No clock of speed 1 is older than the time, so its law beyond the last time that is asked about cannot matter.

A hazard or survival function that repeats has pieces without end. Cut off, it has only those that the horizon covers.
"""

from __future__ import annotations

from collections.abc import Iterable

from reliadsl.ir.expr import ONE, ZERO, Expr, apply, const
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import CheckedModel, Clock, Component

_STEPS = frozenset({"%", "floor", "ceil"})
_MARGIN = 1.25
_EXPIRED = {"hazard": const(float("inf")), "survival": ZERO}
_NO_SHORTER = frozenset({"+", "min", "max", "mixture"})
"""Of these a part's age is never above the whole's."""


def within_horizon(instance: Instance, times: Iterable[tuple[float, ...] | None]) -> CheckedModel:
    """The model for queries at these times. It is the instance's own if no law is cut off."""
    model = instance.model
    horizon = max((max(own) if own else float("inf") for own in times), default=0.0)
    if not 0 < horizon < 1e300:
        return model

    def cut(law: Expr) -> Expr:
        if law.op == "param" and law.value not in instance.numbers:
            definition = model.parameters[law.value].value
            return law if (shorter := cut(definition)) is definition else shorter
        if law.op in ("if", "index", "list") or (law.op == "law" and law.value[0] in _NO_SHORTER):
            return law.with_args(map(cut, law.args))
        if law.op == "law" and law.value[0] in _EXPIRED and not _STEPS.isdisjoint(law.ops):
            is_early = apply("<", Expr("age"), const(_MARGIN * horizon))
            return law.with_args([apply("if", is_early, law.args[0], _EXPIRED[law.value[0]])])
        return law

    def cut_clock(clock: Clock) -> Clock:
        return (
            clock
            if clock.law is None or clock.speed != ONE or (law := cut(clock.law)) is clock.law
            else clock._replace(law=law)
        )

    changed: dict[str, Component] = {}
    for name, owner in model.components.items():
        clocks = tuple(map(cut_clock, owner.clocks))
        if any(new is not old for new, old in zip(clocks, owner.clocks, strict=True)):
            changed[name] = owner._replace(clocks=clocks)
    return model._replace(components={**model.components, **changed}) if changed else model
