"""The TextMate grammar and the Pygments lexer keep in step with the Lark grammar."""

import json
import re
from pathlib import Path

import pytest
from lark import Lark
from pygments.lexers import get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Name, Number, String

from reliadsl.base.bundled import GRAMMAR, MODELS
from reliadsl.base.limits import Limits
from reliadsl.editor.lexer import RelLexer
from reliadsl.editor.words import FUNCTIONS
from reliadsl.language import libraries, parser
from reliadsl.language.automaton import Automaton
from reliadsl.language.source import Source
from reliadsl.language.units import UNITS

LITERALS = {t.pattern.value for t in Lark((GRAMMAR / "rel.lark").read_text("utf-8"), parser="lalr").terminals}
PATTERNS = json.loads((GRAMMAR / "rel.tmLanguage.json").read_text("utf-8"))["patterns"]
FILES = [*sorted(MODELS.glob("*.rel")), *sorted(Path(__file__).parents[1].glob("acceptance/[cfmst]*/*.rel"))]
FILES += libraries.paths().values()


def words_of(*scopes):
    chosen = [p for p in PATTERNS if any(f'"{scope}.rel"' in json.dumps(p) for scope in scopes)]
    return {word for p in chosen for word in re.search(r"\(([\w|]+)\)\\b", p["match"])[1].split("|")}


def test_textmate_has_exactly_the_keywords_functions_and_units():
    keywords = words_of("constant.language", "keyword.control", "storage.type", "keyword.other")
    assert keywords == set(filter(str.isalpha, LITERALS))
    assert words_of("support.function") == FUNCTIONS.keys()
    assert words_of("keyword.other.unit") == UNITS


def test_textmate_has_every_operator():
    (operators,) = (p["match"] for p in PATTERNS if p.get("name") == "keyword.operator.rel")
    assert {sign for sign in LITERALS if not sign.isalpha() and not re.fullmatch(operators, sign)} == set("()[]{},:.")


def test_the_extension_names_files_that_exist():
    contributes = json.loads((GRAMMAR / "package.json").read_text("utf-8"))["contributes"]
    assert json.loads((GRAMMAR / contributes["languages"][0]["configuration"]).read_text("utf-8"))["comments"]
    (grammar,) = contributes["grammars"]
    assert json.loads((GRAMMAR / grammar["path"]).read_text("utf-8"))["scopeName"] == grammar["scopeName"]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_pygments_marks_as_keywords_the_words_that_the_parser_takes_as_keywords(path, monkeypatch):
    text, keywords, feed = path.read_text("utf-8"), set(), Automaton.feed

    def noting(self, terminal, token):
        if token.type == "NAME" and terminal != "NAME":
            keywords.add(token.span.start)
        return feed(self, terminal, token)

    monkeypatch.setattr(Automaton, "feed", noting)
    parser.parse_source(Source("", text), Limits())
    tokens = list(RelLexer().get_tokens_unprocessed(text))
    assert "".join(piece for _, _, piece in tokens) == text
    assert all(text.startswith(piece, start) and kind is not Error for start, kind, piece in tokens)
    time_units = {match.start(1) for match in re.finditer(r"(?m)^time unit (\w+)", text)}
    assert {start for start, kind, _ in tokens if kind in Keyword} == keywords | time_units


def test_pygments_finds_the_lexer_and_tells_a_name_from_a_keyword():
    line = 'param rate = exp(2 h) "#1" # note\nup -> down rate rate;\n'
    kinds = [(piece, kind) for kind, piece in get_lexer_for_filename("x.rel").get_tokens(line) if piece.strip()]
    assert [kind for piece, kind in kinds if piece == "rate"] == [Name, Keyword, Name]
    expected = {
        "exp": Name.Builtin,
        "2": Number,
        '"#1"': String.Double,
        "# note": Comment.Single,
        "up": Name,
        ";": Error,
    }
    assert expected.items() <= dict(kinds).items()
