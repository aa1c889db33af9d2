import bz2
import gzip
import lzma
import os
import pickle
import stat
import subprocess
import sys
import threading

import pytest

from arael import io

TEXT = "# café\nVERTEX_SE2 0 1.5 2 3\nVERTEX_SE2 1 4 5 6\n"
READERS = [io.read, io.read_pose_graph, io.read_bal, io.read_table]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_wrapping_gives_the_same_text(file_with, pack, ending, encoding):
    graph = io.read(file_with(pack(TEXT.replace("\n", ending).encode(encoding))))
    assert graph.poses.tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert graph.pose_lines.tolist() == [2, 3]
    assert graph.other_lines == ((1, "# café"),)
    assert len(graph.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("content", "line", "pattern"),
    [
        (b"", None, "empty"),
        (b"\xef\xbb\xbf \n", None, "empty"),
        (b"first line\n\x00\x00", 2, "binary"),
        (gzip.compress(TEXT.encode())[:-9], None, "cut off"),
        (bz2.compress(TEXT.encode())[:-9], None, "cut off"),
        (lzma.compress(TEXT.encode())[:-20] + bytes(20), None, "cut off"),
        (TEXT.encode("utf-16")[:-1], 3, "not valid utf-16"),
        (b"\xd0\xcf\x11\xe0 old workbook", None, "old or encrypted"),
    ],
    ids=range(8),
)
def test_content_that_is_not_text(file_with, refusal, reader, content, line, pattern):
    refusal(reader, file_with(content), line, pattern)


@pytest.mark.parametrize("reader", READERS)
def test_paths_that_are_not_files(tmp_path, file_with, refusal, reader):
    refusal(reader, tmp_path / "absent", None, "no such file")
    refusal(reader, tmp_path, None, "folder")
    refusal(reader, file_with(TEXT) / "inside", None, "cannot be read")


def test_size_limits(file_with, refusal, monkeypatch):
    path = file_with(TEXT + " " * 1000)
    size = path.stat().st_size
    assert len(io.read(path, max_bytes=size).poses) == 2
    refusal(lambda p: io.read(p, max_bytes=size - 1), path, None, "larger than")
    monkeypatch.setenv("ARAEL_MAX_BYTES", "500")
    refusal(io.read, file_with(gzip.compress(path.read_bytes())), None, "expands past .* 500")
    monkeypatch.setenv("ARAEL_MAX_BYTES", "much")
    refusal(io.read, path, None, "whole number")


def test_default_limits(file_with, refusal):
    path = file_with(gzip.compress(b" " * (1 << 20)) * 100)
    refusal(io.read, path, None, "expands past the limit of 67,108,864")
    os.truncate(path, 3 << 30)
    refusal(io.read, path, None, "larger than the limit of 2,147,483,648")


def test_the_error_survives_pickling():
    error = pickle.loads(pickle.dumps(io.FileFormatError("a.g2o", 3, "cause", "remedy")))
    assert (str(error), error.line) == ("a.g2o:3: cause; remedy", 3)


def put(path, content=b"new"):
    with io.atomic_write(path) as stream:
        stream.write(content)


def test_a_failed_write_leaves_the_old_file(file_with):
    path = file_with("old")
    with pytest.raises(TypeError):
        put(path, "not bytes")
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_permissions_and_links_are_kept(file_with, tmp_path):
    path, link = file_with("old"), tmp_path / "link"
    put(tmp_path / "fresh")
    assert (tmp_path / "fresh").stat().st_mode == path.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    put(link)
    assert link.is_symlink()
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", 0o640)


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".BZ2", bz2), (".xz", lzma)])
def test_output_is_compressed_by_its_name(tmp_path, suffix, module):
    put(tmp_path / f"out{suffix}")
    assert module.decompress((tmp_path / f"out{suffix}").read_bytes()) == b"new"


def test_the_caller_may_close_the_stream(tmp_path):
    with io.atomic_write(tmp_path / "out") as stream, stream:
        stream.write(b"new")
    assert (tmp_path / "out").read_bytes() == b"new"


def test_a_pipe_is_written_directly_and_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=put, args=(pipe, TEXT.encode()), daemon=True)
    writer.start()
    assert len(io.read(pipe).poses) == 2
    writer.join()
    assert pipe.is_fifo()


def test_redirected_standard_output_is_not_replaced(tmp_path):
    script = (
        "from arael.io import *\nwith atomic_write('/dev/stdout') as f: f.write(b'a')\nprint(1)"
    )
    with open(tmp_path / "log", "wb") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert (tmp_path / "log").read_text() == "a1\n"


@pytest.mark.parametrize("attempt", [io.check_writable, put])
def test_places_that_cannot_be_written(tmp_path, refusal, attempt):
    refusal(attempt, tmp_path, None, "folder")
    refusal(attempt, tmp_path / "absent" / "out", None, "does not exist")
    refusal(attempt, tmp_path / ("x" * 300), None, "cannot be written")
    assert not list(tmp_path.iterdir())


def test_checking_changes_nothing(file_with, tmp_path):
    path = file_with("old")
    io.check_writable(path)
    io.check_writable(tmp_path / "new")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
