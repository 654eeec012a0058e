"""Keeps every cell up to date, evaluating only those that read something that changed.

Evaluation never fails: what is undefined is NaN, which spreads until a timer, a line or a probe needs it.
"""

import math
from typing import Any

import numpy as np

from reliadsl.engines.simulation import records as r
from reliadsl.engines.simulation.kernel import draws
from reliadsl.engines.simulation.kernel.compiling import part

task = part(r.task)


@part
def enqueue(tasks: r.Table, number: Any) -> None:
    new, head = tasks[np.uint32(number)], tasks[np.uint32(number & 3)]
    if not new.next:
        new.next, tasks[head.last].next, head.last = r.NONE, number, number


@part
def dequeue(tasks: r.Table, queue: Any) -> Any:
    """The oldest item, or NONE."""
    head = tasks[queue]
    first = head.next
    if first == r.NONE:
        return first
    head.next, tasks[first].next = tasks[first].next, 0
    if first == head.last:
        head.last = queue
    return np.uint32((first >> 2) - 1)


@part
def change(node: Any, value: float, watchers: r.Table, tasks: r.Table, code: r.Table) -> None:
    """Give a node a new value, and queue what watches it."""
    node.value = value
    for w in range(node.first_watcher, node.last_watcher):
        code[watchers[w].code].armed = 0
        enqueue(tasks, watchers[w].task)
    node.last_watcher = node.last_lasting


@part
def _set(m: r.Machine, node: Any, value: float) -> None:
    for w in range(node.first_count, node.first_watcher):
        count = m.nodes[m.watchers[w].task]
        change(count, count.value + (value - node.value), m.watchers, m.tasks, m.code)
    change(node, value, m.watchers, m.tasks, m.code)


@part
def assign(m: r.Machine, number: Any, value: float) -> None:
    variable, old = m.variables[number], m.nodes[number].value
    if value != old:
        if variable.flag:
            _set(m, m.nodes[variable.flag], 0.0)
            variable.flag += np.int64(value - old)
            _set(m, m.nodes[variable.flag], 1.0)
        _set(m, m.nodes[number], value)


@part
def _memo_position(memo: r.Table, key: float, argument: float) -> Any:
    """Where the pair is, or else where it belongs."""
    bits = np.float64(argument + 0.0 if argument == argument else np.inf).view(np.uint64)
    position = np.int64(draws.scrambled(bits + np.uint64(key) * draws.GOLDEN) >> np.uint64(1))
    while True:
        position = (position + 1) & (len(memo) - 1)
        entry = memo[position]
        same = entry.argument == argument or (argument != argument and entry.argument != entry.argument)
        if not entry.used or (same and entry.key == key):
            return position


@part
def _unary(op: int, a: float) -> float:
    if op == r.NEG:
        return -a
    if op == r.ABS:
        return abs(a)
    if op == r.FLOOR:
        return float(np.floor(a))
    if op == r.CEIL:
        return float(np.ceil(a))
    if op == r.EXP:
        return math.exp(a)
    if op == r.LOG:
        return math.log(a)
    if op == r.LOG10:
        return math.log10(a)
    if op == r.SQRT:
        return math.sqrt(a)
    if op == r.EXPM1:
        return math.expm1(a)
    if op == r.LOG1P:
        return math.log1p(a)
    if op == r.GAMMA_FUNCTION:
        return math.gamma(a) if a > 0.0 else np.nan
    if op == r.PHI:
        return 0.5 * math.erfc(-a * 0.5**0.5)
    return 1.0 if a == 0.0 else 0.0 if a == a else a


@part
def _binary(op: int, a: float, b: float) -> float:
    if op == r.ADD:
        return a + b
    if op == r.SUB:
        return a - b
    if op == r.MUL:
        return a * b
    if op == r.DIV:
        return a / b
    if op == r.POW:
        return math.pow(a, b)
    if op == r.MOD:
        return a % b
    if a != a or b != b:
        return np.nan
    if op == r.MIN:
        return a if a < b else b
    if op == r.MAX:
        return a if a > b else b
    holds = a < b if op == r.LT else a <= b if op == r.LE else a == b if op == r.EQ else a != b
    return 1.0 if holds else 0.0


@part
def _evaluate(m: r.Machine, cell: Any) -> bool:
    """Run a cell's code, which leaves its result in the cell. False if Python must first answer a lookup."""
    nodes, position, last = m.nodes, np.int64(m.nodes[cell].first_code), np.int64(m.nodes[cell].last_code)
    while position < last:
        step = m.code[np.uint32(position)]
        op, a = step.op, nodes[step.a].value
        position += 1
        if op >= r.NOT:
            a = _unary(op, a)
        elif op >= r.ADD:
            a = _binary(op, a, nodes[step.b].value)
        elif op == r.WATCH:
            if not step.armed:
                step.armed = 1
                watcher = m.watchers[nodes[step.a].last_watcher]
                watcher.task, watcher.code = task(r.CELLS, cell), position - 1
                nodes[step.a].last_watcher += 1
            continue
        elif op <= r.OR:
            a = 0.0 if a == 0.0 else 1.0 if a == a else a
            if a != (1.0 if op == r.AND else 0.0):
                position = np.int64(step.b)
        elif op == r.BRANCH:
            # The instruction before the second branch jumps over it.
            if not (a < 0.0 or a > 0.0):
                position = np.int64(step.b) - (a != a)
        elif op == r.JUMP:
            position = np.int64(step.b)
            continue
        elif op == r.SELECT:
            listed = 1.0 <= a <= step.b and a == np.floor(a)
            a = nodes[m.code[position + np.int64(a) - 1].a].value if listed else np.nan
            position += step.b
        elif op == r.CDF:
            a = draws.cdf(m.knots, m.laws[np.uint32(a)], nodes[step.b].value) if a == a else a
        elif op == r.LOOKUP:
            place = _memo_position(m.memo, a, nodes[step.b].value)
            entry = m.memo[place]
            if not entry.used:
                entry.key, entry.argument, m.status[0].culprit = a, nodes[step.b].value, place
                return False
            a = entry.result
        nodes[step.dst].value = a
    return True


@part
def propagate(m: r.Machine) -> bool:
    """False if Python must answer a lookup; calling again then goes on."""
    while True:
        cell = dequeue(m.tasks, r.CELLS)
        if cell == r.NONE:
            return True
        node = m.nodes[cell]
        old = node.value
        if not _evaluate(m, cell):
            node.value = old
            enqueue(m.tasks, task(r.CELLS, cell))
            return False
        if node.value != old:
            change(node, node.value, m.watchers, m.tasks, m.code)
