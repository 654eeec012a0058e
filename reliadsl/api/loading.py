"""The ways to get a `Model`."""

from __future__ import annotations

import os

from reliadsl import language
from reliadsl.api.model import Model
from reliadsl.base.limits import Limits
from reliadsl.solving.options import Options
from reliadsl.studies.request import Request

PathLike = str | os.PathLike[str]


def load(path: PathLike, *, include: bool | PathLike = True, limits: Limits | None = None) -> Model:
    """Read and check a `.rel` file. Raises `ModelError` if it is wrong or cannot be read.

    `include` says what the file's `include` lines may read: anything (True), nothing (False), or one folder.
    """
    limits = limits or Limits()
    return Model(Request(language.read(path, limits=limits, include=include), {}, options=Options(limits=limits)))


def parse(text: str, *, name: str = "<text>", include: bool | PathLike = False, limits: Limits | None = None) -> Model:
    """Check the text of a model. Raises `ModelError` if it is wrong; `name` is the file name in its messages.

    No file is read unless `include` allows it: True for any, or the one folder that `include` lines may read.
    """
    if not isinstance(text, str):
        raise TypeError(f"parse takes the model's text, not {type(text).__name__}; for a file, use load")
    limits = limits or Limits()
    document = language.parse(text, name=name, limits=limits, include=include)
    return Model(Request(document, {}, options=Options(limits=limits)))
