"""Says why the parser stopped, in terms of what the writer most likely meant. The first rule that applies wins."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

from reliadsl.base.diagnostics import ModelError
from reliadsl.language import messages as m
from reliadsl.language import traps
from reliadsl.language.scanner import RESERVED, SUPERSCRIPTS, TRIGGERS, Token
from reliadsl.language.suggest import closest
from reliadsl.language.units import UNITS

DECLARATIONS = tuple(m.STATEMENT_FORMS)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Stop(NamedTuple):
    before: list[Token]
    """The statement so far."""
    rest: list[Token]
    """The token that did not fit, and the rest of its line."""
    expected: set[str]
    brackets: list[Token]

    @property
    def token(self) -> Token:
        return self.rest[0]

    @property
    def previous(self) -> Token:
        return self.before[-1] if self.before else Token("_NL", "", self.token.span)

    @property
    def after_operand(self) -> bool:
        return "*" in self.expected and self.before[-1].type != "STRING"


def explain(stop: Stop) -> ModelError:
    for rule in (_number_habit, _foreign_sign, _unfinished, _reserved, _statement_start, _clause, _missing_operator):
        if fault := rule(stop):
            return fault
    form = m.STATEMENT_FORMS.get(stop.before[0].text) if stop.before and stop.before[0].type != "STRING" else None
    hint = form and m.WRITE.format(form=form)
    return m.UNEXPECTED.at(stop.token.span, hint, found=_found(stop.token), expected=_expected(stop))


def _found(token: Token) -> str:
    return m.END_OF_LINE if token.type == "_NL" else m.quoted(token.span.text)


def _expected(stop: Stop) -> str:
    if "NUMBER" in stop.expected:
        return m.TOKEN_KINDS["NUMBER"]
    if stop.after_operand:
        closing = m.quoted(_CLOSING[stop.brackets[-1].text]) if stop.brackets else _needed_clause(stop)
        return m.listed([m.AN_OPERATOR, closing], "or")
    kinds = [m.TOKEN_KINDS[kind] for kind in ("NAME", "STRING", "_NL") if kind in stop.expected]
    signs = sorted(stop.expected - {*m.TOKEN_KINDS, "statement", "}"})
    return m.listed([*map(m.quoted, signs[:4] if len(signs) <= 4 else []), *kinds] or [m.END_OF_LINE], "or")


def _needed_clause(stop: Stop) -> str:
    words = [token.text for token in stop.before if token.type != "STRING"]
    for opening, needed in (
        ("if", "then"),
        ("then", "else"),
        ("var", ".."),
        ("minimize", "over"),
        ("maximize", "over"),
    ):
        if words.count(opening) > words.count(needed):
            return m.quoted(needed)
    return m.END_OF_LINE


def _number_habit(stop: Stop) -> ModelError | None:
    tokens = [*stop.before[-3:], *stop.rest[:3]]
    for position in range(min(3, len(stop.before))):
        window = tokens[position : position + 3]
        if traps.is_percentage(window):
            return traps.percentage(*window[:2])
        if traps.is_comma_number(window) and (not stop.brackets or stop.token is window[1]):
            return traps.decimal_comma(window[0], window[2])
    previous, token = stop.previous, stop.token
    if previous.is_sign("%") and token.type == "_NL" and stop.before[-2].type == "NUMBER":
        return traps.percentage(stop.before[-2], previous)
    if previous.type == "NUMBER" and not stop.before[0].is_sign("state"):
        grouped = token.type == "NUMBER" and len(token.text.partition(".")[0]) == 3 and token.text[0] != "."
        if grouped or (previous.touches(token) and token.span.text.startswith(("_", "'", "’"))):
            return m.GROUPED_DIGITS.at(previous.span.to(token.span))
    return None


def _foreign_sign(stop: Stop) -> ModelError | None:
    token = stop.token
    if token.type != "SIGN":
        return None
    if token.text == "⁻¹" and stop.previous.text in UNITS and len(stop.before) > 1 and stop.before[-2].type == "NUMBER":
        return m.SUPERSCRIPT.at(token.span, m.PER_UNIT.format(number=stop.before[-2].text, unit=stop.previous.text))
    if token.text[0] in SUPERSCRIPTS:
        return m.SUPERSCRIPT.at(token.span, power=unicodedata.normalize("NFKC", token.text).replace("−", "-"))
    if token.text in ("//", "/*") or (not stop.before and token.text in "%;!"):
        return m.FOREIGN_COMMENT.at(token.span, sign=token.text)
    if token.text in m.FOREIGN_SIGNS:
        return m.FOREIGN_SIGN.at(token.span, sign=token.text, ours=m.FOREIGN_SIGNS[token.text])
    if token.text in m.STRAY_SIGNS:
        return m.STRAY_SIGNS[token.text].at(token.span)
    if token.text == "=" and stop.after_operand and not _is_declared_name(stop):
        return m.SINGLE_EQUALS.at(token.span)
    if token.text == "==" and "=" in stop.expected:
        return m.DOUBLE_EQUALS.at(token.span)
    if token.text == "=>" and ("->" in stop.expected or stop.after_operand):
        return (
            m.NOT_AN_ARROW.at(token.span)
            if "->" in stop.expected
            else m.NOT_AN_OPERATOR.at(token.span, sign="=>", ours=">=")
        )
    if not (token.text.isascii() and token.text.isprintable()):
        odd = next((c for c in token.span.text if not c.isascii()), token.span.text[0])
        return m.STRANGE_CHARACTER.at(token.span, code=f"U+{ord(odd):04X} {unicodedata.name(odd, '')}".strip())
    return None


def _is_declared_name(stop: Stop) -> bool:
    return stop.before[0].is_sign("var", "scenario", "sweep")


def _unfinished(stop: Stop) -> ModelError | None:
    token, previous = stop.token, stop.previous
    if token.type == "_NL" and stop.brackets:
        opening = stop.brackets[-1]
        return m.NEVER_CLOSED.at(opening.span, opening=opening.text, closing=_CLOSING[opening.text])
    if token.is_sign(")", "]", "}") and not stop.brackets and (token.text != "}" or not stop.before):
        return m.NEVER_OPENED.at(token.span, closing=token.text)
    if token.type == "_NL" and (previous.type == "SIGN" or previous.is_sign("and", "or", "then", "else")):
        return None if previous.text in ")]}" else m.UNFINISHED_LINE.at(previous.span, sign=previous.text)
    return None


def _reserved(stop: Stop) -> ModelError | None:
    token, previous = stop.token, stop.previous
    if token.type == "NAME" and token.text in RESERVED and "NAME" in stop.expected and "NUMBER" not in stop.expected:
        continues = not stop.before and not stop.rest[1].is_sign(":", ",", "->")
        return None if continues else m.RESERVED_WORD.at(token.span, word=token.text)
    if token.is_sign("=", "=>") and previous.type == "NAME" and previous.text in RESERVED:
        return m.RESERVED_WORD.at(previous.span, word=previous.text)
    if token.is_sign("not") and "NUMBER" in stop.expected:
        return m.NOT_NEEDS_BRACKETS.at(token.span)
    return None


def _statement_start(stop: Stop) -> ModelError | None:
    token = stop.token
    if not stop.before:
        if "statement" in stop.expected and token.type in ("SIGN", "NAME") and token.text not in "([<":
            return (m.LONE_BRACE if token.text == "{" else m.LEADING_OPERATOR).at(token.span, sign=token.text)
        return m.NO_STATEMENT.at(token.span, found=_found(token)) if "statement" in stop.expected else None
    first = stop.before[0]
    if len(stop.before) > 1 or first.type != "NAME":
        return None
    if first.text == "time" and "unit" in stop.expected:
        return m.TIME_UNIT_FORM.at(token.span)
    if first.is_sign("up", "down") and "when" in stop.expected:
        return m.WORKING_FORM.at(token.span, word=first.text)
    if token.is_sign("=") and ("->" in stop.expected or first.text in DECLARATIONS + TRIGGERS):
        nameless = first.text in ("param", "let", "measure", "reward", "model")
        return None if nameless else m.BARE_ASSIGNMENT.at(first.span, name=first.text)
    if "->" not in stop.expected:
        return None
    if token.is_sign("-", ">", "to", "<"):
        return m.NOT_AN_ARROW.at(token.span)
    if first.text.lower() in DECLARATIONS + TRIGGERS:
        return m.KEYWORD_CASE.at(first.span, word=first.text, ours=first.text.lower())
    meant = m.FOREIGN_STATEMENTS.get(first.text.lower()) or closest(first.text, DECLARATIONS + TRIGGERS)
    return m.NO_STATEMENT.at(first.span, m.did_you_mean(meant), found=_found(first))


def _clause(stop: Stop) -> ModelError | None:
    token, previous = stop.token, stop.previous
    word = token.text if token.type == "NAME" else ""
    if word != word.lower() and word.lower() in stop.expected:
        return m.KEYWORD_CASE.at(token.span, word=word, ours=word.lower())
    if "immediately" in stop.expected and "statement" not in stop.expected:
        if word in ("when", "do", "needs"):
            return m.CLAUSE_ORDER.at(token.span, word=word)
        meant = closest(word, TRIGGERS)
        return m.NO_TRIGGER.at(token.span, m.did_you_mean(meant), found=_found(token))
    if previous.is_sign("model", "include") and "STRING" in stop.expected and len(stop.before) == 1:
        return m.NEEDS_QUOTES.at(token.span, word=previous.text)
    if stop.before and stop.before[0].is_sign("state") and token.type == "NAME" and "," in stop.expected:
        return m.STATES_NEED_COMMAS.at(token.span)
    is_transition = any(earlier.is_sign("->", *TRIGGERS) for earlier in stop.before)
    clauses = (*TRIGGERS, "when", "do", "prob", "weight", "if", "needs", "priority")
    if is_transition and word in clauses and "NUMBER" not in stop.expected:
        return m.CLAUSE_ORDER.at(token.span, word=word)
    if word == "for" and stop.after_operand and stop.rest[1].type == "NAME" and stop.rest[2].is_sign("in"):
        return m.MISPLACED_FAMILY.at(token.span)
    if word == "if" and stop.after_operand:
        return m.TRAILING_IF.at(token.span)
    return None


def _missing_operator(stop: Stop) -> ModelError | None:
    token, previous = stop.token, stop.previous
    if not stop.after_operand:
        return None
    if token.is_sign("(") and previous.is_sign("min") and stop.before[-2].type == "NUMBER":
        return m.MISSING_OPERATOR.at(previous.span, left=stop.before[-2].text, right="min(...)")
    if not (token.type == "NUMBER" or token.is_sign("(") or (token.type == "NAME" and token.text not in RESERVED)):
        return None
    if token.type == "NAME":
        if previous.type == "NUMBER" and (unit := m.FOREIGN_UNITS.get(token.text.lower()) or _unit_by_case(token)):
            return m.UNKNOWN_UNIT.at(token.span, word=token.text, unit=unit, number=previous.text)
        if token.text in m.FOREIGN_WORDS and stop.rest[1].type != "_NL":
            return m.NOT_AN_OPERATOR.at(token.span, sign=token.text, ours=m.FOREIGN_WORDS[token.text])
        if token.text in stop.expected or token.text in DECLARATIONS:
            return None
        if stop.rest[1].type in ("NAME", "NUMBER") and (
            meant := closest(token.text, filter(str.isalpha, stop.expected))
        ):
            return m.UNEXPECTED.at(token.span, m.did_you_mean(meant), found=_found(token), expected=_expected(stop))
    right = "(...)" if token.is_sign("(") else token.text
    return m.MISSING_OPERATOR.at(token.span, left="(...)" if previous.is_sign(")") else previous.text, right=right)


def _unit_by_case(token: Token) -> str | None:
    return next((unit for unit in sorted(UNITS) if unit.lower() == token.text.lower() and len(unit) > 1), None)
