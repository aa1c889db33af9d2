"""A file is replaced whole, or not at all."""

import os

import pytest

from arael_model.files import check_replaceable, replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "kept"
    path.write_bytes(b"old")

    def write_and_fail():
        with replacing(path) as stream:
            stream.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_and_fail()
    check_replaceable(path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("kept", b"old")]


@posix
@pytest.mark.parametrize(
    ("private", "behind_link", "mode"), [(False, b"new", 0o640), (True, b"old", 0o600)]
)
def test_links_and_permissions(tmp_path, private, behind_link, mode):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(b"old")
    real.chmod(0o640)
    link.symlink_to(real)
    with replacing(link, private=private) as stream:
        stream.write(b"new")
    assert (link.read_bytes(), real.read_bytes()) == (b"new", behind_link)
    assert link.stat().st_mode & 0o777 == mode


def test_only_a_regular_file_is_replaced(tmp_path):
    with pytest.raises(OSError, match="not a regular file"):
        check_replaceable(tmp_path)
