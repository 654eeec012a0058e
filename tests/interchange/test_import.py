"""PRISM models give the values that PRISM's semantics prescribes."""

import math
import re
from pathlib import Path

import pytest

import reliadsl
from reliadsl.base.bundled import GRAMMAR
from reliadsl.base.limits import Limits
from reliadsl.interchange.prism.translate import translate
from reliadsl.interchange.reading import Source, read

pytestmark = pytest.mark.filterwarnings("ignore::reliadsl.base.diagnostics.QuestionWarning")
MODELS = Path(__file__).parent / "models"
UNIT = """ctmc
module M
  x : [0..1];
  [fail] x=0 -> 2 : (x'=1);
  [] x=1 -> 3 : (x'=0);
endmodule
"""
FORK = """ctmc
module M
  x : [0..3];
  [] x=0 -> 1 : (x'=1) + 3 : (x'=2);
  [] x=1 -> 2 : (x'=3);
endmodule
rewards "r" x<2 : 5; endrewards
"""


def imported(model, properties=None, **settings):
    return translate(Source("m.prism", model), properties and Source("m.props", properties), settings)


def value(model, query, **settings):
    translation = imported(model, f'"answer": {query}', **settings)
    assert not translation.warnings
    return reliadsl.parse(translation.text).solve()["answer"].value


def rates_out_of_start(model):
    chain = reliadsl.parse(imported(model).text).compile()
    start = chain.initial.argmax()
    row = chain.generator.toarray()[start]
    return {tuple(chain.states[to].values()): rate for to, rate in enumerate(row) if rate > 0}


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("S=? [ x=1 ]", 0.4),
        ("P=? [ F<=0.3 x=1 ]", -math.expm1(-0.6)),
        ("P=? [ F<0.3 x=1 ]", -math.expm1(-0.6)),
        ("P=? [ F[0,0.3] x=1 ]", -math.expm1(-0.6)),
        ("P=? [ F[0.3,0.3] x=1 ]", -0.4 * math.expm1(-1.5)),
        ("P=? [ F=0.3 x=1 ]", -0.4 * math.expm1(-1.5)),
        ("P=? [ G<=0.3 x=0 ]", math.exp(-0.6)),
        ("P=? [ G[0.3,0.3] x=1 ]", -0.4 * math.expm1(-1.5)),
        ("P=? [ x=0 U>=0.3 x=1 ]", math.exp(-0.6)),
        ("P=? [ x<1 U[0.3,1] x>=1 ]", math.exp(-0.6) - math.exp(-2)),
        ("P=? [ x=1 U>=1-1 x=0 ]", 1),
        ("P=? [ x=1 U>=1+1 x=0 ]", 0),
        ("P=? [ x=0 U[0.3,2] x=0 ]", math.exp(-0.6)),
        ("P=? [ x=0 U>=0.3 true ]", math.exp(-0.6)),
        ("T=? [ F x=1 ]", 0.5),
        ("1 - S=? [ x=1 ] / P=? [ F x=1 ]", 0.6),
        ("S>0.3 [ x=1 ] ? 7 : 8", 7),
        ("S<0.3 [ x=1 ] | P>=1 [ F x=1 ]", 1),
        ('filter(state, S=? [ x=1 ], "init")', 0.4),
        ("P=? [ F<=0.3 x=1 {x=0} ]", -math.expm1(-0.6)),
        ('S=? [ "init" ]', 0.6),
        ("x + 2", 2),
        ("P=? [ F[1,3] x=1 ]", 1 - (0.6 + 0.4 * math.exp(-5)) * math.exp(-4)),
        ("P=? [ G[1,3] x=0 ]", (0.6 + 0.4 * math.exp(-5)) * math.exp(-4)),
        ("P=? [ x<=1 U>=1 x>0 ]", 1),
        ("P=? [ G<=100 x=0 ]", math.exp(-200)),
        ("P=? [ x=0 W<=100 false ]", math.exp(-200)),
        ("filter(state, T=? [ F x=0 ], x=1)", 1 / 3),
        ("filter(max, P=? [ F<=0.3 x=0 ] - x, x>0)", -math.exp(-0.9)),
        ("P=? [ F<=0.3 x=0 {true}{min} ]", -math.expm1(-0.9)),
        ("filter(avg, T=? [ F x=1 ])", 0.25),
        ("filter(+, T=? [ F x=1 ] + 1)", 2.5),
        ("filter(count, P>0.9 [ F<=0.1 x=1 ])", 1),
        ("filter(min, x, P>0.9 [ F<=0.1 x=1 ])", 1),
        ("filter(forall, x=1 => P>=1 [ F x=0 ])", 1),
        ("P>0.9 [ F<=0.1 x=1 {true} ]", 0),
        ("filter(exists, x>1)", 0),
        ("filter(state, P=? [ x=1 U[0.3,1] x=0 ], x=1)", math.exp(-0.9) - math.exp(-3)),
    ],
)
def test_queries_on_a_repairable_unit(query, expected):
    assert value(UNIT, query) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("P=? [ F x=3 ]", 0.25),
        ("P=? [ x!=1 U x>=2 ]", 0.75),
        ("P=? [ X x=2 ]", 0.75),
        ("P=? [ G x!=3 ]", 0.75),
        ("P=? [ x!=1 W x=3 ]", 0.75),
        ("P=? [ x=1 R x!=2 ]", 0.25),
        ("P>=1 [ F x=3 ]", 0),
        ('P=? [ F "deadlock" ]', 1),
        ("R=? [ F x>=2 ]", 5 * (1 / 4 + 1 / 8)),
        ("R=? [ F x=3 ]", math.inf),
        ("R=? [ (F x>=2) ]", 5 * (1 / 4 + 1 / 8)),
        ("R=? [ C ]", 5 * (1 / 4 + 1 / 8)),
    ],
)
def test_queries_on_a_chain_with_two_ends(query, expected):
    assert value(FORK, query) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("path", "possible", "sure"),
    [
        ("F x=3", True, False),
        ("F x>=2", True, True),
        ("F<=1e9 x>=2", True, False),
        ("F<=0 x=1", False, False),
        ("F<=1 x=0", True, True),
        ("G x<2", False, False),
        ("G<=1e9 x=0", True, False),
        ("G x<4", True, True),
        ("x=0 U x=3", False, False),
        ("x<2 U x>=2", True, True),
        ("x!=1 U x>=2", True, False),
        ("x!=1 W x=3", True, False),
        ("x=0 U[1,2] x=1", True, False),
        ("x=0 U[1,1] x=1", False, False),
        ("x>0 U[1,2] x=0", False, False),
        ("F[1,2] x<4", True, True),
        ("G[1,2] x=0", True, False),
        ("X x>0", True, True),
        ("X x=3", False, False),
    ],
)
def test_bounds_of_0_and_1_are_decided(path, possible, sure):
    bounds = {">0": possible, "<=0": not possible, ">=1": sure, "<1": not sure, ">=0": True, ">1": False}
    text = imported(FORK, ";".join(f"P{bound} [ {path} ]" for bound in bounds)).text
    found = reliadsl.parse(text).solve().runs[0].measures.values()
    assert [(each.value, each.error) for each in found] == [(expected, 0) for expected in bounds.values()]


def test_long_run_bounds_of_0_and_1_are_decided_beyond_the_smallest_number():
    model = "ctmc module M x : [0..200]; [] x<200 -> 0.001 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule"
    text = imported(model, "S>0 [ x=200 ]; S>=1 [ x<200 ]; P>0 [ F x=200 ]; P>0 [ F<=1 x=200 ]").text
    found = reliadsl.parse(text).solve().runs[0].measures.values()
    assert [(each.value, each.error) for each in found] == [(1, 0), (0, 0), (1, 0), (1, 0)]


def test_a_small_chance_that_a_flag_stays_unset():
    model = "ctmc module M b : bool; [] !b -> 2 : (b'=true); endmodule"
    assert value(model, "P=? [ G<=100 !b ]") == pytest.approx(math.exp(-200), rel=1e-9, abs=0)


def test_a_range_is_two_measures():
    result = reliadsl.parse(imported(UNIT, '"t": T=? [ F x=1 {true}{min}{max} ]').text).solve()
    assert (result["t_min"].value, result["t_max"].value) == pytest.approx((0, 0.5))


def test_powers_and_implications_group_from_the_right():
    translation = imported(UNIT, "2^3^2; false => false => false; 2^1^2^3")
    assert [each.value for each in reliadsl.parse(translation.text).solve().runs[0].measures.values()] == [512, 1, 2]
    assert "`a ^ (b ^ c)`" in translation.warnings[0].message


def test_a_renaming_renames_functions_too():
    model = """ctmc formula f = floor(1.5);
    module A a : [0..1]; [] a=0 -> min(2, 5) * f * 2^1 : (a'=1); endmodule
    module B = A [a=b, min=max, floor=ceil, pow=mod] endmodule"""
    assert rates_out_of_start(model) == {(1, 0): 4, (0, 1): 20}


@pytest.mark.parametrize(
    ("condition", "start"), [("a+b+c=0 & !d", (0, 0, 0, False)), ("a*b=35 & a<b & c=a-b+2 & d=(a=5)", (5, 7, 0, True))]
)
def test_an_init_block_with_one_solution(condition, start):
    model = f"ctmc module M a : [0..9]; b : [0..9]; c : [0..1000000]; d : bool; endmodule init {condition} endinit"
    (state,) = reliadsl.parse(imported(model).text).compile().states
    assert tuple(state.values()) == start


def test_an_int_becomes_two_counters_only_if_it_may_go_negative():
    model = "ctmc module M d : int; [] true -> 1 : (d'=d+1); [] GUARD -> 2 : (d'=d-1); endmodule"
    model += " rewards true : d; endrewards"
    assert value(model.replace("GUARD", "true"), "R=? [ I=3 ]") == pytest.approx(-3)
    assert "var d: 0..inf" in imported(model.replace("GUARD", "d>0")).text


@pytest.mark.parametrize("word", ["F", "X"])
def test_a_reserved_word_that_is_misread_is_named(word):
    (found,) = imported(UNIT.replace("x", word), f"P=? [ F {word}=1 ]").warnings
    assert f"`{word}` is a reserved word" in found.message


def test_after_a_property_that_cannot_be_read_the_next_line_is():
    translation = imported(UNIT, "P=? [ F^{time<=3}\n  x=1 ] +\n 1\nS=? [ x=1 ]")
    assert len(translation.warnings) == 1
    assert reliadsl.parse(translation.text).solve()["property_2"].value == pytest.approx(0.4)


def test_transition_rewards_count_in_totals_but_not_at_an_instant():
    model = UNIT + "rewards x=1 : 10; [fail] true : 1; [] x=1 : 100; endrewards"
    assert value(model, "R=? [ S ]") == pytest.approx(0.4 * 10 + 1.2 + 120)
    assert value(model, "R=? [ I=0.3 ]") == pytest.approx(-4 * math.expm1(-1.5))
    assert value(model, "R=? [ F x=1 ]") == pytest.approx(1)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("22/7", 22 / 7),
        ("2-3-4", -5),
        ("2-(3-4)", 3),
        ("12/3/2*5", 10),
        ("-2*-3", 6),
        ("mod(-1, 3)", 2),
        ("round(-1.5) + round(2.5)", 2),
        ("log(8, 2)", 3),
        ("pow(-2, 2) + pow(pow(2, 3), 2)", 68),
        ("func(floor, 2.7) + ceil(.5) + min(3, 1, 2) + max(1e1, 2.)", 14),
        ("!1=2 ? 1 : 0", 1),
        ("1<2 = 3<2 ? 1 : 0", 0),
        ("false & false | true ? 1 : 0", 1),
        ("false => false <=> false ? 1 : 0", 1),
        ("true => false ? 1 : false ? 2 : 3", 3),
        ("(true ? 1 : 2) + 4", 5),
    ],
)
def test_expressions(expression, expected):
    assert value(UNIT, expression) == pytest.approx(expected)


def test_synchronised_rates_multiply_for_each_combination():
    model = """ctmc
    module A a : [0..2]; [go] a=0 -> 2 : (a'=1) + 3 : (a'=2); endmodule
    module B b : [0..2]; [go] b=0 -> 5 : (b'=1); [go] b<2 -> 7 : (b'=2); endmodule"""
    assert rates_out_of_start(model) == {(1, 1): 10, (1, 2): 14, (2, 1): 15, (2, 2): 21}


def test_a_shock_to_thirty_modules_is_one_line():
    model = """ctmc module A0 x0 : [0..2]; [shock] x0=0 -> 1.1 : (x0'=1); [shock] x0=1 -> (x0'=2); [shock] x0>1 -> true;
    endmodule""" + "".join(f" module A{n} = A0 [x0=x{n}] endmodule" for n in range(1, 30))
    assert imported(model).text.count("shock:") == 1
    assert value(model, "T=? [ F x29=2 ]") == pytest.approx(1.1**-30 + 1)


def test_formulas_are_written_out_before_renaming():
    model = """ctmc
    formula speed = 2 * step; formula step = a + 1;
    module A a : [0..9] init first; [] a=first -> speed : (a'=9); endmodule
    module B = A [a=b, first=second] endmodule
    const first = 1; const second = 4;"""
    assert rates_out_of_start(model) == {(9, 4): 4, (1, 9): 10}


def test_renamings_are_simultaneous():
    model = """ctmc
    module A a : [0..1]; [] a=0 -> 1 + b : (a'=1); endmodule
    module B = A [a=b, b=a] endmodule"""
    assert value(model, "T=? [ F a+b=2 ]") == pytest.approx(1 / 2 + 1 / 2)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("A || B || C", {(1, 1, 1): 30}),
        ("A ||| B ||| C", {(1, 0, 0): 2, (0, 1, 0): 3, (0, 0, 1): 5}),
        ("A ||| B || C", {(1, 0, 0): 2, (0, 1, 1): 15}),
        ("A ||| B |[go]| C", {(1, 0, 0): 2, (0, 1, 1): 15}),
        ("(A ||| B) |[go]| C", {(1, 0, 1): 10, (0, 1, 1): 15}),
        ("((A || B) / {go}) || C", {(1, 1, 0): 6, (0, 0, 1): 5}),
        ("A {go<-run} || B || C {go<-run}", {(1, 0, 1): 10, (0, 1, 0): 3}),
        ("(A {go<-run} |[run]| B) || C", {(0, 1, 1): 15}),
    ],
)
def test_system_expressions(system, expected):
    modules = "".join(
        f"module {x.upper()} {x} : [0..1]; [go] {x}=0 -> {rate} : ({x}'=1); endmodule\n"
        for x, rate in zip("abc", (2, 3, 5), strict=True)
    )
    assert rates_out_of_start(f"ctmc\n{modules}system {system} endsystem") == expected


def test_a_move_of_rate_zero_leads_nowhere():
    model = "ctmc module M x : [0..1] init 1; [] true -> x : (x'=x-1); endmodule"
    assert value(model, "T=? [ F x=0 ]") == pytest.approx(1)


def test_an_init_block_that_fixes_one_state():
    model = UNIT.replace("x : [0..1];", "x : [0..1]; b : bool;") + "init 1=x & !b endinit"
    assert value(model, "T=? [ F x=0 ]") == pytest.approx(1 / 3)


def test_constants_stay_parameters():
    text = imported("const double k; const double l = 2*k; " + UNIT.replace("2 :", "l :"), "S=? [x=1]", k="1/2").text
    assert reliadsl.parse(text).with_params(k=4.5).solve()["property_1"].value == pytest.approx(0.75)


PRISM_WORDS = {"bool", "true", "false", "rate", "prob", "func"}
REL_WORDS = set(re.findall(r'"([a-z]+)"', (GRAMMAR / "rel.lark").read_text(encoding="utf-8")))


@pytest.mark.parametrize("word", sorted(REL_WORDS - PRISM_WORDS | {"index", "h", "s", "count", "mean", "S", "R", "_"}))
def test_any_name_may_serve_in_every_name_space(word):
    model = f"""ctmc
    module {word} {word} : [0..1];
      [{word}] {word}=0 -> {word} + 2 : ({word}'={word}+1);
      [] {word}>0 -> 3 * {word} : ({word}'=0);
    endmodule
    label "{word}" = {word}=1;
    rewards "{word}" true : {word}; [{word}] true : {word} + 1; endrewards"""
    translation = imported(model, f'"{word}": R{{"{word}"}}=? [ S ] + S=? [ "{word}" ] + S=? [ {word}>0 ];')
    (measure,) = reliadsl.parse(translation.text).solve().runs[0].measures.values()
    assert measure.value == pytest.approx(0.4 + 1.2 + 0.4 + 0.4)
    assert measure.name == word or f"is now `{measure.name}`" in str(translation.warnings[0])


@pytest.mark.parametrize("word", sorted(REL_WORDS - PRISM_WORDS | {"index", "h", "s"}))
def test_any_name_may_serve_alone(word):
    as_constant = f"const double {word} = 2;" + UNIT.replace("2 :", f"{word} :") + f"rewards true : {word}; endrewards"
    as_action = UNIT.replace("fail", word) + f"rewards [{word}] true : 1; endrewards"
    as_variable = re.sub(r"\bx\b", word, UNIT) + f"rewards true : {word}; endrewards"
    for model, expected in [(as_constant, 2), (as_action, 1.2), (as_variable, 0.4)]:
        text = imported(model, '"m": R=? [ S ]').text
        assert reliadsl.parse(text).solve()["m"].value == pytest.approx(expected)


def test_properties_may_mention_each_other_and_need_no_semicolons():
    text = imported(UNIT, '"twice": 2 * "once"\n"once": S=? [ x=1 ]\nlabel "l" = x=0;\nS=? [ "l" ]').text
    result = reliadsl.parse(text).solve()
    assert [result[name].value for name in ("twice", "once", "property_3")] == pytest.approx([0.8, 0.4, 0.6])


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("P=? [ F<=1 G<=2 x=1 ]", "path operator inside another"),
        ("P=? [ (F<=1 x=1) & (G[1,2] x=0) ]", "path operator inside another"),
        ("R=? [ (F x=1) & (F x=0) ]", "no reward structure"),
        ("P=? [ F<=(S=? [ x=1 ]) x=1 ]", "must be constant"),
        ('P=? [ F^{rew{"r"}<=3} x=1 ]', "did not expect '^'"),
        ('R{"a"}/{"b"}=? [ S ]', "did not expect '/'"),
        ("<<1>> P=? [ F x=1 ]", "did not expect '<'"),
        ("P=? [ F y=1 ]", "no name `y`"),
        ("P=? [ G F x=1 ]", "path operator inside another"),
        ("P=? [ G (x=1 => (F x=0)) ]", "path operator inside another"),
        ("S=? [ P>0.5 [ F<=1 x=1 ] ]", "query inside another"),
        ("filter(argmax, P=? [ F<=1 x=1 ])", "filter `argmax`"),
        ("E [ F x=1 ]", "`E`"),
        ("P=? [ F<=T x=1 ]", "`T` has no value"),
    ],
)
def test_what_cannot_be_carried_over_is_named(query, reason):
    translation = imported(UNIT, f'const double T;\n"odd": {query};\n"kept": S=? [x=1];\n"after": "odd"="odd";')
    odd, after = translation.warnings
    assert "`odd` is left out" in odd.message and reason in odd.message and odd.place.line == 2
    assert "`after` is left out" in after.message
    assert list(reliadsl.parse(translation.text).solve().runs[0].measures) == ["kept"]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("ctmc", "dtmc", 1, "only a `ctmc`"),
        ("ctmc", "", 1, "does not say its type"),
        ("ctmc", "ctmc const int N;", 1, "--set N="),
        ("ctmc", "ctmc const int N = 3/2;", 1, "floor"),
        ("ctmc", "ctmc const a = b; const b = a;", 1, "in terms of itself"),
        ("ctmc", "ctmc const a = x;", 1, "must be constant"),
        ("ctmc", "ctmc const x = 1;", 3, "defined twice"),
        ("ctmc", "ctmc init x>=0 endinit", 1, "single initial state"),
        ("ctmc", "ctmc init x>1 endinit", 1, "no state meets"),
        ("ctmc", "ctmc const int true = 1;", 1, "`true` is a reserved word"),
        ("ctmc", "ctmc module N = M [fail=f] endmodule", 1, "must rename the variable `x`"),
        ("ctmc", "ctmc module N [] true -> (x'=0); endmodule", 1, "may not update `x`"),
        ("ctmc", "ctmc system M || M endsystem", 1, "twice"),
        ("ctmc", "ctmc rewards [fial] true : 1; endrewards", 1, "did you mean `fail`"),
        ("x=0 ->", "x==0 ->", 4, "PRISM writes ="),
        ("x=0 ->", "x ->", 4, "a condition is needed"),
        ("x=0 ->", "xx=0 ->", 4, "no name `xx`"),
        ("(x'=1);", "(x'=1) & (x'=0);", 4, "updated twice"),
        ("(x'=1);", "(x'=1)", 5, "`;` missing"),
        ("2 :", "0,5 :", 4, "did not expect ','"),
        ("2 :", "1e999 :", 4, "too large"),
        ("2 :", "pow(2) :", 4, "two arguments"),
    ],
)
def test_bad_models(old, new, line, words):
    with pytest.raises(reliadsl.ModelError) as caught:
        imported(UNIT.replace(old, new))
    assert str(caught.value).startswith(f"m.prism:{line}:") and words in str(caught.value)


def test_bad_settings():
    for settings, words in [({"n": "2.5"}, "an integer is needed"), ({"nn": "2"}, "`n`"), ({"n": "2 3"}, "--set n")]:
        with pytest.raises(reliadsl.ModelError, match=words):
            imported("const int n; " + UNIT, **settings)


@pytest.mark.parametrize(
    "addition",
    [
        "formula f = " + "-" * 5000 + "1;",
        "formula f = " + "1-" * 5000 + "1;",
        "formula f0 = x;" + "".join(f"formula f{n + 1} = f{n} + 1;" for n in range(2000)),
        "formula f0 = x;" + "".join(f"formula f{n + 1} = f{n} + f{n};" for n in range(60)),
        "".join(f"module N{n} [fail] true -> 1 : true + 2 : true; endmodule " for n in range(40)),
    ],
    ids=["signs", "differences", "deep formulas", "doubling formulas", "synchronisation"],
)
def test_limits(addition):
    with pytest.raises(reliadsl.ModelError, match="limit"):
        imported(UNIT + addition)


def test_file_size_limit():
    with pytest.raises(reliadsl.ModelError, match="larger than the limit"):
        read(str(MODELS / "pumps.prism"), Limits(file_bytes=100))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(encoding, tmp_path):
    clean = read(str(MODELS / "pumps.prism"))
    pasted = clean.text.replace("\n", "\r\n").replace("1-a_load", "1–a_load").replace("'", "’").replace("= ", "=\xa0")
    (tmp_path / "pumps.prism").write_bytes(pasted.replace('"down"', "“down”").encode(encoding))
    saved = read(str(tmp_path / "pumps.prism"))
    assert translate(saved, None, {"SPARES": "2"}).text == translate(clean, None, {"SPARES": "2"}).text


def test_comments_are_kept_and_stay_comments():
    text = imported(
        '// Top\x0bstate A\nconst k = 1; // "quoted” \\\n' + UNIT.replace("(x'=1);", "(x'=1); // breaks")
    ).text
    assert "\n# Top state A\n" in text
    assert "param k = 1  \"'quoted' /\"" in text
    assert "fail: rate 2 when x == 0 do x = 1  # breaks" in text


def test_a_property_file_without_properties_is_reported():
    (found,) = imported(UNIT, "// nothing\n").warnings
    assert "no properties" in found.message
