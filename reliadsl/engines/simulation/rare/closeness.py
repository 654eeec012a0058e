"""A rough chance, as a formula of the state, that what is measured is about to happen. This heuristic is our own.

`and` multiplies chances and `or` adds them. A variable is as likely to take a value as the lines that give it are to
fire. A threshold that is k steps away has the k-th power of the chance of a step. The formula need only tell near
states from far ones: how much each is worth is learnt afterwards.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.lowering import Lowering, Probe
from reliadsl.ir.expr import FALSE, ONE, ZERO, Expr, const
from reliadsl.ir.operators import COMPARE, CONDITIONS, Comparison, is_comparison

_FIRST_STEP = 0.03
"""The chance that is given to all timers together that run at the start."""
_LIKELY = const(0.3)
_DEEPEST = 6
"""Lines that enable lines are followed so far."""
_MOST_STEPS = 100.0
_OPPOSITES: dict[Comparison, Comparison] = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class _Writer(NamedTuple):
    timer: int
    line: int
    adds: bool
    value: float
    """NaN unless it is constant."""


class _Push(NamedTuple):
    """The chance that a number moves one way, and its least step."""

    chance: Expr
    step: float = math.inf


class Closeness:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._slots, self._make = lowering, lowering.flattener.slots, lowering.flattener.make
        self.clocks: set[int] = set()
        """The timers of the general clocks that lead to what is measured."""
        self._at_start: dict[Expr, Expr] = {}
        self._chances: dict[tuple[Expr, bool], Expr] = {}
        self._pushes: dict[tuple[Expr, bool], _Push] = {}
        self._amounts: dict[Expr, Expr] = {}
        self._lines: dict[int, Expr] = {}
        self._depth = 0
        self._writers: dict[int, list[_Writer]] = defaultdict(list)
        for timer, line, effect in self._effects():
            if (kind := lowering.effects[effect]["kind"]) in (r.SET, r.INCREASE):
                value = lowering.effect_sources[effect].formula
                writer = _Writer(
                    timer, line, kind == r.INCREASE, float(value.value) if value.op == "const" else math.nan
                )
                self._writers[lowering.effects[effect]["target"]].append(writer)
        self._window = _FIRST_STEP / (sum(map(self._starting_rate, range(len(lowering.timers)))) or 1.0)

    def of(self, probe: Probe) -> Expr:
        """For the first probe of the lowering."""
        lowering, flat = self._lowering, self._lowering.flattener.flat
        terms = [self._amount(flat(probe.reward.rate), probe.offset)]
        if probe.stop != FALSE:
            terms.append(self.chance(flat(probe.stop), True))
        if probe.reward.crossing != FALSE:
            terms.append(self.chance(flat(probe.reward.crossing), False))
        for timer, line, effect in self._effects():
            if (lowering.effects[effect]["kind"], lowering.effects[effect]["target"]) == (r.EARN, 0):
                amount = self._amount(lowering.effect_sources[effect].formula, 0.0)
                terms.append(self._make("*", self.line(timer, line), amount))
        return self._sum(terms)

    def runs_at_start(self, timer: int) -> bool:
        return self.start(self._lowering.timer_sources[timer].formula) > 0

    def start(self, formula: Expr) -> float:
        """Its value in the first state, or NaN."""
        value = self._started(formula).value
        return float(value) if isinstance(value, float | bool) else math.nan

    def _started(self, node: Expr) -> Expr:
        if node.op in ("const", "slot", "node"):
            return node if node.op == "const" else const(self._slots[node.value].start if node.op == "slot" else 1.0)
        if node not in self._at_start:
            try:
                if node.op == "if":
                    result = self._started(node.args[1 if self.start(node.args[0]) else 2])
                else:
                    plain = node if node.op == "law" else node.with_args(map(self._started, node.args))
                    result = const(math.nan if "slot" in plain.ops else self._lowering.instance.value(plain))
            except ModelError:
                result = const(math.nan)
            self._at_start[node] = result
        return self._at_start[node]

    def _effects(self) -> Iterator[tuple[int, int, int]]:
        """Each with its timer and line, but for those of the start."""
        timers, lines = self._lowering.timers, self._lowering.lines
        for timer in range(r.START_TIMER + 1, len(timers)):
            for line in range(timers[timer]["first_line"], timers[timer]["last_line"]):
                yield from ((timer, line, e) for e in range(lines[line]["first_effect"], lines[line]["last_effect"]))

    def _starting_rate(self, timer: int) -> float:
        kind, source = self._lowering.timers[timer]["kind"], self._lowering.timer_sources[timer]
        rate = self.start(source.formula) * (self._clock_rate(timer) if kind == r.CLOCK else kind == r.RATE)
        return rate if 0 < rate < math.inf else 0.0

    def _clock_rate(self, timer: int) -> float:
        law = self._lowering.timer_sources[timer].law
        if law is None or law.op != "const":
            return math.nan
        median = float(law.value if isinstance(law.value, float | bool) else law.value.quantile(0.5))
        return 1 / median if 0 < median < math.inf else math.nan

    def _sum(self, terms: list[Expr]) -> Expr:
        return self._lowering.flattener.joined("+", [term for term in terms if term != ZERO])

    def _is_condition(self, node: Expr) -> bool:
        return node.op in CONDITIONS or (node.op == "slot" and self._slots[node.value].variable.kind == "bool")

    def _amount(self, node: Expr, usual: float) -> Expr:
        """How far a reward is about to be from its usual value."""
        make = self._make
        if node.op == "const" or self._is_condition(node):
            return const(abs(node.value - usual)) if node.op == "const" else self.chance(node, not usual)
        if usual or node.op not in ("+", "if"):
            above, below = (self.chance(make(op, node, const(usual)), True) for op in (">", "<"))
            return make("+", make("abs", make("-", node, const(usual))), above, below)
        if node not in self._amounts:
            amounts = [self._amount(arg, 0.0) for arg in node.args[node.op == "if" :] if arg != ZERO]
            if node.op == "if":
                branches = [
                    (arg, holds) for arg, holds in zip(node.args[1:], (True, False), strict=True) if arg != ZERO
                ]
                amounts = [
                    self._gated(node.args[0], holds, amount, abs(self.start(arg)) or 1.0)
                    for amount, (arg, holds) in zip(amounts, branches, strict=True)
                ]
            self._amounts[node] = self._sum(amounts)
        return self._amounts[node]

    def _gated(self, condition: Expr, holds: bool, value: Expr, guess: float) -> Expr:
        """The value where the condition is as wanted. Elsewhere it may be undefined, and the guess stands for it."""
        far = self._make("*", self.chance(condition, holds), const(guess if math.isfinite(guess) else 1.0))
        return self._make("if", condition, *((value, far) if holds else (far, value)))

    def line(self, timer: int, line: int) -> Expr:
        """The chance that the line fires soon."""
        if line in self._lines or self._depth >= _DEEPEST:
            return self._lines.get(line, _LIKELY)
        self._lines[line], self._depth = _LIKELY, self._depth + 1  # For lines that enable each other.
        kind, pace = self._lowering.timers[timer]["kind"], self._lowering.timer_sources[timer].formula
        odds = self._lowering.line_sources[line].formula
        if kind == r.CLOCK:
            self.clocks.add(timer)
            soon = min(_LIKELY.value, self._clock_rate(timer) * self._window)
            factors = [const(soon), self._odds(odds if odds.op != "const" else pace, 1.0)]
        else:
            own = _LIKELY if kind == r.CALENDAR else self._odds(pace, 1.0 if kind == r.IMMEDIATE else self._window)
            factors = [own, self._odds(odds, 1.0)]
        self._lines[line], self._depth = self._make("*", *factors), self._depth - 1
        return self._lines[line]

    def _odds(self, formula: Expr, scale: float) -> Expr:
        """Of a rate, weight or probability, with its guard."""
        guard, value = (formula, ONE) if self._is_condition(formula) else (ONE, formula)
        if formula.op == "if" and formula.args[2] == ZERO:
            guard, value = formula.args[:2]
        chance = self._make("min", _LIKELY if scale != 1 else ONE, self._make("*", value, const(scale)))
        chance = const(_FIRST_STEP) if "node" in value.ops else chance
        return self._gated(guard, True, chance, self.start(chance) or _FIRST_STEP)

    def chance(self, node: Expr, holds: bool) -> Expr:
        """That the condition is about to be as wanted: 1 if it is."""
        if (node, holds) not in self._chances:
            self._chances[node, holds] = self._new_chance(node, holds)
        return self._chances[node, holds]

    def _new_chance(self, node: Expr, holds: bool) -> Expr:
        make, op = self._make, node.op
        if op in ("const", "not"):
            return const(float(bool(node.value) == holds)) if op == "const" else self.chance(node.args[0], not holds)
        if op in ("and", "or"):
            parts = [self.chance(arg, holds) for arg in node.args]
            return make("*", *parts) if (op == "and") == holds else make("min", ONE, make("+", *parts))
        if is_comparison(op):
            return self._comparing(node, holds, op if holds else _OPPOSITES[op], *node.args)
        return self._comparing(node, holds, "!=" if holds else "==", node, ZERO)

    def _comparing(self, node: Expr, holds: bool, op: Comparison, left: Expr, right: Expr) -> Expr:
        make = self._make
        if left.op == "slot" and right.op == "const" and self._slots[left.value].variable.kind != "integer":
            far = self._taking(left.value, lambda value: bool(COMPARE[op](value, right.value)))
        elif op in ("==", "!="):
            sides = [make(side, left, right) for side in (("<=", ">=") if op == "==" else ("<", ">"))]
            return self.chance(make("and" if op == "==" else "or", *sides), True)
        elif left.op in ("min", "max"):
            every = (left.op == "min") == (op in (">", ">="))
            return self.chance(make("and" if every else "or", *(make(op, arg, right) for arg in left.args)), True)
        else:
            far = self._passing(*((left, right) if op in (">", ">=") else (right, left)), strictly=op in ("<", ">"))
        return make("if", node, *((ONE, far) if holds else (far, ONE)))

    def _taking(self, slot: int, is_wanted: Callable[[float], bool]) -> Expr:
        """That a variable takes a wanted value. A return to its start is a repair, which is not rare."""
        start = self._slots[slot].start
        writers = [w for w in self._writers[slot] if w.value != start and (math.isnan(w.value) or is_wanted(w.value))]
        chances = [self.line(writer.timer, writer.line) for writer in writers]
        return self._make("min", _LIKELY, self._sum(chances)) if chances or not is_wanted(start) else _LIKELY

    def _passing(self, rising: Expr, falling: Expr, strictly: bool) -> Expr:
        """That the one number rises past the other."""
        make = self._make
        push = self._together([self._push(rising, True), self._push(falling, False)])
        gap = make("-", falling, rising)
        step = max(push.step if push.step < math.inf else 1.0, abs(self.start(gap)) / _MOST_STEPS)
        steps = make("max", ONE, make("+", make("/", gap, const(step)), const(float(strictly))))
        return make("^", make("min", _LIKELY, push.chance), steps)

    def _together(self, pushes: list[_Push], scale: float = 1.0) -> _Push:
        return _Push(self._sum([push.chance for push in pushes]), min(push.step for push in pushes) * scale)

    def _push(self, node: Expr, up: bool) -> _Push:
        if (node, up) not in self._pushes:
            self._pushes[node, up] = self._new_push(node, up) if "slot" in node.ops else _Push(ZERO)
        return self._pushes[node, up]

    def _new_push(self, node: Expr, up: bool) -> _Push:
        op, args = node.op, node.args
        if self._is_condition(node):
            return _Push(self._flip(node, up), 1.0)
        if op == "slot":
            writers = (w for w in self._writers[node.value] if not (w.adds and (w.value < 0 if up else w.value > 0)))
            start = self._slots[node.value].start
            return _Push(self._sum([self.line(w.timer, w.line) for w in writers if w.adds or w.value != start]), 1.0)
        if op == "if":
            jump = self.start(args[1]) - self.start(args[2])
            flip = _Push(self._flip(args[0], (jump > 0) == up), abs(jump) if abs(jump) > 0 else math.inf)
            return self._together([flip, self._push(args[1], up), self._push(args[2], up)])
        if op in ("*", "/"):
            factors = [arg.value for arg in args if arg.op == "const" and arg.value]
            scale = math.prod(factors) ** (-1 if op == "/" and args[1].op == "const" else 1)
            ways = [(up == (scale > 0)) != (op == "/" and k == 1) for k in range(len(args))]
            return self._together([self._push(arg, way) for arg, way in zip(args, ways, strict=True)], abs(scale))
        ways = [up != (op == "neg" or (op == "-" and k == 1)) for k in range(len(args))]
        return self._together([self._push(arg, way) for arg, way in zip(args, ways, strict=True)] or [_Push(ZERO)])

    def _flip(self, condition: Expr, to: bool) -> Expr:
        chance = self.chance(condition, to)
        return self._make("if", condition, *((ZERO, chance) if to else (chance, ZERO)))
