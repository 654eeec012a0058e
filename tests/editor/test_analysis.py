"""Hover, definition and completion for tables, families, nested components, crews and libraries."""

import pytest

from reliadsl.editor.analysis import Analysis

TEXT = """use plant
time unit hours
table parts = "parts.csv"
crew fitters = 1
param least = min(parts.MTBF)
component part[parts] = Repairable(row.MTBF, 8, fitters)
template Train(
  share
) "two pumps" {
  component pump[2] = Repairable(100 * share, 8) "a duty pump"
  down when all(pump.down)
}
component train = Train(1)
var k: 0..2
rate j do k = j for j in 1..2
measure x = sum(i * prob(train.pump[i].down) for i in 1..2)
"""


@pytest.fixture
def analysis(tmp_path):
    (tmp_path / "parts.csv").write_text("Tag,MTBF (days)\nA,2\n")
    return Analysis(str(tmp_path / "m.rel"), TEXT, {})


def at(marked):
    """The offset of the `|` in a piece of the text."""
    return TEXT.index(marked.replace("|", "")) + marked.index("|")


@pytest.mark.parametrize(
    ("marked", "shown"),
    [
        ("param l|east", "48 hours"),
        ("row.M|TBF", "MTBF (days)"),
        ("min(p|arts", "1 rows"),
        ("= R|epairable(row", "mttf, mttr"),
        ("= T|rain(1)", "share"),
        ("100 * s|hare", "argument"),
        ("train.p|ump", "a duty pump"),
        ("pump[i].d|own", "state `down`"),
        ("sum(|i * prob", "argument `i`"),
        ("rate |j do", "argument `j`"),
        ("8, f|itters", "crew"),
    ],
)
def test_hover(analysis, marked, shown):
    assert shown in analysis.hover(at(marked))


def test_completion_and_definition(analysis):
    def offered(marked):
        return {one.label for one in analysis.completions(at(marked))}

    assert not [one for one in analysis.diagnostics if one.severity == "error"]
    assert offered("row.|MTBF") == {"tag", "mtbf"}
    assert offered("train.|pump") == {"pump", "share", "up", "down"}
    assert offered("use |plant") == {"plant", "safety"}
    assert analysis.definition(at("= R|epairable(row")).file.endswith("plant.rel")
    assert analysis.definition(at('"p|arts.csv')).file.endswith("parts.csv")
