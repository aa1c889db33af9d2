"""Turning arbitrary names into identifiers that are safe in Python, C and Rust alike."""

import keyword
import re
import unicodedata

from arael_sym._graph.ops import NUMPY

_C = """auto break case char const continue default do double else enum extern float for goto if
    inline int long register restrict return short signed sizeof static struct switch typedef union
    unsigned void volatile while alignas alignof bool constexpr nullptr static_assert thread_local
    typeof typeof_unqual asm linux unix i386 fabs NAN INFINITY MAXFLOAT NULL math_errhandling"""
_RUST = """as async await crate dyn false fn impl in let loop match mod move mut pub ref self Self
    super trait true type unsafe use where abstract become box final gen macro override priv try
    unsized virtual yield Some Ok Err"""
_OURS = ["np", "out", "fabsf", *NUMPY, *(f"{op}f" for op in NUMPY)]
_RESERVED = frozenset([*keyword.kwlist, *_C.split(), *_RUST.split(), *_OURS])
_C_MACRO = re.compile(r"(M|FP|HUGE|MATH)_[A-Z0-9]")


def _spell(character: str) -> str:
    if character.isascii():
        return character
    description = unicodedata.name(character, "").lower().split()
    return description[-1] if description[:1] == ["greek"] else "_"


class Identifiers:
    """Hands out identifiers, each different from all before it."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED)

    def fresh(self, name: str) -> str:
        letters = "".join(map(_spell, name))
        stem = "_".join(re.findall("[A-Za-z0-9]+", letters)) or "v"
        if stem[0].isdigit() or _C_MACRO.match(stem):
            stem = f"v_{stem}"
        candidate, number = stem, 0
        while candidate in self._taken:
            number += 1
            candidate = f"{stem}_{number}"
        self._taken.add(candidate)
        return candidate
