"""Fuzz the .rel parser and checker. Every outcome must be a checked model or a `ModelError` that can be printed.

    pip install atheris
    python tests/fuzz/fuzz_language.py CORPUS_FOLDER -max_total_time=600 -timeout=20

The options are libFuzzer's. test_fuzz_language.py runs the same mutations from a fixed seed, without atheris.
"""

import random
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
_PIECE = re.compile(r"\s+|\w+|->|\.\.|[-+<>=!]=|=>|.")
_SINGLE_WORDS = """
    model time unit include param let state initial prob var bool up down when rate after on immediately weight do
    restart clock while paused every first template component reward measure for in step points log scenario sweep
    minimize maximize over subject to and or not if then else true false inf index count any all sum min max floor
    binomial cdf normal_cdf hazard survival weibull uniform empirical phase_type mean total frequency average reach
    time_to derivative reliability mttf until= discount= shorter_than= moment= avoiding= cov= x=> h FIT years ( ) [
    use safety plant table row require fit at_least product crew needs "a" .down
    ] { } , : . .. -> ~ = += -= == < + - * / ^ % " # 0 1 2 0.5 1e308 [1] [[1]] → ² µ “ ;
"""
_WORDS = [*_SINGLE_WORDS.split(), "\n"]


def seeds(*folders):
    folders = folders or ("models", "tests/acceptance", "tests/language")
    texts = (path.read_text(encoding="utf-8") for folder in folders for path in sorted((ROOT / folder).rglob("*.rel")))
    return [re.sub(r"(?m)\s*#.*", "", text) for text in texts]


def mutated(text, others, rng):
    """Changes whole tokens and lines, so that most mutants get past the scanner and many past the parser."""
    pieces = _PIECE.findall(text) or [""]
    spots = [position for position, piece in enumerate(pieces) if not piece.isspace()] or [0]
    names = [position for position in spots if pieces[position].isalnum()] or [0]
    position, name = rng.choice(spots), rng.choice(names)
    match rng.randrange(9):
        case 0:
            pieces[position] = f" {rng.choice(_WORDS)} "
        case 1:
            pieces[position] += f" {rng.choice(_WORDS)} "
        case 2:
            pieces[position] = ""
        case 3 | 4:
            pieces[name] = pieces[rng.choice(names)]
        case 5:
            pieces[name] = rng.choice(
                re.findall(r"[\w.]+(?:\([^()]*\)|\[[^\[\]]*\])", text + rng.choice(others)) or [""]
            )
        case 6:
            del pieces[position + 1 :]
        case _:
            lines = text.split("\n")
            spot = rng.randrange(len(lines))
            lines[spot : spot + rng.randrange(2)] = [rng.choice(rng.choice([text, rng.choice(others)]).split("\n"))]
            return "\n".join(lines)
    return "".join(pieces)


def accepted(data):
    """Whether the bytes are a sound model. The last line doubles as a measure, a sweep and a setting."""
    from reliadsl import Limits, ModelError, language
    from reliadsl.ir.instance import Instance
    from reliadsl.language.source import decode

    limits = Limits(expression_size=20_000)
    try:
        document = language.parse(decode(data, "fuzz.rel"), limits=limits)
        model = language.check(document, limits=limits)
        for scenario in model.scenarios:
            language.check(document, scenario=scenario.name, limits=limits)
        Instance(model, limits=limits)
    except ModelError as fault:
        _printable(fault)
        return False
    text = document.text.strip().rpartition("\n")[2].partition(" ")[2]
    settings = dict.fromkeys(list(model.parameters)[:1], text.partition("=")[2])
    for request in ({"measures": [text]}, {"sweeps": [text]}, {"settings": settings}):
        try:
            language.check(document, limits=limits, **request)
        except ModelError as fault:
            _printable(fault)
    return True


def _printable(fault):
    first = fault.diagnostics[0]
    assert first.place.line >= 1 and 1 <= first.place.column <= len(first.place.source_line) + 2
    assert re.match(r".*:\d+:\d+: error: ", str(fault).encode("utf-8").decode("utf-8"))


def main():
    import atheris

    with atheris.instrument_imports(include=["reliadsl.language"]):
        import reliadsl.language.syntax_errors  # noqa: F401

    texts = seeds()
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, text in enumerate(texts):
        (corpus / f"seed{number}").write_text(text, encoding="utf-8")

    def mutator(data, most, seed):
        rng = random.Random(seed)
        if rng.random() < 0.2:
            return atheris.Mutate(data, most)
        return mutated(data.decode("utf-8", "replace"), texts, rng).encode()[:most]

    atheris.Setup(sys.argv, accepted, custom_mutator=mutator)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
