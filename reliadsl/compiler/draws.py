"""The probabilities of a semi-Markov kernel add up to 1. That is checked on the weights, which a sweep changes."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from reliadsl.compiler.flat import Move
from reliadsl.compiler.graph import Graph, Span
from reliadsl.ir.bookkeeping import DRAW_ROUNDING, UNEVEN_DRAW
from reliadsl.ir.evaluate import numbers_over
from reliadsl.ir.model import Stage


def check_draws(graph: Graph) -> None:
    draws: dict[int, list[Span]] = defaultdict(list)
    for span in graph.spans:
        if isinstance(move := span.action, Move) and move.line and move.line.turn.stage == Stage.DRAW:
            draws[move.turn].append(span)
    for spans in draws.values():
        rows, position = np.unique(np.concatenate([span.enabled for span in spans]), return_inverse=True)
        totals = np.bincount(
            position, np.concatenate([numbers_over(s.action.weight, graph.enabling(s)) for s in spans])
        )
        if (wrong := np.abs(totals - 1) > DRAW_ROUNDING).any():
            place = [span.action.place for span in spans if rows[np.argmax(wrong)] in span.enabled][-1]
            message = UNEVEN_DRAW[0].format(f"{totals[np.argmax(wrong)]:.12g}")
            raise graph.states.take(rows).fault(wrong, lambda _, text=message: text, place, UNEVEN_DRAW[1])  # type: ignore[misc]
