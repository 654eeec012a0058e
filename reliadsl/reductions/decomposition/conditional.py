"""The mean of an expression given each of many events and given its absence, in one pass over the diagram."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from reliadsl.base.arrays import EPSILON, Floats
from reliadsl.ir.expr import Expr
from reliadsl.numerics.bounded import Bounded
from reliadsl.numerics.diagrams.diagram import TooLarge
from reliadsl.numerics.diagrams.network import Network
from reliadsl.reductions.decomposition.behaviour import Inquiry
from reliadsl.reductions.decomposition.logic import Logic
from reliadsl.reductions.decomposition.parts import parts_of
from reliadsl.reductions.decomposition.product import Product, between_ends, both_ends
from reliadsl.solving.problem import Problem
from reliadsl.solving.queries import Answer, Declined
from reliadsl.solving.steps import Planner

_CLOSE_ENOUGH = 1e-10
_MEMORY_FOR_DIFFERENCES = 400_000_000


class Conditional(NamedTuple):
    """By event. What is given an event that cannot happen may be NaN."""

    mean: Answer
    probability: Bounded
    given: Bounded
    given_not: Bounded
    difference: Bounded


def conditional_means(
    problem: Problem, planner: Planner, expr: Expr, events: Sequence[Expr], time: float | None, averaged: bool
) -> Conditional:
    """An event may be a share, from 0 to 1, of copies that are alike. Raises `Declined`."""
    parts = parts_of(problem)
    if len(parts.partition.stateful) < 2:
        raise Declined("the model is all one part")
    events = [parts.written_out(event) for event in events]
    logic, inquiry = Logic(parts, parts.written_out(expr), also=events), Inquiry(planner, problem.options.tolerance)
    joint = _Joint(logic, inquiry, [logic.columns[event] for event in events])
    if averaged and time:
        found = Bounded(*(side / time for side in joint.totals(np.array([time]))))
    elif time is None and joint.cyclic():
        found = joint.long_run()
    else:
        times = None if time is None else np.array([time])
        return joint.at_once([part.at(inquiry, times, False) for part in logic.behaviours])
    return _quotients(found, inquiry)


def quotient(above: Bounded, below: Bounded) -> Bounded:
    """Infinite if only the divisor is surely 0. NaN if both are, or if the divisor may be."""
    least, is_zero = np.abs(below.value) - below.error, (below.value == 0) & (below.error < 1e-280)
    with np.errstate(all="ignore"):
        value = np.where(
            (least > 0) | (is_zero & (np.abs(above.value) > above.error)), above.value / below.value, np.nan
        )
        error = (above.error + np.abs(value) * below.error) / least + EPSILON * np.abs(value)
    return Bounded(value, np.where(np.isinf(value), 0.0, error))


def _quotients(found: Bounded, inquiry: Inquiry) -> Conditional:
    within, without, chance, other = (Bounded(*(side[1 + k :: 4, 0] for side in found)) for k in range(4))
    given, given_not = quotient(within, chance), quotient(without, other)
    mean = inquiry.answer(Bounded(found.value[0], found.error[0]))
    return Conditional(mean, chance, given, given_not, _minus(given, given_not))


def _minus(one: Bounded, other: Bounded) -> Bounded:
    return Bounded(one.value - other.value, one.error + other.error)


def _given(network: Network, laws: Sequence[Bounded], worth: Floats, columns: int, skips: bool) -> dict[int, Bounded]:
    weights, found = both_ends(laws, columns), dict[int, Bounded]()
    for sign in (1, -1):
        if (side := np.maximum(sign * worth, 0.0)).any():
            for variable, means in network.given(weights, side, 2 * columns, skips).items():
                own = between_ends(means, network.rounding_given)
                found[variable] = own if sign > 0 else _minus(found.get(variable, Bounded(*np.zeros(2))), own)
    return found


class _Joint(Product):
    """Its curves are the mean, and for each event the mean within it and without it, its chance and the opposite."""

    def __init__(self, logic: Logic, inquiry: Inquiry, events: Sequence[tuple[int, Floats]]) -> None:
        super().__init__(logic, inquiry)
        self._events = events

    def combined(self, laws: Sequence[Bounded], columns: int) -> Bounded:
        return self._curves(laws, columns)[0]

    def _curves(self, laws: Sequence[Bounded], columns: int) -> tuple[Bounded, dict[int, Bounded]]:
        network, mean = self.logic.network, super().combined(laws, columns)
        given = _given(network, laws, network.values, columns, True)
        rows = [mean]
        for variable, shares in self._events:
            chance, doubt = (np.broadcast_to(side, (len(shares), columns)) for side in laws[variable])
            value, error = given.get(variable, mean)
            sides = np.array([shares, 1 - shares])
            slack = chance * error + doubt * (np.abs(value) + error) + len(shares) * EPSILON * np.abs(chance * value)
            rows += [Bounded(sides @ (chance * value), sides @ slack), Bounded(sides @ chance, sides @ doubt)]
        return Bounded(*map(np.vstack, zip(*rows, strict=True))), given

    def at_once(self, laws: Sequence[Bounded]) -> Conditional:
        """Where an event is one of a part's two outcomes, nothing need be divided, and nothing subtracted."""
        curves, given = self._curves(laws, 1)
        found = _quotients(curves, self.inquiry)
        plain = {k: (v, int(shares[1])) for k, (v, shares) in enumerate(self._events) if sorted(shares) == [0, 1]}
        for k, (variable, outcome) in plain.items():
            own = given.get(variable, Bounded(*(np.tile(side[0], (2, 1)) for side in curves)))
            for side in (0, 1):
                found.given[side][k], found.given_not[side][k] = own[side][outcome, 0], own[side][1 - outcome, 0]
        value, error = difference = _minus(found.given, found.given_not)
        unused = [k for k, (variable, _) in enumerate(self._events) if variable not in given]
        value[unused] = error[unused] = 0.0
        if any(error[k] > _CLOSE_ENOUGH * abs(value[k]) for k in plain):
            with suppress(TooLarge):
                rises = self._rises(laws)
                for k, (variable, outcome) in plain.items():
                    rise, doubt = (side[-1, 0] for side in rises[variable]) if variable in rises else (0.0, 0.0)
                    if doubt < error[k]:
                        value[k], error[k] = rise if outcome else -rise, doubt
        return found._replace(difference=difference)

    def _rises(self, laws: Sequence[Bounded]) -> dict[int, Bounded]:
        """In its last row, what each variable's move from its first outcome to its second adds to the mean."""
        moves = [np.array([[0, 1]])[: int(len(law.value) == 2)] for law in laws]
        network, changes = self.logic.network.paired(moves, False, _MEMORY_FOR_DIFFERENCES)
        worth = np.concatenate([0 * network.values, np.diff(network.values[changes], axis=1).ravel(), [0]])
        still = [Bounded(*(np.pad(side, ((0, 1), (0, 0))) for side in law)) for law in laws]
        return _given(network, still, worth, 1, False)
