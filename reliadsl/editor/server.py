"""The language server: the protocol's side of `analysis`."""

from __future__ import annotations

import asyncio
import os
from contextlib import suppress

from lsprotocol import types as lsp
from pygls.lsp.server import LanguageServer
from pygls.uris import from_fs_path, to_fs_path

from reliadsl.base.diagnostics import Diagnostic, ModelError, Place
from reliadsl.base.limits import Limits
from reliadsl.editor.analysis import Analysis
from reliadsl.editor.positions import Positions
from reliadsl.language.source import as_written
from reliadsl.version import __version__

_PAUSE_SECONDS = 0.1
_KINDS = {
    "parameter": lsp.CompletionItemKind.Constant,
    **dict.fromkeys(("state", "label"), lsp.CompletionItemKind.EnumMember),
    **dict.fromkeys(("clock", "transition"), lsp.CompletionItemKind.Event),
    "function": lsp.CompletionItemKind.Function,
    "template": lsp.CompletionItemKind.Class,
    **dict.fromkeys(("component", "library"), lsp.CompletionItemKind.Module),
    "table": lsp.CompletionItemKind.Struct,
    "column": lsp.CompletionItemKind.Field,
    "keyword": lsp.CompletionItemKind.Keyword,
    "unit": lsp.CompletionItemKind.Unit,
}


class Server(LanguageServer):
    def __init__(self) -> None:
        # Edits come whole, since pygls would place a partial one wrongly after a form feed.
        super().__init__("reliadsl", __version__, lsp.TextDocumentSyncKind.Full)
        self.edits = 0
        self._analyses: dict[str, Analysis] = {}
        self._positions: dict[str, Positions] = {}

    def forget(self) -> None:
        """Any open file may include the one that changed."""
        self.edits += 1
        self._analyses.clear()
        self._positions.clear()

    def analysis(self, uri: str) -> Analysis:
        if uri not in self._analyses:
            self._analyses[uri] = Analysis(_path(uri), self.workspace.get_text_document(uri).source, self._unsaved())
        return self._analyses[uri]

    def publish(self) -> None:
        for document in self.workspace.text_documents.values():
            analysis = self.analysis(document.uri)
            found = [self._diagnostic(diagnostic, analysis) for diagnostic in analysis.diagnostics]
            self.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(document.uri, found, document.version))

    def at(self, params: lsp.HoverParams | lsp.DefinitionParams | lsp.CompletionParams) -> tuple[Analysis, int]:
        analysis = self.analysis(params.text_document.uri)
        source = analysis.source
        row, column = self._positions_in(source.name).row_and_column(params.position)
        row = min(row, len(source.lines) - 1)
        return analysis, source.line_starts[row] + min(column, len(source.lines[row]))

    def range_of(self, place: Place) -> lsp.Range:
        return self._positions_in(place.file).range_of(place)

    def _positions_in(self, path: str) -> Positions:
        if path not in self._positions:
            text = self._unsaved().get(os.path.realpath(path))
            if text is None:
                text = ""
                with suppress(OSError, ModelError), open(path, "rb") as file:
                    text = as_written(file.read(Limits().file_bytes), path)
            self._positions[path] = Positions(text, self.workspace.position_codec)
        return self._positions[path]

    def _unsaved(self) -> dict[str, str]:
        return {os.path.realpath(_path(one.uri)): one.source for one in self.workspace.text_documents.values()}

    def _diagnostic(self, diagnostic: Diagnostic, analysis: Analysis) -> lsp.Diagnostic:
        place, text = diagnostic.place, "\n".join(filter(None, (diagnostic.message, diagnostic.hint)))
        severity = lsp.DiagnosticSeverity.Error if diagnostic.severity == "error" else lsp.DiagnosticSeverity.Warning
        if place is not None and place.file == analysis.source.name:
            return lsp.Diagnostic(self.range_of(place), text, severity, source="reliadsl")
        related = []
        if place is not None:
            related.append(lsp.DiagnosticRelatedInformation(lsp.Location(_uri(place.file), self.range_of(place)), text))
            text = f"{os.path.basename(place.file)}:{place.line}: {text}"
        shown_at = self.range_of(_include_line(analysis, place))
        return lsp.Diagnostic(shown_at, text, severity, source="reliadsl", related_information=related)


def _path(uri: str) -> str:
    return to_fs_path(uri) or uri


def _uri(path: str) -> str:
    return from_fs_path(os.path.abspath(path)) or path


def _include_line(analysis: Analysis, place: Place | None) -> Place:
    """Where to show a fault that lies in another file."""
    lines = analysis.source.lines
    includes = [row for row, line in enumerate(lines) if place and line.lstrip().startswith("include")]
    naming = [row for row in includes if place and os.path.basename(place.file) in lines[row]]
    row = [*naming, *includes, 0][0]
    return Place(analysis.source.name, row + 1, 1, len(lines[row]), lines[row])


server = Server()


@server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)
def _opened(_: lsp.DidOpenTextDocumentParams) -> None:
    server.forget()
    server.publish()


@server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)
def _changed(_: lsp.DidChangeTextDocumentParams) -> None:
    server.forget()
    asyncio.get_running_loop().call_later(_PAUSE_SECONDS, _publish_if_quiet, server.edits)


def _publish_if_quiet(edits: int) -> None:
    if edits == server.edits:
        server.publish()


@server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: lsp.DidCloseTextDocumentParams) -> None:
    server.forget()
    server.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))
    server.publish()


@server.feature(lsp.TEXT_DOCUMENT_HOVER)
def _hover(params: lsp.HoverParams) -> lsp.Hover | None:
    analysis, offset = server.at(params)
    text = analysis.hover(offset)
    return lsp.Hover(lsp.MarkupContent(lsp.MarkupKind.Markdown, text)) if text else None


@server.feature(lsp.TEXT_DOCUMENT_DEFINITION)
def _definition(params: lsp.DefinitionParams) -> lsp.Location | None:
    analysis, offset = server.at(params)
    if (place := analysis.definition(offset)) is None:
        return None
    uri = params.text_document.uri if place.file == analysis.source.name else _uri(place.file)
    return lsp.Location(uri, server.range_of(place))


@server.feature(lsp.TEXT_DOCUMENT_COMPLETION, lsp.CompletionOptions(trigger_characters=["."]))
def _completion(params: lsp.CompletionParams) -> lsp.CompletionList:
    analysis, offset = server.at(params)
    items = [
        lsp.CompletionItem(label, kind=_KINDS.get(kind, lsp.CompletionItemKind.Variable), detail=detail or kind)
        for label, kind, detail in analysis.completions(offset)
    ]
    return lsp.CompletionList(is_incomplete=False, items=items)
