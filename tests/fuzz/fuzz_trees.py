"""Fuzz the fault-tree readers. Every outcome must be a `ModelError` that can be printed, or a valid model.

    pip install atheris
    cd tests; python -m fuzz.fuzz_trees openpsa|galileo CORPUS_FOLDER -max_total_time=600 -timeout=20 -len_control=0

The options are libFuzzer's. test_fuzz_trees.py runs the same mutations from a fixed seed, without atheris.
"""

import re
import sys
from functools import partial
from importlib import import_module

from fuzz.fuzz_prism import MODELS, fuzz

_SEEDS = {"openpsa": "cooling.xml", "galileo": "station.dft"}
_VALUES = "0 1 2 3 -1 0.5 1e308 1e-320 1e999 nan true up down time index p lambda Failed Fixed x λ a-b a.b 1/0 2*x"
_WORDS = {
    "openpsa": """and or not xor iff nand nor imply atleast cardinality event gate house-event constant parameter bool
        neg add sub mul div pow mod min max mean log exp sin ceil eq df geq ite switch case exponential GLM Weibull
        periodic-test uniform-deviate normal-deviate lognormal-deviate gamma-deviate beta-deviate histogram bin pi
        system-mission-time label attributes define-gate define-parameter define-component define-event-tree factor
        alpha-factor beta-factor phi-factor public private & < " ]]>""",
    "galileo": """toplevel param and or vot1 vot2 2of2 pand por pand<= por-excl csp wsp hsp seq mutex fdep pdep=1 lambda
        dorm prob phases repair shape rate mean stddev cov repl = ; " // /* */""",
}
_PARTS = {"openpsa": r"<([\w-]+)[^<>]*/>|<([\w-]+)[^<>]*>(?:[^<>]|<[^<>]*/>)*</\2>", "galileo": r"[^;]*;|\w+=\S+ "}


def seeds(kind):
    return [(MODELS / _SEEDS[kind]).read_text(encoding="utf-8")]


def mutated(kind, text, rng):
    """Changes names, values, tags and whole elements, so that many mutants get past the parser."""

    def pick(pattern):
        return rng.choice(list(re.finditer(pattern, text)) or [re.match("", text)])

    def put(found, new):
        return text[: found.start()] + new + text[found.end() :]

    value, words = r'(?<=")[^"\s<>]+(?=")|(?<==)[\w.-]+', _WORDS[kind].split()
    match rng.randrange(8):
        case 0:
            return put(pick(value), rng.choice(_VALUES.split()))
        case 1 | 2:
            return put(pick(value), pick(value)[0])
        case 3:
            return text.replace(pick(value)[0] or '"', rng.choice(_VALUES.split()), 50)
        case 4:
            return put(pick(r'(?<![\w"])[a-z\d][\w-]+'), rng.choice(words))
        case 5:
            old = pick(r"(?<=</)[\w-]+|(?<=\" )\w+(?= )")[0] or "and"
            return re.sub(rf"(?<=[</ ]){old}(?=[ >])", rng.choice(words), text)
    found, other = pick(_PARTS[kind]), pick(_PARTS[kind])[0]
    return put(found, rng.choice(["", other, found[0] + other]))


def accepted(kind, data):
    from reliadsl import ModelError, language
    from reliadsl.interchange.reading import Source
    from reliadsl.ir.instance import Instance
    from reliadsl.language.source import decode

    translate = import_module(f"reliadsl.interchange.{kind}.translate").translate
    try:
        source = Source("tree", decode(data, "tree"))
        translation = translate([source] if kind == "openpsa" else source)
    except ModelError as fault:
        assert str(fault) and all(found.place.file == "tree" for found in fault.diagnostics)
        return False
    assert all(str(found) for found in translation.warnings)
    Instance(language.check(language.parse(translation.text)))
    return True


if __name__ == "__main__":
    chosen = sys.argv.pop(1)
    fuzz(f"reliadsl.interchange.{chosen}.translate", *(partial(each, chosen) for each in (seeds, mutated, accepted)))
