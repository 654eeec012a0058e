import html
import json
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from reliadsl import language
from reliadsl.version import __version__

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
MARKUP = "</pre><script>document.title='ran'</script> <img src=x> & $x$"
MODEL = f"""model "{MARKUP}"
time unit hours
param lambda = 0.01/h "{MARKUP}"
param mu = 0.5/h "repair rate"
param unused = 1
state Up "{MARKUP}", Down
Up -> Down rate lambda
Down -> Up rate mu
up when Up
measure MTTF = mttf()
measure cost = 100 * unavailability() + mu
measure R = reliability(t) for t in [0, 50, 100]
scenario worn: lambda = 0.02
minimize cost over mu in 0.1..5
"""
# Looks at the page from a frame around it, since the page itself may run no script.
PROBE = """<iframe width=900 height=600 src=r.html onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
document.body.textContent = JSON.stringify({
  title: page.title, heading: page.querySelector('h1').innerText,
  sections: all('h2').map(item => item.innerText), foreign: all('script, img, link, iframe').length,
  pictures: all('svg').map(item => item.getBoundingClientRect().width),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  source: page.querySelector('pre.source').textContent,
})"></iframe>"""


def browse(*arguments):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={Path('profile').resolve()}", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def test_the_page_has_everything_and_needs_nothing(reliadsl):
    reliadsl("report", "m.rel", "-o", "r.html", "--set", "unused=2", model=MODEL)
    page = Path("r.html").read_text(encoding="utf-8")
    expected = ["repair rate", "per hour", "markov", "0.3678794412", "Minimum of cost", "elasticity", "unused=2"]
    assert [text for text in (*expected, __version__) if text not in page] == []
    assert "<script" not in page
    assert "http" not in page.replace("http-equiv", "")
    identifiers = re.findall(r'\sid="([^"]*)"', page)
    assert len(identifiers) == len(set(identifiers))
    assert set(re.findall(r'(?:href="|url\()#([^")]*)', page)) <= set(identifiers)


def test_the_page_opens_with_the_verdict_and_says_what_made_it(reliadsl, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    more = 'measure T = mttf() / 3 "a third"\nrequire T > 50 "long enough"\n'
    page = reliadsl("report", "m.rel", "--author", "The plant office", "--revision", "B", more=more, status=3).stdout
    summary = page[: page.index("</section>")]
    expected = ["The plant office, revision B, 1970-01-02", "The requirement is NOT MET.", ">33.33<", "a third"]
    assert [text for text in expected if text not in summary] == []
    assert 'id="uncertainty"' in page
    other = reliadsl("report", "m.rel", "--no-sensitivity").stdout
    assert len({re.search("SHA-256 ([0-9a-f]{64})", text)[1] for text in (page, other)}) == 2


def test_a_curve_is_ranked_if_there_is_nothing_else(reliadsl):
    assert "R at t = 100: 0.3678794412" in reliadsl("report", "m.rel", "--only", "R").stdout


def test_a_failed_point_is_on_the_page(reliadsl):
    page = reliadsl("report", "m.rel", "--sweep", "mu in [-1, 1, 2]", "--no-sensitivity", status=1).stdout
    assert all(text in page for text in ("1 error", "negative", 'id="sweeps"'))
    assert 'id="sensitivity"' not in page


PLANT = """use plant
time unit hours
table parts = "parts.csv"
component part[parts] = Repairable(row.MTBF, 10 h)
up when all(any(part.up and row.stage == stage) for stage in parts.stage)
measure U = average(down, 2 years)
"""


def plant(reliadsl, items):
    rows = "".join(f"P-{k},{k // 2},{k + 1}\n" for k in range(items))
    Path("parts.csv").write_text("Tag,Stage,MTBF (years)\n" + rows)
    page = reliadsl("report", "m.rel", model=PLANT).stdout
    return dict(re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL))


def test_a_plant_is_checked_once_and_its_page_has_all_its_inputs(reliadsl, monkeypatch):
    checks, check = [], language.check
    monkeypatch.setattr(language, "check", lambda *given, **options: checks.append(1) or check(*given, **options))
    sections = plant(reliadsl, 4)
    assert len(checks) == 1
    assert "down on average up to 2 years" in sections["weaknesses"]
    assert "<td>P-3</td><td>1</td><td>4</td>" in sections["source"]
    assert "template Repairable" in sections["source"]
    assert sections["logic"].count("<svg") == 2
    # That it has no parameter to rank is no fault.
    assert "None." in sections["warnings"]


def test_a_tree_too_large_for_a_page_is_given_whole_in_words(reliadsl):
    logic = plant(reliadsl, 84)["logic"]
    pairs = [f"all of {{part[P-{k}] down, part[P-{k + 1}] down}}" for k in range(0, 84, 2)]
    assert re.findall("<li>(.*?)</li>", logic) == pairs


def test_the_page_says_why_it_has_no_cut_sets(reliadsl):
    model = "use plant\ncomponent pumps = Standby(2, 3, 100, 1)\ndown when pumps.down\nmeasure U = unavailability()\n"
    assert "No cut sets: the system" in reliadsl("report", "m.rel", model=model).stdout
    assert "run them by themselves" in reliadsl("report", "m.rel", "--method", "phase-type", model=model).stdout


def test_a_long_curve_is_listed_at_round_steps_and_at_its_end(reliadsl):
    page = reliadsl("report", "m.rel", "--measure", "R = reliability(t) for t in 0..730", "--no-sensitivity").stdout
    rows = re.findall(r'<tr><td class="number">(\d+)</td><td class="number">([\d.]+)<', page)
    assert [int(time) for time, _ in rows] == [*range(0, 730, 50), 730]
    assert [float(value) for _, value in rows] == pytest.approx([math.exp(-0.01 * int(time)) for time, _ in rows])


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")
def test_in_a_browser(reliadsl):
    reliadsl("report", "m.rel", "-o", "r.html", model=MODEL)
    Path("probe.html").write_text(PROBE)
    dumped = browse("--dump-dom", Path("probe.html").resolve().as_uri())
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dumped, re.DOTALL)[1]))
    assert seen["title"] == seen["heading"] == MARKUP
    assert (
        " ".join(seen["sections"])
        == "Summary Optimum Curves Scenarios Sensitivity Logic Parameters Results Methods Warnings Source"
    )
    assert (seen["foreign"], seen["overflow"]) == (0, 0)
    assert len(seen["pictures"]) > 4
    assert min(seen["pictures"]) > 200
    assert seen["source"] == MODEL.rstrip()
    browse("--print-to-pdf=r.pdf", Path("r.html").resolve().as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", Path("r.pdf").read_bytes())) <= 6
