"""Symmetry reduction for arrays that the checker wrote out: which of their copies may change places.

Two copies are twins if swapping their names leaves the model and each measure as they were, but for the order of terms
and of lines. The compiler then keeps twins sorted, which gives the states that counting them would.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from reliadsl.base.diagnostics import Place
from reliadsl.compiler.queues import may_tie
from reliadsl.ir.calls import CALL_OPS, Event
from reliadsl.ir.clocks import is_general
from reliadsl.ir.expr import Expr, walk
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import Clock, ClockName, Component, LineText, Need

Block = tuple[str, ...]
"""The components of one copy."""

_MOST_COMPONENTS = 200  # Each trial reads the whole model.
_IN_ANY_ORDER = frozenset({"+", "*", "and", "or", "min", "max", "==", "!="})


def twins(instance: Instance, observed: Sequence[Expr]) -> list[list[Block]]:
    """The groups of twins, inner arrays first."""
    model, components = instance.model, instance.model.components
    # A model with no measures reports the probabilities of its states, which name each copy.
    is_asked = model.measures or (observed and not (model.up or model.requirements or model.optimisation))
    arrays: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for component in components.values() if is_asked and len(components) <= _MOST_COMPONENTS else ():
        for array, number in component.copy_of:
            arrays[array][number].append(component.name)
    # Each call is solved alone, so it is not enough that a product of several is symmetric.
    calls = (node for node in walk(*observed) if node.op in CALL_OPS) if arrays else ()
    forms = _Forms(components, (*observed, *calls))
    groups: list[list[Block]] = []
    for array in sorted(arrays, key=len, reverse=True):
        classes: list[list[Block]] = []
        # Jobs that arise together queue by index.
        ties = any(may_tie(components[name], instance) for block in arrays[array].values() for name in block)
        for block in map(tuple, () if ties else arrays[array].values()):
            if all(_can_move(components[name], instance) for name in block):
                if alike := next((one for one in classes if forms.allow_swap(one[0], block)), None):
                    alike.append(block)
                else:
                    classes.append([block])
        groups += [one for one in classes if len(one) > 1]
    return groups


def tells_apart(expr: Expr, groups: Sequence[Sequence[Block]]) -> bool:
    forms = _Forms({}, [expr])
    return not all(forms.allow_swap(group[0], other) for group in groups for other in group[1:])


def _can_move(component: Component, instance: Instance) -> bool:
    """An age and a calendar's turn stay with their copy."""
    return not any(clock.law is None or is_general(clock, instance) for clock in component.clocks)


class _Forms:
    """Numbers for the parts of a model, equal where the parts are, after a renaming of components."""

    def __init__(self, components: Mapping[str, Component], observed: Sequence[Expr]) -> None:
        self.components, self.observed = components, tuple(observed)
        self._numbers: dict[Hashable, int] = {}
        self._renaming: dict[str, str] = {}
        self._done: dict[int, int] = {}
        self._unchanged: dict[str, Hashable] = {}

    def allow_swap(self, one: Block, other: Block) -> bool:
        if len(one) != len(other):
            return False
        if not self._unchanged:
            self._unchanged = {name: self._component(name) for name in self.components} | {"?": self._of(self.observed)}
        self._renaming, self._done = dict(zip(one + other, other + one, strict=True)), {}
        names = [name for name in dict.fromkeys((*one, *self.components)) if name in self.components]
        same = all(self._component(name) == self._unchanged[self._renamed(name)] for name in names)
        return same and self._of(self.observed) == self._unchanged["?"]

    def _renamed(self, name: str) -> str:
        return self._renaming.get(name, name)

    def _component(self, name: str) -> Hashable:
        c = self.components[name]
        return self._of((c.size, c.variables, c.starts, c.clocks)), *sorted(map(self._of, c.lines))

    def _of(self, part: object) -> int:
        if isinstance(part, Expr):
            if id(part) not in self._done:
                self._done[id(part)] = self._number(self._expression(part))
            return self._done[id(part)]
        if isinstance(part, Place | LineText | Need):
            return -1
        if isinstance(part, ClockName | Event):
            return self._number((self._renamed(part.component), *part[1:]))
        if isinstance(part, Clock) and part.law is not None:
            part = part._replace(order=0, text="")
        return self._number(("parts", *map(self._of, part)) if isinstance(part, tuple) else ("value", part))

    def _expression(self, node: Expr) -> Hashable:
        args = list(map(self._of, node.args))
        if node.op in ("var", "copy", "sum"):
            return node.op, self._renamed(node.value[0]), node.value[1], *args
        if node.op == "reward":
            return node.op, *args[:2], *sorted(zip(map(self._of, node.value), args[2:], strict=True))
        return (
            node.op,
            None if node.op == "index" else node.value,
            *(sorted(args) if node.op in _IN_ANY_ORDER else args),
        )

    def _number(self, form: Hashable) -> int:
        return self._numbers.setdefault(form, len(self._numbers))
