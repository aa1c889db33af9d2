"""Finding entry points without `importlib.metadata`, whose import takes longer than many solves.

Packages installed as folders, which is nearly all, are read directly. Anything else on the path,
or a custom finder, hands the whole search to the standard library.
`python -m benchmarks.entry_points` compares the two.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from functools import reduce
from importlib import import_module
from importlib.machinery import PathFinder
from typing import Any, NamedTuple


class EntryPoint(NamedTuple):
    name: str
    value: str
    package: str

    def load(self) -> Any:
        module, _, attribute = self.value.partition("[")[0].partition(":")
        return reduce(getattr, attribute.replace(".", " ").split(), import_module(module.strip()))


def entry_points(group: str) -> list[EntryPoint]:
    finders = [f for f in sys.meta_path if f is not PathFinder and hasattr(f, "find_distributions")]
    if finders or any(os.path.isfile(entry) or str(entry).endswith(".egg") for entry in sys.path):
        from importlib import metadata

        points = metadata.entry_points(group=group)
        return [EntryPoint(p.name, p.value, _package_of(p)) for p in points]
    folders: dict[str, str] = {}
    for package, folder in _metadata_folders():
        folders.setdefault(package, folder)  # the first on the path hides the others
    return [point for item in folders.items() for point in _declared(*item, group)]


def _package_of(point: Any) -> str:
    return _normalized(point.dist.name or "") if point.dist else ""


def _normalized(package: str) -> str:
    return re.sub(r"[-_.]+", "-", package).lower()


def _metadata_folders() -> Iterator[tuple[str, str]]:
    for entry in sys.path:
        try:
            names = os.listdir(entry or ".")
        except OSError:
            continue
        for name in names:
            if name.lower().endswith((".dist-info", ".egg-info")):
                package = name.rpartition(".")[0].partition("-")[0]
                yield _normalized(package), os.path.join(entry, name)


def _declared(package: str, folder: str, group: str) -> Iterator[EntryPoint]:
    try:
        with open(os.path.join(folder, "entry_points.txt"), "rb") as file:
            text = file.read().decode(errors="replace")
    except OSError:
        return
    section = ""
    for line in map(str.strip, text.splitlines() if group in text else ()):
        if line.startswith("["):
            section = line.strip("[]")
        elif section == group and "=" in line and not line.startswith("#"):
            name, _, value = line.partition("=")
            yield EntryPoint(name.strip(), value.strip(), package)
