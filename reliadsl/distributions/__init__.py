"""Distributions of a clock's time to expiry, and the normal distribution function. Importing needs only NumPy."""

from reliadsl.distributions.arguments import Argument, Family
from reliadsl.distributions.base import AgeFunction, Distribution, ImpossibleArguments, Phases
from reliadsl.distributions.families import FAMILIES, OPERATIONS
from reliadsl.distributions.making import fixed, make
from reliadsl.distributions.normal import multivariate_normal_cdf, normal_cdf

__all__ = [
    "FAMILIES",
    "OPERATIONS",
    "AgeFunction",
    "Argument",
    "Distribution",
    "Family",
    "ImpossibleArguments",
    "Phases",
    "fixed",
    "make",
    "multivariate_normal_cdf",
    "normal_cdf",
]
