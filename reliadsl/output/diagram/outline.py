"""Gates in words, for where a fault tree has no room."""

from __future__ import annotations

from collections.abc import Iterator

from reliadsl.output.diagram.gates import Gate, Input
from reliadsl.output.digits import given

_MOST_IN_A_LINE = 6
_WORDS = {"and": "all of", "or": "any of", "not": "not", "xor": "just one of"}


def outline(top: Gate) -> Iterator[tuple[str, list[str], list[str]]]:
    """From the top down: a gate's name and rule, its single inputs, and its small groups of inputs."""
    gates = [gate for gate in top.below() if gate is top or not (is_word(gate) or is_line(gate))]
    names = {gate: gate.words.title or f"gate {number}" for number, gate in enumerate(gates)}
    for gate, name in names.items():
        words, groups = [], []
        for one in gate.inputs:
            if one.gate in names:
                remark = remark_on(one, gate)
                words.append(names[one.gate] + f" ({remark})" * bool(remark))
            elif is_line(one.gate):
                groups.append(as_line(one, gate))
            else:
                words.append(as_word(one, gate))
        yield ": ".join(filter(None, [name, rule(gate)])), words, groups


def is_word(gate: Gate) -> bool:
    return not gate.inputs or (gate.kind == "not" and not gate.inputs[0].gate.inputs)


def is_line(gate: Gate) -> bool:
    """A few items under a gate with no name need no box of their own."""
    is_small = len(gate.inputs) <= _MOST_IN_A_LINE and all(is_word(one.gate) for one in gate.inputs)
    return is_small and not (gate.words.title or is_word(gate))


def as_line(one: Input, parent: Gate) -> str:
    items, remark = ", ".join(as_word(inner, one.gate) for inner in one.gate.inputs), remark_on(one, parent)
    return f"{rule(one.gate)} {{{items}}}" + f" ({remark})" * bool(remark)


def rule(gate: Gate) -> str:
    if gate.kind != "vote":
        return _WORDS.get(gate.kind, "")
    if gate.is_weighted:
        return f"a weight {'above' if gate.strict else 'of at least'} {given(gate.level, 6)} among"
    return f"at least {gate.level:.0f} of {gate.total:.0f}"


def as_word(one: Input, parent: Gate) -> str:
    gate, remark = one.gate, remark_on(one, parent)
    if gate.kind == "not" and is_word(gate):
        text = gate.inputs[0].gate.words.opposite
    else:
        text = (gate.words.title or rule(gate)) + " …" * bool(gate.inputs)
    # So that a line breaks between items.
    return (text + f" ({remark})" * bool(remark)).replace(" ", "\xa0")


def remark_on(one: Input, parent: Gate) -> str:
    return ", ".join(
        [f"{one.copies:,} copies"] * bool(one.each) + [f"weight {given(one.weight, 6)}"] * parent.is_weighted
    )
