"""Assertions that many tests share."""

import warnings

import numpy as np
import pytest

import reliadsl
from reliadsl.base.diagnostics import QuestionWarning


def assert_holds(estimate, truth, tolerance=1e-9):
    """The truth lies within the reported error, and that error meets the relative tolerance."""
    rows = zip(*(np.atleast_1d(part) for part in (estimate.value, estimate.error, np.array(truth, float))), strict=True)
    for value, error, expected in rows:
        if value != expected:
            assert abs(value - expected) <= error + 4e-16 * abs(expected), (value, error, expected)
            assert error <= tolerance * abs(expected) or error < 1e-50, (value, error, expected)


def evaluate(text, measure, **options):
    """A measure that must come with no warning about its value."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", reliadsl.ModelWarning)
        warnings.simplefilter("ignore", QuestionWarning)
        return reliadsl.parse(text).evaluate(measure, **options)


def fault(text):
    """The first error that solving the text gives."""
    with pytest.raises(reliadsl.ModelError) as caught:
        reliadsl.parse(text).solve()
    return caught.value.diagnostics[0]
