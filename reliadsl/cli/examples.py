"""`reliadsl examples`."""

from __future__ import annotations

import re

import click

from reliadsl.base import bundled
from reliadsl.cli import console


@click.command()
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the bundled models, or print the one called NAME. NAME.csv is its table, if it has one."""
    files = {path.stem: path for path in sorted(bundled.MODELS.glob("*.rel"))}
    if name is None:
        width = max(map(len, files), default=0)
        for stem, path in files.items():
            title = re.search(r'^model "(.*)"', path.read_text(encoding="utf-8"), re.MULTILINE)
            console.show(f"{stem:{width}}  {title[1] if title else ''}".rstrip() + "\n")
    elif name.removesuffix(".rel") in files:
        console.show_file(files[name.removesuffix(".rel")].read_text(encoding="utf-8"))
    elif name in {path.name for path in bundled.MODELS.glob("*.csv")}:
        console.show_file((bundled.MODELS / name).read_text(encoding="utf-8"))
    else:
        from reliadsl.language.suggest import closest

        meant = next((stem for stem in files if name.lower() in stem), None) or closest(name, files)
        advice = f"Did you mean '{meant}'?" if meant else "'reliadsl examples' lists them."
        raise click.UsageError(f"No bundled model is called '{name}'. {advice}")
