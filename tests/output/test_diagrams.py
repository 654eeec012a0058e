import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from reliadsl import language
from reliadsl.base import bundled
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output.diagram import diagram

HERE = Path(__file__).parent
MODELS = [*sorted(bundled.MODELS.glob("*.rel")), *sorted(HERE.glob("../acceptance/[cm]*/*.rel"))]


def draw(text, **options):
    return diagram(Instance(language.check(language.parse(text))), **options)


def words(item):
    return " ".join(re.sub(r"<[^<>]*>", " ", (item.get("label") or "<>")[1:-1]).split())


def states(graph):
    return {
        node.get_name(): node for part in (graph, *graph.get_subgraphs()) for node in part.get_nodes() if words(node)
    }


def arrows(graph):
    """(source, target, label), with "" as the source of the arrow that marks the start."""
    names = {name: words(node) for name, node in states(graph).items()}
    edges = [edge for part in (graph, *graph.get_subgraphs()) for edge in part.get_edges()]
    ends = [(edge.get_source(), edge.get_destination())[:: -1 if edge.get("dir") else 1] for edge in edges]
    return {(names.get(a, ""), names[b], words(edge)) for (a, b), edge in zip(ends, edges, strict=True)}


def down(graph):
    return {words(node) for node in states(graph).values() if node.get("fillcolor")}


STANDBY = (bundled.MODELS / "cold_standby.rel").read_text(encoding="utf-8")


def test_one_line_is_one_arrow():
    graph = draw(STANDBY)
    assert arrows(graph) == {
        ("", "Both", ""),
        ("Both", "One", "lambda"),
        ("One", "Neither", "lambda"),
        ("One", "Both", "on repair"),
        ("Neither", "One", "on repair"),
    }
    assert down(graph) == {"Neither"}
    assert {edge.get("style") for edge in graph.get_edge("One", "Both")} == {"dashed"}
    assert "clock repair ~ repair_time" in words(graph)


def test_values_in_place_of_formulas():
    graph = draw(STANDBY, values=True)
    assert ("Both", "One", "0.01") in arrows(graph)
    assert "weibull(shape=2, mean=10)" in words(graph)


def test_initial_probabilities_guards_and_immediates():
    graph = draw(
        "param c = 0.9\nstate A, B, C\nvar n: 0..1\ninitial A prob c\ninitial B prob 1 - c\n"
        "A -> B rate 2 when n == 0 do n = 1\nB -> C immediately weight c\nC -> A after 5\n"
    )
    assert arrows(graph) == {
        ("", "A", "c"),
        ("", "B", "1 - c"),
        ("A", "B", "2, when n == 0, do n = 1"),
        ("B", "C", "immediately, weight c"),
        ("C", "A", "after 5"),
    }
    assert "dotted" in states(graph)["B"].get("style")


def test_a_counter_is_unrolled_with_its_formulas():
    graph = draw(
        "param n = 2\nparam a = 1\nparam b = 9\nvar x: 0..n\ndown when x == n\n"
        "rate (n - x) * a when x < n do x += 1\nrate b when x > 0 do x -= 1\n"
    )
    assert {("x = 0", "x = 1", "2 * a"), ("x = 1", "x = 2", "a"), ("x = 2", "x = 1", "b")} < arrows(graph)
    assert down(graph) == {"x = 2"}


def test_an_unbounded_counter_trails_off():
    text = "var x: 0..inf\nrate 1 do x += 1\nrate 2 when x > 0 do x -= 1\n"
    assert {("x = 3", "…", "1"), ("…", "x = 3", "2")} < arrows(draw(text))
    assert ("x = 2", "x ≥ 3", "1") in arrows(draw(text, expanded=True))


def test_many_variables_are_listed_with_their_lines():
    graph = draw("".join(f"var {x}: 0..9\nrate 2 when {x} < 9 do {x} += 1\n" for x in "abc"))
    (box,) = map(words, states(graph).values())
    assert box.startswith("a: 0..9, b: 0..9, c: 0..9 rate 2 when a &lt; 9 do a += 1")


PARTS = """param a = 0.1
component pump[2] {
  state Ok, Bad
  Ok -> Bad rate a
  Bad -> Ok rate 3
}
component valve {
  state Ok, Bad
  Ok -> Bad rate 0.5
}
up when valve.Ok and any(pump.Ok)
"""


def test_each_component_is_a_machine():
    graph = draw(PARTS)
    assert sorted(map(words, graph.get_subgraphs())) == ["pump[2]", "valve"]
    assert [name for name, node in states(graph).items() if node.get("fillcolor")] == ['"valve.Bad"']


def test_the_expanded_space_counts_copies():
    graph = draw(PARTS, expanded=True)
    assert len(states(graph)) == 6
    assert len(down(graph)) == 4
    assert ("2 pump.Ok valve.Ok", "1 pump.Ok 1 pump.Bad valve.Ok", "2 * a") in arrows(graph)


def test_a_shock_has_an_arrow_for_each_outcome():
    graph = draw(
        "clock s ~ exponential(rate=1)\ncomponent u[2] {\nstate A, B\nA -> B on s prob 0.6\n}\n", expanded=True
    )
    assert {label for source, _, label in arrows(graph) if source == "2 u.A"} == {"on s, prob 0.48", "on s, prob 0.36"}


def test_a_large_expansion_is_refused_with_advice():
    with pytest.raises(ModelError, match=r"(?s)too large to read.*--expanded"):
        draw(PARTS.replace("[2]", "[200]"), expanded=True)


def test_a_tangle_is_spread_out_and_a_huge_one_refused():
    def ring(size):
        arrows = "".join(f"S{k} -> S{(k + step) % size} rate 1\n" for k in range(size) for step in (1, 7, 30))
        return f"state {', '.join(f'S{k}' for k in range(size))}\n{arrows}"

    assert draw(ring(50)).create_svg().count(b'class="edge"') == 151
    with pytest.raises(ModelError, match="2,100 arrows"):
        draw(ring(700))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_every_model_has_a_diagram(path):
    instance = Instance(language.check(language.read(path)))
    for values in (False, True):
        assert any(source == "" for source, _, _ in arrows(diagram(instance, values=values)))


@pytest.mark.parametrize("text", ['say "hi"', "C:\\new\\N \\", "a < b <B>&amp;</B>", "{x|y} ]; 泵"])
def test_the_user_s_text_stays_text(text):
    model = language.check(language.parse("state node, Edge\nnode -> Edge rate 1\n"))
    top = model.components[""]
    top = top._replace(states=tuple(state._replace(description=text) for state in top.states))
    graph = diagram(Instance(model._replace(title=text, components={"": top})))
    drawn = [item.text for item in ElementTree.fromstring(graph.create_svg()).iterfind(".//{*}text")]
    assert drawn.count(text) == 3
    assert {"node", "Edge"} < set(drawn)


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")]
)
def test_each_format_without_a_system_graphviz(reliadsl, suffix, start):
    reliadsl("draw", "m.rel", "-o", f"x.{suffix}", env={"PATH": ""})
    assert Path(f"x.{suffix}").read_bytes().startswith(start)


@pytest.mark.skipif(os.name != "posix", reason="a script stands in for dot")
@pytest.mark.parametrize(("body", "start"), [("print('mine')", "mine"), ("raise SystemExit(1)", "<?xml")])
def test_a_system_dot_is_used_if_it_works(reliadsl, tmp_path, body, start):
    (tmp_path / "dot").write_text(f"#!{sys.executable}\n{body}\n")
    (tmp_path / "dot").chmod(0o755)
    reliadsl("draw", "m.rel", "-o", "x.svg", env={"PATH": str(tmp_path)})
    assert Path("x.svg").read_text(encoding="utf-8").startswith(start)


def test_draw_takes_a_scenario(reliadsl):
    arguments = "draw", "m.rel", "--values", "--scenario"
    assert "0.125" in reliadsl(*arguments, "worn", more="scenario worn: lambda = 1/8\n").stdout
    assert "worn" in reliadsl(*arguments, "wron", more="scenario worn: lambda = 1/8\n", status=1).stderr


def test_the_caption_tells_one_clock_from_two_of_the_same_law():
    assert "after 5: one clock for A, B" in words(draw("state A, B, C\nA -> B rate 1\nA, B -> C after 5"))
    assert "one clock" not in words(draw("state A, B, C\nA -> B rate 1\nA -> C after 5\nB -> C after 5"))
