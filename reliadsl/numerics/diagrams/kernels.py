"""The inner loops of binary decision diagrams. The same source runs interpreted and, once the work is large, compiled.

A node is four numbers in a row: its level, its two edges, and the next node in its bucket. The cache has rows of two
operands and a result. After Brace, Rudell and Bryant, "Efficient implementation of a BDD package" (1990).
"""

from __future__ import annotations

import gc
from collections.abc import Callable
from functools import cache
from typing import Any

DONE, COUNT, STEPS = range(3)
"""The registers: operations finished, nodes in use, and steps that may still be taken."""
BOTTOM = 2**30
"""The level of a terminal."""
FRAME = 6
"""Numbers on the stack for each call."""


def node(nodes: Any, buckets: Any, registers: Any, level: int, low: int, high: int) -> int:
    """The number of that node, or -1 if it is new and there is no room."""
    slot = ((low * 1_000_000_007 + high * 805_306_457 + level * 402_653_189) >> 7) & (len(buckets) - 1)
    found: int = buckets[slot]
    while found:
        if nodes[4 * found + 1] == low and nodes[4 * found + 2] == high and nodes[4 * found] == level:
            return found
        found = nodes[4 * found + 3]
    new: int = registers[COUNT]
    if 4 * new == len(nodes):
        return -1
    registers[COUNT] = new + 1
    nodes[4 * new], nodes[4 * new + 1], nodes[4 * new + 2] = level, low, high
    nodes[4 * new + 3] = buckets[slot]
    buckets[slot] = new
    return new


def line(known: Any, left: int, right: int) -> int:
    slot: int = ((left * 1_000_000_007 + right * 805_306_457) >> 7) & (len(known) // 4 - 1)
    return 4 * slot


def conjoin(program: Any, results: Any, nodes: Any, buckets: Any, known: Any, stack: Any, registers: Any) -> None:
    """Run the program until it ends, or room or steps run out. Each operation is the AND of two earlier results.

    Edges and operands are twice a number, plus 1 for a negation. Node 0 is false, and no low edge is negated.
    """
    steps = registers[STEPS]
    while registers[DONE] < len(results):
        left, right = program[2 * registers[DONE]], program[2 * registers[DONE] + 1]
        f, g = results[left >> 1] ^ (left & 1), results[right >> 1] ^ (right & 1)
        top, found = 0, -1
        while found < 0:
            if f > g:
                f, g = g, f
            if f == 0 or f == g ^ 1:
                found = 0
            elif f == 1 or f == g:
                found = g
            else:
                at = line(known, f, g)
                if known[at] == f and known[at + 1] == g:
                    found = known[at + 2]
            if found < 0:
                steps -= 1
                if steps < 0:
                    registers[STEPS] = 0
                    return
                a, b = 4 * (f >> 1), 4 * (g >> 1)
                level = min(nodes[a], nodes[b])
                stack[top], stack[top + 1], stack[top + 2], stack[top + 3] = f, g, level, -1
                stack[top + 4], stack[top + 5] = f, g
                if nodes[a] == level:
                    stack[top + 4], f = nodes[a + 2] ^ (f & 1), nodes[a + 1] ^ (f & 1)
                if nodes[b] == level:
                    stack[top + 5], g = nodes[b + 2] ^ (g & 1), nodes[b + 1] ^ (g & 1)
                top += FRAME
            while found >= 0 and top:
                at = top - FRAME
                low = stack[at + 3]
                if low < 0:
                    stack[at + 3], f, g, found = found, stack[at + 4], stack[at + 5], -1
                    break
                if low != found:
                    made = node(nodes, buckets, registers, stack[at + 2], low & -2, found ^ (low & 1))
                    if made < 0:
                        registers[STEPS] = steps
                        return
                    found = 2 * made + (low & 1)
                top, at = at, line(known, stack[at], stack[at + 1])
                known[at], known[at + 1], known[at + 2] = stack[top], stack[top + 1], found
        results[registers[DONE]] = found
        registers[DONE] += 1
    registers[STEPS] = steps


def mark(nodes: Any, reached: Any) -> None:
    """By edge: those that are reached from the ones already marked."""
    for edge in range(len(reached) - 1, 1, -1):
        if reached[edge]:
            reached[nodes[4 * (edge >> 1) + 1] ^ (edge & 1)] = True
            reached[nodes[4 * (edge >> 1) + 2] ^ (edge & 1)] = True


def move(old: Any, reached: Any, nodes: Any, buckets: Any, registers: Any, edges: Any) -> None:
    """Copy the nodes that are reached into an empty table, and note in `edges` where each went."""
    for k in range(1, len(edges)):
        if reached[2 * k] or reached[2 * k + 1]:
            low, high = old[4 * k + 1], old[4 * k + 2]
            low, high = edges[low >> 1] | (low & 1), edges[high >> 1] | (high & 1)
            edges[k] = 2 * node(nodes, buckets, registers, old[4 * k], low, high)


def minimise(diagram: Any, results: Any, nodes: Any, buckets: Any, known: Any, stack: Any, registers: Any) -> None:
    """For each row (level, low, high) of a diagram, from the bottom up, its minimal solutions as a zero-suppressed
    diagram: those of the low branch, and those of the high branch that contain none of them. If the
    first number of `diagram` says that the function is monotone, such a solution could only be equal to one of them.

    Edge 0 is no set, 1 is the empty set alone, and any other is twice a node's number. After Rauzy, "New algorithms
    for fault trees analysis" (1993).
    """
    steps, is_monotone = registers[STEPS], diagram[0]
    while registers[DONE] < len(results):
        row = 3 * registers[DONE]
        f, g = results[diagram[row + 2]], results[diagram[row + 1]]
        top, found = 0, -1
        while found < 0:
            while f > 1 and g > 1 and nodes[2 * g] < nodes[2 * f]:
                g = nodes[2 * g + 1]
            if f == 0 or f == g or (g == 1 and not is_monotone):
                found = 0
            elif g <= 1 or f == 1:
                found = f
            else:
                at = line(known, f, g)
                if known[at] == f and known[at + 1] == g:
                    found = known[at + 2]
            if found < 0:
                steps -= 1
                if steps < 0:
                    registers[STEPS] = 0
                    return
                stack[top], stack[top + 1], stack[top + 2] = f, g, 0
                top += FRAME
                f = nodes[2 * f + 1]
            while found >= 0 and top:
                at = top - FRAME
                a, b, stage = 2 * stack[at], 2 * stack[at + 1], stack[at + 2]
                stack[at + 2] = stage + 1
                if stage == 0:
                    stack[at + 3], f, g, found = found, nodes[a + 2], stack[at + 1], -1
                    if is_monotone:
                        g = nodes[b + 2] if nodes[a] == nodes[b] else 0
                elif stage == 1 and nodes[a] == nodes[b] and not is_monotone:
                    f, g, found = found, nodes[b + 2], -1
                else:
                    low = stack[at + 3]
                    found = 2 * node(nodes, buckets, registers, nodes[a], low, found) if found else low
                    if found < 0:
                        registers[STEPS] = steps
                        return
                    top, at = at, line(known, stack[at], stack[at + 1])
                    known[at], known[at + 1], known[at + 2] = stack[top], stack[top + 1], found
        low = results[diagram[row + 1]]
        found = 2 * node(nodes, buckets, registers, diagram[row], low, found) if found else low
        if found < 0:
            break
        results[registers[DONE]] = found
        registers[DONE] += 1
    registers[STEPS] = steps


@cache
def compiled(function: Callable[..., None]) -> Callable[..., None]:
    _share_helpers()
    from reliadsl.numerics.jit import kernel

    return kernel(allocates=False)(function)


@cache
def _share_helpers() -> None:
    collecting = gc.isenabled()
    gc.disable()  # Searching Numba's objects for cycles would be a third of the time that it takes to load.
    try:
        from numba.extending import register_jitable
    finally:
        if collecting:
            gc.enable()
    for helper in (node, line):
        register_jitable(_nrt=False, forceinline=True)(helper)


def run(function: Callable[..., None], large: bool, *arrays: Any) -> None:
    """Compiled if the work is large, or if that costs nothing more."""
    if large or _share_helpers.cache_info().currsize:
        compiled(function)(*arrays)
    else:
        function(*(array.data for array in arrays))
