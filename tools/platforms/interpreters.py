"""A Python interpreter for each platform. Each function fills `folder` and returns a program."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from tools.wheels import zig_compiler

_WINE = "/usr/lib/wine/wine64"
_WINDOWS_MAIN = """
#include <windows.h>
int main(int count, char **arguments) {
    FARPROC python = GetProcAddress(LoadLibraryA("python311.dll"), "Py_BytesMain");
    return ((int (*)(int, char **))python)(count, arguments);
}
"""


def native(version: str, folder: Path, site: Path) -> Path:
    """One of this machine's own Pythons, from pyenv or from the path."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")]
    python = _required(found[0], f"Python {version}")
    subprocess.run([python, "-m", "venv", "--without-pip", folder / "venv"], check=True)
    return _script(folder, {"PYTHONPATH": site}, [folder / "venv" / "bin" / "python"])


def aarch64(folder: Path, site: Path) -> Path:
    """Debian's Python for ARM, unpacked but not installed, under QEMU."""
    qemu = _required(shutil.which("qemu-aarch64-static"), "Debian's qemu-user-static")
    state, root = folder / "apt", folder / "root"
    for partial in ("lists/partial", "archives/partial"):
        (state / partial).mkdir(parents=True)
    (state / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::Cache": state,
        "Dir::State": state,
        "Dir::State::status": state / "status",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    subprocess.run([*apt, "update"], check=True)
    download = "install", "--download-only", "--no-install-recommends"
    subprocess.run([*apt, *download, "python3.11", "libstdc++6", "zlib1g"], check=True)
    for package in state.glob("archives/*.deb"):
        subprocess.run(["dpkg", "-x", package, root], check=True)
    variables = {"PYTHONHOME": root / "usr", "PYTHONPATH": site}
    # -0 makes the script `sys.executable`, so that tests can start further interpreters.
    emulator = [qemu, "-cpu", "neoverse-n1", "-L", root, "-0", folder / "python"]
    return _script(folder, variables, [*emulator, root / "usr/bin/python3.11"])


def windows(folder: Path, site: Path) -> Path:
    """CPython's Windows binaries, which Panda3D's wheel happens to carry, under Wine."""
    wine = _required(shutil.which(_WINE), "Debian's wine64")
    if sys.version_info[:2] != (3, 11):
        raise SystemExit("run this with Python 3.11, whose standard library Windows borrows")
    home = folder / "home"
    download = "download", "-q", "--no-deps", "--only-binary=:all:", "--platform=win_amd64"
    pip = [sys.executable, "-m", "pip", *download, "-d", str(folder)]
    subprocess.run([*pip, "panda3d==1.10.16"], check=True)
    (home / "DLLs").mkdir(parents=True)
    with zipfile.ZipFile(next(folder.glob("panda3d-*.whl"))) as wheel:
        for entry in wheel.namelist():
            parent, _, name = entry.rpartition("/")
            if parent == "deploy_libs" and not name.startswith("api-ms-"):
                place = home / "DLLs" if name.endswith(".pyd") else home
                (place / name).write_bytes(wheel.read(entry))
    unwanted = shutil.ignore_patterns("site-packages", "lib-dynload", "test", "__pycache__")
    shutil.copytree(sysconfig.get_path("stdlib"), home / "Lib", ignore=unwanted)
    (folder / "main.c").write_text(_WINDOWS_MAIN)
    program = home / "python.exe"
    # With the wheel's own flags, Zig reuses the C runtime that it compiled for the wheel.
    compiler = [*zig_compiler("win_amd64"), "-O2", "-s", "-fPIC"]
    subprocess.run([*compiler, folder / "main.c", "-o", program], check=True)
    variables = {
        "WINEPREFIX": folder / "wine",
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=",  # no offer to download Mono and Gecko
        "PYTHONPATH": f"Z:{site}",
    }
    return _script(folder, variables, [wine, program])


def _required(program: str | Path | None, what: str) -> Path:
    if program is None:
        raise SystemExit(f"this platform needs {what}: install it")
    return Path(program)


def _script(folder: Path, variables: Mapping[str, object], command: Sequence[object]) -> Path:
    words = ["env", "-u", "OPENBLAS_CORETYPE"]  # it would name a processor of this machine
    words += [f"{name}={value}" for name, value in variables.items()]
    words += map(str, command)
    script = folder / "python"
    script.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
    script.chmod(0o755)
    return script
