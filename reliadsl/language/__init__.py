"""From text to a checked model: `read` or `parse` gives a `Document`, and `check` gives its `CheckedModel`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reliadsl.language.checker import check
    from reliadsl.language.reading import parse, read
    from reliadsl.language.syntax import Document

__all__ = ["Document", "check", "parse", "read"]

# Imported on first use: the importers need only `source` and `scanner`, and so start without NumPy.
_HOMES = {"Document": "syntax", "check": "checker", "parse": "reading", "read": "reading"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
