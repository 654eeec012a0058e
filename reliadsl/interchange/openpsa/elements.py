"""XML as elements that know their place. No entity is expanded, and nothing but the file itself is opened."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property
from xml.parsers import expat

from reliadsl.base.diagnostics import ModelError, Place, error
from reliadsl.base.limits import Limits
from reliadsl.interchange.reading import LIMITS, Source, read_bytes
from reliadsl.language.source import decode, is_guessed, tidy

_ENCODING = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([A-Za-z][\w.-]*)")
_SYNTAX_HINTS = {
    expat.errors.XML_ERROR_INVALID_TOKEN: "values need plain quotes; in text, write &amp; for & and &lt; for <",
    expat.errors.XML_ERROR_NO_ELEMENTS: "the file ends before its last closing tag",
    expat.errors.XML_ERROR_UNDEFINED_ENTITY: "write the character itself",
}


def read_xml(path: str, limits: Limits = LIMITS) -> Source:
    """A declared code page is believed only where the bytes are not Unicode: editors leave the declaration alone."""
    data = read_bytes(path, limits)
    if (declared := _ENCODING.match(data)) and is_guessed(data):
        with suppress(LookupError, ValueError):
            return Source(path, tidy(data.decode(declared[1].decode())))
    return Source(path, decode(data, path))


class _File:
    def __init__(self, source: Source) -> None:
        self.source = source

    @cached_property
    def lines(self) -> list[str]:
        return self.source.text.split("\n")

    def place(self, line: int, offset: int, length: int = 1) -> Place:
        return Place(self.source.name, line, offset + 1, length, self.lines[min(line, len(self.lines)) - 1])


class Element:
    __slots__ = ("_file", "_line", "_offset", "attributes", "children", "label", "tag")

    def __init__(self, tag: str, attributes: dict[str, str], file: _File, line: int, offset: int) -> None:
        self.tag, self.attributes, self._file, self._line, self._offset = tag, attributes, file, line, offset
        self.children: list[Element] = []
        """Without <label> and <attributes>, which only describe."""
        self.label = ""

    @property
    def place(self) -> Place:
        return self._file.place(self._line, self._offset, len(self.tag) + 1)

    def __getitem__(self, attribute: str) -> str:
        if not (value := self.attributes.get(attribute, "").strip()):
            raise error(f"<{self.tag}> needs a `{attribute}`", self.place)
        return value

    def whole_number(self, attribute: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,9}", self[attribute]):
            raise error(f"`{attribute}` must be a whole number, not `{self[attribute][:40]}`", self.place)
        return int(self[attribute])

    def truth(self) -> bool:
        if (text := self["value"].lower()) not in ("true", "false", "1", "0"):
            raise error(f"the value must be `true` or `false`, not `{text[:40]}`", self.place)
        return text in ("true", "1")

    def operands(self, *counts: int) -> list[Element]:
        """The children, of which there must be one of these numbers; by default, at least one."""
        if (len(self.children) not in counts) if counts else not self.children:
            wanted = " or ".join(map(str, counts)) or "at least 1"
            raise error(f"<{self.tag}> must hold {wanted} of its arguments, not {len(self.children)}", self.place)
        return self.children


def parse(source: Source, limits: Limits) -> Element:
    """The root element."""
    file, parser = _File(source), expat.ParserCreate()
    stack = [Element("", {}, file, 1, 0)]
    label: list[str] = []

    def refusal(message: str, hint: str | None = None) -> ModelError:
        return error(message, file.place(parser.CurrentLineNumber, parser.CurrentColumnNumber), hint)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > limits.nesting:
            raise refusal(f"the elements are nested deeper than the limit of {limits.nesting}")
        if tag == "label":
            parser.CharacterDataHandler = label.append
        elif ":" in tag:
            tag = tag.rpartition(":")[2]
        stack.append(Element(tag, attributes, file, parser.CurrentLineNumber, parser.CurrentColumnNumber))

    def end(_: str) -> None:
        element = stack.pop()
        if element.tag == "label":
            stack[-1].label = " ".join("".join(label).split())
            parser.CharacterDataHandler = None
            label.clear()
        elif element.tag != "attributes":
            stack[-1].children.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise refusal(f"the entity `{name}` is not read, for safety", "write its text in its place")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    # XML allows nothing before its declaration, but people add blank lines and banners there.
    text = re.sub(r"<\?xml\s[^>]*\?>", lambda found: re.sub(r".", " ", found[0]), source.text, count=1)
    try:
        parser.Parse(text, True)
    except expat.ExpatError as fault:
        reason = expat.ErrorString(fault.code)
        place = file.place(fault.lineno, fault.offset)
        raise error(f"this is not valid XML: {reason}", place, _SYNTAX_HINTS.get(reason)) from None
    return (stack[0].children or stack)[0]
