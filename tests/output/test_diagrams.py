import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from reliadsl import language
from reliadsl.base import bundled
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output.diagram import crossings, diagram, graphviz, labels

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
    ends = [(edge.get_source(), edge.get_destination())[:: -1 if edge.get("dir") == "back" else 1] for edge in edges]
    return {(names.get(a, ""), names[b], words(edge)) for (a, b), edge in zip(ends, edges, strict=True)}


def down(graph):
    return {words(node) for node in states(graph).values() if node.get("fillcolor")}


STANDBY = (bundled.MODELS / "cold_standby.rel").read_text(encoding="utf-8")


def test_one_line_is_one_arrow():
    graph = draw(STANDBY)
    assert arrows(graph) == {
        ("", "Both", ""),
        ("Both", "One", "λ"),
        ("One", "Neither", "λ"),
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
        ("", "B", "1 − c"),
        ("A", "B", "2, when n = 0, do n = 1"),
        ("B", "C", "immediately, weight c"),
        ("C", "A", "after 5"),
    }
    assert "dotted" in states(graph)["B"].get("style")


def test_a_counter_is_unrolled_with_its_formulas():
    graph = draw(
        "param n = 2\nparam a = 1\nparam b = 9\nvar x: 0..n\ndown when x == n\n"
        "rate (n - x) * a when x < n do x += 1\nrate b when x > 0 do x -= 1\n"
    )
    assert {("x = 0", "x = 1", "2a"), ("x = 1", "x = 2", "a"), ("x = 2", "x = 1", "b")} < arrows(graph)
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
    assert sorted(map(words, graph.get_subgraphs())) == ["How the items connect", "pump[1..2]", "valve"]
    assert [name for name, node in states(graph).items() if node.get("fillcolor")][1:] == ['"valve.Bad"']


def test_the_expanded_space_counts_copies():
    graph = draw(PARTS, expanded=True)
    assert len(states(graph)) == 6
    assert len(down(graph)) == 4
    assert ("2 pump.Ok valve.Ok", "1 pump.Ok 1 pump.Bad valve.Ok", "2a") in arrows(graph)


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


PLANT = """crew fitters = 1
template Unit(mttf, p) "a repairable unit" {
  state up, down
  initial up prob 1 - p
  initial down prob p
  up -> down rate 1 / mttf
  down -> up after 5 needs fitters
}
template Train() {
  component pump[2] = Unit(10, 0.5)
  down when all(pump.down)
}
component train[3] = Train()
component filter = Unit(20, 0.25)
down when count(train.down) >= 2 or filter.down
"""


def test_a_template_is_drawn_once_with_its_users_and_their_ties():
    graph = draw(PLANT)
    system, unit = graph.get_subgraphs()
    assert (
        words(unit) == "template Unit a repairable unit train[1..3].pump[1..2] = Unit(10, 0.5) filter = Unit(20, 0.25)"
    )
    assert {("", "down", "p"), ("up", "down", "1 / mttf"), ("down", "up", "after 5, needs fitters")} < arrows(graph)
    assert {words(node) for node in system.get_nodes()} == {
        "System down: any of filter down",
        "at least 2 of 3",
        "train[i] down: all of train[i].pump[j] down (2 copies)",
        "What ties them crew fitters serves: train[1..3].pump[1..2], filter",
    }


def test_users_with_other_numbers_get_other_machines():
    assert {("up", "down", "0.1"), ("up", "down", "0.05")} < arrows(draw(PLANT, values=True))
    text = (
        "template Pool(n) {\nvar x: 0..n\nrate 1 when x < n do x += 1\n}\ncomponent a = Pool(2)\ncomponent b = Pool(3)"
    )
    assert list(map(words, states(draw(text)).values())) == ["x rate 1 when x &lt; n do x += 1"]


def test_kernels_speeds_and_ages_are_shown_as_written():
    graph = draw(
        "state A, B, C\nclock wear ~ weibull(shape=2, mean=9) speed 1 + B\nA, B -> C on wear\n"
        "A -> B rate age(wear)\nC -> A after 2 prob 0.25\nC -> B after 3 prob 0.75\n"
    )
    assert set(states(graph)) == {"A", "B", "C"}
    assert {("A", "B", "age(wear)"), ("C", "A", "after 2, prob 0.25")} < arrows(graph)
    assert "speed 1 + B" in words(graph)


@pytest.mark.parametrize(
    ("text", "typeset"),
    [
        ("2 * lambda_p + mu1", "2λ<SUB>p</SUB> + μ<SUB>1</SUB>"),
        ("c^(n - 1) * λ0", "c<SUP>n − 1</SUP> · λ<SUB>0</SUB>"),
        ("mu[2] + c_a[1] + rates[1] + u[3].up", "μ<SUB>2</SUB> + c<SUB>a,1</SUB> + rates[1] + u[3].up"),
        ("gamma(shape=beta, mean=1e-3)", "gamma(shape=β, mean=1e-3)"),
        ("2 * repair_time + 2 * e1 + x^f(y)", "2 · repair_time + 2 · e<SUB>1</SUB> + x^f(y)"),
        ('row.tag == "mu_1" and x <= 2', 'row.tag = "mu_1" and x ≤ 2'),
    ],
)
def test_formulas_are_typeset(text, typeset):
    assert labels.formulas([text], 80) == [typeset]


def test_a_subscript_in_svg_follows_its_letter_in_any_font():
    svg = ElementTree.fromstring(draw("param mu_a = 1\nstate A, B\nA -> B rate mu_a").create_svg())
    assert [(span.text, float(span.get("dy")) > 0) for span in svg.iterfind(".//{*}tspan")] == [
        ("μ", False),
        ("a", True),
    ]


COUNTERS = """var a: 0..3
var b: 0..2
rate 3 - a when a < 3 do a += 1
rate 2 when b < 2 do b += 1
rate 7 when a > 0 do a -= 1
rate 9 when a == 3 and b == 2 do a = 0, b = 0
"""


def test_two_counters_make_a_lattice():
    places = {words(node): node.get("pos")[1:-1].split(",") for node in states(draw(COUNTERS, expanded=True)).values()}
    columns = [{float(places[f"a = {a} b = {b}"][0]) for b in range(3)} for a in range(4)]
    rows = [{-float(places[f"a = {a} b = {b}"][1]) for a in range(4)} for b in range(3)]
    for line in (columns, rows):
        assert all(len(one) == 1 for one in line)
        assert list(map(min, line)) == sorted(set(map(min, line)))


@pytest.mark.parametrize("name", ["sil_study", "data_centre", "ram_singh_head_of_line", "haggag_k_out_of_n"])
def test_nothing_crosses_a_label(name, monkeypatch):
    graph, sources, run = (
        diagram(Instance(language.check(language.read(bundled.MODELS / f"{name}.rel")))),
        [],
        graphviz._draw,
    )
    monkeypatch.setattr(graphviz, "_draw", lambda source, *rest: sources.append(source) or run(source, *rest))
    graph.create_svg()
    layout = json.loads(run(sources[-1], "dot", "json", ()), strict=False)
    layout["objects"] = [item for item in layout["objects"] if "pos" in item]
    assert sum("lp" in edge for edge in layout["edges"]) >= 8
    assert crossings.moved_labels(layout) == {}


def test_a_crossed_label_is_moved_beside_its_arrow():
    text = [{"op": "F", "size": 10}, {"op": "T", "pt": [50, 55], "width": 20, "align": "c"}]
    edges = [{"pos": "0,50 30,50 70,50 100,50", "lp": "50,58", "_ldraw_": text}, {"pos": "50,0 50,30 50,70 50,100"}]
    x, y = map(float, crossings.moved_labels({"bb": "0,0,100,100", "objects": [], "edges": edges})["50,58"].split(","))
    assert 10 < abs(x - 50) < 20 and 5 < abs(y - 50) < 12


def test_a_label_that_is_nearer_another_arrow_goes_back_to_its_own():
    text = [{"op": "F", "size": 10}, {"op": "T", "pt": [50, 55], "width": 20, "align": "c"}]
    edges = [{"pos": "0,20 30,20 70,20 100,20", "lp": "50,58", "_ldraw_": text}, {"pos": "0,67 30,67 70,67 100,67"}]
    moves = crossings.moved_labels({"bb": "0,0,100,100", "objects": [], "edges": edges})
    assert 5 < abs(float(moves["50,58"].split(",")[1]) - 20) < 12


def test_a_graph_that_was_changed_by_hand_is_still_drawn():
    graph = draw(PARTS)
    graph.add_edge(graphviz.pydot.Edge('"pump.Bad"', '"valve.Bad"', label="mine"))
    assert b">mine<" in graph.create_svg()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_tikz_compiles(tmp_path):
    papers = [path for path in MODELS if path.stem.startswith(("dong", "haggag", "liu", "ram_singh"))][:5]
    graphs = [diagram(Instance(language.check(language.read(path)))) for path in papers]
    graphs += [draw(PLANT, view=view) for view in ("states", "tree", "blocks")]
    odd = r'model "50% of $x_1 & {y} # ^ ~ \\input é 泵 <B>"' + "\nparam a = 1\nstate A, B\nA -> B rate 2 * a^a^2"
    for number, graph in enumerate(graphs):
        graph.save(tmp_path / f"{number}.tikz")
    draw(odd).save(tmp_path / "all.tex")
    page = (tmp_path / "all.tex").read_text(encoding="utf-8")
    inputs = "".join(f"\\input{{{number}.tikz}}\n\n" for number in range(len(graphs)))
    (tmp_path / "all.tex").write_text(page.replace("\\end{document}", inputs + "\\end{document}"), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stdout[-600:]
    assert r"2\lambda _{A}" in (tmp_path / "4.tikz").read_text(encoding="utf-8").replace("$", "")


@pytest.mark.skipif(not shutil.which("dot"), reason="needs the system's Graphviz")
def test_the_dot_program_is_enough(monkeypatch):
    monkeypatch.setattr(graphviz, "find_spec", lambda name: None)
    for view in ("states", "tree"):
        assert b"filter" in draw(PLANT, view=view).as_file("tikz")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ModelError, match=r"(?s)needs Graphviz.*install"):
        draw(PLANT, view="blocks").as_file("svg")
