"""Maximum likelihood for lives with right-censoring.

Each family has a positive shape and a positive scale, whose logarithms are estimated. Their covariance is the inverse
of the observed information (Meeker and Escobar, Statistical Methods for Reliability Data, 1998).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import Bools, Floats

FAMILIES = ("exponential", "weibull", "lognormal", "gamma")
_STEP = 0.01  # In standard errors.
_STENCIL = {-3: -1 / 60, -2: 9 / 60, -1: -45 / 60, 1: 45 / 60, 2: -9 / 60, 3: 1 / 60}


class Fit(NamedTuple):
    shape: float
    """For the lognormal, sigma."""
    scale: float
    """For the lognormal, the median."""
    covariance: Floats
    """Of their logarithms."""


class NoMaximum(Exception):
    """The data do not fix both parameters."""


def fit(family: str, times: Floats, failed: Bools) -> Fit:
    """A family of two parameters, from positive times."""
    from scipy.optimize import minimize

    logs = np.log(times)
    if not failed.any() or logs[failed].min() == logs.max():
        raise NoMaximum
    centre, spread = logs[failed].mean(), logs.std()
    loss = _loss(family, logs - centre, failed)
    shape = {"weibull": 1 / spread, "lognormal": spread, "gamma": 1 / spread**2}[family]
    start = np.array([math.log(shape), logs.max() - centre if family == "weibull" else 0.0])
    basis = np.diag([0.5, spread])
    options = {"initial_simplex": start + np.array([[0, 0], *basis]), "xatol": 1e-9, "fatol": 1e-9, "maxiter": 5000}
    best = minimize(loss, start, method="Nelder-Mead", options=options).x  # type: ignore[call-overload,unused-ignore]
    for _ in range(6):
        best, basis = _newton(loss, best, basis)
    to_scale = np.array([[1.0, 0.0], [-1.0 if family == "gamma" else 0.0, 1.0]])
    (log_shape, log_scale), root = to_scale @ best, to_scale @ basis
    if not max(abs(log_shape), abs(log_scale + centre)) < 700:
        raise NoMaximum
    return Fit(math.exp(log_shape), math.exp(log_scale + centre), root @ root.T)


def _loss(family: str, logs: Floats, failed: Bools) -> Callable[[Floats], float]:
    """Minus the log-likelihood. The gamma goes by its mean, which is nearly independent of its shape."""
    from scipy.special import gammaincc, gammaln, log_ndtr

    def loss(point: Floats) -> float:
        with np.errstate(all="ignore"):
            shape, x = np.exp(point[0]), logs - point[1]
            if family == "weibull":
                terms = np.where(failed, point[0] + shape * x, 0.0) - np.exp(shape * x)
            elif family == "lognormal":
                terms = np.where(failed, -point[0] - (x / shape) ** 2 / 2, log_ndtr(-x / shape))
            else:
                density = shape * (point[0] + x - np.exp(x)) - gammaln(shape)
                terms = np.where(failed, density, np.log(gammaincc(shape, shape * np.exp(x))))
            total = float(-terms.sum())
        return total if math.isfinite(total) else math.inf

    return loss


def _newton(loss: Callable[[Floats], float], point: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """One step by differences along the columns of `basis`, and the basis in which the curvature is 1."""
    steps = _STEP * basis.T
    slope = [sum(weight * loss(point + k * step) for k, weight in _STENCIL.items()) / _STEP for step in steps]
    corners = [(a, b) for a in (1, -1) for b in (1, -1)]
    curvature = np.array([[sum(a * b * loss(point + a * u + b * w) for a, b in corners) for w in steps] for u in steps])
    if not np.isfinite(curvature).all() or not (np.linalg.eigvalsh(curvature) > 0).all():
        raise NoMaximum
    inverse = np.linalg.inv(curvature / (2 * _STEP) ** 2)
    return point - basis @ inverse @ slope, basis @ np.linalg.cholesky(inverse)


def plotting_positions(times: Floats, failed: Bools) -> tuple[Floats, Floats]:
    """Each failure's time, and the middle of the step of the Kaplan-Meier estimate there."""
    order = np.lexsort((~failed, times))
    survival = np.cumprod(1 - failed[order] / np.arange(len(times), 0, -1))
    middle = 1 - (survival + np.append(1.0, survival[:-1])) / 2
    return times[order][failed[order]], middle[failed[order]]
