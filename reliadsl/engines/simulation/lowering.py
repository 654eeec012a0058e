"""From the checked model to the tables that the loop runs. The state-space compiler has no part in it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from reliadsl.base.diagnostics import Place, error
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.cells import Cells, node_expr
from reliadsl.engines.simulation.flatten import Copy, Flattener
from reliadsl.engines.simulation.ranges import NoRange, Ranges
from reliadsl.ir.calls import Event, Reward
from reliadsl.ir.clocks import age_readers, clock_rate, clock_title
from reliadsl.ir.expr import FALSE, ONE, TOP, TRUE, ZERO, Expr, const, rewrite, substitute
from reliadsl.ir.folding import not_always_zero
from reliadsl.ir.instance import Instance
from reliadsl.ir.model import STATE, Clock, ClockName, Line, Stage, Update
from reliadsl.ir.printing import number_text

if TYPE_CHECKING:
    from reliadsl.distributions import Distribution

Row: TypeAlias = dict[str, Any]
_TIME = Expr("time")
_PLAIN_FIELDS = ("kind", "silenced", "discount", "order", "counts", "by_trial", "weighted", "offset")


class Probe(NamedTuple):
    """What is measured along a path. The fields are those of `records.PROBE`."""

    kind: int
    reward: Reward
    stop: Expr = FALSE
    silenced: bool = False
    discount: float = 0.0
    counts: int = r.ALL_FIRINGS
    by_trial: bool = False
    threshold: Distribution | None = None
    weighted: bool = False
    offset: float = 0.0
    order: int = 1


class Source(NamedTuple):
    """What a timer, a line or an effect stands for in the model."""

    title: str
    place: Place
    formula: Expr = ZERO
    """A timer's rate, weight or state; a line's chance; an effect's value."""
    law: Expr | None = None
    is_named_clock: bool = False
    is_bookkeeping: bool = False


class Lowering:
    """Timers are in the order in which they fire at one instant: the start, clocks, other lines, the trials."""

    def __init__(self, instance: Instance, probes: Sequence[Probe]) -> None:
        self.instance = instance
        self.flattener = Flattener(instance)
        self.cells = Cells(self.flattener)
        self.dating: Row = {}
        """The fields of the status that say whether odds read the time, and where it is kept, or anything an age."""
        self.timers: list[Row] = []
        self.lines: list[Row] = []
        self.effects: list[Row] = []
        self.timer_sources: list[Source] = []
        self.line_sources: list[Source] = []
        self.effect_sources: list[Source] = []
        self._readings: dict[tuple[ClockName, int | None], int] = {}
        rates = (line.weight for _, line in instance.model.lines())
        read = {node.value for node in age_readers(*rates, *(probe.reward.rate for probe in probes))}
        for name in sorted(read):
            for copy in self.flattener.copies[name.component]:
                self._readings[name, copy.number] = min(self.cells.new_node(0.0) for _ in range(3))
        self.probes = [self._probe(probe) for probe in probes]
        self._impulses: dict[Event, list[tuple[int, Expr]]] = defaultdict(list)
        for number, probe in enumerate(probes):
            for event, amount in probe.reward.impulses:
                self._impulses[event].append((number, amount))
        copies = [copy for copies in self.flattener.copies.values() for copy in copies]
        clocks = sorted(((copy, clock) for copy in copies for clock in copy.component.clocks), key=lambda c: c[1].order)
        self._clock_numbers = {(c.component.name, clock.name, c.number): k for k, (c, clock) in enumerate(clocks, 1)}
        self._listeners: dict[int, list[tuple[Copy, Line]]] = defaultdict(list)
        lines = [(copy, line) for copy in copies for line in copy.component.lines]
        for copy, line in lines:
            if line.clock:
                self._listeners[self._clock_number(line.clock, copy)].append((copy, line))
        turns = dict.fromkeys(_turn(copy, line) for copy, line in lines if line.trigger == "immediate")
        self._turns = {turn: k for k, turn in enumerate(sorted(turns, key=lambda turn: turn[0]))}
        self._add_start(copies)
        for copy, clock in clocks:
            self._add_clock(copy, clock)
        for copy, line in lines:
            if not line.clock:
                self._add_own_timer(copy, line)
        if any(probe.by_trial for probe in probes):
            self._add_timer(r.TRIAL, Source("", instance.model.place), len(self.lines), atomic=True)

    def _probe(self, probe: Probe) -> Row:
        rate, moment = self.flattener.flat(probe.reward.rate), r.NONE
        if "clock_age" in rate.ops:
            moment, self.dating["samples_ages"] = self.cells.new_node(0.0), True
            rate, now = self._in_time(rate), node_expr(moment)
            self._range(rate, now, now, probe.reward.rate.place or self.instance.model.place)
            rate = substitute(rate, _TIME, now)
        formulas = {
            "rate": rate,
            "crossing": self.flattener.flat(probe.reward.crossing),
            "stop": self.flattener.flat(probe.stop),
        }
        row: Row = {name: self.cells.node(formula) for name, formula in formulas.items()} | {"moment": moment}
        row |= {name: getattr(probe, name) for name in _PLAIN_FIELDS}
        return row | {"threshold": 0 if probe.threshold is None else self.cells.law_number(probe.threshold)}

    def _in_time(self, formula: Expr) -> Expr:
        """With each age as the function of `time` that `kernel.reading` keeps."""

        def age(node: Expr) -> Expr | None:
            if node.op != "clock_age":
                return None if "clock_age" in node.ops else node
            first, make = self._readings[node.value, node.args[0].value if node.args else None], self.flattener.make
            base, since, slope = (node_expr(first + k) for k in range(3))
            return make("+", base, make("*", slope, make("max", make("-", _TIME, since), ZERO)))

        self.dating["reads_ages"] = bool(self._readings)
        return rewrite(formula, age)

    def _clock_number(self, name: ClockName, user: Copy) -> int:
        number = user.number if name.component == user.component.name else None
        return self._clock_numbers[name.component, name.name, number]

    def _add_timer(self, kind: int, source: Source, first_line: int, wanted: Expr = TRUE, **fields: Any) -> None:
        """It gets the lines that were added from `first_line` on."""
        number, pace = len(self.timers), self.cells.node(source.formula)
        self.timer_sources.append(source)
        fields |= {"kind": kind, "pace": pace, "wanted": self.cells.node(wanted), "position": r.NONE}
        fields |= {"first_line": first_line, "last_line": len(self.lines), "diffuse": kind in (r.RATE, r.VARYING)}
        self.timers.append(fields)
        queue = r.IMMEDIATES if kind == r.IMMEDIATE else r.AGES if kind == r.CLOCK else r.STARTS
        watched = {r.CLOCK: ("pace", "law", "speed_node"), r.VARYING: ("pace", "wanted", "upper")}.get(kind, ("pace",))
        for name in watched:
            self.cells.watch(fields[name], queue, number)

    def _add_line(self, source: Source, first_effect: int, ends_group: bool = True) -> None:
        row = {
            "chance": self.cells.node(source.formula),
            "first_effect": first_effect,
            "last_effect": len(self.effects),
        }
        self.lines.append(row | {"ends_group": ends_group})
        self.line_sources.append(source)

    def _add_effect(self, kind: int, target: int, value: Expr, place: Place) -> None:
        self.effects.append({"kind": kind, "target": target, "node": self.cells.node(value)})
        self.effect_sources.append(Source("", place, value))

    def _add_start(self, copies: Sequence[Copy]) -> None:
        for copy in copies:
            starts = copy.component.starts
            chances = [float(self.instance.value(self.flattener.flat(start.probability, copy))) for start in starts]
            for start, chance in zip(starts, chances, strict=True):
                if not 0 <= chance <= 1 + 1e-9:
                    raise error(f"a probability must be from 0 to 1, but this is {number_text(chance)}", start.place)
            if starts and abs(sum(chances) - 1) > 1e-9:
                raise error(f"the initial probabilities add up to {sum(chances):.10g}, not 1", starts[0].place)
            for k, (start, chance) in enumerate(zip(starts, chances, strict=True), 1):
                self._add_effect(r.SET, self.flattener.slot_number(copy, STATE), const(start.state), start.place)
                source = Source("", start.place, const(chance / sum(chances)))
                self._add_line(source, len(self.effects) - 1, k == len(starts))
        self._add_timer(r.START, Source("", self.instance.model.place), 0)

    def _add_own_timer(self, copy: Copy, line: Line) -> None:
        guard, weight = self.flattener.flat(line.guard, copy), self.flattener.flat(line.weight, copy)
        first_line, title = len(self.lines), _title(copy, line)
        self._add_model_line(copy, line, ONE)
        if line.trigger == "immediate":
            is_draw = line.turn.stage == Stage.DRAW
            if is_dated := "time" in weight.ops:
                guard = self.flattener.make("and", guard, self.flattener.flat(not_always_zero(weight)))
            if is_draw or is_dated:
                weight = self.flattener.make("+", self._at_firing(weight, line.place), const(r.LEAST_WEIGHT))
            source = Source(title, line.place, self.flattener.where(guard, weight), is_bookkeeping=line.is_bookkeeping)
            self._add_timer(r.IMMEDIATE, source, first_line, turn=self._turns[_turn(copy, line)], is_draw=is_draw)
        else:
            self._add_rate(Source(title, line.place, self._in_time(weight)), guard, first_line, TRUE)

    def _at_firing(self, odds: Expr, place: Place) -> Expr:
        """A weight or a probability, reading the time from the node that the loop sets before each firing."""
        if "time" not in odds.ops:
            return odds
        if "dated" not in self.dating:
            self.dating |= {"dated": True, "now_node": self.cells.new_node(0.0)}
        now = node_expr(self.dating["now_node"])
        self._range(odds, now, now, place)  # What has no range is left to Python, which cannot follow a node.
        return substitute(odds, _TIME, now)

    def _range(self, formula: Expr, start: Expr, end: Expr, place: Place) -> tuple[Expr, Expr]:
        try:
            return Ranges(self.flattener, "time", lambda _: (start, end)).of(formula)
        except NoRange as refusal:
            hint = "use it in arithmetic, in conditions, or as the x of `cdf` and `normal_cdf`"
            raise error("simulation cannot follow `time` here", refusal.args[0].place or place, hint) from None

    def _add_rate(self, source: Source, guard: Expr, first_line: int, wanted: Expr) -> None:
        where, rate = self.flattener.where, source.formula
        if "time" not in rate.ops:
            return self._add_timer(r.RATE, source._replace(formula=where(guard, rate)), first_line, wanted)
        window, _ = self.cells.new_node(1.0), self.cells.new_node(1.0)
        start, end = node_expr(window), node_expr(window + 1)
        lower, upper = self._range(rate, start, end, source.place)
        bounds = {"lower": self.cells.node(where(guard, lower)), "upper": self.cells.node(where(guard, upper))}
        source = source._replace(formula=where(guard, substitute(rate, _TIME, start)))
        self._add_timer(r.VARYING, source, first_line, guard, window=window, **bounds)

    def _add_clock(self, copy: Copy, clock: Clock) -> None:
        flattener, first_line = self.flattener, len(self.lines)
        listeners = self._listeners[len(self.timers)]
        guards = [flattener.flat(line.guard, user) for user, line in listeners]
        for k, ((user, line), guard) in enumerate(zip(listeners, guards, strict=True), 1):
            chance = flattener.where(guard, self._at_firing(flattener.flat(line.weight, user), line.place))
            self._add_model_line(user, line, chance, k == len(listeners) or listeners[k][0] is not user)
        wanted = enabled = flattener.joined("or", guards)
        if (event := Event(copy.component.name, "clock", clock.name)) in self._impulses:
            first_effect, wanted = len(self.effects), TRUE
            self._add_impulses(event, copy, TRUE, clock.place)
            self._add_line(Source("", clock.place, ONE), first_effect)
        source = Source(
            clock_title(copy.component.name, clock, copy.number), clock.place, is_named_clock=not clock.private
        )
        if clock.law is None:
            return self._add_timer(r.CALENDAR, source, first_line, wanted, atomic=True, **self._calendar(copy, clock))
        runs = enabled if clock.runs_while is None else flattener.flat(clock.runs_while, copy)
        paused, law = flattener.flat(clock.paused_when, copy), flattener.flat(clock.law, copy)
        speed = flattener.flat(clock.speed, copy)
        rate = clock_rate(clock._replace(law=law, speed=speed), self.instance)
        if rate is not None:
            running = flattener.make("and", flattener.make("not", paused), runs)
            return self._add_rate(source._replace(formula=flattener.flat(rate)), running, first_line, wanted)
        if has_speed := speed != ONE:
            paused = flattener.make("or", paused, flattener.make("and", runs, flattener.make("==", speed, ZERO)))
            speed = flattener.make("if", flattener.make("and", runs, flattener.make("not", paused)), speed, ONE)
        state = flattener.make("if", paused, const(r.PAUSED), runs)
        reading = self._readings.get((ClockName(copy.component.name, clock.name), copy.number), r.NONE)
        fields = {"law": self.cells.law_node(law, state), "speed_node": self.cells.node(speed), "reading": reading}
        source, wanted = source._replace(formula=state, law=law), wanted if reading == r.NONE else TRUE
        self._add_timer(r.CLOCK, source, first_line, wanted, has_speed=has_speed, **fields)

    def _calendar(self, copy: Copy, clock: Clock) -> Row:
        assert clock.period is not None
        period = float(self.instance.value(self.flattener.flat(clock.period, copy)))
        first = period if clock.first is None else float(self.instance.value(self.flattener.flat(clock.first, copy)))
        if not period > 0:
            raise error(f"the period of {clock.name} must be positive, but it is {number_text(period)}", clock.place)
        if not first >= 0:
            raise error(f"the first time of {clock.name} is negative: {number_text(first)}", clock.place)
        return {"period": min(period, 1e300), "first": first if first < 1e300 else math.inf}

    def _add_model_line(self, copy: Copy, line: Line, chance: Expr, ends_group: bool = True) -> None:
        first_effect, guard = len(self.effects), self.flattener.flat(line.guard, copy)
        for update in line.updates if guard != FALSE else ():
            kind, value = r.INCREASE if update.relative else r.SET, self._when_enabled(update.value, copy, guard)
            self._add_effect(kind, self._target(update, copy), value, update.place)
        for clock in line.restarts:
            self._add_effect(r.RESTART, self._clock_number(clock, copy), ZERO, line.place)
        if line.name:
            self._add_impulses(Event(copy.component.name, "line", line.name), copy, guard, line.place)
        self._add_line(Source(_title(copy, line), line.place, chance), first_effect, ends_group)

    def _target(self, update: Update, copy: Copy) -> int:
        target = self.flattener.flat(update.target, copy)
        if target.op != "slot":
            raise error(f"{update.target.value[0]} has no such copy", update.place, "copies are numbered from 1")
        return int(target.value)

    def _add_impulses(self, event: Event, copy: Copy, guard: Expr, place: Place) -> None:
        for probe, amount in self._impulses.get(event, ()):
            self._add_effect(r.EARN, probe, self._when_enabled(amount, copy, guard), place)

    def _when_enabled(self, expr: Expr, copy: Copy, guard: Expr) -> Expr:
        value = self.flattener.flat(expr, copy)
        return self.flattener.where(guard, value) if value.args else value


def _turn(copy: Copy, line: Line) -> tuple[int, str, int]:
    """Within one stage, turns come in the order in which their lines are listed."""
    return line.turn.stage, copy.title * line.is_bookkeeping, line.turn.position


def _title(copy: Copy, line: Line) -> str:
    if line.name:
        return copy.qualified(line.name)
    arrow = f"{', '.join(line.sources)} -> {line.target}" if line.target else f"line {line.place.line}"
    return arrow if copy.component.name == TOP else f"{copy.title}: {arrow}"
