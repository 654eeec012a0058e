"""Markov regenerative and generalised semi-Markov processes whose clocks have a few different ages at a time.

The method of supplementary variables (Cox 1955; German 2000), with the ages on a mesh of polynomials.

cohorts, exits, meshing      what happens between two starts of clocks, as a function of the youngest age
steps                        with one older age: a chain on its nodes, which is solved by elimination
layouts, transfers           with more, or with pauses: the spans that the ages share, and their joint density
long_run, at_times           from either to values, which `refinement` judges
"""

from reliadsl.engines.regenerative.engine import objections, seconds, solve
from reliadsl.engines.supplementary.asking import default_tolerance

__all__ = ["default_tolerance", "objections", "seconds", "solve"]
