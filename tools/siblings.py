"""Makes pip take the packages of this repository from the source of the one that it is installing.

The packages name each other by version, which pip would look up on an index. While pip builds one
of them in a checkout, its build hook replaces those names with the siblings' locations. uv needs no
hook, as it reads `[tool.uv.sources]`, and release wheels keep the versions.
"""

import os
import re
import subprocess
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parents[1]
_PIP_FOLDER = re.compile(r"pip-(req-build|install|wheel|download|lock)-\w{8}")


def redirect(requirements: list[str]) -> None:
    """Replace, in place, each requirement of a sibling with a direct reference."""
    if "PIP_BUILD_TRACKER" not in os.environ:  # also how Hatchling recognises pip
        return
    repository = _cloned_from()
    for index, requirement in enumerate(requirements):
        name = re.split(r"[^\w-]", requirement)[0]
        if (folder := ROOT / "packages" / name).is_dir():
            location = (
                f"{repository}#subdirectory=packages/{name}" if repository else folder.as_uri()
            )
            requirements[index] = f"{name} @ {location}"


def _cloned_from() -> str | None:
    """The URL and commit of this checkout, if it is a clone that pip is going to delete."""
    temporary = any(_PIP_FOLDER.fullmatch(folder.name) for folder in (ROOT, ROOT.parent))
    if not temporary or not (ROOT / ".git").exists():
        return None
    url = _git("config", "--get", "remote.origin.url")
    address = urlsplit(url)
    if address.password or (address.username and address.scheme != "ssh"):
        return None  # a token must not end up in the installed metadata
    url = url.replace("file:///", "file://localhost/")  # pip before 24.1 insists on a host
    return f"git+{url}@{_git('rev-parse', 'HEAD')}"


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True).strip()


class EveryPackageHook(BuildHookInterface[Any]):
    """The hook of the repository's root project."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        redirect(self.metadata.core.dependencies)
