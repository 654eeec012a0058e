"""The installed command against the independent answers on each model's `#!` lines. See run.py for their format."""

import os
import sysconfig
from pathlib import Path

import pytest
from acceptance.run import check

HERE = Path(__file__).parent
CASES = [
    pytest.param(path, method, id=f"{path.parent.name}/{path.stem}-{method or 'auto'}")
    for path in sorted([*HERE.rglob("*.rel"), *HERE.rglob("*.prism")])
    for method in (None, "phase-type", "simulation")
    if method is None or f"#! {method} within" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize(("path", "method"), CASES)
def test_model(path, method, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    assert check(path, method) == []
