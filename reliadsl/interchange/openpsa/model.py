"""The definitions in a set of MEF files, and what each reference means."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reliadsl.base.diagnostics import Diagnostic, error, warning
from reliadsl.interchange.openpsa.elements import Element
from reliadsl.interchange.reading import Name, defined_twice, unknown

EVENTS = ("gate", "basic-event", "house-event")
_KINDS = {f"define-{kind}": kind for kind in (*EVENTS, "parameter")}
_CONTAINERS = ("define-fault-tree", "define-component")
_LEFT_OUT = {
    "define-substitution": "the cut sets and probabilities are those of the tree without it",
    "define-alignment": "give each phase's house events their values with `solve --set`, or in a `scenario`",
    "define-event-tree": "a sequence can be written as a measure: `prob(gate_1 and not gate_2, mission_time)`",
    **dict.fromkeys(("define-initiating-event", "define-initiating-event-group", "define-rule")),
    **dict.fromkeys(("define-consequence", "define-consequence-group")),
    **dict.fromkeys(("define-extern-library", "define-extern-function")),
}


class Definition:
    """Of a gate, an event, a parameter or a common-cause group."""

    __slots__ = ("element", "group", "kind", "name", "scope")

    def __init__(self, kind: str, element: Element, scope: tuple[str, ...], private: bool) -> None:
        self.kind, self.element, self.scope = kind, element, scope
        self.name = ".".join((*(scope[1:] or scope), element["name"])) if private else element["name"]
        """A private one's has the containers before it."""
        self.group: Definition | None = None
        """The common-cause group of a basic event."""

    def declared(self) -> Name:
        return Name(self.element["name"], self.element.place)


class Model:
    def __init__(self, roots: Sequence[Element], warnings: list[Diagnostic]) -> None:
        self.warnings = warnings
        self.definitions: list[Definition] = []
        self.titles: list[str] = []
        # Events and parameters have names of their own. Each is here by its whole path, and if public by its name too.
        self._events: dict[str, Definition] = {}
        self._parameters: dict[str, Definition] = {}
        for root in roots:
            if root.tag not in ("opsa-mef", "open-psa"):
                raise error(f"an Open-PSA file begins with <opsa-mef>, not <{root.tag}>", root.place)
            self.titles.append(root.label or root.attributes.get("name", ""))
            self._collect(root, (), private=False)

    def all(self, kind: str) -> list[Definition]:
        return [definition for definition in self.definitions if definition.kind == kind]

    def _collect(self, container: Element, scope: tuple[str, ...], private: bool) -> None:
        for element in container.children:
            role = element.attributes.get("role")
            hidden = bool(scope) and (private if role is None else role == "private")
            if element.tag in _KINDS:
                self._define(Definition(_KINDS[element.tag], element, scope, hidden), hidden)
            elif element.tag in _CONTAINERS:
                self.titles += [] if scope else [element.label or element["name"]]
                self._collect(element, (*scope, element["name"]), hidden)
            elif element.tag == "model-data":
                self._collect(element, scope, private)
            elif element.tag == "define-CCF-group":
                self._define_group(Definition("group", element, scope, hidden), hidden)
            elif element.tag in _LEFT_OUT:
                name = element.attributes.get("name", "")
                message = f"the {element.tag.removeprefix('define-').replace('-', ' ')} `{name}` is left out"
                self.warnings.append(warning(message, element.place, _LEFT_OUT[element.tag]))
            elif element.tag == "include":
                hint = "remove this line, and name all the files: reliadsl import TREE.xml MORE.xml"
                raise error("a file that is included is not read", element.place, hint)
            else:
                known = [*_KINDS, *_CONTAINERS, "model-data", "define-CCF-group"]
                raise unknown("definition called", element.tag, known, element.place)

    def _define(self, definition: Definition, private: bool) -> None:
        table = self._parameters if definition.kind == "parameter" else self._events
        name = definition.element["name"]
        path = ".".join((*definition.scope, name))
        for key in (path,) if private else (path, name):
            if (first := table.setdefault(key, definition)) is not definition:
                raise defined_twice(definition.declared(), first.element.place)
        self.definitions.append(definition)

    def _define_group(self, group: Definition, private: bool) -> None:
        self.definitions.append(group)
        for member in part(group.element, "members").operands():
            event = Definition("basic-event", member, group.scope, private)
            event.group = group
            self._define(event, private)

    def resolve(self, reference: Element, scope: tuple[str, ...]) -> Definition:
        """A name means the container's own definition, then a public one, then that of a container further out."""
        kind = reference.attributes.get("type", "event") if reference.tag == "event" else reference.tag
        table = self._parameters if kind == "parameter" else self._events
        for key in _paths(reference["name"], scope):
            if (found := table.get(key)) is None:
                continue
            if kind not in (found.kind, "event"):
                wrong, right = (word.replace("-", " ") for word in (kind, found.kind))
                raise error(f"`{reference['name']}` is a {right}, not a {wrong}", reference.place)
            return found
        hint = "If another file defines it, import the two together."
        raise unknown(kind.replace("-", " "), reference["name"], table, reference.place, hint)


def _paths(name: str, scope: tuple[str, ...]) -> Iterator[str]:
    yield ".".join((*scope, name))
    yield name
    yield from (".".join((*scope[:depth], name)) for depth in range(len(scope) - 1, 0, -1))


def part(element: Element, tag: str) -> Element:
    found = [child for child in element.children if child.tag == tag]
    if len(found) != 1:
        raise error(f"<{element.tag}> needs one <{tag}>", element.place)
    return found[0]
