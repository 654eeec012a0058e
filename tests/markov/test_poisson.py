"""Poisson probabilities against mpmath."""

import math

import mpmath as mp
import numpy as np
import pytest

from reliadsl.numerics import poisson


def exact(mean, count):
    with mp.workdps(40):
        return float(mp.exp(count * mp.log(mean) - mean - mp.loggamma(count + 1)))


@pytest.mark.parametrize("mean", [1e-100, 1e-3, 0.9, 1, 17.5, 740, 1e4, 3e7])
def test_both_routines_keep_their_digits_far_into_the_tails(mean):
    first, weights = poisson.window(mean)
    counts = first + np.flatnonzero(weights > 1e-290)
    counts = counts[np.linspace(0, len(counts) - 1, 25).astype(int)]
    truth = np.array([exact(mean, int(count)) for count in counts])
    ulps = 16 + abs(counts - mean)
    assert (abs(weights[counts - first] / truth - 1) < 2.2e-16 * ulps).all()
    assert (abs(poisson.table(np.array([mean]), counts)[0] / truth - 1) < 8e-16 * (ulps - np.log(truth))).all()
    assert first == 0 or exact(mean, first - 1) < 1e-305
    assert exact(mean, first + len(weights)) < 1e-305


@pytest.mark.parametrize("mean", [1e-9, 3, 2000, 1e15])
def test_tails(mean):
    count = min(math.ceil(mean + 12 * math.sqrt(mean)) + 5, 3000)
    found = poisson.tails(mean, count)
    for k in 0, count // 2, count - 1:
        assert found[k] == pytest.approx(float(mp.gammainc(k + 1, 0, mean, regularized=True)), rel=1e-12, abs=0)


def test_a_mean_of_zero():
    assert poisson.probabilities(0.0, 3).tolist() == [1, 0, 0]
    assert poisson.tails(0.0, 2).tolist() == [0, 0]
