"""Writing pose graphs as g2o or TORO, and trajectories as TUM."""

import itertools
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from arael.io._arrays import first, floats
from arael.io._errors import FileFormatError, StrPath
from arael.io._text.output import content_suffix, format_rows, write_lines
from arael_lm.arrays import Indices, Mask
from arael_sym import Quat

from .data import (
    GROUPS,
    VERTEX_FIELDS,
    Edges,
    GraphFormat,
    Original,
    PoseGraph,
    Vertices,
    end_ids,
    fingerprints,
    vertices,
)
from .tags import TAGS, Tag, tag_for

_FORMAT_OF_SUFFIX: dict[str, GraphFormat] = {".g2o": "g2o", ".graph": "toro", ".toro": "toro"}
_LAST = np.iinfo(np.int64).max

# Lines of text, and the place of each in the source file.
_Block = tuple[Iterable[str], Indices]


def write_pose_graph(graph: PoseGraph, path: StrPath, format: GraphFormat | None = None) -> None:
    """Write `graph` atomically, in the format that `pose_graph_format` chooses.

    Numbers read back exactly, except for rotations in 3D TORO, which pass through Euler angles.
    Missing vertices get no line. Comments and unknown records keep their places. In the
    format that the graph was read from, so do the tags and extra fields of an exporter's dialect.
    """
    format = pose_graph_format(graph, path, format)
    blocks = list(_blocks(graph, format))
    lines: Iterable[str] = itertools.chain.from_iterable(text for text, _ in blocks)
    if graph.other_lines or graph.originals:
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
    # iSAM and GTSAM extend TORO's format with landmarks.
    extended = len(graph.bearing_ranges) or (graph.format == "toro" and graph.originals)
    for name in (*VERTEX_FIELDS, *GROUPS, "offsets"):
        if not len(getattr(graph, name)):
            continue
        tag = tag_for(name, graph, format)
        if tag is None:
            cause = f"no format has {name} beside poses of {graph.space}"
            raise FileFormatError(path, None, cause, "leave them out")
        if format == "toro" and tag.format != format and not extended:
            what = name.replace("_", " ") if name != "poses" else f"tag like {tag.name}"
            raise FileFormatError(path, None, f"the TORO format has no {what}", "write a .g2o file")
    if len(edges := graph.bearing_ranges):
        numbers = TAGS["BR"][0].pack(edges.measurements, edges.information)
        if not np.isfinite(numbers).all():
            cause = "BR holds only a finite standard deviation for the bearing and for the range"
            raise FileFormatError(path, None, cause, "give them positive diagonal information")
    _check_shared_ids(graph, path)
    return format


def _check_shared_ids(graph: PoseGraph, path: StrPath) -> None:
    tables = {name: vertices(graph, name) for name in VERTEX_FIELDS}
    for (name, held), (other, free) in itertools.permutations(tables.items(), 2):
        if held.fixed.any():
            for shared in {*held.ids[held.fixed].tolist()} & {*free.ids[~free.fixed].tolist()}:
                cause = f"FIX cannot tell {name[:-1]} {shared} from {other[:-1]} {shared}"
                raise FileFormatError(path, None, cause, "give each vertex an id of its own")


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
        rotations = np.asarray(Quat.from_euler(zeros, zeros, poses[:, 2]))
        poses = np.column_stack([poses[:, :2], zeros, rotations + 0.0])  # + 0.0 clears -0.0
    order = np.argsort(times, kind="stable")
    write_lines(path, format_rows(times[order, None], poses[order, :7]))


def _blocks(graph: PoseGraph, format: GraphFormat) -> Iterator[_Block]:
    """Every record, in an order in which nothing is used before it is defined."""
    originals = graph.originals if format == graph.format else {}
    start = _end_of_heading(graph) + 1
    offsets = format_rows(graph.offset_ids[:, None], graph.offsets, prefix="PARAMS_SE3OFFSET ")
    yield offsets, np.full(len(graph.offsets), start)
    held = []
    for name in VERTEX_FIELDS:
        table = vertices(graph, name)
        held += table.ids[table.fixed].tolist()
        if len(table.ids) and (tag := tag_for(name, graph, format)):
            # A vertex that no edge names would vanish without its line.
            written = ~table.missing | ~_named_by_edges(graph, name)
            table = Vertices._make(column[written] for column in table)
            yield _vertex_lines(table, tag, originals), np.maximum(table.lines, start)
    yield [f"FIX {vertex}" for vertex in held], np.full(len(held), _LAST)
    for name in GROUPS:
        if len(getattr(graph, name)) and (tag := tag_for(name, graph, format)):
            yield _edge_block(graph, tag, originals)
    pairs = graph.ids[graph.equivalences]
    yield format_rows(pairs, prefix="EQUIV "), np.full(len(pairs), _LAST)


def _vertex_lines(table: Vertices, tag: Tag, originals: Mapping[int, Original]) -> Iterator[str]:
    numbers = format_rows(table.ids[:, None], tag.pack(table.values))
    for line, text in zip(table.lines.tolist(), numbers, strict=True):
        name, tail = tag.name, tag.tail
        if line in originals:
            words = originals[line].text.split()
            own = TAGS[words[0]][0]
            if (own.field, own.space) == (tag.field, tag.space) and len(words) >= tag.word_count:
                name, tail = own.name, " ".join(words[tag.word_count :]) or own.tail
        yield f"{name} {text} {tail}".rstrip()


def _edge_block(graph: PoseGraph, tag: Tag, originals: Mapping[int, Original]) -> _Block:
    edges: Edges = getattr(graph, tag.field)
    ids = end_ids(graph, tag.field)
    if tag.parameter:
        ids.append(graph.offset_ids[edges.offset_rows, None])
    numbers = tag.pack(edges.measurements, edges.information)
    texts: Iterable[str] = format_rows(*ids, numbers, prefix=f"{tag.name} ")
    if originals:  # an edge that has been changed since it was read gets the standard tag
        found = (originals.get(line, Original("")) for line in edges.lines.tolist())
        choices = zip(found, fingerprints(graph, tag.field), texts, strict=True)
        texts = [old.text if old.fingerprint == new else text for old, new, text in choices]
        texts = _without_stray_link_types(texts, tag)
    # Edges keep their order, even where it is no longer that of their lines.
    return texts, np.maximum.accumulate(np.where(edges.lines > 0, edges.lines, _LAST))


def _without_stray_link_types(texts: list[str], tag: Tag) -> list[str]:
    """The reader takes a link type on less than half of a tag's lines for a fault."""
    counts = [len(words) for words in map(str.split, texts) if words[0] == tag.name]
    if not 0 < 2 * counts.count(tag.word_count + 1) < len(counts):
        return texts
    return [" ".join(w[: tag.word_count] if w[0] == tag.name else w) for w in map(str.split, texts)]


def _end_of_heading(graph: PoseGraph) -> int:
    """The last line of the comments that come before every vertex and edge."""
    groups = (getattr(graph, name).lines for name in GROUPS)
    lines = np.concatenate([graph.pose_lines, graph.landmark_lines, graph.plane_lines, *groups])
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
