"""Programs keep working: each folder here holds a release's models, and a record of its surface and its results.

`python tests/released/test_released.py NAME` records the installed version as a new release. Never edit an old record,
except to correct a wrong result.
"""

import dataclasses
import inspect
import json
import shutil
import sys
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import reliadsl
from reliadsl.base import bundled
from reliadsl.cli.main import cli

HERE = Path(__file__).parent
RECORDS = {path.parent: json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("*/record.json"))}
MAY_CHANGE = {"error", "method", "warnings"}


def arguments(function):
    try:
        return [p.name for p in inspect.signature(function).parameters.values() if p.kind < p.VAR_KEYWORD]
    except (TypeError, ValueError):
        return []


def surface():
    names = set(reliadsl.__all__)
    for name in reliadsl.__all__:
        thing = getattr(reliadsl, name)
        if inspect.isfunction(thing) or name == "Limits":
            names |= {f"{name}({argument})" for argument in arguments(thing)}
        if inspect.isclass(thing):
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            for member in (member for member in {*vars(thing), *fields} if not member.startswith("_")):
                names.add(f"{name}.{member}")
                names |= {f"{name}.{member}({argument})" for argument in arguments(getattr(thing, member, None))}
    context = click.Context(cli, **cli.context_settings)
    for name in cli.list_commands(context):
        options = [param for param in cli.get_command(context, name).get_params(context) if param.opts[0][0] == "-"]
        names |= {f"reliadsl {name} {word}" for option in options for word in option.opts}
    return names


def result(path):
    return json.loads(CliRunner().invoke(cli, ["solve", str(path), "--format=json", "--jobs=1"]).stdout or "null")


def differences(old, new, where=""):
    """What `new` lacks or contradicts. It may add keys, tighten errors, take another method and reword warnings."""
    if isinstance(old, dict) and isinstance(new, dict):
        yield from (f"{where}.{key} is gone" for key in sorted(old.keys() - new.keys() - {"warnings"}))
        for key in sorted(old.keys() & new.keys() - MAY_CHANGE):
            yield from differences(old[key], new[key], f"{where}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}[{k}]")
    elif isinstance(old, float) and isinstance(new, int | float):
        if not abs(old - new) <= 1e-4 * abs(old) + 1e-12:
            yield f"{where} was {old}, and is {new}"
    elif old != new:
        yield f"{where} was {str(old)[:40]}, and is {str(new)[:40]}"


@pytest.mark.parametrize("folder", RECORDS, ids=lambda folder: folder.name)
def test_names_arguments_and_options(folder):
    assert set(RECORDS[folder]["surface"]) - surface() == set()


def test_the_keyword_options_of_solving():
    options = {"method": "auto", "tolerance": 1e-3, "seed": 1, "max_time": 9, "order": 2, "jobs": 1, "executor": None}
    model = reliadsl.parse("state up, down\nup -> down rate 2")
    assert model.evaluate("mttf()", verify=False, **options).value == pytest.approx(0.5)


@pytest.mark.parametrize(
    "path",
    [folder / name for folder, record in RECORDS.items() for name in record["results"]],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_json_keys_and_values(path):
    assert list(differences(RECORDS[path.parent]["results"][path.name], result(path))) == []


def test_a_break_would_be_seen():
    old = {"runs": [{"value": 1.0, "error": 0.1, "states": 2}], "format": 1}
    found = differences(old, {"runs": [{"value": 1.001, "states": 2, "new": 0}], "format": 1})
    assert list(found) == [".runs[0].error is gone", ".runs[0].value was 1.0, and is 1.001"]


if __name__ == "__main__":
    folder = shutil.copytree(bundled.MODELS, HERE / sys.argv[1])
    results = {path.name: result(path) for path in sorted(folder.glob("*.rel"))}
    (folder / "record.json").write_text(json.dumps({"surface": sorted(surface()), "results": results}) + "\n")
