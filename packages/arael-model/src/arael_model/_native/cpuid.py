"""What an x86-64 processor says of itself, asked as LLVM asks but without importing LLVM.

/proc/cpuinfo will not do: under valgrind or qemu it describes the real processor, while LLVM
compiles for the emulated one.
"""

from __future__ import annotations

import ctypes

from arael_model._native import elf

# void query(uint32 leaf, uint32 subleaf, uint32 out[4]), in the System V calling convention.
_CPUID = bytes.fromhex(
    "53"  # push rbx
    "4989d0"  # mov r8, rdx
    "89f8"  # mov eax, edi
    "89f1"  # mov ecx, esi
    "0fa2"  # cpuid
    "418900"  # mov [r8], eax
    "41895804"  # mov [r8 + 4], ebx
    "41894808"  # mov [r8 + 8], ecx
    "4189500c"  # mov [r8 + 12], edx
    "5b"  # pop rbx
    "c3"  # ret
)
# uint32 enabled(void): the registers that the operating system saves, and so allows.
_XGETBV = bytes.fromhex(
    "31c9"  # xor ecx, ecx
    "0f01d0"  # xgetbv
    "c3"  # ret
)
_OSXSAVE = 1 << 27  # in ECX of leaf 1: xgetbv exists


def identity() -> list[int]:
    """The vendor, the model and the feature flags (Intel's manual, volume 2A, "CPUID")."""
    start, mapping = elf.map_code(_CPUID + _XGETBV)
    word = ctypes.c_uint32
    query = ctypes.CFUNCTYPE(None, word, word, ctypes.c_void_p)(start)

    def leaf(number: int, subleaf: int = 0) -> list[int]:
        registers = (word * 4)()
        query(number, subleaf, registers)
        return list(registers)

    vendor = leaf(0)
    model, _core, *features = leaf(1)
    if features[0] & _OSXSAVE:
        features.append(ctypes.CFUNCTYPE(word)(start + len(_CPUID))())
    if vendor[0] >= 7:  # the highest leaf
        features += leaf(7) + leaf(7, 1)
    features += leaf(0x8000_0001)[2:]
    del mapping
    return [*vendor, model, *features]
