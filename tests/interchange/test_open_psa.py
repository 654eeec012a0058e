"""Open-PSA trees give the probabilities that the format's formulas prescribe."""

import itertools
import math
import random

import numpy as np
import pytest
from checks import assert_holds
from click.testing import CliRunner
from scipy.linalg import expm

import reliadsl
from reliadsl.cli.main import cli
from reliadsl.interchange.openpsa.elements import read_xml
from reliadsl.interchange.openpsa.translate import translate
from reliadsl.interchange.reading import Source

pytestmark = pytest.mark.filterwarnings("ignore:the system is (up|down) in every state")
T = "<system-mission-time/>"


def tag(name, /, *children, **attributes):
    inner = "".join(child if isinstance(child, str) else f'<float value="{child}"/>' for child in children)
    return f"<{name}{''.join(f' {key}={str(value)!r}' for key, value in attributes.items())}>{inner}</{name}>"


def ref(name, kind="event"):
    return f'<{kind} name="{name}"/>'


def define(kind, name, *body, **attributes):
    return "\n" + tag(f"define-{kind}", *body, name=name, **attributes)


def document(*definitions):
    return tag("opsa-mef", tag("define-fault-tree", *definitions, name="tree"))


def imported(*definitions):
    return translate([Source("t.xml", document(*definitions))])


def single(expression, *more):
    return imported(define("gate", "top", ref("e")), define("basic-event", "e", expression), *more)


def probability(translation, time=None):
    model = reliadsl.parse(translation.text)
    return model.solve()["probability"] if time is None else model.evaluate(f"unavailability({time})")


CHANCES = {"a": 0.1, "b": 0.25, "c": 0.7, "d": 0.04}
EVENTS = [define("basic-event", name, chance) for name, chance in CHANCES.items()]
GATES = {
    "and": all,
    "or": any,
    "nand": lambda v: not all(v),
    "nor": lambda v: not any(v),
    "xor": lambda v: sum(v) % 2 == 1,
    "iff": lambda v: (len(v) - sum(v)) % 2 == 0,
    "not": lambda v: not v[0],
    "imply": lambda v: not v[0] or v[1],
    "atleast": lambda v: sum(v) >= 2,
    "cardinality": lambda v: 1 <= sum(v) <= 2,
}


def random_formula(rng, depth, kind=None):
    """Its XML, and its value as a function of the events."""
    if depth == 0:
        name = rng.choice([*CHANCES, *CHANCES, "on", "off", "constant"])
        text = '<constant value="true"/>' if name == "constant" else ref(name)
        return text, lambda failed: failed.get(name, name != "off")
    kind = kind or rng.choice(list(GATES))
    parts = [
        random_formula(rng, rng.randrange(depth)) for _ in range({"not": 1, "imply": 2}.get(kind, rng.randint(2, 4)))
    ]
    bounds = {"atleast": {"min": 2}, "cardinality": {"min": 1, "max": 2}}.get(kind, {})
    return tag(kind, *(text for text, _ in parts), **bounds), lambda failed: GATES[kind]([f(failed) for _, f in parts])


@pytest.mark.parametrize("kind", GATES)
def test_gates_follow_their_truth_tables(kind):
    houses = [define("house-event", "on", '<constant value="true"/>'), define("house-event", "off")]
    for seed in range(4):
        text, fails = random_formula(random.Random(f"{kind}{seed}"), 1 + seed % 3, kind)
        expected = sum(
            math.prod(p if down else 1 - p for p, down in zip(CHANCES.values(), state, strict=True))
            for state in itertools.product([False, True], repeat=4)
            if fails(dict(zip(CHANCES, state, strict=True)))
        )
        assert probability(imported(define("gate", "top", text), *EVENTS, *houses)).value == pytest.approx(expected)


def repaired_after_tests(rate, repair, period, first, time):
    generator = np.array([[-rate, rate, 0], [0, 0, 0], [repair, 0, -repair]])
    state, now = np.array([1.0, 0, 0]), 0
    for moment in range(first, time, period):
        working, failed, repairing = state @ expm(generator * (moment - now))
        state, now = np.array([working, 0, failed + repairing]), moment
    return (state @ expm(generator * (time - now)))[1:].sum()


BUILT_INS = [
    ("exponential", [2e-4], lambda t: -math.expm1(-2e-4 * t)),
    ("GLM", [0.3, 1e-3, 2e-3], lambda t: (1e-3 - (1e-3 - 0.3 * 3e-3) * math.exp(-3e-3 * t)) / 3e-3),
    ("Weibull", [900, 2.5, 200], lambda t: -math.expm1(-((max(t - 200, 0) / 900) ** 2.5))),
    ("periodic-test", [1e-4, 300, 170], lambda t: -math.expm1(-1e-4 * (t if t < 170 else (t - 170) % 300))),
    ("periodic-test", [1e-3, 0.02, 300, 170], lambda t: repaired_after_tests(1e-3, 0.02, 300, 170, t)),
]


@pytest.mark.parametrize(("name", "arguments", "formula"), BUILT_INS)
def test_a_built_in_holds_at_every_time_and_so_does_a_share_of_it(name, arguments, formula):
    whole, part = single(tag(name, *arguments, T)), single(tag("mul", 0.25, tag(name, *arguments, T)))
    assert not whole.warnings and not part.warnings
    for time in (100, 1000):
        assert probability(whole, time).value == pytest.approx(formula(time), rel=1e-7)
        assert probability(part, time).value == pytest.approx(formula(time) / 4, rel=1e-7)


@pytest.mark.parametrize(("name", "arguments", "formula"), BUILT_INS[:4])
def test_a_built_in_at_a_fixed_time_is_a_constant(name, arguments, formula):
    assert probability(single(tag(name, *arguments, 1000)), 5).value == pytest.approx(formula(1000), rel=1e-12)


@pytest.mark.parametrize(
    ("available", "time", "expected"), [("true", 1000, 0.274009), ("false", 775, 0.999926), ("true", 775, 0.363816)]
)
def test_an_imperfect_test_gives_what_scram_gives(available, time, expected):
    test = tag("periodic-test", 1e-3, 4e-3, 0.02, 300, 170, 0.05, 10, f'<bool value="{available}"/>', 0.8, 0.1, T)
    assert probability(single(test), time).value == pytest.approx(expected, rel=5e-6)


def test_a_test_on_the_mission_time_is_pointed_out_and_not_counted():
    translation = single(tag("periodic-test", 1e-5, 2190, 0, T))
    assert "falls just on the mission time" in translation.warnings[0].message
    assert probability(translation).value == pytest.approx(-math.expm1(-0.0219), rel=1e-8)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (tag("sub", 1, tag("sub", 0.5, 0.25), 0.5), 0.25),
        (tag("div", 1, tag("mul", 2, 2), tag("add", 1, 1)), 0.125),
        (tag("pow", tag("neg", 0.5), 2), 0.25),
        (tag("pow", tag("pow", 0.5, 2), 3), 0.5**6),
        (tag("neg", tag("div", tag("mod", -7.5, 3), 10)), 0.1),
        (tag("mean", 0.1, 0.2, tag("max", 0.3, tag("min", 0.9, 0.6))), 0.3),
        (tag("ite", tag("and", tag("lt", 1, 2), tag("not", 0), 3), 0.2, tag("log", -1)), 0.2),
        (tag("switch", tag("case", tag("df", 1, 1), 0.1), tag("case", tag("geq", 2, 2), 0.2), 0.3), 0.2),
        (tag("sin", tag("div", 1, 2)), math.sin(0.5)),
        (tag("div", tag("sqrt", tag("exp", tag("abs", -2))), "<pi/>"), math.e / math.pi),
        (tag("mul", 1e-5, T), 0.0876),
    ],
)
def test_expressions(expression, expected):
    assert_holds(probability(single(expression)), expected)


def test_parameters_stay_parameters_and_may_hold_a_process():
    rate = define("parameter", "rate", tag("mul", ref("base", "parameter"), 2))
    process = define("parameter", "q", tag("exponential", ref("rate", "parameter"), ref("t", "parameter")))
    translation = single(
        ref("q", "parameter"), process, rate, define("parameter", "base", 1), define("parameter", "t", T)
    )
    assert not translation.warnings
    model = reliadsl.parse(translation.text).with_params(base=0.01)
    assert_holds(model.evaluate("unavailability(30)"), -math.expm1(-0.6))


@pytest.mark.parametrize(
    ("deviate", "mean", "below"),
    [
        (tag("uniform-deviate", 0.1, 0.3), 0.2, (0.15, 0.25)),
        (tag("normal-deviate", 0.2, 0.01), 0.2, (0.21, 0.8413447460685429)),
        (tag("lognormal-deviate", -4, 0.5), math.exp(-3.875), (math.exp(-4), 0.5)),
        (
            tag("lognormal-deviate", 0.01, 3, 0.95),
            0.01,
            (0.03 * math.exp(-((math.log(3) / 1.644853627) ** 2) / 2), 0.95),
        ),
        (tag("gamma-deviate", 2, 0.01), 0.02, (0.01, 1 - 2 / math.e)),
        (tag("beta-deviate", 1, 3), 0.25, (0.5, 0.875)),
        (tag("histogram", 0.1, tag("bin", 0.2, 3), tag("bin", 0.6, 1)), 0.2125, (0.4, 0.875)),
    ],
)
def test_a_deviate_is_its_mean_with_a_distribution(deviate, mean, below):
    translation = single(deviate)
    assert_holds(probability(translation), mean)
    law = next(line for line in translation.text.splitlines() if " ~ " in line).partition(" ~ ")[2]
    assert reliadsl.parse(translation.text).evaluate(f"cdf({law}, {below[0]})").value == pytest.approx(below[1])


@pytest.mark.parametrize(
    ("model", "factors", "shares"),
    [
        ("beta-factor", [0.2], (0.8, 0, 0.2)),
        ("MGL", [0.2, 0.3], (0.8, 0.2 * 0.7 / 2, 0.06)),
        ("MGL", [0.2], (0.8, 0.1, 0)),
        ("alpha-factor", [0.7, 0.2, 0.1], (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
        ("phi-factor", [0.7, 0.2, 0.1], (0.7, 0.2, 0.1)),
    ],
)
def test_common_cause_groups(model, factors, shares):
    group = define(
        "CCF-group",
        "pumps",
        tag("members", *(ref(name, "basic-event") for name in "abc")),
        tag("distribution", tag("exponential", 1e-3, T)),
        tag("factors", *(tag("factor", factor) for factor in factors)),
        model=model,
    )
    one, two, three = (1 + share * math.expm1(-0.5) for share in shares)
    # By inclusion and exclusion over the members that work.
    expected = 1 - 3 * one * two**2 * three + 3 * one**2 * two**3 * three - one**3 * two**3 * three
    found = probability(imported(define("gate", "top", tag("and", *map(ref, "abc"))), group), 500)
    assert found.value == pytest.approx(expected, rel=1e-9)


def test_private_names_and_names_that_cannot_be_kept():
    inner = define("component", "train", define("gate", "G", ref("a")), define("basic-event", "a", 0.5), role="private")
    names = ["down", "pump-1", "pump_1", "насос", "Fixed", "mission_time"]
    top = define("gate", "G", tag("and", ref("train.G"), ref("a"), *map(ref, names)))
    events = (define("basic-event", name, tag("label", 'a "b"\n c'), 0.5) for name in names)
    translation = imported(top, inner, EVENTS[0], *events)
    assert_holds(probability(translation), 0.1 * 0.5**7)
    assert "component насос = " in translation.text and "\"pump-1: a 'b' c\"" in translation.text


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (define("event-tree", "leak"), "event tree `leak` is left out"),
        (define("substitution", "recovery"), "substitution `recovery` is left out"),
        (define("parameter", "life", 3, unit="years"), "is in years"),
        (define("basic-event", "vague"), "has no probability"),
        (define("basic-event", "linear", tag("mul", 1e-6, T)), "only at the mission time"),
        (define("parameter", "signed", tag("uniform-deviate", -1, 3)), "only this deviate's mean"),
        (define("gate", "other", ref("e")), "inputs of no other"),
    ],
)
def test_what_is_not_carried_over_is_named_with_its_line(definition, words):
    translation = single(0.5, definition)
    (found,) = translation.warnings
    assert words in found.message and found.place.line == 4
    reliadsl.parse(translation.text)


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (define("basic-event", "f", 1.5), "must be from 0 to 1"),
        (define("basic-event", "f", '<float value="0,5"/>'), "decimal point"),
        (define("basic-event", "f", tag("exponential", -1, T)), "0 or more"),
        (define("basic-event", "f", tag("exponential", 1)), "must hold 2"),
        (define("basic-event", "f", tag("extern-function", name="g")), "cannot be carried over"),
        (define("basic-event", "e", 0.5), "defined twice"),
        (define("gate", "g", ref("ee")), "did you mean `e`"),
        (define("gate", "g", ref("e", "gate")), "is a basic event, not a gate"),
        (define("gate", "g", tag("or", ref("g"), ref("e"))), "in terms of itself"),
        (define("parameter", "p", ref("p", "parameter")), "in terms of itself"),
        (define("gate", "g", tag("atleast", ref("e"))), "needs a `min`"),
        (define("gate", "g", "<not>" * 200 + ref("e") + "</not>" * 200), "nested deeper"),
        ('\n<include file="other.xml"/>', "name all the files"),
        ("\n<define-gate name=g>", "not valid XML"),
    ],
)
def test_faults_are_named_with_their_line(definition, words):
    with pytest.raises(reliadsl.ModelError) as caught:
        single(0.5, definition)
    assert words in str(caught.value) and caught.value.diagnostics[0].place.line == 4


@pytest.mark.parametrize(
    "declaration",
    ['[<!ENTITY x "text">]', '[<!ENTITY x SYSTEM "{}">]', '[<!ENTITY % x SYSTEM "{}"> %x;]', 'SYSTEM "{}"'],
)
def test_no_entity_is_read(declaration, tmp_path):
    (tmp_path / "other").write_text('<!ENTITY x "text">')
    body = document(define("gate", "top", tag("label", "&x;"), ref("a")), *EVENTS)
    with pytest.raises(reliadsl.ModelError, match="entity `x` is not read"):
        translate([Source("t.xml", f"<!DOCTYPE opsa-mef {declaration.format(tmp_path / 'other')}>{body}")])


@pytest.mark.parametrize(("declared", "saved"), [("UTF-8", "utf-16"), ("windows-1251", "cp1251"), ("latin-1", "utf-8")])
def test_encodings(declared, saved, tmp_path):
    body = document(define("gate", "top", ref("насос")), define("basic-event", "насос", 0.5))
    text = f'\r\n<?xml version="1.0" encoding="{declared}"?>\r\n<!DOCTYPE opsa-mef>{body}'
    (tmp_path / "t.xml").write_bytes(text.encode(saved))
    assert "component насос = " in translate([read_xml(str(tmp_path / "t.xml"))]).text


def test_the_command_joins_files(tmp_path):
    tree, data, result = (tmp_path / name for name in ("tree.xml", "data.XML", "tree.rel"))
    tree.write_text(document(define("gate", "top", tag("or", ref("a"), ref("b")))))
    data.write_text(tag("opsa-mef", tag("model-data", *EVENTS)))
    alone = CliRunner().invoke(cli, ["import", str(tree), "-o", str(result)])
    assert alone.exit_code == 1 and "import the two together" in alone.stderr and not result.exists()
    assert CliRunner().invoke(cli, ["import", str(data), str(tree), "-o", str(result)]).exit_code == 0
    assert_holds(reliadsl.load(result).solve()["probability"], 0.325)
