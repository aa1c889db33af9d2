"""Reading and writing files, with errors that name the file."""

from __future__ import annotations

import codecs
import io
import os
from pathlib import Path
from typing import IO, Any

from arael_model.files import replacing
from arael_sketch._errors import SketchError
from arael_sketch._output import pictures
from arael_sketch._output.dxf_export import dxf

LARGEST_FILE = 64 * 2**20  # bytes; a saved sketch of 10,000 lines has about 4 MiB
FORMATS = {"svg": pictures.svg, "dxf": dxf, "png": pictures.png}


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
    return decode(read_bytes(path))


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as stream:
            return read_stream(stream)
    except (OSError, ValueError, RuntimeError) as error:
        raise _failure("read", path, error) from None


def read_stream(stream: IO[bytes]) -> bytes:
    """All of it. A file that is too large is refused unread, and a pipe once it proves to be."""
    size = os.fstat(stream.fileno()).st_size if isinstance(stream, io.BufferedReader) else 0
    if size > LARGEST_FILE or len(data := stream.read(LARGEST_FILE + 1)) > LARGEST_FILE:
        limit = LARGEST_FILE // 2**20
        raise SketchError(f"it is larger than the limit of {limit} MiB; is it the right file?")
    return data


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """The file is either replaced whole or left as it was."""
    try:
        with replacing(Path(path).expanduser()) as stream:
            stream.write(data)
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
