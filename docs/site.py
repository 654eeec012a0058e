"""Adds to the site what lies outside `docs/`: the README, the models, and the reference from the docstrings."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    files.append(File.generated(config, "api.md", content="# API reference\n\n::: reliadsl\n"))
    for model in sorted((ROOT / "models").iterdir()):
        files.append(File.generated(config, f"models/{model.name}", abs_src_path=str(model)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](../../models/", "](../models/").replace("](../README.md", "](index.md")
