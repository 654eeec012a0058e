"""BiCGStab (van der Vorst, 1992), preconditioned by symmetric Gauss-Seidel.

With I - P = I - L - U, the iteration runs on (I - L)^-1 (I - P) (I - U)^-1. By Eisenstat's trick one product with that
costs one pass over the moves. Inner products are weighted, so that unlikely states count as much as likely ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.sparse import Jumps, Rows, gather, largest_ratio, sweep_back, sweep_forward

_BLOWN_UP = 1e11
"""A residual that has grown by this factor has lost the digits that were asked for."""


@kernel(fastmath={"contract"})
def _product(rows: Rows, v: Floats, out: Floats, work: Floats, weights: Floats, shadow: Floats) -> tuple[float, ...]:
    """Put the preconditioned product with `v` in `out`. Return its inner products with `shadow`, `v` and itself."""
    sweep_back(rows, v, out)
    with_shadow = with_v = with_itself = 0.0
    for j in range(len(v)):
        work[j] = v[j] - out[j] + gather(rows, j, work)
        out[j] += work[j]
        inverse = 1 / weights[j]
        scaled = out[j] * inverse
        with_shadow += scaled * shadow[j]
        with_v += scaled * (v[j] * inverse)
        with_itself += scaled * scaled
    return with_shadow, with_v, with_itself


@kernel(fastmath={"contract"})
def _half_step(r: Floats, alpha: float, v: Floats) -> None:
    for j in range(len(r)):
        r[j] -= alpha * v[j]


@kernel(fastmath={"contract"})
def _full_step(
    vectors: tuple[Floats, ...], steps: tuple[float, float, float], weights: Floats, shadow: Floats
) -> tuple[float, float]:
    """Return the new residual's inner product with `shadow`, and its largest entry."""
    (x, r, p, v, t), (alpha, omega, beta) = vectors, steps
    with_shadow = largest = 0.0
    for j in range(len(x)):
        x[j] += alpha * p[j] + omega * r[j]
        r[j] -= omega * t[j]
        p[j] = r[j] + beta * (p[j] - omega * v[j])
        scaled = r[j] / weights[j]
        with_shadow += scaled * shadow[j]
        largest = max(largest, abs(scaled))
    return with_shadow, largest


@kernel(fastmath={"contract", "reassoc"})
def _against(r: Floats, weights: Floats, shadow: Floats) -> float:
    total = 0.0
    for j in range(len(r)):
        total += r[j] / weights[j] * shadow[j]
    return total


def solve(jumps: Jumps, r: Floats, weights: Floats, reduction: float, patience: int) -> Floats | None:
    """A y whose residual, relative to `weights`, is about `reduction` times the right-hand side `r`, which is used up.

    None if the method breaks down, or if `patience` iterations pass in which the residual does not fall tenfold.
    """
    rows = jumps.rows
    sweep_forward(rows, r, r)
    mark = largest_ratio(r, weights)
    if not 0 < mark < np.inf:
        return None
    # Any vector serves as the shadow, so a coarse one saves memory.
    shadow: Any = (r / weights / mark).astype(np.float32)
    x, p, v, t, work = np.zeros(len(r)), r.copy(), np.empty(len(r)), np.empty(len(r)), np.empty(len(r))
    rho, goal, waited = _against(r, weights, shadow), reduction * mark, 0
    while waited < patience:
        progress.report("solving", 0)
        against = _product(rows, p, v, work, weights, shadow)[0]
        if not rho or not against:
            break
        _half_step(r, rho / against, v)
        ahead, along, square = _product(rows, r, t, work, weights, shadow)
        # The half step left r at right angles to the shadow, so the next rho is -omega * ahead.
        steps = rho / against, along / square if square else 0.0, -ahead / against
        rho, size = _full_step((x, r, p, v, t), steps, weights, shadow)
        if not np.isfinite(rho) or size > _BLOWN_UP * mark:
            break
        if size <= goal:
            sweep_back(rows, x, x)
            return x
        mark, waited = (size, 0) if size < mark / 10 else (mark, waited + 1)
    return None
