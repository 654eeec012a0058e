"""Where the grammar and the example models are, in a wheel and in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

GRAMMAR = _ROOT / "grammar"
MODELS = _ROOT / "models"
LIBRARIES = Path(__file__).parents[1] / "language" / "libraries"


def is_library(file: str) -> bool:
    return Path(file).parent == LIBRARIES
