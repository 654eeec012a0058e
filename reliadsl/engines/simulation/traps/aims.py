"""What a path is pushed towards, and by which firing. It climbs the closeness that splitting uses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats, Ints
from reliadsl.base.diagnostics import Place
from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.rare.closeness import Closeness
from reliadsl.engines.simulation.traps.pushing import PushableLowering, PushedPath
from reliadsl.engines.simulation.traps.states import Usual, Values
from reliadsl.ir.expr import FALSE, ZERO, Expr
from reliadsl.ir.operators import CONDITIONS

_STALLED = 24
"""Pushes that bring a path no nearer, after which it is let go."""
_PUSHES, _EVALUATED = 6_000, 200_000
"""For all the aims together: pushes, and nodes of formulas."""


class Aim(NamedTuple):
    """To fire a line, or to make a condition as wanted, or with neither to get far from the usual states."""

    line: int | None = None
    condition: Expr = FALSE
    holds: bool = True
    pushes: int = 2_000


class Aiming:
    """Only what can influence the measures is pushed or watched."""

    def __init__(
        self, lowering: PushableLowering, measured: list[Expr], stop: Expr, random: np.random.Generator
    ) -> None:
        self._lowering, self._stop, self._random = lowering, stop, random
        self._closeness, self._pushes, self._evaluated = Closeness(lowering), 0, 0
        lines, effects = r.table(r.LINE, lowering.lines), r.table(r.EFFECT, lowering.effects)
        self._line_of = np.repeat(np.arange(len(lines)), lines["last_effect"] - lines["first_effect"])
        """By effect."""
        self._timer_of = lowering.timer_of
        self.watched, self._lines, self._formulas = self._influences(effects, [*measured, stop])
        self._is_change = (effects["kind"] <= r.INCREASE) & self._lines[self._line_of]
        self._fired = np.zeros(len(lines), bool)

    def _influences(self, effects: r.Table, measured: list[Expr]) -> tuple[Bools, Bools, dict[Expr, Place]]:
        """The slots and the lines that have a say, however indirectly, and those lines' formulas."""
        lowering, causes = self._lowering, defaultdict[tuple[bool, int], list[int]](list)
        for effect, line in zip(effects, self._line_of.tolist(), strict=True):
            if effect["kind"] != r.EARN:
                causes[effect["kind"] == r.RESTART, int(effect["target"])].append(line)
        slots, lines = np.zeros(len(lowering.flattener.slots), bool), np.zeros(len(lowering.lines), bool)
        waiting: list[Expr | int] = [*measured, *self._line_of[effects["kind"] == r.EARN].tolist()]
        seen, formulas = set[Expr | int](), dict[Expr, Place]()
        while waiting:
            if (item := waiting.pop()) in seen:
                continue
            seen.add(item)
            if isinstance(item, int):
                lines[item], timer, row = True, int(self._timer_of[item]), lowering.lines[item]
                source, own = (
                    lowering.timer_sources[timer],
                    lowering.effect_sources[row["first_effect"] : row["last_effect"]],
                )
                steering = [source.formula, source.law or ZERO, lowering.line_sources[item].formula]
                if "speed_node" in lowering.timers[timer]:
                    steering.append(lowering.cells.formulas[lowering.timers[timer]["speed_node"]])
                formulas |= dict.fromkeys(() if source.is_bookkeeping else steering, source.place)
                waiting += [*steering, *(effect.formula for effect in own), *causes[True, timer]]
            elif item.op == "slot":
                slots[item.value] = True
                waiting += causes[False, item.value]
            else:
                waiting += item.args
        return slots, lines, formulas

    def aims(self, path: PushedPath, states: list[Floats]) -> Iterator[Aim]:
        """Far away; then to each line of the model that has not fired, and each condition that none of the states has.

        The caller adds to `states` as it goes.
        """
        self._fired = path.machine.lines["fired"] > 0
        yield from (Aim(pushes=pushes) for pushes in (2, 4, 8, 16, 64, 1_000))
        by_place, sources = defaultdict(list), self._lowering.line_sources
        for line in np.flatnonzero(self._lines & (self._timer_of != r.START_TIMER)).tolist():
            if not self._lowering.timer_sources[self._timer_of[line]].is_bookkeeping:
                by_place[sources[line].place].append(line)
        for copies in by_place.values():
            for line in dict.fromkeys((copies[0], copies[-1])):
                if not self._fired[copies].any() and self._has_effort():
                    yield Aim(line)
        columns = np.array(states).T
        seen = Values(len(states), columns.__getitem__)
        for condition in self._conditions():
            for holds in (True, False):
                if self._has_effort() and not np.any(seen.of(condition) == holds):
                    yield Aim(condition=condition, holds=holds)

    def _conditions(self) -> Iterable[Expr]:
        """Those that steer the lines, in one copy each. The tests of one label and of a crew's queue need no aim."""
        slots, found, known = self._lowering.flattener.slots, {}, dict[Expr, bool]()

        def gather(node: Expr, place: Place) -> bool:
            """Returns whether it reads only the user's variables."""
            if node.op in ("slot", "node"):
                return node.op == "slot" and slots[node.value].variable.shown == "always"
            if node not in known:
                known[node] = False not in [gather(arg, place) for arg in node.args]
                if known[node] and _is_joint(node):
                    found[place, node.place, node.op, node.size] = node
            return known[node]

        for formula, place in self._formulas.items():
            gather(formula, place)
        return found.values()

    def _has_effort(self) -> bool:
        return self._pushes < _PUSHES and self._evaluated < _EVALUATED

    def push(self, path: PushedPath, aim: Aim, usual: Usual) -> None:
        if aim.line is not None:
            closeness = self._closeness.line(int(self._timer_of[aim.line]), aim.line)
        else:
            closeness = self._closeness.chance(aim.condition, aim.holds)
        best, stalled = (-1.0, -1.0), 0
        for _ in range(aim.pushes):
            lines = path.enabled_lines()
            if not len(lines := lines[self._lines[lines]]) or stalled > _STALLED or not self._has_effort():
                break
            line, score = self._best(path, lines, closeness, usual)
            if line is None or (closeness == ZERO and score[1] <= 0 and stalled > 2):
                break
            path.push(aim.line if aim.line is not None and aim.line in lines else line)
            self._pushes += 1
            self._fired |= path.machine.lines["fired"] > 0
            state = path.state
            if path.end is not None or (aim.line is not None and self._fired[aim.line]):
                break
            if aim.condition != FALSE and Values(1, state.__getitem__).of(aim.condition) == aim.holds:
                break
            reached = score[0], 0.0 if score[0] else usual.distance(np.arange(len(state)), state).sum()
            best, stalled = (reached, 0) if reached > best else (best, stalled + 1)

    def _best(self, path: PushedPath, lines: Ints, closeness: Expr, usual: Usual) -> tuple[int | None, Any]:
        """The line that leads closest, and of those the one that leads furthest out, short of the stop."""
        nodes, effects = path.machine.nodes["value"], path.machine.effects
        row_of = np.full(len(self._lines), -1)
        row_of[lines] = range(len(lines))
        own = self._is_change & (row_of[self._line_of] >= 0)
        rows, slots = row_of[self._line_of[own]], effects["target"][own]
        values = nodes[effects["node"][own]] + np.where(effects["kind"][own] == r.INCREASE, nodes[slots], 0.0)
        values = np.nan_to_num(values)
        outward = np.bincount(rows, usual.distance(slots, values) - usual.distance(slots, nodes[slots]), len(lines))

        def column(slot: int) -> Any:
            if not (changes := slots == slot).any():
                return nodes[slot]
            after = np.full(len(lines), nodes[slot])
            after[rows[changes]] = values[changes]
            return after

        after = Values(len(lines), column)
        near = np.where(after.of(self._stop), -1.0, np.nan_to_num(np.broadcast_to(after.of(closeness), len(lines))))
        self._evaluated += len(after.known)
        # Lines that differ only by rounding, or by their rates, are to have equal chances.
        is_near = near >= near.max() * (1 - 1e-9)
        if not is_near.any():
            return None, None
        row = int(np.argmax(np.where(is_near, np.sign(outward) + self._random.random(len(lines)), -np.inf)))
        return int(lines[row]), (near[row], outward[row])


def _is_joint(node: Expr) -> bool:
    is_label = node.op in ("==", "!=") and node.args[0].op == "slot" and node.args[1].op == "const"
    return node.op in CONDITIONS and node.op != "not" and "slot" in node.ops and not is_label
