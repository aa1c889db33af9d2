"""From the text of a pose graph file to arrays of records, still named by their ids."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael._wording import counted, listed
from arael.io._arrays import Ids, first
from arael.io._errors import quoted
from arael.io._text.numbers import (
    COMMENT_MARKS,
    STARTS_AS_NUMBER,
    has_decimal_commas,
    parse_integer,
    parse_records,
)
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices
from arael_sym.spelling import did_you_mean

from . import codings, dialects
from .data import GraphFormat, Space
from .tags import TAGS, Tag

_KEPT_AS_TEXT = {"EDGE_SWITCH_PRIOR"}  # a switch is held, so its prior is a constant
_KNOWN = {*TAGS, *_KEPT_AS_TEXT, "FIX", "EQUIV"}
# Unknown tags that declare a vertex or a parameter, or attach raw sensor data to a vertex.
_NO_MEASUREMENT = re.compile(r"(TUTORIAL_)?(VERTEX|PARAM)|.*LASER|.*IMAGE|.*DATA")
# ORB-SLAM's projection edges. Its code sets their focal length and principal point.
_LACKS_CALIBRATION = re.compile(r"EDGE_(STEREO_)?SE3_PROJECT_XYZ")
_RUN_OF_ONE_TAG = re.compile(r"(\S+)[^\n]*+(?:\n\1[ \t][^\n]*+)*+")
_LINK_TYPES = frozenset("0123456789")  # RTAB-Map's Link::Type
_ODOMETRY_LINKS = frozenset("06")  # its kNeighbor and kNeighborMerged
_SAMPLED_LINES = 20  # of each tag, in which a link type is looked for
_LENGTH_TOLERANCE = 0.1  # of a quaternion's squared length; rounding explains far less
_SPACE_NAMES = {"SE2": "2D", "SE3": "3D", "Sim3": "3D with a scale"}


@dataclass
class Records:
    """Lines of the file, with the ids, the value and the information matrix of each."""

    lines: Indices
    ids: Ids
    values: Doubles
    information: Doubles

    def __getitem__(self, rows: NDArray[Any]) -> "Records":
        return Records(self.lines[rows], self.ids[rows], self.values[rows], self.information[rows])


class GraphText:
    """A parsed file.

    Attributes:
        records: by tag; `fixed` and `equivalences` are those of FIX and EQUIV.
        kept: (line number, text) of what is only carried over to the output.
        ignored: by tag, the number of kept lines that may be measurements.
        originals: by line number, the text of the records that are in some exporter's dialect.
        odometry_lines: those whose link type says that they are odometry.
    """

    def __init__(self, source: Source, text: str) -> None:
        self.source = source
        self.kept: list[tuple[int, str]] = []
        self.ignored: Counter[str] = Counter()
        self.originals: dict[int, str] = {}
        self.odometry_lines: list[int] = []
        self.has_unknown_tags = False
        self._text = ["", *text.split("\n")]  # indexed by line number
        if "#" in text:
            self._set_comments_aside()
        self._lines = self._lines_by_tag()
        tags = [self._tag_named(name) for name in self._lines if name in TAGS]
        self.space = self._common_space(tags)
        self.format = _format_of(tags)
        if "," in text:
            self._replace_decimal_commas()
        self._complete_bare_edges()
        self.records = self._records_of(tags)
        self.fixed = self._fixed()
        self.equivalences = _bare(*self._parse("EQUIV", 2, 0)[:2])
        self._unify_id_types()

    def keep(self, lines: Indices) -> None:
        """Carry records over to the output as they are."""
        self.kept += [(n, self.originals.pop(n, self._text[n].strip())) for n in lines.tolist()]

    def ignore(self, lines: Indices, what: str, reason: str) -> None:
        """Leave records out of the graph but in the output, with a warning."""
        if len(lines):
            self.keep(lines)
            self.source.warn(lines[0], f"ignored {counted(len(lines), what)} {reason}")

    def _set_comments_aside(self) -> None:
        for line, text in enumerate(self._text):
            if "#" in text:
                record, mark, comment = text.partition("#")
                words = record.split(None, 1)
                if words and words[0] in _KNOWN:
                    self._text[line] = record
                    self.kept.append((line, mark + comment.rstrip()))

    def _lines_by_tag(self) -> dict[str, list[int]]:
        lines: dict[str, list[int]] = defaultdict(list)
        text, line, counted_to = "\n".join(self._text), 0, 0
        for run in _RUN_OF_ONE_TAG.finditer(text):
            begin = line + text.count("\n", counted_to, run.start())
            line, counted_to = begin + text.count("\n", *run.span()), run.end()
            lines[run[1]] += range(begin, line + 1)
        others = {name: lines.pop(name) for name in list(lines) if name not in _KNOWN}
        for found in (*others.values(), *(lines.get(name, []) for name in _KEPT_AS_TEXT)):
            self.keep(np.array(found))
        unknown = {k: found for k, found in others.items() if not k.startswith(COMMENT_MARKS)}
        if not lines.keys() & (TAGS.keys() - {"VERTEX_SWITCH"}):
            name = next(iter(unknown), None)
            raise self.source.error(
                unknown[name][0] if name else None,
                "no line is a vertex or an edge" + (f" (found {quoted(name)})" if name else ""),
                "a pose graph has g2o or TORO lines such as VERTEX_SE2, EDGE_SE3:QUAT or EDGE2",
            )
        self._report_unknown(unknown)
        return dict(lines)

    def _report_unknown(self, unknown: dict[str, list[int]]) -> None:
        for name, lines in unknown.items():
            if STARTS_AS_NUMBER.match(name):
                cause = f"the line starts with the number {quoted(name)}, not with a tag"
                raise self.source.error(lines[0], cause, "put each record on one line")
            if not _NO_MEASUREMENT.match(name):
                self.ignored[name] = len(lines)
        if unknown:
            self.has_unknown_tags = True
            counts = listed([f"{quoted(name)} ({len(lines)})" for name, lines in unknown.items()])
            name, lines = next(iter(unknown.items()))
            hint = "" if name.startswith(tuple(TAGS)) else did_you_mean(name, TAGS)
            if any(map(_LACKS_CALIBRATION.match, unknown)):
                hint = (
                    "projection edges do not hold the camera's calibration, so export a COLMAP "
                    "model to adjust those observations"
                )
            message = f"ignored lines with unknown tags: {counts}"
            self.source.warn(lines[0], f"{message}; {hint}" if hint else message)

    def _tag_named(self, name: str) -> Tag:
        tags = TAGS[name]
        if name == "EDGE_SE2_XY" and "PARAMS_SE2OFFSET" in self._lines:  # an early tutorial's
            tags = [*tags, replace(tags[0], parameter="planar_offsets", dialect=True)]
        words = len(self._text[self._lines[name][0]].split())
        return next((tag for tag in tags if tag.word_count == words), tags[0])

    def _common_space(self, tags: list[Tag]) -> Space:
        leading, *others = (tag for tag in tags if tag.field != "switches")
        for tag in others:
            if tag.space != leading.space:
                raise self.source.error(
                    self._lines[tag.name][0],
                    f"{tag.name} is {_SPACE_NAMES[tag.space]}, but {leading.name} on line "
                    f"{self._lines[leading.name][0]} is {_SPACE_NAMES[leading.space]}",
                    "keep such graphs in separate files",
                )
        return leading.space

    def _replace_decimal_commas(self) -> None:
        lines = [line for name, found in self._lines.items() if name in TAGS for line in found]
        if has_decimal_commas(self.source, [self._text[line] for line in lines], lines):
            for line in lines:
                self._text[line] = self._text[line].replace(",", ".")

    def _complete_bare_edges(self) -> None:
        """TORO reads an EDGE3 without information as having the identity. One alone is cut off."""
        lines, (tag,) = self._lines.get("EDGE3", []), TAGS["EDGE3"]
        words = 1 + tag.id_count + tag.width
        if len(lines) > 1 and all(len(self._text[line].split()) == words for line in lines):
            self.source.warn(lines[0], "no EDGE3 has an information matrix; the identity is used")
            identity = "".join(f" {entry}" for entry in np.eye(6)[np.triu_indices(6)])
            for line in lines:
                self._text[line] += identity

    def _cut_after(self, line: int, count: int) -> None:
        self.originals[line] = self._text[line].strip()
        self._text[line] = " ".join(self._text[line].split()[:count])

    def _cut_link_types(self, tag: Tag) -> None:
        """RTAB-Map ends each edge in its type. A digit on just a few lines is a fault instead."""

        def link_type(line: int) -> str | None:
            words = self._text[line].split()
            is_typed = len(words) == tag.word_count + 1 and words[-1] in _LINK_TYPES
            return words[-1] if is_typed else None

        lines = self._lines[tag.name]
        if not any(map(link_type, lines[:: max(len(lines) // _SAMPLED_LINES, 1)])):
            return
        types = {line: kind for line in lines if (kind := link_type(line))}
        if 2 * len(types) >= len(lines):
            self.odometry_lines += [line for line, kind in types.items() if kind in _ODOMETRY_LINKS]
            for line in types:
                self._cut_after(line, tag.word_count)

    def _parse(self, name: str, integers: int, floats: int) -> tuple[Indices, Ids, Doubles]:
        lines = self._lines.get(name, [])
        texts = [self._text[line] for line in lines]
        ids, numbers = parse_records(
            self.source, texts, lines, name, integers=integers, floats=floats, tagged=True
        )
        return np.array(lines, dtype=np.int64), ids, numbers

    def _records_of(self, tags: list[Tag]) -> dict[Tag, Records]:
        records, has_square_roots = {}, False
        for tag in sorted(tags, key=lambda tag: tag.name == "LANDMARK"):  # it follows ODOMETRY
            if tag.tail:
                for line in self._lines[tag.name]:
                    self._cut_after(line, tag.word_count)
            elif tag.size and tag.format == "g2o":
                self._cut_link_types(tag)
            lines, ids, numbers = self._parse(tag.name, tag.id_count, tag.number_count)
            tag = dialects.with_true_order(self.source, lines[0], tag, numbers)
            if tag.name == "ODOMETRY" and (has_square_roots := dialects.has_square_roots(numbers)):
                self.source.warn(
                    lines[0],
                    "these numbers are too large for covariances, and were read as iSAM writes "
                    "them: as square roots of information",
                )
            if has_square_roots and tag.coding is codings.COVARIANCE:
                tag = replace(tag, coding=codings.SQUARE_ROOT)
            elif tag.name == "LANDMARK":
                tag = dialects.as_gtsam_reads(tag, numbers)
            if tag.dialect:
                self.originals = {n: self._text[n].strip() for n in lines.tolist()} | self.originals
            records[tag] = Records(lines, ids, *tag.unpack(numbers))
            self._check(tag, records[tag])
        return records

    def _fixed(self) -> Records:
        lines, ids = [], []
        for line in self._lines.get("FIX", []):
            words = self._text[line].split()[1:]
            if not words:
                raise self.source.error(line, "FIX names no vertex", "add the id to hold")
            lines += [line] * len(words)
            ids += [parse_integer(self.source, line, word) for word in words]
        return _bare(np.array(lines, dtype=np.int64), np.array(ids, dtype=object).reshape(-1, 1))

    def _check(self, tag: Tag, records: Records) -> None:
        def refuse(faulty: Any, cause: str, remedy: str) -> None:
            if faulty.any():
                raise self.source.error(records.lines[first(faulty)], cause, remedy)

        values = records.values
        if tag.coding is not codings.PLAIN:
            out_of_range = np.hstack([~np.isfinite(values), values[:, 7:] <= 0])
            refuse(out_of_range, "the value is too large to convert", "correct it")
            refuse(
                ~np.isfinite(records.information),
                "the information that these numbers stand for is negative or too large",
                "give positive variances, and weights of a smaller size",
            )
        if tag.field in ("planes", "plane_edges", "normal_priors", "direction_priors"):
            refuse(~values[:, :3].any(axis=1), "the direction is zero", "give one, such as 0 0 1")
        if tag.field == "direction_priors":
            refuse(~values[:, 3:].any(axis=1), "the direction is zero", "give one, such as 0 0 1")
        if tag.field == "orientation_priors":
            refuse(~values.any(axis=1), "the quaternion is zero", "write 1 0 0 0 for no rotation")
        if values.shape[1] >= 7:
            zero = ~values[:, 3:7].any(axis=1)
            refuse(zero, "the quaternion is zero", "write 0 0 0 1 for no rotation")
            with np.errstate(over="ignore"):
                squared_lengths = np.einsum("ij,ij->i", values[:, 3:7], values[:, 3:7])
            if (far := np.abs(squared_lengths - 1) > _LENGTH_TOLERANCE).any():
                count = counted(int(far.sum()), f"{tag.name} quaternion")
                self.source.warn(records.lines[first(far)], f"normalised {count} far from length 1")

    def _unify_id_types(self) -> None:
        everything = [*self.records.values(), self.fixed, self.equivalences]
        wide = any(int(records.ids.max(initial=0)) >= 2**63 for records in everything)
        for records in everything:
            if wide and (negative := records.ids < 0).any():
                cause = "this id is negative, and others need all 64 bits"
                raise self.source.error(records.lines[first(negative)], cause, "renumber it")
            records.ids = records.ids.astype(np.uint64 if wide else np.int64)


def _format_of(tags: list[Tag]) -> GraphFormat:
    """TORO has no landmarks, so GTSAM declares those that its own tags observe with g2o's."""
    foreign = {tag.name for tag in tags if tag.format != "toro"}
    if any(tag.name in ("LANDMARK", "BR") for tag in tags):
        foreign.discard("VERTEX_XY")
    return "g2o" if foreign else "toro"


def _bare(lines: Indices, ids: Ids) -> Records:
    nothing = np.empty((len(lines), 0))
    return Records(lines, ids, nothing, nothing)
