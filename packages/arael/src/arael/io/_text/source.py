"""From a path to text: size limits, decompression, encodings and line ends."""

import codecs
import importlib
import io
import os
import re
import zlib
from dataclasses import dataclass, field
from typing import IO

from arael.io._errors import FileFormatError, StrPath, located, quoted

MAX_BYTES = 2 << 30
# Real data shrinks about tenfold, so a far higher ratio is refused long before MAX_BYTES.
_MAX_EXPANSION = 200
_ALWAYS_EXPANDED = 64 << 20
_CHUNK = 4 << 20
_LIMIT_VARIABLE = "ARAEL_MAX_BYTES"

_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"),
    "lzma": re.compile(rb"\xfd7zXZ\x00"),
}
ZIP_MAGIC = b"PK\x03\x04"
_NOT_TEXT = {
    ZIP_MAGIC: ("a zip archive", "unpack it first"),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", "unpack it first"),
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Office file", "save it as plain .xlsx or .csv"),
    b"%PDF-": ("a PDF document", "export the data as text"),
}
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass
class Source:
    """A file that is being read: its name, its size limit and the warnings so far."""

    path: str
    max_bytes: int | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, path: StrPath, max_bytes: int | None) -> "Source":
        setting = os.environ.get(_LIMIT_VARIABLE, "").strip()
        if max_bytes is None and setting:
            if not setting.isdecimal():
                cause = f"{_LIMIT_VARIABLE} is {quoted(setting)}"
                raise FileFormatError(path, None, cause, "set it to a whole number of bytes")
            max_bytes = int(setting)
        return cls(os.fspath(path), max_bytes)

    def error(self, line: int | None, cause: str, remedy: str) -> FileFormatError:
        return FileFormatError(self.path, line, cause, remedy)

    def warn(self, line: int | None, message: str) -> None:
        self.warnings.append(located(self.path, line, message))

    def check_size(self, size: int, packed_size: int | None = None) -> None:
        """Refuse a file of `size` bytes, or one of `packed_size` that expands to `size`."""
        limit = MAX_BYTES if self.max_bytes is None else self.max_bytes
        if packed_size is not None and self.max_bytes is None:
            limit = min(limit, max(_ALWAYS_EXPANDED, _MAX_EXPANSION * packed_size))
        if size > limit:
            verb = "is larger than" if packed_size is None else "expands past"
            raise self.error(
                None,
                f"the file {verb} the limit of {limit:,} bytes",
                f"if that is intended, raise the limit with max_bytes or {_LIMIT_VARIABLE}",
            )

    def read_bytes(self, decompress: bool = True) -> bytes:
        """The content, decompressed if it is gzip, bzip2 or xz."""
        try:
            with open(self.path, "rb") as file:
                self.check_size(os.fstat(file.fileno()).st_size)
                data = self._drain(file)
        except FileFormatError:
            raise
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from None
        for module, magic in _COMPRESSIONS.items():
            if decompress and magic.match(data):
                return self._decompress(module, data)
        return data

    def read_text(self, encoding: str | None = None) -> str:
        return self.decode(self.read_bytes(), encoding)

    def decode(self, data: bytes, encoding: str | None = None) -> str:
        """`data` as text with no byte-order mark, whose lines end in a line feed."""
        for magic, (kind, remedy) in _NOT_TEXT.items():
            if data.startswith(magic):
                raise self.error(None, f"the file is {kind}", remedy)
        marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
        encoding = next(marked, None) or encoding or _wide_encoding(data)
        text = self._decode_as(data, encoding) if encoding else self._decode_unmarked(data)
        # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
        text = _with_line_feeds(text.replace("\ufeff", "").removesuffix("\x1a"))
        if "\0" in text:
            raise self.error(
                line_at(text, text.index("\0")),
                "the file holds a zero byte, so it is binary or damaged",
                "give a text file",
            )
        if not text or text.isspace():
            raise self.error(None, "the file is empty", "check the program that wrote it")
        return text

    def _drain(self, stream: IO[bytes], packed_size: int | None = None) -> bytes:
        content = io.BytesIO()
        while chunk := stream.read(_CHUNK):
            self.check_size(content.tell() + len(chunk), packed_size)
            content.write(chunk)
        return content.getvalue()

    def _decompress(self, module_name: str, data: bytes) -> bytes:
        module = importlib.import_module(module_name)
        damage = (OSError, EOFError, getattr(module, "LZMAError", zlib.error))
        try:
            with module.open(io.BytesIO(data)) as stream:
                return self._drain(stream, len(data))
        except damage as error:
            cause = f"the compressed data is damaged or cut off ({error})"
            raise self.error(None, cause, "copy or download the file again") from None

    def _unreadable(self, error: Exception) -> FileFormatError:
        if os.path.isdir(self.path):
            return self.error(None, "this is a folder", "name a file inside it")
        if isinstance(error, FileNotFoundError):
            return self.error(None, "no such file", "check the name and the current folder")
        reason = getattr(error, "strerror", None) or error
        return self.error(None, f"cannot be read ({reason})", "check its name and permissions")

    def _decode_as(self, data: bytes, encoding: str) -> str:
        try:
            return data.decode(encoding)
        except LookupError:
            cause = f"{quoted(encoding)} is not a known encoding"
            raise self.error(None, cause, "use a name such as utf-8 or cp1251") from None
        except UnicodeDecodeError as error:
            before = _with_line_feeds(data[: error.start].decode(encoding, "replace"))
            raise self.error(
                line_at(before, len(before)),
                f"the text is not valid {encoding} ({error.reason})",
                "save the file as UTF-8",
            ) from None

    def _decode_unmarked(self, data: bytes) -> str:
        try:
            return data.decode("utf-8")
        except UnicodeDecodeError:
            self.warn(None, "the text is not UTF-8 and was read as Windows-1252")
            return data.decode("cp1252", "replace")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    # A CRLF file written through a text-mode stream has CR CR LF.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 with no mark: the high bytes of digits and spaces are zero."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > max(len(high) // 4, 4 * low.count(0)):
            return name
    return None
