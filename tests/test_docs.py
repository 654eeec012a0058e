"""Every example in the README and the manual is run.

A `rel` block is a whole model, saved for later blocks if its first line is `# name.rel`. A `python` block is executed.
In a `console` block each `$ reliadsl ...` line must succeed, and print the numbers, methods, kinds of error and
messages that are shown under it. One that is shown with an error must fail.
"""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

import reliadsl

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.M | re.S)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
FIGURE = re.compile(r"(?<![\w.])-?\d+\.\d{4,}(?:e[-+]?\d+)?")
LABEL = re.compile(r"\b(?:markov|calendar|supplementary|phase-type|simulation|proved bound|estimate|95% interval)\b")
MESSAGE = re.compile(r"\b(?:error|warning|hint): .*")


def page_name(page):
    return str(page.relative_to(ROOT))


def assert_shown_figures_are_printed(shown, printed):
    """To within the last digit shown, or the error where one is shown too."""
    numbers = [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", printed)]
    for match in FIGURE.finditer(shown):
        digits, _, exponent = match[0].partition("e")
        error = re.match(r"\s+± (\S+)", shown[match.end() :])
        slack = 10.0 ** (int(exponent or 0) - len(digits.split(".")[1])) + (2 * float(error[1]) if error else 0)
        assert any(abs(number - float(match[0])) <= 1.01 * slack for number in numbers), (match[0], printed)


def assert_shown_words_are_printed(shown, printed):
    """A message may be wrapped or cut short with `...`, and its numbers may differ in their last digits."""

    def words(text):
        return re.sub(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?", "#", " ".join(text.split()))

    for label in LABEL.findall(shown):
        assert label in printed, (label, printed)
    for message in MESSAGE.findall(shown):
        assert words(message.partition("...")[0]) in words(printed), (message, printed)


@pytest.mark.filterwarnings("ignore::reliadsl.ModelWarning")
@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONUTF8", "1")
    names = {"__name__": "example"}
    for kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file_name := re.match(r"(?:#|//) ([\w-]+\.(?:rel|csv|prism|props|sm|dft))\n", text):
            Path(file_name[1]).write_text(text, encoding="utf-8")
        if kind == "rel":
            assert reliadsl.parse(text, name=page.name, include=tmp_path).scenarios[0] == "default"
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "console":
            for command, shown in COMMAND.findall(text):
                if command.startswith("reliadsl "):
                    done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
                    assert (done.returncode == 1) if "error: " in shown else done.returncode == 0, (
                        command,
                        done.stderr,
                    )
                    assert_shown_words_are_printed(shown, done.stdout + done.stderr)
                    assert_shown_figures_are_printed(shown, done.stdout + done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
