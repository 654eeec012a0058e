"""Markov regenerative and generalised semi-Markov processes whose running clocks have at most two different ages.

The method of supplementary variables (Cox 1955; German 2000), with the ages on a mesh of polynomials.
"""

from reliadsl.engines.regenerative.engine import objections, seconds, solve
from reliadsl.engines.supplementary.asking import default_tolerance

__all__ = ["default_tolerance", "objections", "seconds", "solve"]
