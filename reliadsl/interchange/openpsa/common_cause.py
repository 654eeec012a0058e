"""Common-cause groups, expanded into one event for each set of members that can fail together.

The beta-factor, multiple Greek letter and alpha-factor (non-staggered testing) models are those of Mosleh, Rasmuson
and Marshall, NUREG/CR-5485 (1998). In the phi-factor model each factor is itself the share of one set.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

from reliadsl.base.diagnostics import error
from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.openpsa.expressions import Expressions
from reliadsl.interchange.openpsa.model import Definition, part
from reliadsl.interchange.reading import unknown
from reliadsl.interchange.terms import ONE, Term, infix, number

_MODELS = ("beta-factor", "MGL", "alpha-factor", "phi-factor")
_MOST_EVENTS = 5000
_PHI_TOLERANCE = 1e-4


def failing_sets(group: Definition, members: list[Definition]) -> Iterator[tuple[Definition, ...]]:
    sizes = _sizes(group.element, len(members))
    if sum(math.comb(len(members), size) for size in sizes[: _MOST_EVENTS.bit_length()]) > _MOST_EVENTS:
        message = f"this group has more than the limit of {_MOST_EVENTS:,} sets of members that fail together"
        raise error(message, group.element.place, "use the beta-factor model, or fewer factors")
    return (chosen for size in sizes for chosen in combinations(members, size))


def shares(group: Definition, members: int, expressions: Expressions) -> dict[int, Term]:
    """For each size of set: the probability that one such set fails, over a member's total probability."""
    element = group.element
    factors = [
        expressions.checked(each.operands(1)[0], group.scope, "a factor", 1) for each in _factors(element, members)
    ]
    if any(factor.timed for factor in factors):
        raise error("a factor that depends on the mission time cannot be carried over", element.place)
    sizes = _sizes(element, members)
    match element["model"]:
        case "beta-factor":
            return {1: infix("-", ONE, factors[0]), members: factors[0]}
        case "phi-factor":
            if abs(sum(factor.value for factor in factors) - 1) > _PHI_TOLERANCE:
                raise error("the phi factors must add up to 1", element.place)
            return dict(zip(sizes, factors, strict=True))
        case "MGL":
            stops = [*(infix("-", ONE, factor) for factor in factors), ONE]
            of_all_sets = [infix("*", *factors[: size - 1], stops[size - 1]) for size in sizes]
        case _:
            weighted = [infix("*", number(size), factor) for size, factor in zip(sizes, factors, strict=True)]
            total = infix("+", *weighted)
            if total.value == 0:
                raise error("the alpha factors may not all be 0", element.place)
            of_all_sets = [infix("/", each, total) for each in weighted]
    counts = (math.comb(members - 1, size - 1) for size in sizes)
    return {
        size: share if count == 1 else infix("/", share, number(count))
        for size, share, count in zip(sizes, of_all_sets, counts, strict=True)
    }


def _sizes(element: Element, members: int) -> list[int]:
    count = len(_factors(element, members))
    return (
        [1, members] if element["model"] == "beta-factor" else list(range(1, count + 1 + (element["model"] == "MGL")))
    )


def _factors(element: Element, members: int) -> list[Element]:
    """By rising level."""
    if (model := element["model"]) not in _MODELS:
        raise unknown("common-cause model", model, _MODELS, element.place, f"There are {', '.join(_MODELS)}.")
    if members < 2:
        raise error("a common-cause group needs at least two members", element.place)
    factors = [child for child in element.children if child.tag == "factor"] or part(element, "factors").operands()
    if model == "beta-factor":
        if len(factors) > 1:
            raise error("the beta-factor model has one factor", factors[1].place)
        return factors
    level = lowest = 2 if model == "MGL" else 1
    by_level = {}
    for factor in factors:
        level = factor.whole_number("level") if "level" in factor.attributes else level
        if level in by_level or not lowest <= level < lowest + len(factors) or level > members:
            message = f"the factors' levels must run from {lowest} up, without a gap, to at most {members}"
            raise error(message, factor.place)
        by_level[level] = factor
        level += 1
    return [by_level[level] for level in sorted(by_level)]
