"""Long formulas as they are shown: short lines, the same values, and LaTeX that fits the page."""

import re
import shutil
import subprocess
from functools import cache

import pytest
import sympy

import reliadsl
from reliadsl.base.bundled import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:.*has no formula")
PAPERS = {
    "dong_fault_omission": ("random", ["A", "cost", "R_t", "A_seen_t"]),
    "haggag_k_out_of_n": ("default", ["MTSF", "A", "B"]),
    "liu_deng_inspection": ("default", ["A0", "A1", "Θ"]),
    "liu_xu_mastorakis_deteriorating": ("default", ["p"]),
    "ram_singh_head_of_line": ("general", ["P0", "P5"]),
}


@cache
def derived(name):
    scenario, only = PAPERS[name]
    measures = ["p = prob(Waiting and cycle == 2, 1)"] * (only == ["p"])
    return reliadsl.load(MODELS / f"{name}.rel").formulas(scenario=scenario, only=only, measures=measures)


@pytest.mark.parametrize("name", PAPERS)
def test_lines_are_short(name):
    assert max(len(line.partition("   # ")[0]) for line in str(derived(name)).splitlines() if " is " not in line) <= 120


def test_what_is_shown_is_the_formula():
    found = derived("liu_deng_inspection")
    text = re.sub(r"\n +(?=[-+] )", " ", str(found)).replace("^", "**")
    rows = {name: sympy.sympify(right) for name, right in re.findall(r"^ *(\w+) = (.*)$", text, re.M)}
    parts = {sympy.Symbol(name): right for name, right in rows.items() if name not in found}
    assert set(parts).intersection(*(sympy.fraction(rows[name])[1].free_symbols for name in found))
    for name, formula in found.items():
        shown = rows[name]
        for symbol in reversed(parts):
            shown = shown.xreplace({symbol: parts[symbol]})
        atoms = sorted(formula.atoms(sympy.Symbol, sympy.Function), key=str)
        point = {atom: sympy.Rational(k + 1, k * k + 7) for k, atom in enumerate(atoms)}
        assert shown.xreplace(point) == formula.xreplace(point)


def test_a_shared_denominator_is_named_once():
    text = str(derived("ram_singh_head_of_line"))
    below = [set(re.findall(r"D_\d+", line)) for line in text.splitlines() if line.startswith(("P0*", "P5*"))]
    assert below[0] & below[1]
    assert len(text) < 3000


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_papers_compile_and_fit_the_page(tmp_path):
    parts = [derived(name) for name in PAPERS] + [reliadsl.load(MODELS / f"{name}.rel").equations() for name in PAPERS]
    parts += [reliadsl.load(MODELS / "age_replacement.rel").formulas("T")]
    parts += [reliadsl.load(MODELS / "liu_deng_inspection.rel").transitions()]
    body = "\n".join(part.to_latex() for part in parts)
    document = f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\\end{{document}}\n"
    (tmp_path / "papers.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "papers.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=300)
    assert done.returncode == 0, done.stdout
    assert re.findall(r"Overfull \\hbox.*", done.stdout) == []
