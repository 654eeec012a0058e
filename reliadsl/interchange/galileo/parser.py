"""Galileo text to a `Tree`. A statement is a flat list of words, so no grammar is needed."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

from reliadsl.base.diagnostics import Diagnostic, Place, error, warning
from reliadsl.base.limits import Limits
from reliadsl.interchange.galileo.tree import Dependency, Event, Gate, Key, Law, Restriction, Tree
from reliadsl.interchange.naming import tree_names
from reliadsl.interchange.reading import Name, Source, defined_twice, in_order, unknown
from reliadsl.interchange.terms import ONE, ZERO, Term, infix, is_number, number
from reliadsl.language.source import Source as Text
from reliadsl.language.source import Span

# One character for one, so that columns stay right.
_PASTED = str.maketrans("‐‑‒–—−“”„\u200b\u2060\ufeff", '------"""   ')
_TOKEN = re.compile(
    r'(?P<comment>//[^\n]*|/\*.*?\*/)|"[^"\n]*"|(?P<unclosed>"|/\*)|(?:[^\s;"=/<]|/(?![/*])|<=?)+|[;=]', re.S
)
_SYNONYMS = {"pand-incl": "pand", "pand<=": "pand", "por-incl": "por", "por<=": "por"}
_EXCLUSIVE = ("pand-excl", "pand<", "por-excl", "por<")
_GATES = ("and", "or", "pand", "por", "csp", "wsp", "hsp", "spare")
_VOTE = re.compile(r"vot(?P<k>[0-9]{1,9})|(?P<of>[0-9]{1,9})of(?P<n>[0-9]{1,9})")
_LAWS: dict[Law, tuple[str, ...]] = {
    "prob": ("prob",),
    "lambda": ("lambda",),
    "weibull": ("shape", "rate"),
    "lognormal": ("mean", "stddev"),
}
_CHANCES = ("prob", "pdep", "cov", "res")
_IGNORED = {"cov": ONE, "res": ZERO, "interval": None}
"""With the value at which each does nothing in any tool."""
_ATTRIBUTES = (*(name for names in _LAWS.values() for name in names), *_IGNORED, "dorm", "phases", "repair", "repl")
_NO_SEMICOLON = "is a `;` missing at the end of the line before?"
_READINGS = {
    "weibull": "`rate` is taken for the Weibull scale, as in Storm; other tools mean its inverse",
    "lognormal": "`mean` and `stddev` are taken for those of the logarithm, as in Storm",
}


def parse(source: Source, settings: Mapping[str, str], limits: Limits, warnings: list[Diagnostic]) -> Tree:
    """`settings` gives each `param` its value."""
    return _Parser(source, limits, warnings).read(settings)


def _statements(source: Source) -> Iterator[list[Name]]:
    text = Text(source.name, source.text)
    words: list[Name] = []
    for match in _TOKEN.finditer(source.text.translate(_PASTED)):
        place = Span(text, *match.span()).place
        if match["unclosed"]:
            raise error(f"this `{match[0]}` is never closed", place)
        if match[0] == ";":
            yield from [words] * bool(words)
            words = []
        elif not match["comment"]:
            words.append(Name(match[0], place))
    if words:
        yield words


def _key(word: Name) -> Key:
    return (word.text.strip('"'),)


class _Parser:
    def __init__(self, source: Source, limits: Limits, warnings: list[Diagnostic]) -> None:
        self.source, self.limits, self.warnings = source, limits, warnings
        self.tree = Tree()
        self.parameters: dict[str, Term] = {}
        self.places: dict[Key, Place] = {}
        self.mentions: list[Name] = []
        self.told: set[str] = set()

    def read(self, settings: Mapping[str, str]) -> Tree:
        statements = list(_statements(self.source))
        self._define_parameters([self._only(words) for words in statements if words[0].text == "param"], settings)
        tops = [self._only(words) for words in statements if words[0].text.lower() == "toplevel"]
        for name, *rest in statements:
            if name.text != "param" and name.text.lower() != "toplevel":
                self._element(name, rest)
        if not tops:
            start = Place(self.source.name, 1, 1, 1, self.source.text.partition("\n")[0])
            raise error("the tree has no top event", start, 'name it in a line such as: toplevel "System";')
        if len(tops) > 1:
            raise defined_twice(Name("toplevel", tops[1].place), tops[0].place)
        self._link(tops[0])
        return self.tree

    def _only(self, words: list[Name]) -> Name:
        if len(words) != 2:
            raise error(f"`{words[0].text}` takes one name", words[0].place, "is a `;` missing after it?")
        return words[1]

    def _define_parameters(self, declared: list[Name], settings: Mapping[str, str]) -> None:
        known = {_key(word)[0]: word.place for word in declared}
        for name in settings:
            if name not in known:
                raise unknown("parameter", name, known, None)
        names = tree_names([("param", name, name) for name in known])
        for name, place in known.items():
            if name not in settings:
                raise error(f"the parameter `{name}` has no value", place, f"give it one with --set {name}=VALUE")
            value = self.tree.parameters[names[name]] = self._value(name, Name(settings[name], place))
            self.parameters[name] = Term(names[name], value.value)

    def _element(self, name: Name, rest: list[Name]) -> None:
        key = _key(name)
        if key in self.places:
            raise defined_twice(Name(key[0], name.place), self.places[key])
        self.places[key] = name.place
        if not rest:
            raise error(f"`{key[0]}` needs a gate, or a failure rate", name.place, 'as in: "A" lambda=0.001;')
        word = _SYNONYMS.get(rest[0].text.lower(), rest[0].text.lower())
        assigns = len(rest) > 2 and rest[1].text == "="
        if assigns and word != "pdep":
            self.tree.events[key] = self._event(name, rest)
            return
        words = rest[3:] if assigns else rest[1:]
        if "insp" in word or word in ("ru", "ru_f", "ru_nd", "ru_p"):
            hint = "leave it out, and add a `clock ... every` or a crew to the result"
            raise error("inspections and repair units cannot be carried over", rest[0].place, hint)
        for before, following in pairwise(words):
            if following.text in ("=", *_GATES, "fdep", "seq", "mutex"):
                raise error(f"did not expect `{following.text}` among the inputs", before.place, _NO_SEMICOLON)
        self.mentions += words
        inputs = tuple(map(_key, words))
        if word in ("fdep", "seq", "mutex") or assigns:
            if len(inputs) < 2:
                raise error(f"`{word}` needs at least two elements", rest[0].place)
            if word in ("seq", "mutex"):
                self.tree.restrictions[key] = Restriction(name.place, "seq" if word == "seq" else "mutex", inputs)
            else:
                probability = self._value("pdep", rest[2]) if assigns else ONE
                self.tree.dependencies[key] = Dependency(name.place, inputs[0], inputs[1:], probability)
        elif vote := _VOTE.fullmatch(word):
            if vote["n"] and int(vote["n"]) != len(inputs):
                raise error(f"this gate has {len(inputs)} inputs, not {vote['n']}", rest[0].place)
            self.tree.gates[key] = Gate(name.place, "vot", inputs, int(vote["k"] or vote["of"]))
        elif word in _GATES:
            self.tree.gates[key] = Gate(name.place, word, inputs, 1)
        elif word in _EXCLUSIVE:
            raise error(
                f"`{word}` cannot be carried over", rest[0].place, "in `pand` and `por`, a tie counts as in order"
            )
        else:
            known = [*_GATES, "fdep", "pdep=P", "seq", "mutex"]
            raise unknown("gate called", rest[0].text, known, rest[0].place, f"There are {', '.join(known)}, KofN.")

    def _event(self, name: Name, words: list[Name]) -> Event:
        given: dict[str, Term] = {}
        for position in range(0, len(words), 3):
            attribute, *rest = words[position : position + 3]
            word = attribute.text.lower()
            if len(rest) < 2 or rest[0].text != "=":
                message = f"an attribute such as `dorm=0` should stand here, not `{attribute.text[:40]}`"
                raise error(message, attribute.place, _NO_SEMICOLON)
            if word not in _ATTRIBUTES:
                raise unknown("attribute", attribute.text, _ATTRIBUTES, attribute.place)
            if word in given:
                raise error(f"`{word}` is given twice", attribute.place)
            given[word] = self._value(word, rest[1])
            if word in _IGNORED and given[word] != _IGNORED[word]:
                self._tell_once(f"`{word}` is ignored, here and in any later event, as in Storm", attribute.place)
        if given.get("repl", ONE) != ONE:
            raise error("`repl` cannot be carried over", name.place, "declare each copy as an event of its own")
        laws = [law for law, needed in _LAWS.items() if not given.keys().isdisjoint(needed)]
        if len(laws) != 1 or not given.keys() >= set(_LAWS[laws[0]]):
            raise error("an event needs one of: `lambda`; `prob`; `shape` and `rate`; `mean` and `stddev`", name.place)
        law, phases = laws[0], given.get("phases", ONE)
        if not phases.text.isdigit() or not 1 <= phases.value <= (self.limits.phases if law == "lambda" else 1):
            raise error(
                f"`phases` must be a whole number from 1 to {self.limits.phases:,}, beside `lambda`", name.place
            )
        if law in _READINGS:
            self._tell_once(_READINGS[law], name.place)
        arguments = tuple(given[word] for word in _LAWS[law])
        return Event(name.place, law, arguments, int(phases.value), given.get("dorm"), given.get("repair", ZERO))

    def _tell_once(self, message: str, place: Place) -> None:
        if message not in self.told:
            self.told.add(message)
            self.warnings.append(warning(message, place))

    def _value(self, attribute: str, word: Name) -> Term:
        """A product or quotient of numbers and parameters."""
        pieces = re.split(r"([*/])", word.text.strip('"'), maxsplit=self.limits.nesting)
        value = ONE
        for sign, text in zip(["*", *pieces[1::2]], pieces[::2], strict=True):
            if text not in self.parameters and not is_number(text):
                hint = "write a decimal point, not a comma" if "," in text else "only `*` and `/` may join them"
                raise error(f"`{text[:40]}` is neither a number nor a `param`", word.place, hint)
            value = infix(sign, value, self.parameters.get(text) or number(float(text)))
        if not math.isfinite(value.value):
            raise error("this has no finite value", word.place)
        if attribute in _CHANCES and not 0 <= value.value <= 1:
            raise error(f"`{attribute}` must be from 0 to 1", word.place)
        if attribute in ("shape", "rate", "stddev") and value.value <= 0:
            raise error(f"`{attribute}` must be above 0", word.place)
        if attribute != "mean" and value.value < 0:
            raise error(f"`{attribute}` may not be negative", word.place)
        return value

    def _link(self, top: Name) -> None:
        """Check the names. As an input of a gate, a dependency or a restriction is ignored."""
        tree = self.tree
        for word in (top, *self.mentions):
            if _key(word) not in self.places:
                raise unknown("element", _key(word)[0], (name for (name,) in self.places), word.place)
        failing = tree.events.keys() | tree.gates.keys()
        tree.top = _key(top)
        for key, gate in tree.gates.items():
            inputs = tuple(each for each in gate.inputs if each in failing)
            threshold = {"vot": gate.threshold, "or": 1, "por": 1}.get(gate.word, len(inputs))
            if not 1 <= threshold <= len(inputs):
                message = (
                    f"this gate needs {threshold} of its {len(inputs)} inputs" if inputs else "this gate has no inputs"
                )
                raise error(message, gate.place)
            tree.gates[key] = gate._replace(inputs=inputs, threshold=threshold)
        uses = [(top.place, tree.top), *((each.place, each.trigger) for each in tree.dependencies.values())]
        uses += [(each.place, key) for each in tree.restrictions.values() for key in each.inputs]
        for place, key in uses:
            if key not in failing:
                raise error(f"an event or a gate is needed here, and `{key[0]}` is neither", place)
        for dependency in tree.dependencies.values():
            if wrong := [key for key in dependency.dependents if key not in tree.events]:
                hint = "list the basic events that fail with the trigger"
                raise error(
                    f"a dependency acts on basic events only, and `{wrong[0][0]}` is none", dependency.place, hint
                )
        in_order(tree.inputs(), lambda key: Name(key[0], tree.place(key)))
