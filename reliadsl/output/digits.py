"""Numbers as text, with no more digits than their errors allow."""

from __future__ import annotations

import math
import re
from decimal import ROUND_CEILING, Context, Decimal
from typing import NamedTuple

DIGITS = 10
_FEW_DIGITS = 5
_MOST_DIGITS = 16
_DIGITS_AFTER_NINES = 4
_LONG_NUMBER = re.compile(r"\d+\.\d{6,}(?:e[-+]?\d+)?")
_EXACT = Context(prec=1000)
_UPWARD = Context(prec=1, rounding=ROUND_CEILING)


class Rounded(NamedTuple):
    value: str
    error: str
    """Includes the rounding: the truth is within it of the number shown."""
    certain: bool
    """Whether it is right to within a unit of its last digit. If not, the number must not stand without its error."""
    span: str = ""
    """The interval from end to end, if the error reaches past what is possible."""

    @property
    def margin(self) -> str:
        return self.span or f"± {self.error}"

    def within(self, low: float, high: float) -> Rounded:
        """With the interval cut to these limits, if it passes one."""
        if self.certain or not (low > -math.inf or high < math.inf):
            return self
        centre, radius = Decimal(self.value), Decimal(self.error)
        ends = _EXACT.subtract(centre, radius), _EXACT.add(centre, radius)
        first = given(low) if float(ends[0]) < low else None
        last = given(high) if float(ends[1]) > high else None
        texts = (cut or given(float(end), _MOST_DIGITS - 1) for cut, end in zip((first, last), ends, strict=True))
        return self._replace(span=" to ".join(texts)) if first or last else self

    def __str__(self) -> str:
        return (
            self.value
            if self.certain
            else f"{self.value} ({self.span})"
            if self.span
            else f"{self.value} {self.margin}"
        )


def rounded(
    value: float, error: float, *, statistical: bool = False, digits: int = DIGITS, beside_error: bool = False
) -> Rounded:
    """Only right digits, if there are two or more. Otherwise, or where the error is shown too, up to its first."""
    value, error = float(value), float(error)
    if not math.isfinite(value):
        return Rounded(repr(value), _bound(error), True)
    if not math.isfinite(error):
        return Rounded(f"{value:.1g}", "inf", False)
    centre, radius = Decimal(repr(value)), Decimal(repr(error))
    if not centre:
        return Rounded("0", _bound(error), not radius)
    limits_the_digits = bool(radius) and radius.adjusted() > centre.adjusted() - digits + 1
    if (statistical and radius.scaleb(digits + 1) >= abs(centre)) or (beside_error and limits_the_digits):
        return _interval(centre, radius)
    return _right_digits(centre, radius, digits, max(digits, _digits_to_differ_from_one(value))) or _interval(
        centre, radius
    )


def _right_digits(centre: Decimal, radius: Decimal, digits: int, most: int) -> Rounded | None:
    """The digits to which everything within the error rounds.

    Where digits are few that would waste them (1164.5 ± 0.1 would be 1.16e3), so the last may then be off by under one.
    """
    for count in range(most, 1, -1):
        place = centre.adjusted() - count + 1
        shown = _to_place(centre, place)
        reach = _EXACT.add(radius, abs(_EXACT.subtract(shown, centre)))
        if reach < Decimal("0.5" if count > _FEW_DIGITS else "0.9").scaleb(place):
            if count >= digits and shown == centre:
                shown = shown.normalize(_EXACT)
            elif count >= digits and shown.adjusted() > centre.adjusted():  # 0.0999... has gained a digit.
                shown = _to_place(shown, place + 1)
            return Rounded(_text(shown, plain=place <= 0), _short(_UPWARD.plus(reach)), True)
    return None


def digits_for(tolerance: float | None) -> int:
    """Enough digits to show that a tolerance was met."""
    return DIGITS if tolerance is None else min(_MOST_DIGITS, max(DIGITS, 1 - math.floor(math.log10(tolerance))))


def _bound(error: float) -> str:
    """An error, rounded up to one digit."""
    return _short(_UPWARD.create_decimal(repr(float(error)))) if math.isfinite(error) else "inf"


def given(value: object, digits: int = DIGITS) -> str:
    """A parameter's value, or a point of an axis, as the language writes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        return f"[{', '.join(given(item, digits) for item in value)}]"
    if isinstance(value, int | float):
        return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    # The text of a distribution has every digit of its arguments.
    return _LONG_NUMBER.sub(lambda number: given(float(number[0]), digits), str(value))


def _interval(centre: Decimal, radius: Decimal) -> Rounded:
    # A leading 1 or 2 alone would say too little about the width.
    width = 2 if radius.as_tuple().digits[0] < 3 else 1
    place = radius.adjusted() - width + 1
    shown = _to_place(centre, place)
    reach = _EXACT.add(radius, abs(_EXACT.subtract(shown, centre)))
    error = reach.quantize(Decimal(1).scaleb(place), ROUND_CEILING, _EXACT)
    plain = place <= 0 or centre.adjusted() < 6
    return Rounded(_text(shown, plain=plain) if shown else "0", _text(error, plain=plain), False)


def _digits_to_differ_from_one(value: float) -> int:
    """An availability of 0.99999999998 is not 1."""
    gap = 1 - abs(value)
    return min(_MOST_DIGITS, math.floor(-math.log10(gap)) + _DIGITS_AFTER_NINES) if 0 < gap < 1 else 0


def _to_place(number: Decimal, place: int) -> Decimal:
    return number.quantize(Decimal(1).scaleb(place), context=_EXACT)


def _short(number: Decimal) -> str:
    return _text(number, plain=-3 < number.adjusted() < 4) if number else "0"


def _text(number: Decimal, *, plain: bool) -> str:
    """Without an exponent only if that needs no long run of zeros, and none that would pass for digits."""
    return f"{number:f}" if plain and number.adjusted() >= -4 else f"{number:e}".replace("e+", "e")
