"""Reads a model and the files that it includes."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Mapping
from pathlib import Path

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place
from reliadsl.base.limits import Limits
from reliadsl.language import libraries
from reliadsl.language import messages as m
from reliadsl.language.checker import check
from reliadsl.language.parser import parse_source
from reliadsl.language.source import Source, Span, decode, is_guessed, tidy
from reliadsl.language.syntax import Document, Include, Statement, Table, Use

Includes = bool | str | os.PathLike[str]
"""Whether `include` may read files, or the folder that they must lie in."""

_DEFAULT_LIMITS = Limits()
_DOUBTFUL = "".join(set(bytes(range(0x80, 0x100)).decode("cp1252", "replace")) - set("\xa0\xadµ×·÷–—“”"))
_GARBLED = f"(?<![A-Za-z])[{_DOUBTFUL}](?![A-Za-z])"


def read(path: str | os.PathLike[str], *, limits: Limits = _DEFAULT_LIMITS, include: Includes = True) -> Document:
    """The model in a file. Raises `ModelError` if it cannot be read."""
    name = os.fspath(path)
    reader = Reader(limits, include)
    source = reader.load(name, Place(name, 1, 1, 1, ""))
    return _sound(reader.document(source, os.path.dirname(name)), reader)


def parse(text: str, *, name: str = "<text>", limits: Limits = _DEFAULT_LIMITS, include: Includes = False) -> Document:
    """The model in a string. It includes files relative to the folder `include`, if that is one."""
    reader = Reader(limits, include)
    reader.spend(len(text) if text.isascii() else len(text.encode("utf-8", "replace")), Place(name, 1, 1, 1, ""))
    folder = os.path.dirname(name) if isinstance(include, bool) else os.fspath(include)
    return _sound(reader.document(Source(name, tidy(text)), folder), reader)


def _sound(document: Document, reader: Reader) -> Document:
    """Raises for syntax errors, together with the faults in the statements that could be read."""
    errors = [diagnostic for diagnostic in document.diagnostics if diagnostic.severity == "error"]
    if not errors:
        return document
    if len(errors) >= m.MOST_ERRORS:
        raise ModelError(*errors[: m.MOST_ERRORS], m.AND_MORE)
    if reader.complete:
        check(document, limits=reader.limits)
    raise ModelError(*errors)


class Reader:
    """Gathers one model's files. `unsaved` maps a real path to the text that an editor holds for it."""

    def __init__(self, limits: Limits, include: Includes, unsaved: Mapping[str, str] | None = None) -> None:
        self.limits = limits
        self.include = include
        self.unsaved = unsaved or {}
        self.complete = True
        """False once a file or the rest of one is missing, after which unknown names mean nothing."""
        self._bytes_left = limits.file_bytes
        self._files: dict[str, Source] = {}
        self._statements: list[Statement] = []
        self._libraries: dict[str, tuple[Statement, ...]] = {}
        self._tables: dict[int, str] = {}
        """By position among the statements, the folder of the file that declares it."""
        self._diagnostics: list[Diagnostic] = []
        self._skipped_words: set[str] = set()

    def document(self, main: Source, folder: str) -> Document:
        """Whatever can be read, with the errors in its `diagnostics`."""
        self._add(main, folder, (os.path.realpath(main.name) if self.include else main.name,))
        for position, folder in self._tables.items():
            try:
                self._read_table(position, folder)
            except ModelError as fault:
                self._diagnostics += fault.diagnostics
                self.complete = False
        return Document(
            tuple(self._files.values()),
            tuple(self._statements),
            tuple(self._diagnostics),
            frozenset(self._skipped_words),
            tuple(statement for library in self._libraries.values() for statement in library),
        )

    def load(self, name: str, where: Span | Place) -> Source:
        data = self._bytes(name, where)
        return Source(name, decode(data, name), is_guessed(data))

    def _bytes(self, name: str, where: Span | Place) -> bytes:
        try:
            with open(name, "rb") as file:
                data = file.read(self._bytes_left + 1)
        except (OSError, ValueError) as problem:
            raise _unreadable(name, where, problem) from None
        self.spend(len(data), where)
        return data

    def spend(self, size: int, where: Span | Place) -> None:
        if size > self._bytes_left:
            raise m.TOO_LONG.at(where, limit=self.limits.file_bytes)
        self._bytes_left -= size

    def _add(self, source: Source, folder: str, chain: tuple[str, ...]) -> None:
        self._files[chain[-1]] = source
        statements, diagnostics, skipped_words, complete = parse_source(source, self.limits)
        self._diagnostics += _doubting_the_encoding(source, diagnostics) if source.encoding_is_guessed else diagnostics
        self._skipped_words |= skipped_words
        self.complete &= complete and skipped_words.isdisjoint(("include", "use"))
        for statement in statements:
            if not isinstance(statement, Include | Use):
                if isinstance(statement, Table):
                    self._tables[len(self._statements)] = folder
                self._statements.append(statement)
            elif self.complete or len(self._diagnostics) < m.MOST_ERRORS:
                try:
                    if isinstance(statement, Use):
                        self._libraries[statement.name] = libraries.statements(statement)
                    else:
                        self._include(statement, folder, chain)
                except ModelError as fault:
                    self._diagnostics += fault.diagnostics
                    self.complete = False

    def _read_table(self, position: int, folder: str) -> None:
        from reliadsl.language.tables.sheets import read_sheet
        from reliadsl.language.tables.spelling import column_name

        table = self._statements[position]
        assert isinstance(table, Table)
        span = table.path.span
        if self.include is False:
            raise m.TABLES_OFF.at(span)
        name, _ = self._located(table.path.value, span, folder)
        mention = re.compile(rf"(?:\b(?:row|{re.escape(table.name)})|\])\s*\.\s*(\w+)")
        used = {column_name(word) for file in self._files.values() for word in mention.findall(file.text)}
        sheet = read_sheet(self._bytes(name, span), name, table.tab, used, span.place, self.limits)
        self._statements[position] = table._replace(sheet=sheet)

    def _located(self, path: str, span: Span, folder: str) -> tuple[str, str]:
        """A file that may be read: its name for messages, and its real path."""
        name = os.path.join(folder, path.replace("\\", "/"))
        try:
            real = os.path.realpath(name)
            if not isinstance(self.include, bool) and not Path(real).is_relative_to(os.path.realpath(self.include)):
                raise m.INCLUDE_OUTSIDE.at(span, path=path)
            # Opening a pipe or a device could wait for ever.
            if real not in self.unsaved and not stat.S_ISREG(os.stat(real).st_mode):
                raise m.INCLUDE_NOT_A_FILE.at(span, path=path)
        except (OSError, ValueError) as problem:
            raise _unreadable(path, span, problem) from None
        return os.path.normpath(name) if os.path.realpath(os.path.normpath(name)) == real else real, real

    def _include(self, statement: Include, folder: str, chain: tuple[str, ...]) -> None:
        span = statement.span
        if self.include is False:
            raise m.INCLUDE_OFF.at(span)
        name, real = self._located(statement.path, span, folder)
        if real in chain:
            names = [os.path.basename(path) for path in (*chain[chain.index(real) :], real)]
            raise m.INCLUDE_CYCLE.at(span, chain=" -> ".join(names))
        if real in self._files:
            return
        if len(chain) > self.limits.include_depth:
            raise m.INCLUDE_TOO_DEEP.at(span, limit=self.limits.include_depth)
        source = Source(name, tidy(self.unsaved[real])) if real in self.unsaved else self.load(name, span)
        self._add(source, os.path.dirname(name), (*chain, real))


def _doubting_the_encoding(source: Source, diagnostics: list[Diagnostic]) -> list[Diagnostic]:
    """Greek saved in another code page reads as `ë_A`, or as stray signs. `café` and `µ` raise no doubt."""
    found = [
        m.doubted(one) if one.place and re.search(_GARBLED, _code(one.place.source_line)) else one
        for one in diagnostics
    ]
    for start, line in zip(source.line_starts, source.lines, strict=True):
        if match := re.search(_GARBLED, _code(line)):
            return [*found, m.ENCODING_GUESSED.warning(Span(source, start + match.start(), start + match.end()))]
    return found


def _code(line: str) -> str:
    return re.sub(r'["“].*?["”]|#.*', lambda text: " " * len(text[0]), line)


def _unreadable(path: str, where: Span | Place, problem: Exception) -> ModelError:
    reason = getattr(problem, "strerror", None) or str(problem)
    return (m.UNREADABLE_INCLUDE if isinstance(where, Span) else m.UNREADABLE).at(where, path=path, reason=reason)
