"""Dates and durations: how people write them, and the numbers that stand for them in a fit."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael._fit.errors import FitError, listed
from arael_lm.arrays import Doubles

UNITS: dict[str, Any] = {
    "nanoseconds": np.timedelta64(1, "ns"),
    "microseconds": np.timedelta64(1, "us"),
    "milliseconds": np.timedelta64(1, "ms"),
    "seconds": np.timedelta64(1, "s"),
    "minutes": np.timedelta64(1, "m"),
    "hours": np.timedelta64(1, "h"),
    "days": np.timedelta64(1, "D"),
    "weeks": np.timedelta64(1, "W"),
    "years": np.timedelta64(8766, "h"),  # Julian: 365.25 days
}
_AUTOMATIC_UNITS = ("days", "hours", "minutes")  # and otherwise seconds

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)t|,?\s+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*"
    r"(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_DURATION = re.compile(r"(?:(-?\d+) days?,? \+?)?(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_FIRST_SHORT_YEAR = 1969  # POSIX reads 69 as 1969, and 68 as 2068
_ANY, _DAY_FIRST, _MONTH_FIRST = "any order", "day first", "month first"

Moment = datetime | timedelta


class TimeScale(NamedTuple):
    """A date is the number of `unit` since `origin`, and a duration is a number of `unit`."""

    unit: str
    origin: np.datetime64 | None  # None if there are only durations
    dates: tuple[str, ...]  # the columns of each kind
    durations: tuple[str, ...]
    utc: bool = False  # whether the dates had time zones

    @classmethod
    def of(
        cls, columns: Iterable[tuple[str, NDArray[Any]]], unit: Any, origin: Any, utc: bool
    ) -> TimeScale:
        """By default: the first date, and the longest unit that fits twice into the data."""
        names: dict[str, dict[str, None]] = {"M": {}, "m": {}}
        ends: dict[str, list[Any]] = {"M": [], "m": []}
        for name, column in columns:
            if (kind := column.dtype.kind) in names:
                names[kind][name] = None
                known = column[~np.isnat(column)]
                ends[kind] += [known.min(), known.max()] if known.size else []
        spans = [abs(end) for end in ends["m"]]
        first = None
        if ends["M"]:
            first = min(ends["M"]) if origin is None else _origin(origin)
            spans.append(max(ends["M"]) - min(ends["M"]))
        if unit is None:
            long_enough = (u for u in _AUTOMATIC_UNITS if any(s >= 2 * UNITS[u] for s in spans))
            unit = next(long_enough, "seconds")
        elif (unit := str(unit).removesuffix("s") + "s") not in UNITS:
            raise FitError(f"time_unit: choose one of {listed(UNITS)}")
        return cls(unit, first, tuple(names["M"]), tuple(names["m"]), utc)

    def numbers(self, column: NDArray[Any]) -> Doubles:
        """Subtracting comes first, in whole numbers, so that no nanosecond is lost."""
        if column.dtype.kind == "M":
            column = column - (np.datetime64("NaT", "s") if self.origin is None else self.origin)
        return np.asarray(column / UNITS[self.unit]) if column.dtype.kind == "m" else column

    def setting(self, value: Any) -> Any:
        """A start, a pair of bounds or a dict of either, with numbers in place of times."""
        if isinstance(value, Mapping):
            return {name: self.setting(own) for name, own in value.items()}
        if isinstance(value, list | tuple):
            return [self.setting(own) for own in value]
        if not is_time(value):
            return value
        return self.numbers(as_times([value], lambda _: "a setting")[0])[0]

    def meaning(self, name: str) -> str | None:
        """Such as `days since 2024-03-01`; None for a column of plain numbers."""
        if name in self.dates and self.origin is not None:
            origin = str(np.datetime_as_string(self.origin, "auto")).replace("T", " ")
            return f"{self.unit} since {origin}{' UTC' if self.utc else ''}"
        return self.unit if name in self.durations else None


def is_time(cell: Any) -> bool:
    return bool(_readings(cell))


def as_times(cells: Sequence[Any], place: Callable[[int], str]) -> tuple[NDArray[Any], bool]:
    """An array of dates or of durations, and whether it was converted to UTC. None is missing.

    Whether 01/02/2024 has its day or its month first must follow from another cell.
    """
    rows = {row: _readings(cell) for row, cell in enumerate(cells) if cell is not None}
    orders, kind = {_DAY_FIRST, _MONTH_FIRST}, None
    for row, options in rows.items():
        orders &= orders if _ANY in options else options.keys()
        own = _kind(next(iter(options.values()))) if options else None
        kind = kind or own
        if not orders or own != kind:
            raise FitError(
                f"{place(row)} holds {cells[row]!r}, which is not a {kind or 'date'} like those "
                "before it; write dates as 2024-03-31 14:30 and durations as 1:30:00"
            )
    moments: list[Any] = [None] * len(cells)
    for row, options in rows.items():
        moments[row], *others = {options.get(order, options.get(_ANY)) for order in orders}
        if others:
            raise FitError(
                f"{place(row)} holds {cells[row]!r}, and no row shows whether the day or the month "
                "comes first; write the dates as 2024-03-31"
            )
    if utc := kind == "date with a time zone":
        moments = [moment and moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]
    return np.array(moments, "m8[us]" if kind == "duration" else "M8[us]"), utc


def _kind(moment: Moment) -> str:
    if isinstance(moment, timedelta):
        return "duration"
    return "date" if moment.tzinfo is None else "date with a time zone"


def _origin(given: Any) -> np.datetime64:
    if isinstance(given, np.datetime64) and not np.isnat(given):
        return given
    if not any(isinstance(moment, datetime) for moment in _readings(given).values()):
        raise FitError(f"time_origin: give a date such as '2024-03-31 14:30', got {given!r}")
    origin: np.datetime64 = as_times([given], lambda _: "time_origin")[0][0]
    return origin


def _readings(cell: Any) -> dict[str, Moment]:
    """What the cell means under each order of day and month with which it means anything."""
    cell = getattr(cell, "start_time", cell)  # of a period of pandas
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, datetime | timedelta):
        return {_ANY: cell}
    if isinstance(cell, date):
        return {_ANY: datetime.combine(cell, time())}
    if not isinstance(cell, str | time):
        return {}
    text = " ".join(str(cell).lower().split())
    with suppress(OverflowError):
        if match := _DURATION.fullmatch(text):
            days, sign, *clock = match.groups()
            return {_ANY: timedelta(int(days or 0)) + (-1 if sign else 1) * _elapsed(*clock)}
    return _dates(_WEEKDAY.sub("", text))


def _elapsed(hours: str, minutes: str, seconds: str | None) -> timedelta:
    fraction = float((seconds or "0").replace(",", "."))
    return timedelta(hours=int(hours), minutes=int(minutes), seconds=fraction)


def _dates(text: str) -> dict[str, Moment]:
    since_midnight, zone = timedelta(), None
    if match := _TIME_OF_DAY.search(text):
        hours, minutes, seconds, half, offset = match.groups()
        if int(hours) > (12 if half else 24) or int(minutes) > 59:
            return {}
        if half:
            hours = str(int(hours) % 12 + (12 if half == "pm" else 0))
        text, since_midnight = text[: match.start()], _elapsed(hours, minutes, seconds)
        if offset:
            try:
                zone = time.fromisoformat("00" + ("Z" if offset.isalpha() else offset)).tzinfo
            except ValueError:
                return {}
    found: dict[str, Moment] = {}
    for order, (year, month, day) in _calendar_days(text).items():
        with suppress(ValueError, OverflowError):
            full = int(year)
            if len(year) == 2:
                full = _FIRST_SHORT_YEAR + (full - _FIRST_SHORT_YEAR) % 100
            found[order] = datetime(full, int(month), int(day), tzinfo=zone) + since_midnight
    return found


def _calendar_days(text: str) -> dict[str, Sequence[str]]:
    """The year, the month and the day, in each order that the text may have them in."""
    words = re.split(r"(?:(?<=\d)(?:st|nd|rd|th))?[-/.,\s]+", text.rstrip("."))
    if named := [k for k, word in enumerate(words) if word[:3] in _MONTHS]:
        month = str(_MONTHS.index(words.pop(named[0])[:3]) + 1)
        if len(words) == 1 and len(words[0]) == 4:  # March 2024
            words.append("1")
        if len(words) != 2:
            return {}
        year, day = words if len(words[0]) == 4 else words[::-1]
        return {_ANY: (year, month, day)}
    if re.fullmatch(r"\d{4}-\d\d", text):
        return {_ANY: (*words, "1")}
    if len(words) != 3 or " " in text.replace(". ", "."):
        return {}
    if len(words[0]) == 4:
        return {_ANY: words}
    first, second, year = words
    if len(year) not in (2, 4):
        return {}
    if "." in text:  # no country that writes points puts the month first
        return {_ANY: (year, second, first)}
    return {_DAY_FIRST: (year, second, first), _MONTH_FIRST: (year, first, second)}
