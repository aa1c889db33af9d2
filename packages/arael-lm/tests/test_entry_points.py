"""The quick search for entry points finds what the standard library finds."""

import zipfile
from importlib import metadata

import pytest

from arael_lm._registry.entry_points import entry_points

TEXT = "[other]\nx = y\n\n[test.group]\n# gone = no\n join=os.path:join [extra]\nwhole = {}\n"


def assert_agrees(group):
    expected = metadata.entry_points(group=group)
    assert expected
    assert sorted(p[:2] for p in entry_points(group)) == sorted((p.name, p.value) for p in expected)
    return expected


@pytest.mark.parametrize("group", ["arael.solvers", "console_scripts"])
def test_installed_packages(group):
    assert_agrees(group)


@pytest.mark.parametrize("zipped", [False, True])
def test_the_first_copy_on_the_path_counts(tmp_path, monkeypatch, zipped):
    for place, folder, module in [
        ("a", "My_Lib-1.dist-info", "re"),
        ("b", "my_lib.egg-info", "os"),
    ]:
        (tmp_path / place / folder).mkdir(parents=True)
        (tmp_path / place / folder / "entry_points.txt").write_text(TEXT.format(module))
        (tmp_path / place / folder / "METADATA").write_text("Name: my-lib")
        monkeypatch.syspath_prepend(tmp_path / place)
    if zipped:
        with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
            archive.writestr("z-1.dist-info/entry_points.txt", "[test.group]\nzipped = sys:path")
            archive.writestr("z-1.dist-info/METADATA", "Name: z")
        monkeypatch.syspath_prepend(tmp_path / "c.zip")
    expected = assert_agrees("test.group")
    loaded = {point.name: point.load() for point in entry_points("test.group")}
    assert loaded == {point.name: point.load() for point in expected}
