"""The one way in which loops are compiled. Importing this module imports Numba, so import its users lazily.

This is also the only place that reaches into Numba. It does so in the releases whose insides are known. With any other,
the same loops are compiled through Numba's documented interface, and are only slower to start.
"""

from __future__ import annotations

import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core.compiler import Compiler  # Its subclasses are a documented way to extend Numba.

from reliadsl.base import progress

F = TypeVar("F", bound=Callable[..., Any])

KNOWN_INSIDES = numba.version_info.short == (0, 68)
_UNCOUNTED = {"_nrt": False} if hasattr(getattr(numba.core.cpu, "CPUTargetOptions", None), "_nrt") else {}
_STAGE = "compiling (only the first time)"
_parts: list[Any] = []
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(allocates: bool = True, **options: Any) -> Callable[[F], F]:
    """Compile with Numba: cached on disk, without the interpreter lock, and with IEEE division.

    A loop that `allocates` nothing need not count references to its arrays, which can cost more than its work.
    """

    def decorate(function: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", **options}
        if not allocates:
            settings |= _UNCOUNTED
        # Numba files cached code under the function's name, and renews it only when the function's own file changes.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename))}"
        try:
            compiled = numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # No folder for the cache is writable.
            return cast(F, numba.njit(**settings)(function))
        if KNOWN_INSIDES:
            _load_lightly(compiled._cache)
            compiled._compiler.compile = _compiling()(compiled._compiler.compile)
        return cast(F, compiled)

    return decorate


def part(function: F) -> F:
    """A function that allocates nothing, and that only a `kernel` calls, into which it is inlined."""
    if not KNOWN_INSIDES:
        return cast(F, numba.njit(forceinline=True, error_model="numpy", **_UNCOUNTED)(function))
    bare = _UNCOUNTED | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    _parts.append(numba.njit(forceinline=True, error_model="numpy", pipeline_class=_ForLinking, **bare)(function))
    return cast(F, _parts[-1])


@cache
def _digest(file: Path) -> str:
    """Of the file, and of those in its package that it imports, however indirectly: their code and constants."""
    root = next(folder for folder in file.parents if not (folder / "__init__.py").exists())
    texts, waiting = {}, [file]
    while waiting:
        if (file := waiting.pop()) not in texts and file.is_file():
            texts[file] = file.read_bytes()
            for module, names in _IMPORT.findall(texts[file].decode()):
                source = root.joinpath(*module.split("."))
                waiting += [source.with_suffix(".py"), *(source / f"{name}.py" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(texts.values())).hexdigest()[:12]


@contextmanager
def _compiling() -> Iterator[None]:
    """The compiler makes millions of objects, which the collector of cycles would search again and again."""
    collecting = gc.isenabled()
    gc.disable()
    progress.report(_STAGE, 0, 1)
    try:
        yield
    finally:
        progress.report(_STAGE, 1, 1)
        if collecting:
            gc.enable()


class _ForLinking(Compiler):  # type: ignore[misc]
    """Stops at LLVM's code. Numba's own compiler would optimise each part and make its machine code, all unused."""

    def compile_extra(self, function: Any) -> Any:
        progress.report(_STAGE, sum(bool(part.overloads) for part in _parts), 1.3 * len(_parts))
        codegen = self.state.targetctx.codegen()
        library = self.state.library = codegen.create_library(function.__qualname__)
        library._optimize_functions = partial(_tidy, codegen)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.targetctx.get_executable = lambda *_: [].clear  # Any built-in of its own serves as its key.
        return super().compile_extra(function)


def _tidy(codegen: Any, module: Any) -> None:
    """A few quick passes, which shrink the text that each caller takes in."""
    module.data_layout = codegen._data_layout
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, codegen._pass_builder())


def _load_lightly(cache: Any) -> None:
    """Numba imports its whole compiler, and SciPy, to read cached code: 0.3 s and 20 MB. The code needs neither."""
    from numba.core.runtime import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load
