"""The LALR tables that Lark makes from grammar/rel.lark.

Importing Lark and making them takes longer than solving a small model, so they are kept, as plain JSON, in the user's
own cache folder. Without one they are made anew in each process.
"""

from __future__ import annotations

import json
import os
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from reliadsl.base.bundled import GRAMMAR

STARTS = ["start", "given_value", "given_measure", "given_sweep"]
_FORMAT = 1


class Rule(NamedTuple):
    origin: str
    length: int
    method: str | None
    """Of the `Builder`. None for a rule that Lark inlines: it passes on its only child, or the list of them."""
    children: list[tuple[int | None, bool]]
    """The position of each child that is kept (None for one left out of `[...]`), and whether it is a list of them."""


class Tables(NamedTuple):
    actions: list[dict[str, int]]
    """By state and symbol: the next state, or `~n` to reduce by rule n."""
    rules: list[Rule]
    first_states: dict[str, int]
    last_states: dict[str, int]
    terminals: dict[str, str]
    """The grammar's name for each keyword and sign."""


@cache
def tables() -> Tables:
    grammar = (GRAMMAR / "rel.lark").read_text(encoding="utf-8")
    path = _cache_file(grammar)
    if path is not None:
        with suppress(OSError, ValueError, TypeError):
            kept = Tables(*json.loads(path.read_bytes()))
            return kept._replace(rules=[Rule(*rule) for rule in kept.rules])
    made = _made_by_lark(grammar)
    if path is not None:
        _keep(made, path)
    return made


def _made_by_lark(grammar: str) -> Tables:
    from lark import Lark
    from lark.parsers.lalr_analysis import Shift

    lark = Lark(grammar, parser="lalr", lexer="basic", start=STARTS)
    table = lark.parse_interactive("", STARTS[0]).parser_state.parse_conf.parse_table
    numbers = {rule: number for number, rule in enumerate(lark.rules)}
    actions = [
        {str(symbol): to if action is Shift else ~numbers[to] for symbol, (action, to) in table.states[state].items()}
        for state in range(len(table.states))
    ]
    terminals = {terminal.pattern.value: terminal.name for terminal in lark.terminals}
    return Tables(actions, list(map(_rule, lark.rules)), table.start_states, table.end_states, terminals)


def _rule(rule: Any) -> Rule:
    symbols = iter(enumerate(rule.expansion))
    children: list[tuple[int | None, bool]] = []
    for left_out in rule.options.empty_indices or [False] * len(rule.expansion):
        position, symbol = (None, None) if left_out else next(symbols)
        if symbol is None or not symbol.is_term or rule.options.keep_all_tokens or not symbol.filter_out:
            children.append((position, symbol is not None and not symbol.is_term and symbol.name.startswith("_")))
    origin = str(rule.origin.name)
    inlined = origin.startswith("_") or (rule.options.expand1 and not rule.alias and len(rule.expansion) == 1)
    return Rule(origin, len(rule.expansion), None if inlined else str(rule.alias or origin), children)


def _cache_file(grammar: str) -> Path | None:
    """None if there is no folder that only this user can write."""
    try:
        chosen = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "")
        folder = (chosen if chosen.is_absolute() else Path.home() / ".cache") / "reliadsl"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if sys.platform != "win32" and (status.st_uid != os.getuid() or status.st_mode & 0o002):
        return None
    return folder / f"grammar-{_FORMAT}-{zlib.crc32(grammar.encode()):08x}.json"


def _keep(made: Tables, path: Path) -> None:
    """Whole or not at all, since another process may be reading."""
    draft = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        try:
            draft.write_text(json.dumps(made, separators=(",", ":")), encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
