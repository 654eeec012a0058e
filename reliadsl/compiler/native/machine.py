"""The compiled code of one model, with the memory that it works in."""

from __future__ import annotations

import ctypes
import mmap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from reliadsl.base.arrays import Ints
from reliadsl.compiler.native.actions import Code
from reliadsl.compiler.native.packing import Keys
from reliadsl.numerics import threads

_BATCH = 256
"""Successors that are looked up together."""
_CHUNK = 2**19
"""Records in one block of memory."""
_FIRST_TABLE_BITS = 17
_QUADRUPLE_BELOW_BITS = 21
_LIBRARY_CALLS = ("memmove", "floor", "ceil", "fmod", "pow", "exp", "log", "log10")
_SIGNATURES = {"intern": 3, "fan_out": 3, "search": 3, "distribute": 7}
_VARIABLES = "keys count done table table_bits successors pending sources targets kinds records fault"


class Unavailable(Exception):
    """This system cannot run code that is made on the spot."""


def _compiled(code: Code, words: int) -> Any:
    try:
        llvm.check_jit_execution()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        features = llvm.get_host_cpu_features().flatten()
    except (OSError, RuntimeError):
        raise Unavailable from None
    runtime = Path(__file__).with_name("runtime.ll").read_text(encoding="utf-8")
    text = runtime.replace("WORDS", str(words)).replace("BYTES", str(8 * words)) + code.text
    # In the global context: the garbage collector might free one of our own before the engine that needs it.
    module = llvm.parse_assembly(text)
    module.verify()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(features=features, opt=1, jit=True)
    engine = llvm.create_mcjit_compiler(module, machine)
    if not all(map(llvm.address_of_symbol, _LIBRARY_CALLS)):  # LLVM would end the process.
        raise Unavailable
    engine.finalize_object()
    return engine


def _mapped(records: int, touched: bool = False) -> Ints:
    """Room for records, apart from the heap, so that the system has each block back as soon as it is distributed."""
    memory = mmap.mmap(-1, 12 * records, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # Only Linux may have huge pages, which spare most page faults.
        memory.madvise(mmap.MADV_HUGEPAGE)
    cells = np.frombuffer(memory, np.int32)
    if touched:  # Fresh pages can cost a third of the search.
        cells[:: mmap.PAGESIZE // 8] = 0
    return cells.reshape(3, -1)


class Machine:
    """Numbers states and keeps the records of their firings. Only `runtime.ll` and this class know the layout."""

    def __init__(self, code: Code, words: int, kinds: int) -> None:
        self._engine = _compiled(code, words)
        self._call = {
            name: ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(self._engine.get_function_address(name))
            for name, arguments in _SIGNATURES.items()
        }
        self._variables = {
            name: ctypes.c_int64.from_address(self._engine.get_global_value_address(name))
            for name in _VARIABLES.split()
        }
        self._slack = _BATCH + code.widest
        """How far one batch may go past a bound."""
        self._successors = self._point("successors", np.empty((self._slack, words), np.int64))
        self._keys: Keys = np.empty((0, words), np.int64)
        self._table: Ints | None = None
        self._chunks: list[Ints] = []
        self.tally = np.zeros(kinds, np.int64)
        """Of the records in `_chunks`, by kind."""
        self._next_chunk: Callable[[], Ints] = partial(_mapped, _CHUNK + self._slack)
        self._new_chunk()

    def __getitem__(self, variable: str) -> int:
        return self._variables[variable].value

    def __setitem__(self, variable: str, value: int) -> None:
        self._variables[variable].value = value

    def _point(self, variable: str, array: Any) -> Any:
        self[variable] = array.ctypes.data
        return array

    @property
    def keys(self) -> Keys:
        return self._keys[: self["count"]]

    @property
    def moves(self) -> int:
        return int(self.tally.sum()) + self["records"]

    def search(self) -> None:
        """Expand states for a moment. A state with a fault is not counted as done."""
        self._reserve(2 * self._slack)
        if self["records"] >= _CHUNK:
            self._close_chunk()
            self._new_chunk()
        self._call["search"](_BATCH, len(self._keys) - self._slack, _CHUNK)

    def numbers(self, keys: Keys) -> Ints:
        """Of these states, which may be new."""
        self._reserve(len(keys))
        return self._intern(np.ascontiguousarray(keys))

    def _intern(self, keys: Keys) -> Ints:
        numbers = np.empty(len(keys), np.int32)
        address, output, step = keys.ctypes.data, numbers.ctypes.data, 8 * _BATCH
        for start in range(0, len(keys), step):
            self._call["intern"](address + start * keys.strides[0], min(step, len(keys) - start), output + 4 * start)
        return numbers

    def _reserve(self, more: int) -> None:
        """Keep the table at most half full."""
        count, bits = self["count"], self["table_bits"]
        if count + more <= len(self._keys):
            return
        bits = max(_FIRST_TABLE_BITS, bits + 1 + (bits < _QUADRUPLE_BELOW_BITS), (count + more).bit_length() + 1)
        old = self.keys
        self._table = None
        self._table = self._point("table", np.zeros(2**bits, np.int32))
        self._keys = self._point("keys", np.empty((2 ** (bits - 1), old.shape[1]), np.int64))
        self["table_bits"], self["count"] = bits, 0
        self._intern(old)

    def record(self, sources: Ints, targets: Ints, kind: int) -> None:
        while len(sources):
            if self["records"] >= _CHUNK:
                self._close_chunk()
                self._new_chunk()
            start = self["records"]
            taken = min(len(sources), _CHUNK - start)
            cells = self._chunk[:, start : start + taken]
            cells[0], cells[1], cells[2] = sources[:taken], targets[:taken], kind
            self["records"] += taken
            sources, targets = sources[taken:], targets[taken:]

    def _new_chunk(self) -> None:
        self._chunk = self._next_chunk()
        if self._chunks:
            self._next_chunk = threads.ahead(partial(_mapped, _CHUNK + self._slack, touched=True))
        for variable, row in zip(("sources", "targets", "kinds"), self._chunk, strict=True):
            self._point(variable, row)

    def _close_chunk(self) -> None:
        if self["records"]:
            self._chunks.append(self._chunk[:, : self["records"]])
            self.tally += np.bincount(self._chunks[-1][2], minlength=len(self.tally))
        self["records"] = 0

    def release_keys(self) -> Keys:
        """End the search."""
        self._close_chunk()
        keys, self._keys, self._table = self.keys, self._keys[:0].copy(), None
        return keys

    def by_kind(self, offset: int) -> tuple[Ints, Ints]:
        """After the search: the sources and targets of the records, sorted by kind, behind `offset` unused cells."""
        sources, targets = (np.empty(offset + self.tally.sum(), np.int32) for _ in range(2))
        cursors = offset + np.cumsum(self.tally) - self.tally
        outputs = [array.ctypes.data for array in (cursors, sources, targets)]
        while self._chunks:
            chunk = self._chunks.pop(0)
            self._call["distribute"](*(row.ctypes.data for row in chunk), chunk.shape[1], *outputs)
        return sources, targets

    def successors(self, keys: Keys) -> Iterator[tuple[Ints, Keys]]:
        """In batches, and apart from the search: rows of `keys`, and states that they lead to. Stops at a fault."""
        saved = {name: self[name] for name in ("done", "records", "sources", "kinds", "successors")}
        enough = max(1, 2**18 // keys.shape[1])
        rows, _ = (self._point(name, np.empty(enough + self._slack, np.int32)) for name in ("sources", "kinds"))
        found = self._point("successors", np.empty((enough + self._slack, keys.shape[1]), np.int64))
        self["done"] = self["records"] = 0
        try:
            while self["done"] < len(keys):
                self._call["fan_out"](keys.ctypes.data, len(keys), enough)
                if self["fault"]:
                    return
                yield rows[: self["pending"]], found[: self["pending"]]
        finally:
            for name, value in {**saved, "fault": 0}.items():
                self[name] = value
