"""Lines of integers and floats, parsed in bulk by NumPy and one by one only if that fails."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael.io._arrays import Ids
from arael.io._errors import quoted
from arael_lm.arrays import Doubles

from .source import Source

COMMENT_MARKS = ("#", "//", "%")
STARTS_AS_NUMBER = re.compile(r"[+-]?\.?[0-9]")
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
# Programs that keep ids as floats write 7.0 or 7e0. But 7.000 may be seven thousand.
_INTEGER_AS_FLOAT = re.compile(
    r"(?!.*\.[0-9]{3}$)[+-]?[0-9]{1,30}(\.[0-9]{0,30})?([eE]\+?[0-9]{1,3})?"
)
_COMMA_THAT_CANNOT_GROUP = re.compile(r",(?![0-9]{3}(?![0-9eE]))|(?<![0-9])0,|[0-9]{4},")


def load(lines: Iterable[str], dtype: DTypeLike, **options: Any) -> NDArray[Any] | None:
    """What NumPy's C parser makes of `lines`, or None if it refuses them."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # older NumPy only warns when it truncates 1.5 to 1
        try:
            return np.loadtxt(lines, dtype=dtype, comments=None, **{"ndmin": 1, **options})
        except (ValueError, OverflowError, Warning):
            return None


def numbered_records(text: str) -> tuple[list[str], Sequence[int]]:
    """The lines that are neither blank nor comments, and their numbers."""
    texts = text.rstrip().split("\n")
    for mark in COMMENT_MARKS:
        if mark in text:
            texts = [line.partition(mark)[0] for line in texts]
    if all(map(str.strip, texts)):
        return texts, range(1, len(texts) + 1)
    lines = [line for line, record in enumerate(texts, 1) if record.strip()]
    return [texts[line - 1] for line in lines], lines


def has_decimal_commas(source: Source, records: Sequence[str], lines: Sequence[int]) -> bool:
    """Whether commas in `records` are decimal marks; an error if they may group thousands."""
    text = "\n".join(records)
    if "," not in text:
        return False
    if "." in text and not _COMMA_THAT_CANNOT_GROUP.search(text):
        line = min(line for line, record in zip(lines, records, strict=True) if "," in record)
        cause = "the file has decimal points, so this comma may separate thousands or decimals"
        raise source.error(line, cause, "write numbers without thousands separators")
    return True


def parse_integer(source: Source, line: int, word: str) -> int:
    value: int | Decimal | None = None
    if _INTEGER.fullmatch(word):
        value = int(word)
    elif _INTEGER_AS_FLOAT.fullmatch(word):
        value = Decimal(word)
    if value is None or value != int(value):
        cause = f"{quoted(word)} stands where a whole number belongs"
        raise source.error(line, cause, "check the order of the fields")
    if not -(2**63) <= value < 2**64:
        raise source.error(line, f"{quoted(word)} does not fit 64 bits", "use smaller ids")
    return int(value)


def parse_float(source: Source, line: int, word: str) -> float:
    try:
        value = float(word.replace("\N{MINUS SIGN}", "-").replace("_", "?"))
    except ValueError:
        remedy = "correct it, and separate fields with spaces"
        raise source.error(line, f"{quoted(word)} is not a number", remedy) from None
    if not math.isfinite(value):
        remedy = "correct the value, or the program that wrote it"
        raise source.error(line, f"{quoted(word)} is not a finite number", remedy)
    return value


def parse_records(
    source: Source,
    records: Sequence[str],
    lines: Sequence[int],
    name: str,
    *,
    integers: int,
    floats: int,
    tagged: bool = False,
) -> tuple[Ids, Doubles]:
    """Parse records of a tag (if `tagged`), `integers` exact integers and `floats` finite floats.

    The integers come as int64, uint64 or Python objects. `name` is for messages.
    """
    tag: list[Any] = [("tag", "U1")] if tagged else []
    # Given a character beyond ASCII, NumPy's integer parser takes it for a digit or crashes.
    for kind in (np.int64, np.uint64) if all(map(str.isascii, records)) else ():
        table = load(records, [*tag, ("ids", kind, (integers,)), ("numbers", float, (floats,))])
        if table is not None and np.isfinite(table["numbers"]).all():
            return table["ids"], table["numbers"]
    ids = np.empty((len(records), integers), dtype=object)
    numbers = np.empty((len(records), floats))
    for row, (line, record) in enumerate(zip(lines, records, strict=True)):
        words = record.split()[tagged:]
        if len(words) != integers + floats:
            short = len(words) < integers + floats
            raise source.error(
                line,
                f"{name} takes {integers + floats} numbers, but the line has {len(words)}",
                "complete it, or check whether the file was cut off"
                if short
                else "remove the extra fields, or start a new line",
            )
        ids[row] = [parse_integer(source, line, word) for word in words[:integers]]
        numbers[row] = [parse_float(source, line, word) for word in words[integers:]]
    return ids, numbers
