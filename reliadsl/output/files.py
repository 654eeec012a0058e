"""Write a file whole or not at all."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

_DRAFT = ".reliadsl-"


def write(path: FilePath, content: str | bytes) -> None:
    """Replace the file by `content`; text is written as UTF-8."""
    with replacing(path) as file:
        file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)


@contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well. A link is followed and permissions are kept."""
    try:
        yield from _replacing(path)
    except OSError as problem:
        # A failed write names no file, and the draft's name would mean nothing to the user.
        if problem.filename is None or os.path.basename(problem.filename).startswith(_DRAFT):
            problem.filename, problem.filename2 = os.fspath(path), None
        raise


def _replacing(path: FilePath) -> Iterator[BinaryIO]:
    if _is_stream(path):
        with open(path, "ab") as stream:
            yield stream
        return
    target, draft = _target_and_draft(path)
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Raise the `OSError` that writing would, or one that says that `path` is among the `inputs`."""
    if _is_stream(path):
        return
    if os.path.exists(path) and any(os.path.exists(source) and os.path.samefile(path, source) for source in inputs):
        raise OSError(errno.EEXIST, "the model is read from this file", os.fspath(path))
    _, draft = _target_and_draft(path)
    draft.touch(exist_ok=False)
    draft.unlink()


def _is_stream(path: FilePath) -> bool:
    """Whether it is a device or a pipe, which is written to and never replaced."""
    redirected = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/"))  # These may lead to a plain file.
    return os.path.exists(path) and not os.path.isdir(path) and (redirected or not os.path.isfile(path))


def _target_and_draft(path: FilePath) -> tuple[Path, Path]:
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "it is a folder", os.fspath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", os.fspath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only", os.fspath(path))
    return target, target.with_name(f"{_DRAFT}{os.urandom(6).hex()}.tmp")
