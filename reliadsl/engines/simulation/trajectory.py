"""One simulated path, as a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

if TYPE_CHECKING:
    import pandas

State: TypeAlias = Mapping[str, str | bool | int | float]

_SHOWN_ROWS = 40
_SHOWN_COLUMNS = 8


class Step(NamedTuple):
    """A firing, and the state that it led to."""

    time: float
    fired: str
    """The lines, by name or as their arrows, after their clock if it has a name. "start" in the first row."""
    state: State
    """Each variable's value, and each column's. The named state is under "state", or under its component's name."""


class Trajectory(Sequence[Step]):
    """The rows of one path, in order. A state that was left at once has the same time as the next row.

    `seed` repeats the path. `note` says why it ended before `until`, if it did.
    """

    def __init__(
        self,
        times: Sequence[float],
        fired: Sequence[str],
        changes: Sequence[State],
        until: float,
        seed: int,
        note: str = "",
        columns: Sequence[str] = (),
    ) -> None:
        self._times = times
        self._fired = fired
        self._changes = changes
        self.until = until
        self.seed = seed
        self.note = note
        self._columns = columns

    def __len__(self) -> int:
        return len(self._times)

    def __iter__(self) -> Iterator[Step]:
        state: dict[str, str | bool | int | float] = {}
        for time, fired, changes in zip(self._times, self._fired, self._changes, strict=True):
            state = {**state, **changes}
            yield Step(time, fired, state)

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> list[Step]: ...
    def __getitem__(self, index: int | slice) -> Step | list[Step]:
        if isinstance(index, slice):
            return list(self)[index]
        row = range(len(self))[index]
        state = {name: value for changes in self._changes[: row + 1] for name, value in changes.items()}
        return Step(self._times[row], self._fired[row], state)

    def __reversed__(self) -> Iterator[Step]:
        return reversed(list(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trajectory) and vars(self) == vars(other)

    def to_pandas(self) -> pandas.DataFrame:
        """Columns for the time, the firing and each variable. Needs pandas."""
        import pandas

        rows = [(step.time, step.fired, *step.state.values()) for step in self]
        return pandas.DataFrame(rows, columns=["time", "fired", *self._changes[0]])

    def __str__(self) -> str:
        """Every row. A model with many variables shows only those that changed."""
        return self._text(len(self))

    def __repr__(self) -> str:
        return self._text(_SHOWN_ROWS)

    def _text(self, most: int) -> str:
        names = list(self._changes[0])
        if len(names) - len(self._columns) <= _SHOWN_COLUMNS:
            states = [list(map(_shown, step.state.values())) for _, step in zip(range(most), self, strict=False)]
        else:
            names, states = ["changes", *self._columns], []
            for row in self._changes[:most]:
                parts = [f"{name} = {_shown(value)}" for name, value in row.items() if name not in self._columns]
                parts[_SHOWN_COLUMNS:] = ["..."] * (len(parts) > _SHOWN_COLUMNS)
                states.append([", ".join(parts), *(_shown(row[name]) for name in self._columns)])
        rows = [
            [f"{time:.8g}", fired, *state] for time, fired, state in zip(self._times, self._fired, states, strict=False)
        ]
        rows.insert(0, ["time", "fired", *names])
        widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        lines += [f"... {len(self) - most:,} more rows; print() shows them all"] * (len(self) > most)
        return "\n".join([*lines, f"({self.note or f'until time {self.until:g}'}; seed {self.seed})"])


def _shown(value: str | bool | int | float) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
