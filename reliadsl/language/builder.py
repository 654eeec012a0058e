"""Makes the syntax tree as the parser goes: one method for each rule of grammar/rel.lark."""

from __future__ import annotations

import math
from typing import Any

from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.scanner import Token
from reliadsl.language.syntax import Node

Nodes = tuple[Node, ...]
Statements = tuple[syntax.Statement, ...]


def _chain(kind: str, parts: tuple[Any, ...]) -> Node:
    operators = tuple(token.text for token in parts[1::2])
    return Node(kind, parts[0].span.to(parts[-1].span), operators, parts[0::2])


def _text(string: Token | None) -> str:
    return string.text if string else ""


class Builder:
    def start(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    body = signature = actions = axes = constraints = arrow = defaults = loops = start

    def given_value(self, only: Any) -> Any:
        return only

    given_sweep = direction = given_value

    def title(self, text: Token) -> syntax.Title:
        return syntax.Title(text.span, text.text)

    def time_unit(self, unit: Node) -> syntax.TimeUnit:
        return syntax.TimeUnit(unit.span, unit.value)

    def include(self, path: Token) -> syntax.Include:
        return syntax.Include(path.span, path.text)

    def use(self, name: Node) -> syntax.Use:
        return syntax.Use(name.span, name.value)

    def table(self, name: Node, path: Token, tab: Token | None) -> syntax.Table:
        return syntax.Table(name.span, name.value, self.text(path), tab.text if tab else None)

    def parameter(self, name: Node, value: Node, law: Node | None, text: Token | None) -> syntax.Parameter:
        return syntax.Parameter(name.span, name.value, value, law, _text(text))

    def parameter_described_first(self, name: Node, value: Node, text: Token, law: Node) -> syntax.Parameter:
        return syntax.Parameter(name.span, name.value, value, law, text.text)

    def formula(self, name: Node, arguments: Nodes | None, value: Node, text: Token | None) -> syntax.Formula:
        return syntax.Formula(name.span, name.value, arguments, value, _text(text))

    def states(self, *states: syntax.State) -> syntax.States:
        return syntax.States(states[0].span, states)

    def state(self, name: Node, text: Token | None) -> syntax.State:
        return syntax.State(name.span, name.value, _text(text))

    def initial(self, state: Node, probability: Node | None) -> syntax.Initial:
        return syntax.Initial(state.span, state, probability)

    def variable(self, name: Node, domain: tuple[Nodes, Nodes], start: Node | None) -> syntax.Variable:
        return syntax.Variable(name.span, name.value, *domain, start)

    def integers(self, *bounds: Node) -> tuple[Nodes, Nodes]:
        return bounds, ()

    def labels(self, *labels: Node) -> tuple[Nodes, Nodes]:
        return (), labels

    truth_values = labels

    def working(self, word: Token, _when: Token, condition: Node) -> syntax.Working:
        return syntax.Working(word.span, word.text == "up", condition)

    def transition(
        self,
        name: Node | None,
        arrow: Nodes | None,
        trigger: syntax.Trigger,
        need: syntax.Need | None,
        guard: Node | None,
        actions: tuple[syntax.Action, ...] | None,
        loops: tuple[syntax.Loop, ...] | None,
    ) -> syntax.Transition:
        last = actions[-1] if actions else guard or need or trigger
        span = (name or (arrow[0] if arrow else trigger)).span.to(last.span)
        sources, target = (arrow[:-1], arrow[-1]) if arrow else ((), None)
        return syntax.Transition(span, name, sources, target, trigger, guard, actions or (), loops or (), need)

    def trigger(self, word: Token, *rest: Any) -> syntax.Trigger:
        amount = rest[-1] if rest else None
        return syntax.Trigger(word.span.to((amount or word).span), word.text, amount)

    def delay_trigger(self, word: Token, law: Node, *rest: Any) -> syntax.Trigger:
        chance = rest[-1] if rest else None
        return syntax.Trigger(word.span.to((chance or law).span), word.text, law, chance=chance)

    def need(self, word: Token, crew: Node, *rest: Any) -> syntax.Need:
        priority = rest[-1] if rest else None
        return syntax.Need(word.span.to((priority or crew).span), crew, priority)

    def crew(self, name: Node, size: Node, preemptive: bool | None) -> syntax.Crew:
        return syntax.Crew(name.span, name.value, size, bool(preemptive))

    def clock_trigger(self, word: Token, clock: Node, *rest: Any) -> syntax.Trigger:
        amount = rest[-1] if rest else None
        return syntax.Trigger(word.span.to((amount or clock).span), word.text, amount, clock)

    def assignment(self, target: Node, operator: Token, value: Node) -> syntax.Action:
        return syntax.Action(target.span.to(value.span), target, operator.text, value)

    def restart(self, word: Token, clock: Node) -> syntax.Action:
        return syntax.Action(word.span.to(clock.span), clock, word.text, None)

    def clock(self, name: Node, law: Node, *clauses: tuple[Token, Node]) -> syntax.Clock:
        given: dict[str, Node] = {}
        for word, value in clauses:
            if given.setdefault(word.text, value) is not value:
                raise m.CLAUSE_TWICE.at(word.span, word=word.text)
        return syntax.Clock(name.span, name.value, law, given.get("while"), given.get("paused"), given.get("speed"))

    def clock_clause(self, word: Token, *rest: Any) -> tuple[Token, Node]:
        return word, rest[-1]

    def calendar(self, name: Node, period: Node, first: Node | None) -> syntax.Calendar:
        return syntax.Calendar(name.span, name.value, period, first)

    def template(self, name: Node, arguments: Nodes | None, text: Token | None, body: Statements) -> syntax.Template:
        return syntax.Template(name.span, name.value, arguments or (), body, _text(text))

    def defaulted(self, name: Node, default: Node | None) -> Node:
        return name._replace(args=(default,)) if default else name

    def component(self, name: Node, size: Node | None, made_of: Node, text: Token | None) -> syntax.Component:
        call = made_of if made_of.kind == "call" else Node("call", made_of.span, made_of)
        return syntax.Component(name.span, name.value, size, call, (), _text(text))

    def component_with_body(
        self, name: Node, size: Node | None, text: Token | None, body: Statements
    ) -> syntax.Component:
        return syntax.Component(name.span, name.value, size, None, body, _text(text))

    def reward(self, name: Node, *items: syntax.Item) -> syntax.Reward:
        return syntax.Reward(name.span, name.value, items)

    def item(self, amount: Node, event: Node | None, condition: Node | None) -> syntax.Item:
        return syntax.Item(amount, event, condition)

    def measure(self, name: Node, value: Node, axis: syntax.Axis | None, text: Token | None) -> syntax.Measure:
        return syntax.Measure(name.span, name.value, value, axis, _text(text))

    def measure_described_first(self, name: Node, value: Node, text: Token, axis: syntax.Axis) -> syntax.Measure:
        return self.measure(name, value, axis, text)

    def given_measure(self, name: Node | None, value: Node, axis: syntax.Axis | None) -> syntax.Measure:
        own_name = value.value if value.kind == "name" else value.span.text
        return syntax.Measure((name or value).span, name.value if name else own_name, value, axis)

    def requirement(self, condition: Node, text: Token | None) -> syntax.Requirement:
        return syntax.Requirement(condition.span, condition, _text(text))

    def axis(self, name: Node, values: syntax.Values) -> syntax.Axis:
        return syntax.Axis(name.span, name.value, values)

    def listed(self, items: Node) -> syntax.Values:
        return syntax.Values(items.span, items)

    def stepped(self, low: Node, high: Node, step: Node | None) -> syntax.Values:
        return syntax.Values(low.span.to((step or high).span), None, low, high, step)

    def spaced(self, low: Node, high: Node, points: Node, log: bool | None) -> syntax.Values:
        return syntax.Values(low.span.to(points.span), None, low, high, None, points, bool(log))

    def log(self) -> bool:
        return True

    preemptive = log

    def scenario(self, name: Node, *settings: syntax.Setting) -> syntax.Scenario:
        return syntax.Scenario(name.span, name.value, settings)

    def setting(self, name: Node, value: Node) -> syntax.Setting:
        return syntax.Setting(name.span, name.value, value)

    def sweep(self, axis: syntax.Axis) -> syntax.Sweep:
        return syntax.Sweep(axis.span, axis)

    def optimisation(
        self, word: Token, objective: Node, over: tuple[syntax.Axis, ...], constraints: Nodes | None
    ) -> syntax.Optimisation:
        return syntax.Optimisation(word.span, word.text == "maximize", objective, over, constraints or ())

    def expr(self, *terms: Node) -> Node:
        return Node("or", terms[0].span.to(terms[-1].span), None, terms)

    def conjunction(self, *terms: Node) -> Node:
        return Node("and", terms[0].span.to(terms[-1].span), None, terms)

    def negation(self, word: Token, operand: Node) -> Node:
        return Node("not", word.span.to(operand.span), None, (operand,))

    def comparison(self, *parts: Any) -> Node:
        return _chain("comparison", parts)

    def sum(self, *parts: Any) -> Node:
        return _chain("sum", parts)

    def product(self, *parts: Any) -> Node:
        return _chain("product", parts)

    def signed(self, sign: Token, operand: Node) -> Node:
        return Node("neg" if sign.text == "-" else "plus", sign.span.to(operand.span), None, (operand,))

    def choice(self, word: Token, condition: Node, _then: Token, value: Node, _else: Token, otherwise: Node) -> Node:
        # An else-if chain arrives from its end. Appending in place keeps a long one flat and linear.
        parts = otherwise.args if isinstance(otherwise.args, list) else [otherwise]
        parts.extend((value, condition))
        return Node("choice", word.span.to(otherwise.span), None, parts)

    def power(self, base: Node, exponent: Node) -> Node:
        return Node("power", base.span.to(exponent.span), None, (base, exponent))

    def member(self, owner: Node, _dot: Token, name: Node) -> Node:
        return Node("member", owner.span.to(name.span), None, (owner, name))

    def item_of(self, owner: Node, _opening: Token, position: Node, closing: Token) -> Node:
        return Node("item", owner.span.to(closing.span), None, (owner, position))

    def number(self, amount: Token, unit: Token | None = None) -> Node:
        return Node("number", amount.span.to((unit or amount).span), (float(amount.text), _text(unit)))

    def text(self, string: Token) -> Node:
        return Node("text", string.span, string.text)

    def constant(self, word: Token) -> Node:
        return Node("constant", word.span, math.inf if word.text == "inf" else word.text == "true")

    def brackets(self, opening: Token, inner: Node, closing: Token) -> Node:
        return Node("brackets", opening.span.to(closing.span), None, (inner,))

    def list_of(self, opening: Token, *rest: Any) -> Node:
        return Node("list", opening.span.to(rest[-1].span), None, rest[:-1])

    def call(self, name: Node, _opening: Token, *rest: Any) -> Node:
        return Node("call", name.span.to(rest[-1].span), name, rest[:-1])

    def family(self, term: Node, loops: tuple[syntax.Loop, ...]) -> Node:
        parts = [part for loop in loops for part in (*loop.values, loop.condition) if isinstance(part, Node)]
        return Node("family", term.span.to(parts[-1].span), loops, (term, *parts))

    def loop(self, name: Node, values: syntax.Values, condition: Node | None) -> syntax.Loop:
        return syntax.Loop(name.span, name.value, values, condition)

    def named(self, name: Node, value: Node) -> Node:
        return Node("named", name.span.to(value.span), name, (value,))

    def function(self, name: Node, value: Node) -> Node:
        return Node("function", name.span.to(value.span), name, (value,))

    def name(self, word: Token) -> Node:
        return tuple.__new__(Node, ("name", word.span, word.text, ()))  # The commonest node, made the quickest way.
