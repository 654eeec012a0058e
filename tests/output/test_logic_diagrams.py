import itertools
import random
import re
from pathlib import Path

import pytest

import reliadsl as rd
from reliadsl import language
from reliadsl.base.diagnostics import ModelError
from reliadsl.ir.instance import Instance
from reliadsl.output.diagram.gates import renamed
from reliadsl.output.diagram.logic import failure_logic

UNITS = """param bypass = false
template Unit() {
  state up, down
  up -> down rate 1
}
component a = Unit() "inlet"
component b = Unit()
component c = Unit()
component u[3] = Unit()
"""
ITEMS = ["a", "b", "c", "u[1]", "u[2]", "u[3]"]


def drawn(text, view="tree", **options):
    return rd.parse(UNITS + text).diagram(view=view, **options)


def texts(graph):
    found = (
        " ".join(re.sub(r"<[^<>]*>", " ", (node.get("label") or "<>")[1:-1]).split()) for node in graph.get_nodes()
    )
    return [text for text in found if text]


def gates(graph):
    return sorted(kind for node in graph.get_nodes() if (kind := node.get("tooltip")))


def holds(gate, failed):
    if not gate.inputs:
        return bool(gate.level) if gate.kind == "house" else failed[gate.words.title.removesuffix(" down")]
    inputs = [
        (holds(renamed(one.gate, one.each, f"u[{k + 1}]") if one.each else one.gate, failed), one.weight)
        for one in gate.inputs
        for k in range(one.copies)
    ]
    count, weight = sum(value for value, _ in inputs), sum(value * weight for value, weight in inputs)
    reached = weight > gate.level if gate.strict else weight >= gate.level
    return {"and": count == len(inputs), "or": count > 0, "not": not count, "xor": count == 1, "vote": reached}[
        gate.kind
    ]


def condition(r, depth):
    """As the model says it, and as Python does."""
    if depth == 0:
        item = r.choice(ITEMS)
        return r.choice(
            [(f"{item}.down", f"f['{item}']"), (f"{item}.up", f"(not f['{item}'])")] * 5 + [("bypass", "False")]
        )
    parts = [condition(r, r.randrange(depth)) for _ in range(3)]
    compared = f"{r.choice(['<', '<=', '>', '>=', '==', '!='])} {r.randrange(5)}"
    form = r.choice(
        [
            "{} and {}",
            "{} or {} or {}",
            "not {}",
            "{} != {}",
            "{} == {}",
            f"{{}} + {{}} + {{}} {compared}",
            f"3 * {{}} - {{}} + 0.5 * {{}} {compared}",
            f"min(2 * {{}} + {{}}, 3 - 2 * {{}}) {compared}",
            f"2 * max(1 * {{}}, COPIES) {compared}",
            f"COPIES * {{}} + 2 * {{}} {compared}",
        ]
    )
    copies = "count(u.up)", "sum(not f[f'u[{{k}}]'] for k in (1, 2, 3))"
    return [f"({form.replace('COPIES', copies[side]).format(*(part[side] for part in parts))})" for side in (0, 1)]


@pytest.mark.parametrize("seed", range(60))
def test_the_gates_hold_just_where_the_model_is_down(seed):
    r = random.Random(seed)
    (text, python), word = condition(r, 3), r.choice(["up", "down"])
    instance = Instance(language.check(language.parse(f"{UNITS}let g = {text}\n{word} when g")))
    top, truth = failure_logic(instance, houses=seed % 2), compile(python, "truth", "eval")
    for values in itertools.product([False, True], repeat=len(ITEMS)):
        failed = dict(zip(ITEMS, values, strict=True))
        assert holds(top, failed) == (eval(truth, {"f": failed}) == (word == "down"))


def test_each_kind_of_gate_and_event_has_its_symbol():
    graph = drawn(
        'let both = a.down and b.down "no feed"\nlet odd = both != c.down\nlet guarded = both and not c.down\n'
        "down when odd or guarded or (bypass and count(u.down) >= 2)"
    )
    assert gates(graph) == ["and", "and", "and", "not", "or", "vote", "xor"]
    assert [node.get("shape") for node in graph.get_nodes()].count("house") == 1
    assert {"odd", "guarded", "2/3", "u[i] down 3 copies", "bypass = false"} < set(texts(graph))
    # The shared gate: two transfers, and one tree.
    assert [texts(graph).count(text) for text in ("both no feed", "1", "a down inlet")] == [3, 3, 1]


def test_a_condition_of_being_up_is_drawn_as_its_failure():
    graph = drawn("let fed = a.up or b.up\nup when fed and c.up and count(u.up) >= 2")
    assert gates(graph) == ["and", "or", "vote"]
    assert {"not fed", "a down inlet", "c down", "2/3"} < set(texts(graph))


def test_a_group_that_says_when_it_is_up_names_its_gate():
    group = "component pair {\ncomponent x[2] = Unit()\nup when any(x.up)\n}\nup when pair.up and b.up"
    assert {"pair down", "pair.x[i] down 2 copies"} < set(texts(drawn(group)))


def ladder(rungs):
    rails = "".join(f"let g{k} = (g{k - 1} and a.down) or (g{k - 1} and b.down)\n" for k in range(1, rungs))
    return f"let g0 = c.down or u[1].down\n{rails}down when g{rungs - 1}"


def test_a_large_tree_is_cut_off_and_can_be_entered_lower_down():
    graph = drawn(ladder(90))
    assert len(gates(graph)) == 40
    assert "leaves out 228 of the 268 gates" in graph.get("label")
    assert gates(drawn(ladder(90), gate="g1")) == ["and", "and", "or", "or"]
    with pytest.raises(ModelError, match=r"(?s)too large to read.*--gate"):
        drawn(ladder(90), "blocks")
    with pytest.raises(ModelError, match="did you mean `g11`"):
        drawn(ladder(12), gate="G11")


def test_blocks_stand_in_series_and_in_parallel():
    graph = drawn("down when a.down or (b.down and c.down) or (count(u.down) >= 2 and not bypass)", "blocks")
    nodes = [node for node in graph.get_nodes() if node.get("pos") and node.get("label")]
    x, y = (
        {t: float(n.get("pos")[1:-1].split(",")[k]) for t, n in zip(texts(graph), nodes, strict=True)} for k in (0, 1)
    )
    assert x["a inlet"] < x["b"] == x["c"] < x["u[1]"] == x["u[3]"] < x["2/3"]
    assert y["b"] > y["a inlet"] == y["u[2]"] > y["c"]


def test_a_voter_says_how_much_must_work():
    assert "3/4" in texts(drawn("down when count(u.down) + a.down >= 2", "blocks"))
    assert {"Σ ≥ 70", "a inlet weight 50"} < set(texts(drawn("up when 20 * count(u.up) + 50 * a.up >= 70", "blocks")))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("a.down != b.down", "an XOR gate"),
        ("a.down and b.up", "a NOT gate above b"),
        ("count(u.up)^2 < 3", "no weighted"),
    ],
)
def test_logic_that_is_no_block_diagram_is_refused_with_the_fix(text, reason):
    with pytest.raises(ModelError, match=f"(?s){reason}.*--view tree"):
        drawn(f"down when {text}", "blocks")
    assert texts(drawn(f"down when {text}"))


def test_the_views_from_the_command_line(reliadsl):
    reliadsl("draw", "m.rel", "--view", "tree", "-o", "x.svg")
    assert "System down" in Path("x.svg").read_text(encoding="utf-8")
    assert "--view tree" in reliadsl("draw", "m.rel", "--gate", "g", status=1).stderr
    with pytest.raises(ModelError, match="down when"):
        drawn("")
