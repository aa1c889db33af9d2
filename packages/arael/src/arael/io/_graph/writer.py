"""Writing pose graphs as g2o or TORO, and trajectories as TUM."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from arael.io._arrays import Ids, first, floats
from arael.io._errors import FileFormatError, StrPath
from arael.io._text.output import content_suffix, format_rows, write_lines
from arael_lm.arrays import Doubles, Indices, Mask

from .data import GROUPS, Edges, GraphFormat, PoseGraph
from .rotations import quaternions_from_euler
from .tags import Tag, tag_for

_FORMAT_OF_SUFFIX: dict[str, GraphFormat] = {".g2o": "g2o", ".graph": "toro", ".toro": "toro"}
_LAST = np.iinfo(np.int64).max

# Lines of text, and the place of each in the source file.
_Block = tuple[Iterable[str], Indices]


def write_pose_graph(graph: PoseGraph, path: StrPath, format: GraphFormat | None = None) -> None:
    """Write `graph` atomically, in the format that `pose_graph_format` chooses.

    Numbers read back exactly, except for rotations in 3D TORO, which pass through Euler angles.
    Missing vertices get no line. Comments and unknown records keep their places.
    """
    format = pose_graph_format(graph, path, format)
    blocks = list(_blocks(graph, format))
    lines: Iterable[str] = itertools.chain.from_iterable(text for text, _ in blocks)
    if graph.other_lines:
        # Some unknown records, such as laser scans, belong to the record before them.
        texts = [*lines, *(text for _, text in graph.other_lines)]
        places = [places for _, places in blocks]
        places.append(np.array([line for line, _ in graph.other_lines], dtype=np.int64))
        lines = [texts[row] for row in np.argsort(np.concatenate(places), kind="stable").tolist()]
    write_lines(path, lines)


def pose_graph_format(
    graph: PoseGraph, path: StrPath, format: GraphFormat | None = None
) -> GraphFormat:
    """The format for writing `graph` to `path`; `FileFormatError` if it cannot hold the graph.

    It is `format` if given, else g2o for .g2o and TORO for .graph and .toro, else `graph.format`.
    """
    format = format or _FORMAT_OF_SUFFIX.get(content_suffix(path), graph.format)
    if format not in ("g2o", "toro"):
        raise ValueError(f"format is {format!r}; expected 'g2o' or 'toro'")
    for name in ("landmarks", *GROUPS, "offsets"):
        if len(getattr(graph, name)) and not tag_for(name, graph.dimension, format):
            cause = f"the TORO format has no {name.replace('_', ' ')}"
            raise FileFormatError(path, None, cause, "write a .g2o file")
    if graph.fixed.any() or graph.fixed_landmarks.any():
        held = dict(zip(graph.ids.tolist(), graph.fixed.tolist(), strict=True))
        for shared, fixed in zip(graph.landmark_ids.tolist(), graph.fixed_landmarks, strict=True):
            if held.get(shared, fixed) != fixed:
                cause = f"FIX cannot tell pose {shared} from landmark {shared}"
                raise FileFormatError(path, None, cause, "give the landmarks ids of their own")
    return format


def write_tum(graph: PoseGraph, path: StrPath, timestamps: ArrayLike | None = None) -> None:
    """Write the poses atomically as lines of ``timestamp x y z qx qy qz qw``, in order of time.

    `timestamps` has one number per pose and defaults to the ids. 2D poses lie in the plane z = 0.
    """
    if graph.missing.any():
        cause = f"pose {graph.ids[first(graph.missing)]} has no value"
        raise FileFormatError(path, None, cause, "solve the graph first")
    poses, count = graph.poses, len(graph.poses)
    times = graph.ids if timestamps is None else floats("timestamps", timestamps, (count,))
    if graph.dimension == 2:
        zeros = np.zeros(count)
        rotations = quaternions_from_euler(np.column_stack([zeros, zeros, poses[:, 2]]))
        poses = np.column_stack([poses[:, :2], zeros, rotations + 0.0])  # + 0.0 clears -0.0
    order = np.argsort(times, kind="stable")
    write_lines(path, format_rows(times[order, None], poses[order]))


def _blocks(graph: PoseGraph, format: GraphFormat) -> Iterator[_Block]:
    """Every record, in an order in which nothing is used before it is defined."""
    start = _end_of_heading(graph) + 1

    def vertices(name: str, ids: Ids, lines: Indices, missing: Mask) -> Iterator[_Block]:
        if tag := tag_for(name, graph.dimension, format):
            # A vertex that no edge names would vanish without its line.
            written = ~missing | ~_named_by_edges(graph, name)
            values: Doubles = tag.pack(getattr(graph, name)[written])
            text = format_rows(ids[written, None], values, prefix=f"{tag.name} ")
            yield text, np.maximum(lines[written], start)

    unplaced = np.zeros(len(graph.offsets), np.int64)
    yield from vertices("offsets", graph.offset_ids, unplaced, unplaced != 0)
    yield from vertices("poses", graph.ids, graph.pose_lines, graph.missing)
    yield from vertices(
        "landmarks", graph.landmark_ids, graph.landmark_lines, graph.missing_landmarks
    )
    held = graph.ids[graph.fixed].tolist() + graph.landmark_ids[graph.fixed_landmarks].tolist()
    yield [f"FIX {vertex}" for vertex in held], np.full(len(held), _LAST)
    for name in GROUPS:
        if tag := tag_for(name, graph.dimension, format):
            yield _edge_block(graph, tag, getattr(graph, name))
    pairs = graph.ids[graph.equivalences]
    yield format_rows(pairs, prefix="EQUIV "), np.full(len(pairs), _LAST)


def _edge_block(graph: PoseGraph, tag: Tag, edges: Edges) -> _Block:
    tables = {"poses": graph.ids, "landmarks": graph.landmark_ids}
    ids = [tables[end][edges.rows[:, [k]]] for k, end in enumerate(GROUPS[tag.field].ends)]
    if tag.has_offset:
        ids.append(graph.offset_ids[edges.offset_rows, None])
    numbers = tag.pack(edges.measurements, edges.information)
    # Edges keep their order, even where it is no longer that of their lines.
    places = np.maximum.accumulate(np.where(edges.lines > 0, edges.lines, _LAST))
    return format_rows(*ids, numbers, prefix=f"{tag.name} "), places


def _end_of_heading(graph: PoseGraph) -> int:
    """The last line of the comments that come before every vertex and edge."""
    groups = (getattr(graph, name).lines for name in GROUPS)
    lines = np.concatenate([graph.pose_lines, graph.landmark_lines, *groups])
    first_record = lines[lines > 0].min(initial=_LAST)
    heading = itertools.takewhile(
        lambda kept: kept[0] < first_record and not kept[1][:1].isalpha(), graph.other_lines
    )
    return max((line for line, _ in heading), default=0)


def _named_by_edges(graph: PoseGraph, table: str) -> Mask:
    named = np.zeros(len(getattr(graph, table)), dtype=bool)
    for name, group in GROUPS.items():
        for column, end in enumerate(group.ends):
            if end == table:
                named[getattr(graph, name).rows[:, column]] = True
    return named
