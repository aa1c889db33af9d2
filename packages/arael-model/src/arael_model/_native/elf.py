"""Loading a cached kernel on x86-64 Linux without LLVM, whose import is slow.

`python -m benchmarks.kernels loader` measures the gain. A kernel calls nothing by name, so its
object file is code, constants and a few PC-relative references between them. Anything else is
declined, and LLVM's own loader takes over.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import struct
import sys
from typing import NamedTuple

SUPPORTED = sys.platform == "linux" and os.uname().machine == "x86_64" and sys.maxsize > 2**32

_PROGBITS, _SYMTAB, _RELA = 1, 2, 4
_ALLOCATED, _WRITABLE = 2, 1
_PC_RELATIVE = (2, 4)  # R_X86_64_PC32, and R_X86_64_PLT32, which is the same for a local symbol


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def load(code: bytes, entry: str) -> tuple[int, mmap.mmap] | None:
    """The address of the function `entry` and the mapping that holds it, or None."""
    linked = _link(code, entry.encode() + b"\0") if SUPPORTED else None
    if linked is None:
        return None
    image, start = linked
    address, mapping = map_code(image)
    return address + start, mapping


def map_code(image: bytes | bytearray) -> tuple[int, mmap.mmap]:
    """The address of an executable copy of `image`, and the mapping that holds it."""
    mapping = mmap.mmap(-1, len(image), flags=mmap.MAP_PRIVATE)
    mapping.write(image)
    address = ctypes.addressof(ctypes.c_char.from_buffer(mapping))
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    if protect(address, len(image), mmap.PROT_READ | mmap.PROT_EXEC):
        raise PermissionError("this process may not map executable memory")
    return address, mapping


def _link(code: bytes, entry: bytes) -> tuple[bytearray, int] | None:
    table, entry_size, count = struct.unpack_from("<Q10xHH", code, 40)
    sections = [
        _Section(*struct.unpack_from("<IIQQQQIIQQ", code, table + k * entry_size))
        for k in range(count)
    ]

    def content(section: _Section) -> bytes:
        return code[section.offset : section.offset + section.size]

    image, placed = bytearray(), {}
    for index, section in enumerate(sections):
        if section.kind == _PROGBITS and section.flags & (_ALLOCATED | _WRITABLE) == _ALLOCATED:
            image += bytes(-len(image) % max(section.alignment, 1))
            placed[index] = len(image)
            image += content(section)

    symbol_table = next(section for section in sections if section.kind == _SYMTAB)
    symbols = list(struct.iter_unpack("<I2xHQ8x", content(symbol_table)))
    for section in sections:
        if section.kind == _RELA and section.info in placed:
            for offset, kind, index, addend in struct.iter_unpack("<QIIq", content(section)):
                _, home, value = symbols[index]
                if kind not in _PC_RELATIVE or home not in placed:
                    return None
                position = placed[section.info] + offset
                struct.pack_into("<i", image, position, placed[home] + value + addend - position)

    names = content(sections[symbol_table.link])
    return next(
        (image, placed[home] + value)
        for name, home, value in symbols
        if names.startswith(entry, name)
    )
