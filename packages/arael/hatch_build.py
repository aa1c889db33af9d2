"""Has pip take this package's siblings from the same source; see `tools/siblings.py`."""

from pathlib import Path
from runpy import run_path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SiblingsHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        packages = Path(self.root).resolve().parent
        shared = packages.parent / "tools" / "siblings.py"
        # An sdist has no siblings, and an editable package expects editable ones.
        if version == "standard" and packages.name == "packages" and shared.is_file():
            run_path(str(shared))["redirect"](self.metadata.core.dependencies)
