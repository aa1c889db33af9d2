"""Writing a file so that it appears whole or not at all."""

import contextlib
import importlib
import itertools
import os
from collections.abc import Iterable, Iterator
from typing import IO, Any

from numpy.typing import NDArray

from arael.io._errors import FileFormatError, StrPath
from arael_model.files import check_replaceable, replacing

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_ROWS_PER_BATCH = 16384


@contextlib.contextmanager
def atomic_write(path: StrPath) -> Iterator[IO[bytes]]:
    """Open a binary stream whose content replaces `path` when the block ends without an error.

    Until then an existing file stays whole. Its permissions are kept, and a symbolic link is
    followed. Names that end in .gz, .bz2 or .xz are compressed. A device or pipe, such as
    /dev/stdout, is written directly. Raises `FileFormatError` if the file cannot be written.
    """
    name = os.fspath(path)
    compression = _COMPRESSIONS.get(os.path.splitext(name)[1].lower())
    with explained(name), contextlib.ExitStack() as stack:
        stream = stack.enter_context(_direct(name) if _is_stream(name) else replacing(name))
        if compression:
            stream = stack.enter_context(importlib.import_module(compression).open(stream, "wb"))
        yield stream


def check_writable(path: StrPath) -> None:
    """Raise now the `FileFormatError` that opening `path` for writing would; change nothing."""
    name = os.fspath(path)
    with explained(name):
        if not _is_stream(name):
            check_replaceable(name)


def write_lines(path: StrPath, lines: Iterable[str]) -> None:
    remaining = iter(lines)
    with atomic_write(path) as stream:
        while batch := list(itertools.islice(remaining, _ROWS_PER_BATCH)):
            stream.write(("\n".join(batch) + "\n").encode())


def format_rows(*blocks: NDArray[Any], prefix: str = "") -> Iterator[str]:
    """One line per row of the 2D arrays side by side, in digits that read back exactly."""
    template = prefix + " ".join(["%r"] * sum(block.shape[1] for block in blocks))
    for start in range(0, len(blocks[0]), _ROWS_PER_BATCH):
        rows = slice(start, start + _ROWS_PER_BATCH)
        columns = [column for block in blocks for column in block[rows].T.tolist()]
        yield from map(template.__mod__, zip(*columns, strict=True))


def content_suffix(path: StrPath) -> str:
    """The extension in lower case, looking past that of a compression."""
    stem, suffix = os.path.splitext(os.fspath(path).lower())
    return os.path.splitext(stem)[1] if suffix in _COMPRESSIONS else suffix


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turns what keeps the file `name` from being written into a `FileFormatError`."""
    if not os.path.basename(name) or os.path.isdir(name):
        raise FileFormatError(name, None, "this is a folder", "name a file inside it")
    if not os.path.isdir(os.path.dirname(name) or "."):
        raise FileFormatError(name, None, "its folder does not exist", "create the folder first")
    if os.path.exists(name) and not os.access(name, os.W_OK):
        raise FileFormatError(name, None, "the file is read-only", "choose another name")
    try:
        yield
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        remedy = "check the name, the folder's permissions and the free space"
        raise FileFormatError(name, None, cause, remedy) from error


def _standard_descriptor(name: str) -> int | None:
    """1 or 2 if `name` is where standard output or standard error goes."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(name), os.fstat(descriptor)):
                return descriptor
    return None


def _is_stream(name: str) -> bool:
    """Whether renaming over `name` would destroy a device or cut off an open descriptor."""
    return os.path.exists(name) and (
        not os.path.isfile(name)
        or os.path.abspath(name).startswith(("/dev/fd/", "/proc/"))
        or _standard_descriptor(name) is not None
    )


@contextlib.contextmanager
def _direct(name: str) -> Iterator[IO[bytes]]:
    descriptor = _standard_descriptor(name)
    with open(name if descriptor is None else os.dup(descriptor), "ab") as stream:
        yield stream
