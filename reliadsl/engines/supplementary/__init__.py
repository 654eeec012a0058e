"""The exact engine for models in which one general clock runs at a time: the method of supplementary variables."""

from reliadsl.engines.supplementary.asking import default_tolerance
from reliadsl.engines.supplementary.engine import objections, seconds, solve

__all__ = ["default_tolerance", "objections", "seconds", "solve"]
