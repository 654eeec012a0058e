"""BiCGStab (van der Vorst, 1992), preconditioned by symmetric Gauss-Seidel.

With I - P = I - L - U, the iteration runs on (I - L)^-1 (I - P) (I - U)^-1. By Eisenstat's trick one product with that
costs one pass over the moves. Inner products are weighted, so that unlikely states count as much as likely ones.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from reliadsl.base import progress
from reliadsl.base.arrays import Floats
from reliadsl.numerics.jit import kernel
from reliadsl.numerics.sparse import Jumps, Rows, gather, largest_ratio
from reliadsl.numerics.threads import in_blocks

_BLOWN_UP = 1e11
"""A residual that has grown by this factor has lost the digits that were asked for."""


@kernel(fastmath={"contract"})
def _sweep_forward(rows: Rows, x: Floats, begin: int, end: int) -> None:
    for j in range(max(begin, 0), end):
        x[j] += gather(rows, j, x)


@kernel(fastmath={"contract"})
def _back(rows: Rows, v: Floats, alpha: float, step: Floats, out: Floats, begin: int, end: int) -> None:
    """Take `alpha` times `step` from `v`, and solve out (I - U) = v. `out` may be `v`."""
    for k in range(end - 1, begin - 1, -1):
        j = np.uint32(k)
        if alpha:
            v[j] -= alpha * step[j]
        out[j] = v[j] + gather(rows, len(v) + j, out)


@kernel(fastmath={"contract"})
def _forward(rows: Rows, vectors: tuple[Floats, ...], shadow: Floats, begin: int, end: int) -> tuple[float, ...]:
    """Complete in `out` the product with `v`. Return its inner products with `shadow`, `v` and itself."""
    v, out, work, weights = vectors
    with_shadow = with_v = with_itself = 0.0
    for j in range(max(begin, 0), end):
        work[j] = v[j] - out[j] + gather(rows, j, work)
        out[j] += work[j]
        inverse = 1 / weights[j]
        scaled = out[j] * inverse
        with_shadow += scaled * shadow[j]
        with_v += scaled * (v[j] * inverse)
        with_itself += scaled * scaled
    return with_shadow, with_v, with_itself


@kernel(fastmath={"contract"})
def _full_step(
    vectors: tuple[Floats, ...], steps: tuple[float, float, float], shadow: Floats, begin: int, end: int
) -> tuple[float, float]:
    """Return the new residual's inner product with `shadow`, and its largest entry."""
    (x, r, p, v, t, weights), (alpha, omega, beta) = vectors, steps
    with_shadow = largest = 0.0
    for j in range(max(begin, 0), end):
        x[j] += alpha * p[j] + omega * r[j]
        r[j] -= omega * t[j]
        p[j] = r[j] + beta * (p[j] - omega * v[j])
        scaled = r[j] / weights[j]
        with_shadow += scaled * shadow[j]
        largest = max(largest, abs(scaled))
    return with_shadow, largest


@kernel(fastmath={"contract"})
def _begin(vectors: tuple[Floats, ...], mark: float, shadow: Floats, begin: int, end: int) -> float:
    """Make the shadow from the residual, and return their inner product."""
    r, p, weights = vectors
    total = 0.0
    for j in range(max(begin, 0), end):
        p[j], shadow[j] = r[j], r[j] / weights[j] / mark
        total += r[j] / weights[j] * shadow[j]
    return total


def sweep(jumps: Jumps, x: Floats) -> None:
    """Apply the preconditioner: carry `x` on by all the moves to later states, and then by those to earlier ones."""
    jumps.order.forward(_sweep_forward, jumps.rows, x)
    jumps.order.back(_back, jumps.rows, x, 0.0, x, x)


def _product(
    jumps: Jumps, vectors: tuple[Floats, ...], shadow: Floats, alpha: float, step: Floats
) -> tuple[float, ...]:
    back = partial(_back, jumps.rows, vectors[0], alpha, step, vectors[1])
    parts = jumps.order.back_and_forward(back, partial(_forward, jumps.rows, vectors, shadow))
    return tuple(map(sum, zip(*parts, strict=True)))


def solve(jumps: Jumps, r: Floats, weights: Floats, reduction: float, patience: int) -> Floats | None:
    """A y whose residual, relative to `weights`, is about `reduction` times the right-hand side `r`, which is used up.

    None if the method breaks down, or if `patience` iterations pass in which the residual does not fall tenfold.
    """
    blocks = jumps.halves
    jumps.order.forward(_sweep_forward, jumps.rows, r)
    x, (p, v, t, work) = np.zeros(len(r)), (np.empty(len(r)) for _ in range(4))
    # Any vector serves as the shadow, so a coarse one saves memory.
    shadow: Any = np.empty(len(r), np.float32)
    mark = largest_ratio(r, weights)
    if not 0 < mark < np.inf:
        return None
    rho, goal, waited = sum(in_blocks(blocks, _begin, (r, p, weights), mark, shadow)), reduction * mark, 0
    while waited < patience:
        progress.report("solving", 0)
        against = _product(jumps, (p, v, work, weights), shadow, 0.0, p)[0]
        if not rho or not against:
            break
        ahead, along, square = _product(jumps, (r, t, work, weights), shadow, rho / against, v)
        # The half step left r at right angles to the shadow, so the next rho is -omega * ahead.
        steps = rho / against, along / square if square else 0.0, -ahead / against
        rhos, sizes = zip(*in_blocks(blocks, _full_step, (x, r, p, v, t, weights), steps, shadow), strict=True)
        rho, size = sum(rhos), max(sizes)
        if not np.isfinite(rho) or size > _BLOWN_UP * mark:
            break
        if size <= goal:
            jumps.order.back(_back, jumps.rows, x, 0.0, x, x)
            return x
        mark, waited = (size, 0) if size < mark / 10 else (mark, waited + 1)
    return None
