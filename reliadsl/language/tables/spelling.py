"""How spreadsheets and people spell column names, numbers and units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from reliadsl.language import messages as m
from reliadsl.language.units import TIME_UNITS

Cell = str | float
"""Only a workbook has floats."""

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_BRACKETED = re.compile(r"(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]")
_NUMBER = re.compile(
    r"[$€£¥]? ?([-+]?)[$€£¥]? ?(\d[\d.,'’ ]*?|[.,]\d+)([eE][-+]?\d+)? ?[$€£¥]?(?:(?<=\S) ?([^\d\s.,'’].*))?", re.ASCII
)
_PLAIN = re.compile(r"\d+")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DECIMAL = re.compile(r"\d*([.,])\d*")
_EVENTS = r"(?:1|n|#|no\.?|failures?|faults?|events?|repairs?|demands?|trips?|f)?"
_SCALES = {"": 1.0, "million": 1e6, "billion": 1e9, "thousand": 1e3}
_TIMES = {**TIME_UNITS, **{word: unit for word, unit in m.FOREIGN_UNITS.items() if unit != "FIT"}}
_TIMES |= {"d": "days", "y": "years", "a": "years", "mo": "months", "annum": "years"}


class Unit(NamedTuple):
    """`scale` times a unit of time to the `power`."""

    scale: float = 1.0
    time: str = ""
    power: int = 0


class Ambiguous(Exception):
    """`1,234` or `1.234`, with nothing to show which mark is the decimal one."""


def tidied(text: str) -> str:
    """Without stray spaces, invisible characters, and the `="007"` that keeps a spreadsheet from making a number."""
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf").translate(_FULL_WIDTH)
    text = " ".join(text.split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def folded(text: str) -> str:
    """The form in which texts are compared."""
    text = unicodedata.normalize("NFKC", tidied(text)).casefold().removesuffix(".")
    return text if text.isascii() else re.sub("[−‐‑‒–—]", "-", text)


def column_name(heading: str) -> str:
    bracketed = _BRACKETED.fullmatch(heading)
    return re.sub(r"[\W_]+", "_", folded(bracketed[1] if bracketed else heading)).strip("_")


def heading_unit(heading: str) -> str:
    return bracketed[2] if (bracketed := _BRACKETED.fullmatch(heading)) else ""


def unit_of(text: str) -> Unit | None:
    """`years`, `1/h`, `per 1e6 h`, `FIT`, `%`. None for any other, such as `km` or `t/h`."""
    if text.strip() == "A":  # Amperes, where `a` is a year.
        return None
    text = folded(text.replace("⁻¹", "^-1").replace("10⁶", "1e6").replace("10⁹", "1e9")).removeprefix("in ")
    if text in ("", "%", "percent"):
        return Unit(0.01 if text else 1.0)
    if text in ("fit", "fits", "fpmh"):
        return Unit(1e-6 if text == "fpmh" else 1e-9, "hours", -1)
    if text in _TIMES:
        return Unit(1.0, _TIMES[text], 1)
    if (inverse := re.fullmatch(r"([a-z]+)\^?-1", text)) and inverse[1] in _TIMES:
        return Unit(1.0, _TIMES[inverse[1]], -1)
    per = re.fullmatch(rf"{_EVENTS} ?(?:/|per ) ?(?:10\^(\d\d?)|(10*(?:e\+?0?\d)?)|([a-z]+) )? ?([a-z]+)", text)
    if per is None or per[4] not in _TIMES or (per[3] or "") not in _SCALES:
        return None
    return Unit(1 / (10.0 ** int(per[1]) if per[1] else float(per[2] or _SCALES[per[3] or ""])), _TIMES[per[4]], -1)


def time_within(text: str) -> str | None:
    """The unit of time that a unit such as `t/day` mentions."""
    words = re.findall(r"[^\W\d]+", folded(text))
    return next((_TIMES[word] for word in words if word in _TIMES and words != ["a"]), None)


def _parts(cell: str) -> tuple[str, str, str, Unit] | None:
    """The sign, the digits with their marks, the exponent and the unit."""
    found = _NUMBER.fullmatch(cell if cell.isascii() else re.sub("[−–]", "-", cell)) if len(cell) < 100 else None
    unit = found and unit_of(found[4] or "")
    if not (found and unit) or ((found[4] or "").casefold() in ("a", "d", "y") and cell[-2] != " "):
        return None  # `101a` is a tag.
    well_formed = any(form.fullmatch(found[2]) for form in (_PLAIN, _GROUPED, _DECIMAL))
    return (found[1], found[2], found[3] or "", unit) if well_formed else None


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or _parts(cell) is not None


def _sure_mark(digits: str, exponent: str) -> str | None:
    """The decimal mark that one number proves."""
    grouped, decimal = _GROUPED.fullmatch(digits), _DECIMAL.fullmatch(digits)
    if decimal:
        return None if grouped and not exponent else decimal[1]
    return (grouped[2] or {".": ",", ",": "."}.get(grouped[1])) if grouped else None


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    numbers = (_parts(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell))
    return {mark for parts in numbers if parts and (mark := _sure_mark(*parts[1:3]))}


def number_in(cell: Cell, decimal_mark: str | None) -> tuple[float, Unit] | None:
    """`decimal_mark` decides only where the number itself does not."""
    if not isinstance(cell, str):
        return cell, Unit()
    if folded(cell) in ("inf", "infinity", "∞"):
        return float("inf"), Unit()
    if (parts := _parts(cell)) is None:
        return None
    sign, digits, exponent, unit = parts
    mark = _sure_mark(digits, exponent) or decimal_mark
    if mark is None and ("," in digits or "." in digits):
        raise Ambiguous
    return float(sign + re.sub(rf"[^\d{mark or ''}]", "", digits).replace(",", ".") + exponent), unit
