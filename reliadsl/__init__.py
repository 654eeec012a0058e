"""Reliability, availability and cost models: a language and its solver.

    >>> import reliadsl
    >>> model = reliadsl.parse('''
    ... state up, down
    ... up -> down rate 0.001
    ... down -> up rate 0.1
    ... ''')
    >>> round(model.evaluate("availability()").value, 6)
    0.990099

The names in `__all__` are the whole public interface. Everything in a submodule may change.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from reliadsl.base.diagnostics import Diagnostic, ModelError, ModelWarning
from reliadsl.base.limits import Limits
from reliadsl.version import __version__

if TYPE_CHECKING:
    from reliadsl.api.chain import Chain
    from reliadsl.api.generator import from_generator
    from reliadsl.api.loading import load, parse
    from reliadsl.api.model import Model
    from reliadsl.api.outcomes import Result
    from reliadsl.results.runs import Estimate, Run

__all__ = [
    "Chain",
    "Diagnostic",
    "Estimate",
    "Limits",
    "Model",
    "ModelError",
    "ModelWarning",
    "Result",
    "Run",
    "__version__",
    "from_generator",
    "load",
    "parse",
]

# Imported on first use, so that the command line loads only what its command needs.
_HOMES = {
    "Chain": "api.chain",
    "Estimate": "results.runs",
    "Model": "api.model",
    "Result": "api.outcomes",
    "Run": "results.runs",
    "from_generator": "api.generator",
    "load": "api.loading",
    "load_ipython_extension": "api.notebook",
    "parse": "api.loading",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'reliadsl' has no attribute {name!r}")
        return getattr(import_module(f"reliadsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
