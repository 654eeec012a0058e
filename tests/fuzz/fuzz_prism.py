"""Fuzz the PRISM reader. Every outcome must be a `ModelError` that can be printed, or text that is a valid model.

    pip install atheris
    python tests/fuzz/fuzz_prism.py CORPUS_FOLDER -max_total_time=600 -timeout=20 -len_control=0

The options are libFuzzer's. An input is a model, a line `@@`, and its properties. test_fuzz_prism.py runs the same
mutations from a fixed seed, without atheris.
"""

import random
import re
import sys
from collections import deque
from importlib import import_module
from pathlib import Path

MODELS = Path(__file__).parents[1] / "interchange" / "models"
_PIECE = re.compile(r'\s+|"\w*"|\w+|->|\.\.|<=>|[<>!]=|=>|.')
_VOCABULARY = """
    ctmc const int double bool rate formula label global module endmodule init endinit rewards endrewards system
    endsystem true false min( max( floor( ceil( round( pow( mod( log( func( filter( multi( P=? S=? R=? T=? P>=1
    S<0.5 F G X U W R C I S A E up down time when inf "init" "deadlock" "up" || ||| |[a]| /{a} {a<-b} ( ) [ ] [] { }
    , : ; .. -> ' = != < <= > >= + - * / ^ ! & | => <=> ? // /* */ 0 1 2 0.5 1e308 [1,2] – “
"""
_WORDS = [*_VOCABULARY.split(), "\n"]
_SMALL = """ctmc
const n = 2; const double r = 1/n; formula f = x + n; global g : bool;
module A x : [0..n]; [a] x<n -> r*f : (x'=x+1) + 1 : true; [] g => x>0 -> (g'=!g); endmodule
module B = A [x=y, a=b] endmodule
module C z : int; [a] true -> (z'=mod(z+1, 3)); [b] z=1 ? true : false -> pow(2, z) : (z'=0); endmodule
system (A ||| B {b<-a}) |[a]| C / {b} endsystem
init x=0 & y=1 & !g & z=0 endinit
label "up" = x<n; rewards "r" [a] x>0 : log(2, 3); true : round(r); [] true : 1; endrewards
@@
const double T = 1; formula q = S=? [ "up" ];
"a": P>=1 [ F "deadlock" ]; "b": filter(state, R{"r"}=? [ I=T ], "init") * q; "a" ? P=? [ X x=1 ] : 1
P=? [ x=0 U[T,2] x>0 ]; P=? [ "up" W g ]; R=? [ F g {x=0} ]; P=? [ G (F g) ]; R{1}=? [ C ]
filter(avg, P=? [ F[1,T] g ] + x, P>0 [ G<=T g ]); S>=1 [ g ]; R=? [ (F g) {true}{min}{max} ]; P<1 [ g U[1,T] x=1 ]
"""


def seeds():
    model, properties = ((MODELS / f"pumps.{suffix}").read_text(encoding="utf-8") for suffix in ("prism", "props"))
    return [_SMALL, f"{model}@@{properties}".replace("SPARES;", "SPARES = 2;", 1).replace("double T;", "double T = 9;")]


def mutated(text, rng):
    """Changes whole tokens and statements, so that many mutants get past the parser."""
    pieces = _PIECE.findall(text) or [""]
    position = rng.choice([k for k, piece in enumerate(pieces) if not piece.isspace()] or [0])
    names = [k for k, piece in enumerate(pieces) if piece.strip('"').isalnum()] or [0]
    name = rng.choice(names)
    match rng.randrange(8):
        case 0:
            pieces[position] = f" {rng.choice(_WORDS)} "
        case 1:
            pieces[position] = rng.choice(["", f"{pieces[position]} {rng.choice(_WORDS)} "])
        case 2 | 3:
            pieces[name] = pieces[rng.choice(names)]
        case 4:
            pieces[name] = rng.choice(re.findall(r"\w*\([^()']*\)|\w=\? \[[^]]*\]", text) or [""])
        case 5:
            word = rng.choice([*_WORDS, pieces[rng.choice(names)]]).strip('"(')
            pieces = [word if piece == pieces[name] else piece for piece in pieces]
        case _:
            pieces = re.split(r"(?<=;)", text)
            pieces[rng.randrange(len(pieces))] = rng.choice(["", "".join(rng.choices(pieces, k=2))])
    return "".join(pieces)


def accepted(data):
    from reliadsl import ModelError, language
    from reliadsl.base.limits import Limits
    from reliadsl.interchange.prism.translate import translate
    from reliadsl.interchange.reading import Source
    from reliadsl.language.source import decode

    try:
        model, _, properties = decode(data, "m").partition("@@")
        translation = translate(Source("m.prism", model), Source("m.props", properties))
    except ModelError as fault:
        assert str(fault) and all(found.place.file in ("m", "m.prism", "m.props") for found in fault.diagnostics)
        return False
    assert all(str(found) for found in translation.warnings)
    language.check(language.parse(translation.text, limits=Limits()), limits=Limits())
    return True


def fuzz(module, seeds, mutated, accepted):
    import atheris

    with atheris.instrument_imports(include=["reliadsl"]):
        import_module(module)

    valid = deque((text.encode() for text in seeds()), maxlen=500)

    def mutate(data, most, seed):
        rng = random.Random(seed)
        if rng.random() < 0.1:
            return atheris.Mutate(data, most)
        # Most of libFuzzer's own corpus fails in the parser.
        parent = rng.choice([data, rng.choice(valid), rng.choice(valid), rng.choice(seeds()).encode()])
        return mutated(parent.decode("utf-8", "replace"), rng).encode()[:most]

    def attempt(data):
        if accepted(data):
            valid.append(data)

    atheris.Setup(sys.argv, attempt, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    fuzz("reliadsl.interchange.prism.translate", seeds, mutated, accepted)
