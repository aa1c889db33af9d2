"""The disk cache of machine code. Whatever goes wrong with it only costs a compilation."""

from __future__ import annotations

import hashlib
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from arael_model._version import __version__
from arael_model.files import replacing

_DIGEST_BYTES = 32
_DEFAULT_MEGABYTES = 200
_BLOCK_BYTES = 4096  # the least that a file takes on most disks
_ROOM = 0.1  # the part of the limit that a process may write before it measures the folder again

_room: dict[tuple[Path, int], int] = {}  # the bytes that remain of it, by folder and limit


def name_for(description: str) -> str:
    """The key of an entry: what it is made from, and the code that makes it."""
    return hashlib.sha256(f"{_generator()}\n{description}".encode()).hexdigest()


def text(description: str, compute: Callable[[], str]) -> str:
    """The result of `compute`, which depends on `description` alone and not on the CPU."""
    name = name_for("text\n" + description)
    content = read(name)
    if content is None:
        content = compute().encode()
        write(name, content)
    return content.decode()


def read(name: str) -> bytes | None:
    try:
        with open(_folder() / name, "rb") as file:
            # The content is executed, so it must be this user's own.
            if hasattr(os, "geteuid") and os.fstat(file.fileno()).st_uid != os.geteuid():
                return None
            content = file.read()
    except (OSError, RuntimeError):
        return None
    with suppress(OSError):
        os.utime(file.name)  # the entries that were used last are kept longest
    code = content[_DIGEST_BYTES:]
    return code if content[:_DIGEST_BYTES] == _digest(name, code) else None


def write(name: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder / name, private=True, durable=False) as file:
            file.write(_digest(name, code) + code)
        _limit_size(folder, len(code))


def _limit_size(folder: Path, written: int) -> None:
    """Remove the least recently used entries, leaving room so that this is seldom needed."""
    limit = _size_limit()
    if (room := _room.get((folder, limit), 0) - _on_disk(written)) < 0:
        entries = []
        for entry in os.scandir(folder):
            if re.fullmatch("[0-9a-f]{64}", entry.name):  # the folder may hold other files
                with suppress(OSError):  # another process may be removing entries too
                    status = entry.stat()
                    entries.append((status.st_mtime_ns, _on_disk(status.st_size), entry.path))
        size = sum(size for _, size, _ in entries)
        room = int(limit * _ROOM)
        for _, entry_size, path in sorted(entries):
            if size <= limit - room:
                break
            with suppress(OSError):
                os.unlink(path)
            size -= entry_size
    _room[folder, limit] = room


def _on_disk(size: int) -> int:
    return size + -size % _BLOCK_BYTES


def _size_limit() -> int:
    given = os.environ.get("ARAEL_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not re.fullmatch(r"\s*\d{1,9}(\.\d*)?\s*", given):
        message = f"ARAEL_CACHE_MB={given} is no number of megabytes, so it is ignored"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        given = str(_DEFAULT_MEGABYTES)
    return int(float(given) * 1e6)


def _folder() -> Path:
    if chosen := os.environ.get("ARAEL_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "arael"


def _digest(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


@cache
def _generator() -> str:
    """The version, and the compiler's own source, which an editable install can change."""
    digest = hashlib.sha256()
    for part in ("_compiler", "_native"):
        for path in sorted((Path(__file__).parent / part).glob("*.py")):
            digest.update(path.read_bytes())
    return f"{__version__} {digest.hexdigest()}"
