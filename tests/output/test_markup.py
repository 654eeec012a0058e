import shutil
import subprocess
from pathlib import Path

import pytest

from reliadsl.base import bundled
from reliadsl.output.digits import rounded

SWEEPS = ("--sweep", "lambda in [1e-7, 0.02]", "--sweep", "mu in [0.5, 1]")
PAPERS = [
    "dong_fault_omission",
    "haggag_k_out_of_n",
    "liu_deng_inspection",
    "liu_xu_mastorakis_deteriorating",
    "ram_singh_head_of_line",
]


def test_a_value_beside_its_error_keeps_the_digits_that_the_error_supports():
    shown = rounded(0.98273, 9e-5, beside_error=True)
    assert (shown.value, shown.error) == ("0.98273", "9e-5")


def test_the_suffix_chooses_markdown(reliadsl):
    reliadsl("solve", "m.rel", "--measure", "in_state = 2 * prob(Down)", "-o", "t.md")
    text = Path("t.md").read_text(encoding="utf-8")
    assert "| measure | value | error |" in text and "| in\\_state | 0.03921568627 |" in text


def test_a_grid_has_the_last_sweep_across_the_top(reliadsl):
    text = reliadsl(
        "solve", "m.rel", *SWEEPS, "--measure", "U = unavailability()", "--grid", "--format", "latex"
    ).stdout
    assert r"$\lambda$ (per hour) & $\mu$ $=$ 0.5 per hour & $\mu$ $=$ 1 per hour \\" in text
    assert rf"$0.02$ & ${0.02 / 0.52:.11f}$ & ${0.02 / 1.02:.11f}$ \\" in text
    assert r"$1 \times 10^{-7}$ &" in text


def test_a_grid_of_a_curve_has_its_points_down_the_side(reliadsl):
    text = reliadsl("solve", "m.rel", *SWEEPS[2:], "--measure", "R = reliability(t) for t in [0, 100]", "--grid").stdout
    assert [line.split() for line in text.splitlines() if line.startswith("100")] == [["100", *["0.3678794412"] * 2]]


def test_a_wide_table_is_parted_and_not_shrunk(reliadsl):
    curves = "".join(f"measure P_{k} = {k} * prob(Up, t) for t in [0, 1]\n" for k in range(12))
    only = [word for k in range(12) for word in ("--only", f"P_{k}")]
    text = reliadsl("solve", "m.rel", *only, "--format", "latex", more=curves).stdout
    assert text.count(r"\begin{tabular}{rrrrrrr}") == text.count("$t$") == 2


def test_csv_ends_with_the_unit(reliadsl):
    head, row = reliadsl("solve", "m.rel", "--measure", "T = mttf()", "--format", "csv").stdout.splitlines()
    assert head.endswith(",unit") and row.endswith(",hours")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_of_the_papers_compile(reliadsl):
    odd = 'model "50% & #1_a {b} ~ ^ \\\\ é λ 故"\nstate up, down\nup -> down rate 1\nmeasure [x] = 1\n'.replace(
        "[x]", "λ_1"
    )
    for name, text in {"odd": odd, **{p: (bundled.MODELS / f"{p}.rel").read_text("utf-8") for p in PAPERS}}.items():
        reliadsl("solve", "m.rel", "-o", f"{name}.tex", model=text)
    inputs = "".join(rf"\input{{{name}}}\clearpage" for name in ("odd", *PAPERS))
    head = r"\documentclass{article}\usepackage{booktabs, graphicx}"
    Path("all.tex").write_text(head + rf"\begin{{document}}{inputs}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all"], capture_output=True, stdin=subprocess.DEVNULL, timeout=120
    )
    assert done.returncode == 0 and b"Overfull \\hbox" not in done.stdout, done.stdout[-1500:]
