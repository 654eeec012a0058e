"""Matches the arguments of a call with the names that its function takes."""

from __future__ import annotations

import re
from collections.abc import Sequence

from reliadsl.base.diagnostics import ModelError
from reliadsl.language import messages as m
from reliadsl.language.suggest import closest
from reliadsl.language.syntax import Node


def bind(
    call: Node, required: Sequence[str], optional: Sequence[str] = (), named: Sequence[str] = (), usage: str = ""
) -> dict[str, Node]:
    """Each argument by its name. `required` and `optional` ones may go by position, `named` ones may not."""
    function = call.value.value
    positional, known = (*required, *optional), (*required, *optional, *named)
    usage = usage or m.usage(function, required, optional, named)
    bound: dict[str, Node] = {}
    by_name = False
    for position, argument in enumerate(call.args):
        if argument.kind == "named":
            name, by_name = argument.value.value, True
            if name not in known and position == 0 and known[:1] == ("c",):
                raise m.SINGLE_EQUALS.at(argument.span)
            if name not in known:
                hint = m.did_you_mean(closest(name, known)) or usage
                raise m.UNKNOWN_ARGUMENT.at(argument.value.span, hint, function=function, name=name)
            if name in bound:
                raise m.ARGUMENT_TWICE.at(argument.value.span, name=name)
            bound[name] = argument.args[0]
        elif by_name or position >= len(positional):
            raise surplus(call, argument, usage, needs_name=by_name or bool(named))
        else:
            bound[positional[position]] = argument
    for name in required:
        if name not in bound:
            raise m.MISSING_ARGUMENT.at(call.span, usage, function=function, name=name)
    return bound


def surplus(call: Node, argument: Node, usage: str, needs_name: bool) -> ModelError:
    start = argument.span.start
    after_comma = re.fullmatch(r"\d,\d", argument.span.source.text[start - 2 : start + 1])
    fault = m.ARGUMENT_NEEDS_NAME if needs_name else m.SURPLUS_ARGUMENT
    return fault.at(argument.span, m.USE_A_POINT if after_comma else usage, function=call.value.value)
