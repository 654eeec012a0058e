"""How much work ever finer meshes of several ages may take. It is counted, so that no result hangs on the machine."""

from __future__ import annotations

from reliadsl.numerics.bounded import Unsolved

_ALLOWED = (3e9, 8e9, 2e10)
"""By mesh, roughly in nanoseconds. It takes three to give an error at all. The last serves for any more."""


class Budget:
    """Raises `Unsolved` when a mesh has taken too much, or plainly will."""

    def __init__(self) -> None:
        self._meshes, self._size, self._spent, self._allowed = 0, 1.0, 0.0, 0.0

    def begin(self, size: float) -> None:
        """The next mesh, whose work grows a little faster than its size."""
        expected = self._spent * (size / self._size) ** 1.25
        self._allowed = _ALLOWED[min(self._meshes, len(_ALLOWED) - 1)]
        self._meshes, self._size, self._spent = self._meshes + 1, size, 0.0
        self.expect(expected)

    def expect(self, work: float) -> None:
        if self._spent + work > self._allowed:
            raise Unsolved("a mesh of so many ages takes too long")

    def spend(self, work: float) -> None:
        self.expect(work)
        self._spent += work
