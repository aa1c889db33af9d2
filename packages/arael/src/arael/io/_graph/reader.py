"""Reading pose graphs: resolving the ids of a file's records to rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arael._wording import counted
from arael.io._arrays import Ids, assign, first
from arael.io._errors import StrPath
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices, Mask
from arael_sym import SE2, SE3

from .data import (
    GROUPS,
    IDENTITY,
    VERTEX_FIELDS,
    Edges,
    Original,
    PoseGraph,
    Vertices,
    fingerprints,
    vertex_fields,
)
from .records import GraphText, Records
from .tags import EXPMAP_EDGE, Tag

_PARAMETER_WIDTHS = {"offsets": 7, "planar_offsets": 3, "switches": 1}
_FAR_BETTER = 10
_NO_OFFSET = {
    "offsets": "PARAMS_SE3OFFSET {} 0 0 0 0 0 0 1",
    "planar_offsets": "PARAMS_SE2OFFSET {} 0 0 0",
}


def read_pose_graph(path: StrPath, *, max_bytes: int | None = None) -> PoseGraph:
    """Read a g2o or TORO file, whatever its name, compression, encoding and dialect.

    Vertices come in order of id, and edges in the order of the file. `max_bytes` replaces the
    limits on the size of the file and of its decompressed content. Raises `FileFormatError`.
    """
    source = Source.at(path, max_bytes)
    return parse_pose_graph(source, source.read_text())


def parse_pose_graph(source: Source, text: str) -> PoseGraph:
    file = GraphText(source, text)
    origins = {
        "poses": IDENTITY[file.space],
        "landmarks": (0, 0) if file.space == "SE2" else (0, 0, 0),
        "planes": (0, 0, 1, 0),
    }
    widths = {name: len(origin) for name, origin in origins.items()} | _PARAMETER_WIDTHS
    declared = {name: _declared(file, name, width) for name, width in widths.items()}
    file.keep(declared["switches"].lines)
    file.keep(declared["planar_offsets"].lines)
    _set_self_edges_aside(file)
    _find_gps_priors(file, declared)
    tables = {name: _completed(file, declared, name, origin) for name, origin in origins.items()}
    if not len(tables["poses"].ids):
        raise source.error(None, "the file has no pose", "add poses and the edges between them")
    fields: dict[str, Any] = {name: _edges(file, name, declared | tables) for name in GROUPS}
    for name, table in tables.items():
        fixed = np.isin(table.ids, file.fixed.ids)
        columns = Vertices(table.values, table.ids, fixed, table.lines == 0, table.lines)
        fields |= vertex_fields(name, columns)
    _check_fixed(file, [*tables.values()], has_switches=len(declared["switches"].ids) > 0)
    graph = PoseGraph(
        **fields,
        offsets=declared["offsets"].values,
        offset_ids=declared["offsets"].ids,
        equivalences=_equivalences(file, tables["poses"]),
        expmap=_is_expmap(file),
        other_lines=tuple(sorted(file.kept, key=lambda kept: kept[0])),
        format=file.format,
        ignored=dict(file.ignored),
        warnings=tuple(source.warnings),
    )
    if graph.expmap and _fits_inverted(graph):
        message = (
            "the poses fit the edges far better if all are inverted; this file seems to hold "
            "world-to-camera transforms, where g2o and ORB-SLAM write camera-to-world ones"
        )
        source.warn(graph.edges.lines[0], message)
        assign(graph, warnings=tuple(source.warnings))
    if file.originals:
        assign(graph, originals=_originals(file, graph))
    return graph


@dataclass
class _Table:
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


def _in_file_order(lines: list[Indices], *columns: list[Any]) -> list[Any]:
    """Join the parts of each column, which come from different tags."""
    if len(lines) == 1:
        return [parts[0] for parts in (lines, *columns)]
    order = np.argsort(np.concatenate(lines))
    return [np.concatenate(parts)[order] for parts in (lines, *columns)]


def _declared(file: GraphText, name: str, width: int) -> _Table:
    parts = [records for tag, records in file.records.items() if tag.field == name]
    if not parts:
        return _Table(file.fixed.ids[:0, 0], np.empty((0, width)), np.empty(0, np.int64))
    lines, every_id, values = _in_file_order(
        [part.lines for part in parts],
        [part.ids[:, 0] for part in parts],
        [p.values for p in parts],
    )
    ids, firsts, inverse = np.unique(every_id, return_index=True, return_inverse=True)
    if len(ids) < len(lines):
        _check_repeats(file, _Table(every_id, values, lines), firsts[inverse])
    return _Table(ids, values[firsts], lines[firsts])


def _check_repeats(file: GraphText, table: _Table, originals: Indices) -> None:
    if (differs := table.values != table.values[originals]).any():
        row = first(differs)
        raise file.source.error(
            table.lines[row],
            f"id {table.ids[row]} has another value on line {table.lines[originals[row]]}",
            "remove one of the two lines, or give it an id of its own",
        )
    repeats = table.lines[originals != np.arange(len(originals))]
    count = counted(len(repeats), "line")
    file.source.warn(repeats[0], f"dropped {count} with the id and value of an earlier one")


def _set_self_edges_aside(file: GraphText) -> None:
    for tag, edges in file.records.items():
        if not (tag.size and GROUPS[tag.field].joins_peers):
            continue
        if (loops := edges.ids[:, 0] == edges.ids[:, 1]).any():
            vertex = GROUPS[tag.field].ends[0].removesuffix("s")
            file.ignore(edges.lines[loops], "edge", f"from a {vertex} to itself")
            file.ignored[tag.name] += int(loops.sum())
            file.records[tag] = edges[~loops]


def _find_gps_priors(file: GraphText, declared: dict[str, _Table]) -> None:
    """RTAB-Map writes the prior on a pose's position with g2o's tag for that on a landmark."""
    for tag, priors in list(file.records.items()):
        if tag.name == "EDGE_POINTXYZ_PRIOR":
            ids = priors.ids[:, 0]
            on_pose = declared["poses"].find(ids)[1] & ~declared["landmarks"].find(ids)[1]
            file.records[tag] = priors[~on_pose]
            file.records[replace(tag, field="position_priors")] = priors[on_pose]


def _completed(
    file: GraphText, declared: dict[str, _Table], name: str, origin: tuple[float, ...]
) -> _Table:
    """The declared vertices of one kind, and those that only edges name."""
    own = declared[name]
    uses = [
        (records.ids[:, column], records.lines)
        for tag, records in file.records.items()
        if tag.size
        for column, end in enumerate(GROUPS[tag.field].ends)
        if end == name
    ]
    if all(own.find(ids)[1].all() for ids, _ in uses):
        return own
    used, lines = (np.concatenate(column) for column in zip(*uses, strict=True))
    undeclared = ~own.find(used)[1]
    used, lines = used[undeclared], lines[undeclared]
    # iSAM and GTSAM count poses and landmarks separately.
    for other in () if file.format == "toro" else VERTEX_FIELDS:
        if (confused := declared[other].find(used)[1]).any():
            row = first(confused)
            cause = f"id {used[row]} is one of the {other}, not of the {name}"
            remedy = "check the edge's tag and the order of its ids"
            raise file.source.error(lines[row], cause, remedy)
    ids = np.union1d(own.ids, used)
    if len(own.ids):
        row = int(np.argmin(lines))
        count = f"{len(ids) - len(own.ids)} of the {len(ids)} {name}"
        file.source.warn(lines[row], f"no vertex line gives {count}, such as id {used[row]}")
    table = _Table(
        ids, np.full((len(ids), len(origin)), origin, float), np.zeros(len(ids), np.int64)
    )
    rows = table.find(own.ids)[0]
    table.values[rows], table.lines[rows] = own.values, own.lines
    return table


def _edges(file: GraphText, name: str, tables: dict[str, _Table]) -> Edges:
    tags = [
        tag for tag, records in file.records.items() if tag.field == name and len(records.lines)
    ]
    if not tags:
        return Edges()
    parts = [_edges_of_tag(file, tag, tables) for tag in tags]
    lines, rows, measurements, information, offset_rows = _in_file_order(
        *(
            [getattr(part, column) for part in parts]
            for column in ("lines", "rows", "measurements", "information", "offset_rows")
        )
    )
    # Where there are link types or switches, they tell closures from odometry.
    odometry = np.isin(lines, file.odometry_lines)
    switchable = [file.records[tag].lines for tag in tags if tag.parameter == "switches"]
    if switchable:
        message = "each switch is held at its value in the file; the loss gnc finds false closures"
        file.source.warn(switchable[0][0], message)
        if not odometry.any():
            odometry = ~np.isin(lines, np.concatenate(switchable))
    return Edges(rows, measurements, information, offset_rows, lines, odometry)


def _edges_of_tag(file: GraphText, tag: Tag, tables: dict[str, _Table]) -> Edges:
    records, ends = file.records[tag], GROUPS[tag.field].ends
    rows = [np.searchsorted(tables[end].ids, records.ids[:, k]) for k, end in enumerate(ends)]
    values, information = records.values, records.information
    offset_rows = np.zeros(len(values), np.int64)
    if tag.parameter:
        table = tables[tag.parameter]
        at, found = table.find(records.ids[:, -1])
        if tag.parameter == "switches":  # a switch, from 0 to 1, multiplies the residual
            switches = np.ones(len(values))
            switches[found] = table.values[at[found], 0].clip(0, 1)
            information = information * switches[:, None, None] ** 2
        elif not found.all():
            line, offset = records.lines[~found][0], records.ids[~found][0, -1]
            definition = _NO_OFFSET[tag.parameter].format(offset)
            remedy = f"add '{definition}' for a sensor at the pose's origin"
            raise file.source.error(line, f"sensor offset {offset} is not defined", remedy)
        elif tag.parameter == "offsets":
            offset_rows = at
        else:
            values, information = _in_robot_frame(file, records, table.values[at])
    return Edges(np.column_stack(rows), values, information, offset_rows, records.lines)


def _in_robot_frame(file: GraphText, seen: Records, sensors: Doubles) -> tuple[Doubles, Doubles]:
    """Points in the plane and their information, which were in the frames of `sensors`."""
    turns = np.asarray(SE2.rotation_matrix(sensors))
    with np.errstate(all="ignore"):
        points = sensors[:, :2] + np.einsum("kij,kj->ki", turns, seen.values)
        information = turns @ seen.information @ turns.transpose(0, 2, 1)
    if (huge := ~np.isfinite(np.hstack([points[:, None], information]))).any():
        cause = "the numbers are too large to apply the sensor offset"
        raise file.source.error(seen.lines[first(huge)], cause, "correct them")
    return points, information


def _check_fixed(file: GraphText, tables: list[_Table], has_switches: bool) -> None:
    lines, ids = file.fixed.lines, file.fixed.ids[:, 0]
    unknown = ~np.any([table.find(ids)[1] for table in tables], axis=0)
    if unknown.any():
        line, cause = lines[unknown][0], f"FIX names id {ids[unknown][0]}, which no vertex has"
        if not (file.has_unknown_tags or has_switches):
            raise file.source.error(line, cause, "correct the id or remove it")
        file.source.warn(line, f"{cause} among the known tags")
        file.kept += [
            (int(n), f"FIX {i}") for n, i in zip(lines[unknown], ids[unknown], strict=True)
        ]


def _equivalences(file: GraphText, poses: _Table) -> Indices:
    rows, found = poses.find(file.equivalences.ids)
    known = found.all(axis=1)
    file.ignore(file.equivalences.lines[~known], "EQUIV line", "with an id that no pose has")
    return rows[known]


def _is_expmap(file: GraphText) -> bool:
    edges = {
        tag: r.lines for tag, r in file.records.items() if tag.field == "edges" and len(r.lines)
    }
    if EXPMAP_EDGE in edges and len(edges) > 1:
        cause = f"{EXPMAP_EDGE.name} has another residual than the other edges of the file"
        raise file.source.error(edges[EXPMAP_EDGE][0], cause, "use one kind of edge throughout")
    return EXPMAP_EDGE in edges


def _fits_inverted(graph: PoseGraph) -> bool:
    """Some forks of g2o write EXPMAP records without inverting them first."""
    first, second = graph.poses[graph.edges.rows.T]
    motions = graph.edges.measurements
    with np.errstate(all="ignore"):
        stated, inverted = (
            np.median(np.abs(SE3.compose(*pair)[:, :3] - second[:, :3]).sum(axis=1))
            for pair in ((first, motions), (motions, first))
        )
        return bool(_FAR_BETTER * inverted < stated)


def _originals(file: GraphText, graph: PoseGraph) -> dict[int, Original]:
    contents: dict[int, bytes] = {}
    for name in GROUPS:
        if len(edges := getattr(graph, name)):
            contents.update(zip(edges.lines.tolist(), fingerprints(graph, name), strict=True))
    return {line: Original(text, contents.get(line, b"")) for line, text in file.originals.items()}
