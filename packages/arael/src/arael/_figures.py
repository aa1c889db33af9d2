"""Saving the figures that commands and results draw."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from arael.io import FileFormatError, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")


def figure_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for; PNG if it has no suffix."""
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _FORMATS:
        raise FileFormatError(path, None, f"cannot draw a .{suffix} file", "use .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = figure_format(path)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=kind)
