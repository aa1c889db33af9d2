"""The wheel that is built from the source distribution, with and without a compiler."""

import os
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

pytest.importorskip("hatchling")

PROBE = """
    import numpy as np, arael_backends
    from arael_lm import BlockPattern, backends, prepare_backend
    blocks = np.arange(900)
    chosen = prepare_backend("auto", BlockPattern(0 * blocks + 3, blocks, blocks * 37 % 900))
    print(arael_backends.__file__, chosen.name, backends()["sparse"].reason, sep="\\n")
"""


def build(target, project, folder, **environment):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
    subprocess.run(command, cwd=project, env=os.environ | environment, check=True)
    (product,) = folder.iterdir()
    return product


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    with tarfile.open(build("sdist", Path(__file__).parents[1], folder / "dist")) as archive:
        assert not [name for name in archive.getnames() if "libarael" in name]
        archive.extractall(folder, filter="data")
    return next(folder.glob("arael_backends-*"))


@pytest.fixture
def install(source, tmp_path, fresh_python):
    """Build and unpack a wheel; return what `auto` takes, and why `sparse` is unavailable."""

    def run(**environment):
        wheel = build("wheel", source, tmp_path / "dist", **environment)
        assert "-py3-none-" in wheel.name
        assert not wheel.name.endswith("-any.whl")
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(tmp_path / "site")
        output = fresh_python(PROBE, PYTHONPATH=str(tmp_path / "site"), ARAEL_NATIVE_DIR="")
        location, chosen, reason = output.splitlines()
        assert Path(location).is_relative_to(tmp_path)
        return chosen, reason

    return run


def test_the_wheel_carries_the_library(backend, install):
    backend("sparse")
    assert install(CFLAGS="-O0") == ("sparse", "None")


def test_without_a_compiler_the_wheel_says_why(install):
    chosen, reason = install(CC="no-such-compiler")
    assert chosen != "sparse"
    assert "'no-such-compiler' did not run" in reason
    assert "pip install" in reason
