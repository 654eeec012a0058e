"""The sizes past which a model is refused."""

from typing import NamedTuple


class Limits(NamedTuple):
    """Bounds on the work that a model may ask for. Past one, reliadsl raises `ModelError`."""

    file_bytes: int = 20_000_000
    """All files of one model together."""
    nesting: int = 100
    """Depth of brackets and operators in one expression, with its formulas written out."""
    expression_size: int = 1_000_000
    """Terms in one expression, with its formulas written out."""
    include_depth: int = 20
    array_size: int = 100_000
    """Copies in one component array."""
    states: int = 20_000_000
    curve_points: int = 100_000
    runs: int = 1_000_000
    """Runs of one study: scenarios times sweep points, or uncertainty samples."""
    phases: int = 10_000
    """Phases of one clock."""
