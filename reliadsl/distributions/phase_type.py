"""The time until a Markov chain exits: `phase_type` and `hyperexponential`.

With the exit as one more state and a step h of half the shortest mean stay, exp(Q x) is a product of the squares
exp(Q h 2^j) and a uniformised series for the rest of x. Nothing is subtracted, so both tails keep their digits.

Phase-type distributions are due to Neuts (1981), and uniformisation to Jensen (1953).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.distributions.base import Distribution, Phases
from reliadsl.distributions.panels import Panels, fit, geometric_edges


class PhaseType(Distribution):
    kind = "phase_type"

    def __init__(self, initial: tuple[float, ...], generator: tuple[tuple[float, ...], ...]) -> None:
        super().__init__(initial, generator)
        self._initial, self._generator = np.array(initial), np.array(generator)
        self._moves = self._generator - np.diag(self._generator.diagonal())
        exits = -self._generator.sum(axis=1)
        self._exits = np.where(exits > -4 * EPSILON * self._generator.diagonal(), exits, 0.0)
        self._fastest = -float(self._generator.diagonal().min())

    def trapped_phases(self) -> list[int]:
        """Those from which the chain never exits."""
        leaves = self._exits > 0
        while (more := ~leaves & (self._moves @ leaves > 0)).any():
            leaves |= more
        return [int(phase) for phase in np.flatnonzero(~leaves)]

    def moment(self, order: int) -> float:
        moments: Floats = np.ones(len(self._initial))
        with np.errstate(all="ignore"):
            for k in range(1, order + 1):
                moments = k * np.linalg.solve(-self._generator, moments).astype(float)
            return float(self._initial @ moments) if np.isfinite(moments).all() else np.inf

    def exact_phases(self, most: int = 10_000) -> Phases | None:
        moves = tuple((int(i), int(j), float(self._moves[i, j])) for i, j in np.argwhere(self._moves))
        return Phases(self._initial, moves, self._exits) if len(self._initial) <= most else None

    def _series(self, rows: Floats, steps: Floats) -> Floats:
        """Each row times exp(Q h step), for steps of at most 1."""
        size = len(self._initial)
        jump = np.zeros((size + 1, size + 1))
        jump[:size] = np.column_stack([self._moves, self._exits]) / self._fastest
        np.fill_diagonal(jump, np.append(1 + self._generator.diagonal() / self._fastest, 1.0))
        term = total = rows
        for k in range(1, min(size, 150) + 18):
            term = term @ jump * (steps[:, None] / (2 * k))
            total = total + term
        return total * np.exp(-steps / 2)[:, None]

    @cached_property
    def _squares(self) -> list[Floats]:
        """exp(Q h 2^j), until nothing is left in the phases."""
        size = len(self._initial) + 1
        squares = [self._series(np.eye(size), np.ones(size))]
        while squares[-1][:, :-1].any() and len(squares) < 1000:
            square = squares[-1] @ squares[-1]
            squares.append(square / square.sum(axis=1, keepdims=True))
        return squares

    def _occupancy(self, x: Floats) -> Floats:
        """The probability of each phase, and last of having exited, at each age."""
        whole, part = np.divmod(np.minimum(2 * self._fastest * x, 2.0 ** (len(self._squares) - 1)), 1.0)
        rows = self._series(np.tile(np.append(self._initial, 0.0), (len(x), 1)), part)
        for square in self._squares:
            whole, odd = np.divmod(whole, 2.0)
            rows[odd > 0] = rows[odd > 0] @ square
        return rows

    def _survival(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(self._occupancy(x)[:, :-1].sum(axis=1), 1.0))

    def _cdf(self, x: Floats) -> Floats:
        return np.minimum(self._occupancy(x)[:, -1], 1.0)

    def _density(self, x: Floats) -> Floats:
        return self._occupancy(x)[:, :-1] @ self._exits

    @cached_property
    def _panels(self) -> Panels:
        step = 0.5 / self._fastest
        edges = np.append(0.0, geometric_edges(step, step * 2.0 ** len(self._squares), 1))
        return fit(self._survival, edges, lambda panels: np.maximum(1e-13 * panels.largest(), 1e-20))

    def _time_before(self, x: Floats) -> Floats:
        # The mean less the time after would cancel at small ages.
        return self._panels.integral_before(x)

    def _time_after(self, x: Floats) -> Floats:
        return np.asarray(self._occupancy(x)[:, :-1] @ np.linalg.solve(-self._generator, np.ones(len(self._initial))))
