"""Habits from elsewhere that the grammar would accept with another meaning: `5% - x`, `[0,01]`, `1e999`."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator

from reliadsl.base.diagnostics import Diagnostic, ModelError
from reliadsl.language import messages as m
from reliadsl.language.scanner import RESERVED, Token


def find_traps(statement: list[Token]) -> Iterator[Diagnostic]:
    """The faults in a statement that the parser accepted. Its last token is the end of the line."""
    pairs = []
    for position, token in enumerate(statement):
        if token.type != "NUMBER":
            continue
        if not _in_range(token.text):
            yield from m.NUMBER_OUT_OF_RANGE.at(token.span).diagnostics
        sign = statement[position + 1].text
        if sign == "%" and is_percentage(statement[position : position + 3]):
            yield from percentage(token, statement[position + 1]).diagnostics
        if sign == "," and is_comma_number(statement[position : position + 3]):
            pairs.append(position)
    if pairs:
        yield from _decimal_commas(statement, pairs)


def _in_range(number: str) -> bool:
    value = float(number)
    return sys.float_info.min <= value < math.inf or not number.lower().partition("e")[0].strip("0.")


def is_percentage(tokens: list[Token]) -> bool:
    """Whether the tokens begin with a number and a `%` that has no plain operand after it."""
    if len(tokens) < 3 or tokens[0].type != "NUMBER" or not tokens[1].is_sign("%") or not tokens[0].touches(tokens[1]):
        return False
    sign, following = tokens[1:3]
    is_operand = following.type in ("NUMBER", "NAME") and following.text not in RESERVED
    same_line = following.span.place.line == sign.span.place.line
    return not (same_line and (is_operand or following.is_sign("(")))


def percentage(number: Token, sign: Token) -> ModelError:
    return m.PERCENTAGE.at(number.span.to(sign.span), fraction=f"{float(number.text) / 100:.12g}")


def is_comma_number(tokens: list[Token]) -> bool:
    """Whether the tokens begin with digits, a comma and digits, with no space between."""
    if len(tokens) < 3 or not tokens[1].is_sign(","):
        return False
    whole, comma, fraction = tokens[:3]
    return whole.type == fraction.type == "NUMBER" and whole.touches(comma) and comma.touches(fraction)


def decimal_comma(whole: Token, fraction: Token) -> ModelError:
    span = whole.span.to(fraction.span)
    if "." in whole.text:
        return m.DECIMAL_COMMA.at(span, number=f"{whole.text.replace('.', '')}.{fraction.text}")
    if len(fraction.text.partition(".")[0]) == 3 and whole.text != "0":
        return m.THOUSANDS_COMMA.at(span, whole=whole.text, rest=fraction.text)
    return m.DECIMAL_COMMA.at(span, number=f"{whole.text}.{fraction.text}")


def _decimal_commas(statement: list[Token], pairs: list[int]) -> Iterator[Diagnostic]:
    """`[1,2]` is a list of two. A leading zero gives a decimal comma away, and so does `[0,5, 0,25]` by its spaces."""
    for position in pairs:
        whole, _, fraction = statement[position : position + 3]
        if fraction.text[0] == "0" and fraction.text[1:2].isdigit():
            yield from decimal_comma(whole, fraction).diagnostics
            return
    starts = set(pairs)
    for position in pairs:
        whole, _, fraction = statement[position : position + 3]
        alone = starts.isdisjoint((position - 2, position + 2)) and "." not in whole.text + fraction.text
        if not alone or not any(statement[side].is_sign(",") for side in (position - 1, position + 3)):
            continue
        if whole.text == "0" and position + 4 in starts:
            yield from decimal_comma(whole, fraction).diagnostics
        else:
            yield m.MAYBE_DECIMAL_COMMA.warning(whole.span.to(fraction.span), whole=whole.text, rest=fraction.text)
        return
