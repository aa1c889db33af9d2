"""Labelling and saving the figures that commands and results draw."""

from __future__ import annotations

import os
import textwrap
import unicodedata
import warnings
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

from arael.io import FileFormatError, atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_MOST_LINES = 4
_LACKS_A_FONT = "_lacks a font"


def figure_format(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for; PNG if it has no suffix."""
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _FORMATS:
        raise FileFormatError(path, None, f"cannot draw a .{suffix} file", "use .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """A letter that no installed font has becomes a box, except in SVG, whose viewer draws it."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    kind = figure_format(path)
    lacking = any(text.get_label() == _LACKS_A_FONT for text in figure.findobj(Text))
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"} if lacking else {}):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        with atomic_write(path) as stream:
            figure.savefig(stream, format=kind)


def as_typed(label: Text, width: int = 70) -> None:
    """Make a label show users' text: never as markup, with control characters spelt out, in
    lines of at most `width`, and in fonts that have its letters."""
    from matplotlib.font_manager import findfont

    lines = ("".join(map(_visible, line)) for line in label.get_text().split("\n"))
    text = "\n".join(textwrap.fill(line, width, max_lines=_MOST_LINES) for line in lines)
    label.set(text=text, parse_math=False, usetex=False)
    missing = set(map(ord, text.replace("\n", ""))) - _letters(findfont(label.get_fontproperties()))
    if missing:
        families, missing = _fallback_fonts(frozenset(missing))
        label.set_fontfamily([*label.get_fontfamily(), *families])
        label.set_label(_LACKS_A_FONT if missing else "")


def _visible(letter: str) -> str:
    """Controls, lone surrogates and unassigned codes would break an SVG file."""
    hidden = unicodedata.category(letter) in ("Cc", "Cs", "Cn")
    return letter.encode("unicode_escape").decode() if hidden else letter


@cache
def _fallback_fonts(letters: frozenset[int]) -> tuple[list[str], set[int]]:
    """Installed families that have some of these letters, and the letters that none has."""
    from matplotlib.font_manager import fontManager

    families, missing = [], set(letters)
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        plain = font.style == "normal" and font.weight in (400, "normal")
        if missing and plain and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # the font has gone, or is a bitmap
                if found := missing & _letters(font.fname):
                    families.append(font.name)
                    missing -= found
    return families, missing


def _letters(font: str) -> set[int]:
    from matplotlib.ft2font import FT2Font

    return set(FT2Font(font).get_charmap())
