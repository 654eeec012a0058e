"""`reliadsl import`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import click

from reliadsl.cli import common, console

if TYPE_CHECKING:
    from reliadsl.interchange.reading import Translation


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path(exists=True, dir_okay=False))
@common.set_option
@common.output_option
def command(files: tuple[str, ...], settings: dict[str, str], output: str | None) -> None:
    """Turn another tool's model into a .rel file.

    \b
      MODEL.prism [PROPERTIES]   a PRISM CTMC, with its properties as measures
      TREE.xml [MORE.xml ...]    a fault tree in the Open-PSA Model Exchange Format
      TREE.dft                   a dynamic fault tree in the Galileo format
    """
    common.check_output(output, files)
    with common.uncollected():
        translation = _TRANSLATORS.get(common.suffix(files[0]), _prism)(files, _one_by_one(settings))
    console.diagnose(translation.warnings)
    common.deliver(translation.text, output)


def _one_by_one(settings: dict[str, str]) -> dict[str, str]:
    """As in PRISM, one option may hold several: N=16,T=100."""
    values: dict[str, str] = {}
    for name, text in settings.items():
        parts = [name, *re.split(r",\s*(\w+)\s*=", text)]
        values.update(zip(parts[::2], parts[1::2], strict=True))
    return values


def _prism(files: tuple[str, ...], settings: dict[str, str]) -> Translation:
    from reliadsl.interchange.prism.translate import translate
    from reliadsl.interchange.reading import read

    if len(files) > 2:
        raise click.UsageError("Give one PRISM model, and at most one file of properties.")
    return translate(read(files[0]), read(files[1]) if files[1:] else None, settings)


def _open_psa(files: tuple[str, ...], settings: dict[str, str]) -> Translation:
    from reliadsl.interchange.openpsa.elements import read_xml
    from reliadsl.interchange.openpsa.translate import translate

    if settings:
        raise click.UsageError("An Open-PSA tree's parameters stay parameters: give --set to `solve`.")
    return translate([read_xml(file) for file in dict.fromkeys(files)])


def _galileo(files: tuple[str, ...], settings: dict[str, str]) -> Translation:
    from reliadsl.interchange.galileo.translate import translate
    from reliadsl.interchange.reading import read

    if len(files) > 1:
        raise click.UsageError("Give one Galileo file at a time.")
    return translate(read(files[0]), settings)


_TRANSLATORS = {"dft": _galileo, "xml": _open_psa, "opsa": _open_psa, "mef": _open_psa}
