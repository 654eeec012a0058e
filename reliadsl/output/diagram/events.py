"""The words for a condition: which item it speaks of, and what the model calls it."""

from __future__ import annotations

from functools import cache

from reliadsl.base.diagnostics import Place
from reliadsl.ir.expr import TOP, Expr, apply, const, copy, param, rewrite, walk
from reliadsl.ir.folding import is_true, simplified
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Component
from reliadsl.ir.operators import Op
from reliadsl.ir.printing import to_text, written_call
from reliadsl.output.diagram.gates import Gate, Words, index_of, negated
from reliadsl.output.diagram.wording import listed, own, shown_name

_Item = tuple[str, Expr | None]
"""A component, and the number of its copy."""

_SEVERAL: _Item = ("*", None)
_MOST_TERMS, _FEW = 60, 4
_OPPOSITES: dict[Op, Op] = {"<": ">=", ">=": "<", ">": "<=", "<=": ">", "==": "!=", "!=": "=="}


class Events:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.components = instance, instance.model.components
        self.item = cache(self._item)
        self._made: dict[Words, Gate] = {}
        bearers: dict[str, list[Place]] = {}
        for component in self.components.values():
            bearers.setdefault(component.description, []).append(component.place)
        # A template's description would only fill every box with the same words.
        self._telling = {text for text, places in bearers.items() if len(set(places)) == 1 and len(places) <= _FEW}
        self.names: dict[Expr, Words] = {}
        for formula in reversed(instance.model.formulas):
            name = shown_name(formula.name)
            self.names[formula.value] = Words(name, name, f"not {name}", formula.description)
        for component in self.components.values():
            if component.down is not None:
                self.names[component.down] = self._failure(shown_name(component.name), component)
                if component.down.op == "not":
                    self.names[component.down.args[0]] = self.names[component.down].negated()

    def _item(self, node: Expr) -> _Item | None:
        """The one whose state it mentions."""
        if node.op == "var":
            number = node.args[0] if node.args else None
            return _SEVERAL if number and "var" in number.ops else (node.value[0], number)
        found = {_SEVERAL} if node.op == "sum" else {self.item(arg) for arg in node.args if "var" in arg.ops}
        return _SEVERAL if len(found) > 1 else next(iter(found), None)

    def of_one_item(self, node: Expr) -> Gate | None:
        """The basic event, or its negation, if it is an item's failure or a set of its named states."""
        item = self.item(node)
        if item is None or item == _SEVERAL:
            return None
        component, name = self.components[item[0]], self._name(item)
        local = rewrite(node, lambda n: n.with_args([copy(component.name)]) if n.op == "var" and n.args else None)
        down, states = component.down, self._states(local, component)
        if down is None and len(component.states) == 2 and component.name != TOP:
            down = apply("==", own(component, component.variables[0]), const(1))
        if down is not None:
            failure, failed = self._event(self._failure(name, component), lean=1), self._states(down, component)
            if local == down or (states and states == failed):
                return failure
            if apply("not", local) == down or (states and failed and states == [not one for one in failed]):
                return negated(failure)
        if states is None or len(set(states)) == 1:
            return None
        title, opposite = (self._in_states(name, component, states, wanted) for wanted in (True, False))
        if known := self.names.get(local):
            title = name + known.title.removeprefix(shown_name(component.name))
            opposite = f"not {title}"
        return self._event(Words(name or title, title, opposite, self._description(component)))

    def as_it_stands(self, node: Expr) -> Gate:
        """A condition that is not taken apart."""
        opposite = Expr(_OPPOSITES[node.op], node.args) if node.op in _OPPOSITES else apply("not", node)
        known, text = self.names.get(node), self._text(node)
        words = Words(text, text, self._text(opposite)) if known is None else known._replace(description=text)
        if self.item(node) != _SEVERAL:
            return self._event(words)
        items = dict.fromkeys(shown_name(n.value[0] or n.value[1]) for n in walk(node) if n.op == "var")
        return Gate("undeveloped", words=words._replace(description=f"depends on {listed(list(items), 6)}"))

    def _event(self, words: Words, lean: float = 0) -> Gate:
        return self._made.setdefault(words, Gate("basic", words=words, lean=lean))

    def _failure(self, name: str, component: Component) -> Words:
        if component.down is None:
            up, down = (state.name for state in component.states)
            return Words(name, f"{name} {down}", f"{name} {up}", self._description(component))
        return Words(name, f"{name} down", f"{name} up", self._description(component))

    def _description(self, component: Component) -> str:
        return component.description * (component.description in self._telling)

    def _name(self, item: _Item) -> str:
        name, number = shown_name(item[0]), item[1]
        if number is None:
            return name
        if number.op == "copy":
            return index_of(name)
        return f"{name}[{to_text(simplified(number, {param(k): const(v) for k, v in self.instance.values.items()}))}]"

    def _states(self, condition: Expr, component: Component) -> list[bool] | None:
        """Whether it holds in each named state, if these alone decide."""
        if not component.states or "param" in condition.ops or condition.size > _MOST_TERMS * len(component.states):
            return None
        variable = own(component, component.variables[0])
        values = [simplified(condition, {variable: const(k)}) for k in range(len(component.states))]
        return list(map(is_true, values)) if all(value.op == "const" for value in values) else None

    def _in_states(self, name: str, component: Component, holds: list[bool], wanted: bool) -> str:
        inside, outside = (
            [state.name for state, one in zip(component.states, holds, strict=True) if one == side]
            for side in (wanted, not wanted)
        )
        states = " or ".join(inside) if len(inside) <= len(outside) else "not " + " nor ".join(outside)
        return f"{name} {states}".lstrip()

    def _text(self, root: Expr) -> str:
        def worded(node: Expr) -> Expr | None:
            if node is not root and node in self.names and node.args:
                return param(self.names[node].title)
            if node.op == "sum":
                return written_call("sum", rewrite(node.args[0], worded))
            if node.op in ("==", "!=") and node.args[0].op == "var" and node.args[1].op == "const":
                component, name = node.args[0].value
                labels = next(v.labels for v in self.components[component].variables if v.name == name)
                if labels:
                    label = labels[int(node.args[1].value)]
                    if name != STATE:
                        return node.with_args([rewrite(node.args[0], worded), param(label)])
                    state = param(self._member(node.args[0], label))
                    return state if node.op == "==" else apply("not", state)
            return param(self._member(node, node.value[1])) if node.op == "var" else None

        short = rewrite(root, worded)
        return to_text(short) if short.size <= _MOST_TERMS else "not " * (root.op == "not") + "a long condition"

    def _member(self, variable: Expr, word: str) -> str:
        owner = self._name((variable.value[0], variable.args[0] if variable.args else None))
        return f"{owner}.{word}" if owner else word
