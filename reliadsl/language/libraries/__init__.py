"""The libraries that `use` brings in: `.rel` files of templates and functions, which lie beside this one."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from reliadsl.base.bundled import LIBRARIES
from reliadsl.base.limits import Limits
from reliadsl.language import messages as m
from reliadsl.language import syntax
from reliadsl.language.parser import parse_source
from reliadsl.language.source import Source
from reliadsl.language.suggest import closest


@cache
def paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(LIBRARIES.glob("*.rel"))}


def statements(use: syntax.Use) -> tuple[syntax.Statement, ...]:
    if use.name not in paths():
        hint = m.did_you_mean(closest(use.name, paths()))
        raise m.UNKNOWN_LIBRARY.at(use.span, hint, name=use.name, known=m.some(list(paths())))
    return _parsed(use.name)


def offering(name: str) -> str | None:
    """The library that has a template or a function of that name."""
    declared = re.compile(rf"^(template|let) {re.escape(name)}\(", re.MULTILINE)
    return next((library for library, path in paths().items() if declared.search(path.read_text("utf-8"))), None)


@cache
def _parsed(name: str) -> tuple[syntax.Statement, ...]:
    source = Source(str(paths()[name]), paths()[name].read_text("utf-8"), is_library=True)
    return tuple(parse_source(source, Limits()).tree)
