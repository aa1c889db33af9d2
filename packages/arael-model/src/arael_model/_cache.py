"""The disk cache of machine code. Whatever goes wrong with it only costs a compilation."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from arael_model._version import __version__
from arael_model.files import replacing

_DIGEST_BYTES = 32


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
    code = content[_DIGEST_BYTES:]
    return code if content[:_DIGEST_BYTES] == _digest(name, code) else None


def write(name: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(folder / name, private=True, durable=False) as file:
            file.write(_digest(name, code) + code)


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
