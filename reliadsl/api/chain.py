"""A model as a continuous-time Markov chain, for callers with methods of their own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np

from reliadsl.base.arrays import Bools, Floats
from reliadsl.compiler.space import StateSpace
from reliadsl.compiler.states import States

if TYPE_CHECKING:
    import networkx
    from scipy.sparse import csr_array

StateValues = dict[str, str | bool | int]


class _StateList(Sequence[StateValues]):
    """Describes a state only when it is asked for, since there may be millions."""

    def __init__(self, states: States) -> None:
        self._states = states

    def __len__(self) -> int:
        return self._states.size

    @overload
    def __getitem__(self, index: int) -> StateValues: ...
    @overload
    def __getitem__(self, index: slice) -> list[StateValues]: ...
    def __getitem__(self, index: int | slice) -> StateValues | list[StateValues]:
        chosen = range(len(self))[index]
        return self._states.variables(chosen) if isinstance(chosen, int) else list(map(self._states.variables, chosen))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 50 else f"[{', '.join(map(repr, self[:3]))}, ... {len(self):,} states]"


class Chain:
    """The states in which time passes, and the rates between them. `Model.compile` makes one."""

    def __init__(self, space: StateSpace) -> None:
        self._space = space

    @cached_property
    def generator(self) -> csr_array[np.float64, tuple[int, int]]:
        """Q, with the rate from state i to state j at [i, j], and rows that add up to 0."""
        from reliadsl.interchange.matrix import generator_of

        return generator_of(self._space)

    @property
    def initial(self) -> Floats:
        """The probability of starting in each state."""
        return self._space.initial.copy()

    @property
    def states(self) -> Sequence[StateValues]:
        """Each state as a dict of its variables. Counted copies give the number in each local state."""
        return _StateList(self._space.states)

    @property
    def up(self) -> Bools | None:
        """Which states are up, or None if the model does not say."""
        up = self._space.graph.flat.lowering.instance.model.up
        return None if up is None else self._space.holds(up).copy()

    def to_networkx(self) -> networkx.DiGraph[int]:
        """A graph on the states' numbers. Nodes have `label`, `variables`, `initial` and `up`; edges have `rate`."""
        import networkx

        graph: networkx.DiGraph[int] = networkx.DiGraph()
        up, initial = self.up, self._space.initial.tolist()
        for k, variables in enumerate(self.states):
            marks = {} if up is None else {"up": bool(up[k])}
            graph.add_node(k, label=self._space.describe(k), variables=variables, initial=initial[k], **marks)
        entries = self.generator.tocoo()
        moves = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
        graph.add_weighted_edges_from(((i, j, rate) for i, j, rate in moves if i != j), weight="rate")
        return graph

    def __repr__(self) -> str:
        return f"<reliadsl.Chain of {self._space.size:,} states>"
