"""From the text of a g2o or TORO file to arrays of records, still named by their ids."""

import re
from collections import defaultdict
from dataclasses import dataclass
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

from .data import GROUPS, GraphFormat
from .rotations import squared_norms, zero_quaternions
from .tags import TAGS, Tag, tag_for

_KNOWN = {*TAGS, "FIX", "EQUIV"}
_RUN_OF_ONE_TAG = re.compile(r"(\S+)[^\n]*+(?:\n\1[ \t][^\n]*+)*+")


@dataclass
class Records:
    """The lines that fill one field of `PoseGraph`, in the order of the file."""

    lines: Indices
    ids: Ids
    values: Doubles
    information: Doubles

    def __getitem__(self, rows: NDArray[Any]) -> "Records":
        return Records(self.lines[rows], self.ids[rows], self.values[rows], self.information[rows])


class GraphText:
    """A parsed file: `records` by field of `PoseGraph` and for FIX and EQUIV, and `kept` lines."""

    def __init__(self, source: Source, text: str) -> None:
        self.source = source
        self.kept: list[tuple[int, str]] = []
        self.has_unknown_tags = False
        self._text = ["", *text.split("\n")]  # indexed by line number
        if "#" in text:
            self._set_comments_aside()
        self._lines = self._lines_by_tag()
        tags = [TAGS[name] for name in self._lines if name in TAGS]
        self.dimension = self._common_dimension(tags)
        self.format: GraphFormat = "toro" if all(t.format == "toro" for t in tags) else "g2o"
        if "," in text:
            self._replace_decimal_commas()
        self._complete_bare_edges()
        self.records = {
            field: self._merged(field, [tag for tag in tags if tag.field == field])
            for field in ("poses", "landmarks", "offsets", *GROUPS)
        }
        self.records["FIX"] = self._fixed()
        self.records["EQUIV"] = _bare(*self._parse("EQUIV", 2, 0)[:2])
        self._unify_id_types()

    def keep(self, lines: Indices, what: str, reason: str) -> None:
        """Leave records out of the graph but in the output, with a warning."""
        if len(lines):
            self.kept += [(line, self._text[line].strip()) for line in lines.tolist()]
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
        self.kept += [(n, self._text[n].strip()) for found in others.values() for n in found]
        unknown = {k: found for k, found in others.items() if not k.startswith(COMMENT_MARKS)}
        if not lines.keys() & TAGS.keys():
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
        if unknown:
            self.has_unknown_tags = True
            counts = listed([f"{quoted(name)} ({len(lines)})" for name, lines in unknown.items()])
            line = next(iter(unknown.values()))[0]
            self.source.warn(line, f"ignored lines with unknown tags: {counts}")

    def _common_dimension(self, tags: list[Tag]) -> int:
        for tag in tags:
            if tag.dimension != tags[0].dimension:
                raise self.source.error(
                    self._lines[tag.name][0],
                    f"{tag.name} is {tag.dimension}D, but {tags[0].name} on line "
                    f"{self._lines[tags[0].name][0]} is {tags[0].dimension}D",
                    "keep 2D and 3D graphs in separate files",
                )
        return tags[0].dimension

    def _replace_decimal_commas(self) -> None:
        lines = [line for name, found in self._lines.items() if name in TAGS for line in found]
        if has_decimal_commas(self.source, [self._text[line] for line in lines], lines):
            for line in lines:
                self._text[line] = self._text[line].replace(",", ".")

    def _complete_bare_edges(self) -> None:
        """TORO reads an EDGE3 without information as having the identity. One alone is cut off."""
        lines, tag = self._lines.get("EDGE3", []), TAGS["EDGE3"]
        words = 1 + tag.id_count + tag.width
        if len(lines) > 1 and all(len(self._text[line].split()) == words for line in lines):
            self.source.warn(lines[0], "no EDGE3 has an information matrix; the identity is used")
            identity = "".join(f" {entry}" for entry in np.eye(6)[np.triu_indices(6)])
            for line in lines:
                self._text[line] += identity

    def _parse(self, name: str, integers: int, floats: int) -> tuple[Indices, Ids, Doubles]:
        lines = self._lines.get(name, [])
        texts = [self._text[line] for line in lines]
        ids, numbers = parse_records(
            self.source, texts, lines, name, integers=integers, floats=floats, tagged=True
        )
        return np.array(lines, dtype=np.int64), ids, numbers

    def _records_of(self, tag: Tag) -> Records:
        lines, ids, numbers = self._parse(tag.name, tag.id_count, tag.number_count)
        records = Records(lines, ids, *tag.unpack(numbers))
        if tag.width == 7:
            self._check_quaternions(tag, records)
        if tag.size and len(lines):
            self._check_information(tag, records)
        return records

    def _merged(self, field: str, tags: list[Tag]) -> Records:
        # The tag of a field that the file lacks gives its empty arrays their shapes.
        tags = tags or [tag_for(field, self.dimension, "g2o") or TAGS["PARAMS_SE3OFFSET"]]
        parts = [self._records_of(tag) for tag in tags]
        if len(parts) == 1:
            return parts[0]
        merged = Records(
            np.concatenate([part.lines for part in parts]),
            np.concatenate([part.ids.astype(object) for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.information for part in parts]),
        )
        return merged[np.argsort(merged.lines)]

    def _fixed(self) -> Records:
        lines, ids = [], []
        for line in self._lines.get("FIX", []):
            words = self._text[line].split()[1:]
            if not words:
                raise self.source.error(line, "FIX names no vertex", "add the id to hold")
            lines += [line] * len(words)
            ids += [parse_integer(self.source, line, word) for word in words]
        return _bare(np.array(lines, dtype=np.int64), np.array(ids, dtype=object).reshape(-1, 1))

    def _check_quaternions(self, tag: Tag, records: Records) -> None:
        if (zero := zero_quaternions(records.values)).any():
            remedy = "write 0 0 0 1 for no rotation"
            raise self.source.error(records.lines[first(zero)], "the quaternion is zero", remedy)
        if (far := np.abs(squared_norms(records.values) - 1) > 0.1).any():
            count = counted(int(far.sum()), f"{tag.name} quaternion")
            self.source.warn(records.lines[first(far)], f"normalised {count} far from length 1")

    def _check_information(self, tag: Tag, records: Records) -> None:
        information = records.information
        if tag.format == "toro" and (huge := np.isinf(information)).any():
            cause = "the information is too large to convert"
            raise self.source.error(records.lines[first(huge)], cause, "scale it down")
        # A diagonal matrix in the other format's order has a zero diagonal entry beside these.
        i, j = (1, 2) if tag.format == "toro" else (2, 0)
        if tag.size == 3 and not information[:, i, i].any() and information[:, i, j].all():
            order = "11 12 22 33 13 23" if tag.format == "toro" else "11 12 13 22 23 33"
            self.source.warn(
                records.lines[0],
                f"no {tag.name} information matrix is valid in that tag's order ({order}); "
                "the file seems to mix up the orders of g2o and TORO",
            )

    def _unify_id_types(self) -> None:
        present = [records for records in self.records.values() if len(records.lines)]
        wide = any(int(records.ids.max()) >= 2**63 for records in present)
        for records in self.records.values():
            if wide and (negative := records.ids < 0).any():
                cause = "this id is negative, and others need all 64 bits"
                raise self.source.error(records.lines[first(negative)], cause, "renumber it")
            records.ids = records.ids.astype(np.uint64 if wide else np.int64)


def _bare(lines: Indices, ids: Ids) -> Records:
    nothing = np.empty((len(lines), 0))
    return Records(lines, ids, nothing, nothing)
