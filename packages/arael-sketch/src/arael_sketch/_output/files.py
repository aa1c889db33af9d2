"""Reading and writing files, with errors that name the file."""

from __future__ import annotations

import codecs
import contextlib
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from arael_sketch._errors import SketchError
from arael_sketch._output import pictures

FORMATS = {"svg": pictures.svg, "dxf": pictures.dxf, "png": pictures.png}


def decode(data: bytes) -> str:
    """UTF-8, unless a byte-order mark or the place of a zero byte shows otherwise.

    A byte of some code page becomes U+FFFD: harmless in a comment, and an error anywhere else.
    """
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    return data.decode(encoding, "replace").removesuffix("\x1a")


def read(path: str | os.PathLike[str]) -> str:
    try:
        return decode(Path(path).expanduser().read_bytes())
    except (OSError, ValueError, RuntimeError) as error:
        raise _failure("read", path, error) from None


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """The file is either replaced whole or left as it was."""
    try:
        target = Path(path).expanduser().resolve()
        if target.exists() and not target.is_file():
            raise ValueError("it is not a regular file")
        temporary = target.with_name(f".sketch-{secrets.token_hex(8)}.tmp")
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except (OSError, ValueError, RuntimeError) as error:
        raise _failure("write", path, error) from None


def render(state: dict[str, Any], format: str) -> bytes:
    if format not in FORMATS:
        raise SketchError(
            f"cannot export {format!r}; the name must end in .svg, .dxf or .png", "file"
        )
    return FORMATS[format](state)


def _failure(verb: str, path: object, error: Exception) -> SketchError:
    return SketchError(f"cannot {verb} {path}: {getattr(error, 'strerror', None) or error}", "file")
