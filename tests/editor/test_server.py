"""`reliadsl lsp`, driven by a real client over standard input and output."""

import asyncio
import sys

import pytest
from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient

MODEL = """\
time unit hours
include "parts.rel"
param mttr = 2 days "mean time to repair"
param lambda = 1/(40 h) + 2 * base  "a <b>bold</b> guess"
component main = Pump(lambda)
component spare[2] = Pump(1/mttr)
up when main.Running or spare[1].Running
measure mttr = mdt()
measure R = reliability(t) for t in [1, 2]
"""
PARTS = """\
param base = 0.0125/h
template Pump(lambda) {
  state Running "it pumps", Broken
  Running -> Broken rate lambda
  Broken -> Running rate 1
}
"""


class Editor:
    def __init__(self, folder):
        self.folder, self.version = folder, 0
        self.loop = asyncio.new_event_loop()
        self.client = LanguageClient("tests", "1")
        self.published = asyncio.Queue()

        @self.client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        def _(params):
            self.published.put_nowait(params)

    def wait(self, awaitable):
        return self.loop.run_until_complete(asyncio.wait_for(awaitable, 120))

    def uri(self, name="main.rel"):
        return (self.folder / name).as_uri()

    async def start(self):
        await self.client.start_io(sys.executable, "-m", "reliadsl", "lsp")
        await self.client.initialize_async(lsp.InitializeParams(lsp.ClientCapabilities()))
        self.client.initialized(lsp.InitializedParams())
        self.open("main.rel", "")

    async def stop(self):
        await self.client.shutdown_async(None)
        self.client.exit(None)
        await self.client.stop()

    def open(self, name, text):
        item = lsp.TextDocumentItem(self.uri(name), "rel", 0, text)
        self.client.text_document_did_open(lsp.DidOpenTextDocumentParams(item))

    def type(self, text):
        """Replaces the main file, and returns what the server then says of it."""

        async def change():
            self.text, self.version = text, self.version + 1
            document = lsp.VersionedTextDocumentIdentifier(self.version, self.uri())
            whole = lsp.TextDocumentContentChangeWholeDocument(text)
            self.client.text_document_did_change(lsp.DidChangeTextDocumentParams(document, [whole]))
            while (params := await self.published.get()).version != self.version or params.uri != self.uri():
                pass
            return params.diagnostics

        return self.wait(change())

    def ask(self, request, params, after):
        """A request with the cursor just after the first occurrence of a text."""
        lines = self.text[: self.text.index(after) + len(after)].split("\n")
        position = lsp.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)
        where = params(text_document=lsp.TextDocumentIdentifier(self.uri()), position=position)
        return self.wait(request(where))

    def hover(self, after):
        answer = self.ask(self.client.text_document_hover_async, lsp.HoverParams, after)
        return answer and answer.contents.value

    def definition(self, after):
        answer = self.ask(self.client.text_document_definition_async, lsp.DefinitionParams, after)
        return answer and (answer.uri.rpartition("/")[2], answer.range.start.line, answer.range.start.character)

    def completions(self, after):
        return {
            item.label
            for item in self.ask(self.client.text_document_completion_async, lsp.CompletionParams, after).items
        }


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    editor = Editor(tmp_path_factory.mktemp("models"))
    (editor.folder / "parts.rel").write_text(PARTS, encoding="utf-8")
    editor.wait(editor.start())
    yield editor
    editor.wait(editor.stop())
    editor.loop.close()


def test_errors_come_and_go_as_you_type(editor):
    first, second = editor.type('state Up "😀", Down;\r\nstate A, B\r\nA -> B rate lamda\r\nparam lambda = 1\r\n')
    assert (first.range.start.line, first.range.start.character) == (0, 19)
    assert (second.range.start, second.range.end) == (lsp.Position(2, 12), lsp.Position(2, 17))
    assert second.severity == lsp.DiagnosticSeverity.Error and "did you mean `lambda`" in second.message
    assert not editor.type(MODEL)


def test_warnings_include_those_that_need_the_states(editor):
    found = editor.type("param idle = 1\nstate A, B, Island\nA -> B rate 1\nB -> A rate 1\n")
    assert {diagnostic.severity for diagnostic in found} == {lsp.DiagnosticSeverity.Warning}
    assert all(any(name in diagnostic.message for diagnostic in found) for name in ("idle", "Island"))


def test_a_large_model_is_checked_without_its_states(editor):
    assert not editor.type("var n: 0..10000000\nrate 1 when n < 10000000 do n += 1\nmeasure m = mean(n, 1)\n")


def test_hover_gives_value_unit_and_description(editor):
    editor.type(MODEL)
    assert editor.hover("1/mt").startswith("parameter `mttr = 48 hours`\n\nmean time to repair")
    assert editor.hover("Pump(lam").startswith("parameter `lambda = 0.05 per hour`\n\na \\<b\\>bold")
    assert "it pumps" in editor.hover("spare[1].Run")
    assert "staying up" in editor.hover("reliab")
    assert editor.hover("1/(4") is None


def test_hover_survives_a_fault_elsewhere(editor):
    assert editor.type(MODEL + "A -> \nup when nonsense\n")
    assert "48 hours" in editor.hover("1/mt")


def test_definitions(editor):
    editor.type(MODEL)
    assert editor.definition("1/mt") == ("main.rel", 2, 6)
    assert editor.definition("= Pu") == ("parts.rel", 1, 9)
    assert editor.definition("main.Running") == ("parts.rel", 2, 8)
    assert editor.definition("when ma") == ("main.rel", 4, 10)
    assert editor.definition("reliability(t") == ("main.rel", 8, 31)
    assert editor.definition('"par') == ("parts.rel", 0, 0)


def test_a_name_in_a_body_is_the_nearest_one(editor):
    editor.type("param mu = 1\ntemplate T(mu) {\n  state A\n  A -> A rate mu\n}\nrate 2 * mu\n")
    assert editor.definition("A rate m") == ("main.rel", 1, 11)
    assert editor.definition("2 * m") == ("main.rel", 0, 6)


def test_completion_on_a_half_typed_line(editor):
    editor.type(MODEL + "let a = spare[2].\nmeasure b = un\n# a note")
    assert editor.completions("spare[2].") == {"Running", "Broken", "lambda"}
    assert {"unavailability", "mttr", "base", "main", "if"} <= editor.completions("b = un")
    assert not editor.completions("# a no")


def test_an_unsaved_fault_in_an_included_file_shows_on_the_include(editor):
    editor.open("other.rel", "param x = 1 +\n")
    (found,) = editor.type('state A\ninclude "other.rel"\n')
    assert found.range.start.line == 1 and found.message.startswith("other.rel:1:")
    assert found.related_information[0].location.uri == editor.uri("other.rel")


@pytest.mark.parametrize("mark", ["\f", "\u2028", "\u2029", "\x85"])
def test_only_cr_and_lf_end_a_line_of_the_editor(editor, mark):
    (fault,) = editor.type(
        f"param a = 1 {mark}\n{'param b = 2' if mark != chr(12) else 11 * ' '} {mark}param c = a + d\nstate A\n"
    )
    assert (fault.range.start.line, fault.range.start.character, fault.range.end.character) == (1, 27, 28)
    assert editor.definition("c = a") == ("main.rel", 0, 6)
