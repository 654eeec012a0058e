"""The MEF's Boolean formulas as .rel conditions."""

from __future__ import annotations

from collections.abc import Callable

from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.openpsa.model import EVENTS
from reliadsl.interchange.reading import unknown

REFERENCES = frozenset((*EVENTS, "event"))
_CONNECTIVES = ("and", "or", "not", "xor", "iff", "nand", "nor", "imply", "atleast", "cardinality", "constant")


def formula(element: Element, event: Callable[[Element], str]) -> str:
    """`event` gives the text of a reference."""

    def text(node: Element) -> tuple[str, bool]:
        """Also whether it needs no brackets."""
        tag = node.tag
        if tag in REFERENCES:
            return event(node), True
        if tag in ("constant", "bool"):
            return str(node.truth()).lower(), True
        if tag not in _CONNECTIVES:
            raise unknown("gate called", tag, [*_CONNECTIVES, *REFERENCES], node.place)
        parts = [text(child) for child in node.operands(*{"not": (1,), "imply": (2,)}.get(tag, ()))]
        if tag in ("atleast", "cardinality"):
            inputs = ", ".join(part for part, _ in parts)
            enough = f"at_least({node.whole_number('min')}, {inputs})"
            if tag == "atleast" or node.whole_number("max") >= len(parts):
                return enough, True
            return f"{enough} and not at_least({node.whole_number('max') + 1}, {inputs})", False
        args = [part if bare else f"({part})" for part, bare in parts]
        if tag == "imply":
            return f"not {args[0]} or {args[1]}", False
        if len(args) == 1:
            return (f"not {args[0]}", False) if tag in ("not", "nand", "nor") else parts[0]
        if tag in ("nand", "nor"):
            return f"not ({f' {tag[1:]} '.join(args)})", False
        return (f" {tag} ".join(args) if tag in ("and", "or") else _paired(args, "!=" if tag == "xor" else "==")), False

    return text(element)[0]


def _paired(args: list[str], sign: str) -> str:
    """Comparisons do not chain, but on truth values these two associate."""
    halves = (args[: len(args) // 2], args[len(args) // 2 :])
    return f" {sign} ".join(half[0] if len(half) == 1 else f"({_paired(half, sign)})" for half in halves)
