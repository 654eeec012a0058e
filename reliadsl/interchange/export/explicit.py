"""A chain as one PRISM command for each state.

PRISM has a single initial state. For an initial distribution α, a state is added that stands for α itself: it earns
α's mean reward, and leaves at a rate Λ, no less than that of any state of α, to the distribution α(I + Q/Λ). The mass
e^(-Λt) left in it, read as α, and the mass in the other states then add up to α·exp(Qt) exactly, at every time.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from reliadsl.base.arrays import Bools
from reliadsl.base.diagnostics import error
from reliadsl.compiler.space import StateSpace
from reliadsl.interchange.export.notation import NUMBER, STAY, Notation, any_of, fits, value_of
from reliadsl.interchange.matrix import generator_of
from reliadsl.ir.calls import Reward
from reliadsl.ir.expr import Expr

_MOST_MOVES = 2_000_000


class Explicit:
    def __init__(self, space: StateSpace) -> None:
        if len(space.rates.source) > _MOST_MOVES:
            message = f"PRISM needs this model's moves listed one by one, and they are more than {_MOST_MOVES:,}"
            raise error(message, space.graph.flat.start.place, "export the generator, with -o FILE.mtx")
        self.space = space
        self.notation = Notation(space.states.slots, space.states.values)
        self.likeliest = int(space.initial.argmax())
        self.is_spread = bool(np.count_nonzero(space.initial) > 1)

    def module(self) -> list[str]:
        space, names = self.space, self.notation.names
        slots = list(filter(fits, space.states.slots))
        rows = space.states.columns[[slot.position for slot in slots]].T.tolist()
        rates = self._rates()
        start = space.size if self.is_spread else self.likeliest
        rows += [rows[self.likeliest]] * self.is_spread
        lines = [f"// State {start} stands for the initial distribution."] * self.is_spread
        lines.append(f"{NUMBER} : [0..{len(rows) - 1}] init {start};")
        lines += map(self.notation.declaration, slots, rows[start])

        def update(source: int, target: int) -> str:
            pairs = zip(slots, rows[source], rows[target], strict=True)
            changed = [f"({names[slot.position]}'={value_of(slot, new)})" for slot, old, new in pairs if old != new]
            return " & ".join([f"({NUMBER}'={target})", *changed])

        bounds, targets, weights = (part.tolist() for part in (rates.indptr, rates.indices, rates.data))
        for source in range(len(rows)):
            own = range(bounds[source], bounds[source + 1])
            branches = [f"{weights[k]!r} : {update(source, targets[k])}" for k in own if weights[k] > 0]
            lines.append(f"[] {NUMBER}={source} -> {' + '.join(branches) or STAY};")
        return lines

    def _rates(self) -> csr_array[np.float64, tuple[int, int]]:
        generator, initial = generator_of(self.space), self.space.initial
        if not self.is_spread:
            return generator
        exits = -generator.diagonal()
        staying = (exits[initial > 0].max() or 1.0) - exits
        first = initial @ (generator + diags_array(exits)) + initial * staying
        return csr_array(vstack([generator, csr_array(first[None, :])]))

    def label(self, condition: Expr) -> str:
        holds = self.space.holds(condition)
        return any_of(list(_ranges(np.append(holds, holds[self.likeliest]) if self.is_spread else holds)))

    def is_certain(self, condition: Expr) -> bool:
        """Whether the condition is either true or false at the start."""
        return len(np.unique(self.space.holds(condition)[self.space.initial > 0])) == 1

    def reward(self, reward: Reward, factor: float) -> list[str]:
        amounts = np.maximum(factor * self.space.reward_rate(reward), 0)
        amounts = np.append(amounts, self.space.initial @ amounts) if self.is_spread else amounts
        firsts = np.flatnonzero(np.diff(amounts, prepend=np.nan) != 0).tolist()
        runs = zip(firsts, [*firsts[1:], len(amounts)], amounts[firsts].tolist(), strict=True)
        return [f"{_between(start, stop)} : {amount!r};" for start, stop, amount in runs if amount]


def _between(start: int, stop: int) -> str:
    return f"{NUMBER}={start}" if stop == start + 1 else f"({NUMBER}>={start} & {NUMBER}<{stop})"


def _ranges(holds: Bools) -> Iterator[str]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).tolist()
    return map(_between, edges[::2], edges[1::2])
