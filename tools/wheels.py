"""Build a release in dist/: every sdist and wheel, with the C library cross-compiled by Zig."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
NATIVE = ROOT / "packages" / "arael-backends"

# Each wheel's platform tag, and the Zig target that keeps the tag's promise.
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
}


def zig_compiler(platform: str) -> list[str]:
    return [sys.executable, "-m", "ziglang", "cc", "-target", TARGETS[platform]]


def build(package: Path, *options: str, **variables: str) -> None:
    command = [sys.executable, "-m", "build", "--outdir", str(DIST), *options, str(package)]
    subprocess.run(command, env=os.environ | variables, stdout=subprocess.DEVNULL, check=True)


def audit(wheel: Path, platform: str) -> None:
    """Have auditwheel confirm that the library asks no more of the system than its tag allows."""
    command = [sys.executable, "-m", "auditwheel", "show", str(wheel)]
    report = " ".join(subprocess.check_output(command, text=True).split())
    if f'consistent with the following platform tag: "{platform}"' not in report:
        raise SystemExit(report)


def main() -> None:
    shutil.rmtree(DIST, ignore_errors=True)
    for package in sorted((ROOT / "packages").iterdir()):
        build(package, *(["--sdist"] if package == NATIVE else []))
    for platform in TARGETS:
        compiler = shlex.join(zig_compiler(platform))
        build(NATIVE, "--wheel", CC=compiler, LDFLAGS="-s", ARAEL_WHEEL_PLATFORM=platform)
        if platform.startswith("manylinux"):
            (wheel,) = DIST.glob(f"*-{platform}.whl")
            audit(wheel, platform)
    print(*sorted(path.name for path in DIST.iterdir()), sep="\n")


if __name__ == "__main__":
    main()
