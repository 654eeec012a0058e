"""Galileo trees give the values of Storm's semantics."""

import math
import random

import pytest
from checks import assert_holds
from click.testing import CliRunner
from interchange.dynamic_trees import random_tree, unreliabilities

import reliadsl
from reliadsl.cli.main import cli
from reliadsl.interchange.galileo.translate import translate
from reliadsl.interchange.reading import Source


def imported(text, **settings):
    return translate(Source("t.dft", "toplevel T;\n" + text.replace("; ", ";\n")), settings)


def value(text, measure):
    return reliadsl.parse(imported(text).text).evaluate(measure)


def events(names, attributes="lambda=1 dorm=0"):
    return " ".join(f"{name} {attributes};" for name in names)


@pytest.mark.parametrize(
    ("text", "mttf"),
    [
        ("T and A B; A lambda=1; B lambda=2;", 1 + 1 / 2 - 1 / 3),
        (f"T 2of3 A B C; {events('ABC')}", 1 / 3 + 1 / 2),
        (f"T vot2 A B C; {events('ABC')}", 1 / 3 + 1 / 2),
        (f"T pand A B; {events('AB')}", math.inf),
        (f"T csp A B C; {events('ABC')}", 3),
        ("T wsp A B; A lambda=1; B lambda=2 dorm=0.25;", 1 + (1 / 1.5) / 2),
        (f"T wsp A S; S wsp B C; {events('ABC')}", 3),
        (f"T or S R; S csp A C; R csp B C; {events('ABC')}", 1 / 2 + 1 / 2),
        (f"T and S R; S csp A C; R csp B C; {events('ABC')}", 1 / 2 + 1 / 2 + 1),
        (f"T and A B C; X seq A B C; {events('ABC')}", 3),
        (f"T or A B; X seq C T; {events('ABC')}", 1 + 1 / 2),
        (f"T or A B; X mutex A C; {events('ABC')}", 1 / 3 + 1 / 3),
        (f"T and A B F; F fdep C A B; {events('ABC')}", 1 / 3 + 2 / 3 / 2),
        (f"T and A B; F fdep A B; G fdep B A; {events('AB')}", 1 / 2),
        (f"T and A B; P pdep=0.5 C A B; {events('ABC')}", (2 / 3 + 3 / 2) / 2),
        ("T or A; X seq B A; F fdep C A; A lambda=0; B lambda=1; C lambda=1;", 3 / 2),
        ("T or A; A lambda=2 phases=3;", 1.5),
        ("T or A B; A prob=0.25; B lambda=1/2;", 1.5),
        ("T and A B; A lambda=1 repair=10; B lambda=1 repair=10;", (3 + 10) / 2),
        ("T csp A B; A lambda=1 repair=10; B lambda=1 dorm=0;", 2 + 10),
    ],
)
def test_mean_times_in_closed_form(text, mttf):
    assert_holds(value(text, "mttf()"), mttf)


@pytest.mark.parametrize(
    ("text", "ever"),
    [
        (f"T pand A B C; {events('ABC')}", 1 / 6),
        (f"T por A B C; {events('ABC')}", 1 / 3),
        (f"T pand G B; G or A B; {events('AB')}", 1),
        (f"T pand S B; S csp B A; R csp C A; {events('BC')} A prob=1;", 1),
        (f"T pand A B; F fdep B A; {events('AB')}", 1 / 2),
        (f"T pand A B; F fdep C A; G fdep A B; {events('ABC')}", 2 / 3),
    ],
)
def test_priority_gates_take_a_tie_for_in_order_and_a_dependency_for_later(text, ever):
    assert_holds(value(text, "reach(down)"), ever)


def test_a_cold_spare_may_have_any_life():
    found = value("T csp A B; A lambda=1; B shape=2 rate=3 dorm=0;", "mttf()")
    assert_holds(found, 1 + 3 * math.gamma(1.5), 1e-6)


def test_random_trees_agree_with_a_direct_reading_of_the_semantics():
    compared = refused = 0
    for seed in range(60):
        tree = random_tree(random.Random(seed))
        least, most = unreliabilities(tree)
        try:
            text = translate(Source("t.dft", tree.text())).text
        except reliadsl.ModelError as fault:
            assert "the answer depends" in str(fault) and least < most * (1 - 1e-9), tree.text()
            refused += 1
            continue
        found = reliadsl.parse(text).evaluate("total(down, discount=1)").value
        assert (found, found) == pytest.approx((least, most), rel=1e-9), tree.text()
        compared += 1
    assert compared > 40 and refused > 0


@pytest.mark.parametrize(
    "text",
    [
        f"T pand A B; F fdep C A B; {events('ABC')}",
        f"T or S; S csp A C; R csp B C; F fdep D A B; {events('ABCD')}",
        f"T or A; X mutex A B; F fdep C A B; {events('ABC')}",
        f"T or S U; U and G H Z; S csp G C; R csp H C; G or A D; H or B D; {events('ABCDZ')}",
    ],
)
def test_an_answer_that_depends_on_an_unspecified_order_is_refused(text):
    with pytest.raises(reliadsl.ModelError, match="the answer depends on whether"):
        imported(text)


@pytest.mark.parametrize("top", ["T and S R;", f"T and S R X; {events('X')}"])
def test_a_race_that_changes_nothing_is_accepted(top):
    imported(f"{top} S csp A C; R csp B C; F fdep D A B; {events('ABCD')}")


def test_like_events_are_counted_and_what_no_longer_matters_stops():
    left, right = (" ".join(f"{letter}{n}" for n in range(20)) for letter in "AB")
    model = reliadsl.parse(
        imported(f"T pand G H; G or {left}; H and {right}; {events(f'{left} {right}'.split())}").text
    )
    assert len(model.compile().states) <= 42
    # It fails unless all 20 of one kind go before the first of the other.
    assert_holds(model.evaluate("reach(down)"), 1 - 1 / math.comb(40, 20))


def test_nothing_moves_under_a_gate_that_can_no_longer_fail():
    gates = " ".join(f"G{n} pand E{n} E{n + 1};" for n in range(11))
    text = f"T and {' '.join(f'G{n}' for n in range(11))}; {gates} {events(f'E{n}' for n in range(12))}"
    model = reliadsl.parse(imported(text).text)
    assert len(model.compile().states) < 100
    assert_holds(model.evaluate("reach(down)"), 1 / math.factorial(12))


def test_a_dependency_whose_trigger_is_fatal_is_left_out():
    text = f"T or C P; P pand A B; F fdep C A B; {events('ABC')}"
    assert "brings the system down: F" in imported(text).text
    assert_holds(value(text, "mttf()"), 1 / 3 + 1 / 3 + 1 / 3 / 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T csp A B; A lambda=1; B lambda=1;", "`B` has no `dorm`"),
        ("T hsp A B; A lambda=1; B lambda=1 dorm=0;", "not the `hsp`"),
        (f"T and S B; S csp A B; {events('AB')}", "never dormant"),
        (f"T wsp A S; S wsp B C; {events('ABC')}", "in DFTCalc it is active"),
        ("T lambda=1 cov=0.9;", "`cov` is ignored"),
        ("T wsp A B; A lambda=1; B lambda=1 phases=2 dorm=0;", "all the phases"),
        ("T or A; F fdep B A; A lambda=1; B lambda=1 repair=1;", "as soon as it is repaired"),
    ],
)
def test_where_tools_differ_there_is_a_warning(text, words):
    (found,) = imported(text).warnings
    assert words in str(found) and found.place.line > 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T or Pump; Pumps lambda=1;", "did you mean `Pumps`"),
        ("T or A\nA lambda=1;", "`;` missing"),
        ("T lambda=0,5;", "decimal point"),
        ("T lambda=-1;", "may not be negative"),
        ("T lambda=1 prob=0.5;", "needs one of"),
        ("T lambda=1; T lambda=2;", "defined twice"),
        ("T or G; G and T;", "in terms of itself"),
        (f"T 2of3 A B; {events('AB')}", "2 inputs, not 3"),
        (f"T or A; F fdep A T; {events('A')}", "basic events only"),
        (f"T csp G H; G or A B; H or B C; {events('ABC')}", "overlap"),
        ("T pand A B; A lambda=1 repair=1; B lambda=1;", "is repaired"),
        ("T lambda=1; I 2insp4 T;", "inspections"),
        ("param x; T lambda=x;", "--set x=VALUE"),
        ('T or "A;', "never closed"),
    ],
)
def test_faults_are_named_with_their_line(text, words):
    with pytest.raises(reliadsl.ModelError) as caught:
        imported(text)
    assert words in str(caught.value) and caught.value.diagnostics[0].place.line > 1


def test_the_command_with_comments_odd_names_and_a_parameter(tmp_path):
    source, result = tmp_path / "t.DFT", tmp_path / "t.rel"
    text = """param x; /* two
    lines */ toplevel “no flow”; // the top
    "no flow" CSP "Failed" "down"; "Failed" lambda = 2*x; "down" lambda=x dorm=0"""
    source.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert CliRunner().invoke(cli, ["import", str(source), "--set", "x=1", "-o", str(result)]).exit_code == 0
    assert_holds(reliadsl.load(result).with_params(x=0.5).solve()["MTTF"], 3)
