"""Any input gives a result or FileFormatError, and what is written reads back unchanged."""

import contextlib
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from arael import io

FINITE = st.floats(allow_nan=False, allow_infinity=False)
SAMPLES = [
    "VERTEX_SE2 0 0 0 0\nVERTEX_XY 2 1 1\nEDGE2 0 1 1 0 0 1 0 1 1 0 0\nFIX 0 2\nEQUIV 0 1\n"
    "EDGE_SE2_XY 0 2 1 1 1 0 1",
    "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\nVERTEX3 1 0 0 0 0 0 0\nVERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\n"
    "EDGE_SE3_TRACKXYZ 0 2 0 1 1 1 1 0 0 1 0 1",
    "1 1 1\n0 0 1 2\n1 2 3 4 5 6 7 8 9\n1\n2\n3",
    'Title\nx,y,note\ns,m,\n1,2.5,"a, b"\n3,4,c',
    "# x y\n1,5 2\n3 4",
    "x;y\n1;2\n3;4",
]
DIALECTS = [
    "VERTEX_SWITCH 4 1\nEDGE_SWITCH_PRIOR 4 1 1\nEDGE_SE2_SWITCHABLE 1 3 4 2 0 0 1 0 0 1 0 1 1",
    "ODOMETRY 0 1 1 0 0 1 0 0 1 0 1\nLANDMARK 0 2 3 0 1 0 1\nBR 1 2 0 2 1 1",
    "TUTORIAL_PARAMS_SE2_OFFSET 0 1 1 1\nTUTORIAL_EDGE_SE2_POINT_XY 0 1 0 1 1 1 0 1",
    "VERTEX_PLANE 1 0 0 1 0 1 1 1\nEDGE_SE3_PLANE 0 1 0 0 1 0 1 0 0 1 0 1\nFIX 1\n"
    "EDGE_SE3_PRIORXY 0 1 1 1 0 1\nEDGE_SE3_PRIORQUAT 0 1 0 0 0 1 0 0 1 0 1",
    "VERTEX_SIM3:EXPMAP 0 0 0 1 1 1 1 0 1 1 0 0\nVERTEX_SIM3:EXPMAP 1 0 0 0 0 0 0 1 1 1 0 0",
]
PIECES = st.text(max_size=2) | st.sampled_from(
    [*' \t\n\r,;|."#%-01', "nan", "1e999", "1e308", str(2**63), "9" * 5000, "FIX ", "Total", "\n\n"]
)


@st.composite
def damaged_samples(draw, samples=SAMPLES):
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(text))), draw(st.sampled_from([0, 1, 1, 2, 8]))
        text = text[:at] + draw(PIECES) + text[at + cut :]
    return text.encode()


MAGIC = st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"PK\x03\x04", b"BZh91AY&SY"])
NOISE = st.builds(bytes.__add__, MAGIC, st.binary()) | st.lists(PIECES).map("".join).map(str.encode)


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(damaged_samples() | NOISE)
def test_any_input_gives_a_result_or_the_error(file_with, tmp_path, assert_same, content):
    path = file_with(content)
    with contextlib.suppress(io.FileFormatError):
        assert len(io.read_bal(path).pixels) > 0
    with contextlib.suppress(io.FileFormatError):
        table = io.read_table(path)
        for name in table:
            with contextlib.suppress(io.FileFormatError):
                assert len(table.text(name)) == len(table.lines) == len(table[name])
    try:
        graph = io.read_pose_graph(path)
    except io.FileFormatError:
        return
    io.write_pose_graph(graph, tmp_path / "out.g2o")
    assert_same(graph, io.read(tmp_path / "out.g2o"))


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(damaged_samples(DIALECTS))
def test_a_damaged_dialect_gives_a_result_or_the_error(file_with, tmp_path, content):
    try:
        graph = io.read_pose_graph(file_with(content))
    except io.FileFormatError:
        return
    io.write_pose_graph(graph, tmp_path / "out")
    assert repr(io.read(tmp_path / "out")) == repr(graph)


@st.composite
def graphs(draw, toro):
    dimension = 2 if toro else draw(st.sampled_from([2, 3]))
    width = 3 if dimension == 2 else 7
    any_id = draw(st.sampled_from([st.integers(-(2**63), 2**63 - 1), st.integers(0, 2**64 - 1)]))
    ids = sorted(draw(st.sets(any_id, min_size=4, max_size=4)))

    def values(count, width):
        array = draw(arrays(float, (count, width), elements=FINITE))
        array[~array[:, -4:].any(axis=1), -1] = 1
        return array

    def edges(rows, width, offsets=False):
        upper = np.triu(values(min(width, 6), min(width, 6)))
        offset_rows = [draw(st.integers(0, 1))] if offsets and dimension == 3 else []
        return io.Edges([rows], values(1, width), upper + np.triu(upper, 1).T, offset_rows)

    fields = {"fixed": draw(arrays(bool, 3)), "edges": edges([2, 0], width)}
    if not toro:
        fields |= {
            "landmarks": values(1, dimension),
            "landmark_ids": ids[3:],
            "fixed_landmarks": draw(st.booleans()),
            "offsets": values(2, 7) if dimension == 3 else [],
            "landmark_edges": edges([1, 0], dimension, True),
            "priors": edges([1], width, True),
            "position_priors": edges([2], dimension, True),
        }
    return io.PoseGraph(values(3, width), ids=ids[:3], equivalences=[[1, 2]], **fields)


@pytest.mark.parametrize("format", ["g2o", "toro"])
@given(data=st.data())
def test_graphs_read_back(tmp_path, assert_same, format, data):
    graph = data.draw(graphs(format == "toro"))
    io.write_pose_graph(graph, tmp_path / "out", format)
    back = io.read(tmp_path / "out")
    assert back.format == format
    assert_same(graph, back)


@given(*(arrays(float, (2, width), elements=FINITE) for width in (9, 3, 2)))
def test_bundles_read_back(tmp_path, assert_same, cameras, points, pixels):
    problem = io.BundleProblem(cameras, points, [1, 0], [1, 1], pixels)
    io.write_bal(problem, tmp_path / "out.bz2")
    assert_same(problem, io.read(tmp_path / "out.bz2"))


@settings(max_examples=200)
@given(
    rows=st.lists(st.tuples(FINITE, st.text('ab ,;"\n\t#1'), FINITE), min_size=1, max_size=6),
    style=st.sampled_from([",.", ";.", "\t.", ",,", ";,", "\t,"]),
)
def test_tables_from_the_csv_module_read_back(tmp_path, rows, style):
    delimiter, decimal = style
    cells = [(f"{x:.17e}", note, f"{y:.17e}") for x, note, y in rows]
    with open(tmp_path / "out", "w", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(["x", "note", "y"])
        writer.writerows([cell.replace(".", decimal) for cell in row] for row in cells)
    table = io.read_table(tmp_path / "out")
    assert list(zip(table["x"], table["y"], strict=True)) == [(x, y) for x, _, y in rows]
