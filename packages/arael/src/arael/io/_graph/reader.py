"""Reading pose graphs: resolving the ids of a file's records to rows."""

from dataclasses import dataclass

import numpy as np

from arael._wording import counted
from arael.io._arrays import Ids, first
from arael.io._errors import StrPath
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices, Mask

from .data import GROUPS, IDENTITY, Edges, PoseGraph
from .records import GraphText, Records


def read_pose_graph(path: StrPath, *, max_bytes: int | None = None) -> PoseGraph:
    """Read a g2o or TORO file, whatever its name, compression and encoding.

    Vertices come in order of id, and edges in the order of the file. `max_bytes` replaces the
    limits on the size of the file and of its decompressed content. Raises `FileFormatError`.
    """
    source = Source.at(path, max_bytes)
    return parse_pose_graph(source, source.read_text())


def parse_pose_graph(source: Source, text: str) -> PoseGraph:
    file = GraphText(source, text)
    _set_self_edges_aside(file)
    declared = {name: _declared(file, name) for name in ("poses", "landmarks", "offsets")}
    poses = _vertices(file, declared, "poses", IDENTITY[file.dimension])
    landmarks = _vertices(file, declared, "landmarks", (0.0,) * file.dimension)
    if not len(poses.ids):
        raise source.error(None, "the file has no pose", "add poses and the edges between them")
    tables = {"poses": poses, "landmarks": landmarks}
    edges = {name: _edges(file, name, tables, declared["offsets"]) for name in GROUPS}
    fixed, fixed_landmarks = _fixed(file, poses, landmarks)
    equivalences = _equivalences(file, poses)
    return PoseGraph(
        poses=poses.values,
        ids=poses.ids,
        fixed=fixed,
        missing=poses.lines == 0,
        pose_lines=poses.lines,
        landmarks=landmarks.values,
        landmark_ids=landmarks.ids,
        fixed_landmarks=fixed_landmarks,
        missing_landmarks=landmarks.lines == 0,
        landmark_lines=landmarks.lines,
        edges=edges["edges"],
        landmark_edges=edges["landmark_edges"],
        priors=edges["priors"],
        position_priors=edges["position_priors"],
        offsets=declared["offsets"].values,
        offset_ids=declared["offsets"].ids,
        equivalences=equivalences,
        other_lines=tuple(sorted(file.kept, key=lambda kept: kept[0])),
        format=file.format,
        warnings=tuple(source.warnings),
    )


@dataclass
class _Vertices:
    """Distinct ids in ascending order, with their values and lines (0 if undeclared)."""

    ids: Ids
    values: Doubles
    lines: Indices

    def find(self, ids: Ids) -> tuple[Indices, Mask]:
        """The row of each id, and whether it is there at all."""
        rows = np.searchsorted(self.ids, ids)
        if not len(self.ids):
            return rows, np.zeros(ids.shape, dtype=bool)
        return rows, self.ids.take(rows, mode="clip") == ids


def _set_self_edges_aside(file: GraphText) -> None:
    edges = file.records["edges"]
    if (loops := edges.ids[:, 0] == edges.ids[:, 1]).any():
        file.keep(edges.lines[loops], "edge", "from a pose to itself")
        file.records["edges"] = edges[~loops]


def _declared(file: GraphText, name: str) -> _Vertices:
    records = file.records[name]
    ids, firsts, inverse = np.unique(records.ids[:, 0], return_index=True, return_inverse=True)
    if len(ids) < len(records.lines):
        _check_repeats(file, records, firsts[inverse])
    return _Vertices(ids, records.values[firsts], records.lines[firsts])


def _check_repeats(file: GraphText, records: Records, originals: Indices) -> None:
    if (differs := records.values != records.values[originals]).any():
        row = first(differs)
        raise file.source.error(
            records.lines[row],
            f"id {records.ids[row, 0]} has another value on line {records.lines[originals[row]]}",
            "remove one of the two lines, or give it an id of its own",
        )
    repeats = records.lines[originals != np.arange(len(originals))]
    count = counted(len(repeats), "line")
    file.source.warn(repeats[0], f"dropped {count} with the id and value of an earlier one")


def _vertices(
    file: GraphText, declared: dict[str, _Vertices], name: str, origin: tuple[float, ...]
) -> _Vertices:
    """The declared poses or landmarks, and those that only edges name."""
    own, other_name = declared[name], "landmarks" if name == "poses" else "poses"
    uses = [
        (file.records[field].ids[:, column], file.records[field].lines)
        for field, group in GROUPS.items()
        for column, end in enumerate(group.ends)
        if end == name
    ]
    used, lines = (np.concatenate(column) for column in zip(*uses, strict=True))
    undeclared = ~own.find(used)[1]
    if not undeclared.any():
        return own
    used, lines = used[undeclared], lines[undeclared]
    if (confused := declared[other_name].find(used)[1]).any():
        row = first(confused)
        cause = f"id {used[row]} is one of the {other_name}, not of the {name}"
        raise file.source.error(lines[row], cause, "check the edge's tag and the order of its ids")
    ids = np.union1d(own.ids, used)
    if len(own.ids):
        row = int(np.argmin(lines))
        count = f"{len(ids) - len(own.ids)} of the {len(ids)} {name}"
        file.source.warn(lines[row], f"no vertex line gives {count}, such as id {used[row]}")
    vertices = _Vertices(ids, np.tile(origin, (len(ids), 1)), np.zeros(len(ids), np.int64))
    rows = vertices.find(own.ids)[0]
    vertices.values[rows], vertices.lines[rows] = own.values, own.lines
    return vertices


def _edges(file: GraphText, name: str, tables: dict[str, _Vertices], offsets: _Vertices) -> Edges:
    records, ends = file.records[name], GROUPS[name].ends
    rows = [np.searchsorted(tables[end].ids, records.ids[:, k]) for k, end in enumerate(ends)]
    offset_rows = np.zeros(len(records.lines), np.int64)
    if records.ids.shape[1] > len(ends):
        offset_rows, found = offsets.find(records.ids[:, -1])
        if not found.all():
            line, offset = records.lines[~found][0], records.ids[~found][0, -1]
            raise file.source.error(
                line,
                f"sensor offset {offset} is not defined",
                f"add 'PARAMS_SE3OFFSET {offset} 0 0 0 0 0 0 1' for a sensor at the pose's origin",
            )
    return Edges(
        np.column_stack(rows), records.values, records.information, offset_rows, records.lines
    )


def _fixed(file: GraphText, poses: _Vertices, landmarks: _Vertices) -> tuple[Mask, Mask]:
    lines, ids = file.records["FIX"].lines, file.records["FIX"].ids[:, 0]
    unknown = ~(poses.find(ids)[1] | landmarks.find(ids)[1])
    if unknown.any():
        line, cause = lines[unknown][0], f"FIX names id {ids[unknown][0]}, which no vertex has"
        if not file.has_unknown_tags:
            raise file.source.error(line, cause, "correct the id or remove it")
        file.source.warn(line, f"{cause} among the known tags")
        file.kept += [
            (int(n), f"FIX {i}") for n, i in zip(lines[unknown], ids[unknown], strict=True)
        ]
    return _flags(poses, ids), _flags(landmarks, ids)


def _flags(vertices: _Vertices, ids: Ids) -> Mask:
    rows, found = vertices.find(ids)
    flags = np.zeros(len(vertices.ids), dtype=bool)
    flags[rows[found]] = True
    return flags


def _equivalences(file: GraphText, poses: _Vertices) -> Indices:
    records = file.records["EQUIV"]
    rows, found = poses.find(records.ids)
    known = found.all(axis=1)
    file.keep(records.lines[~known], "EQUIV line", "with an id that no pose has")
    return rows[known]
