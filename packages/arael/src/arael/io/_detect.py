"""Telling pose graphs, bundle adjustment problems and COLMAP models apart."""

import os
import re

from ._bundle import bundler
from ._bundle.bal import parse_bal
from ._bundle.data import BundleProblem
from ._colmap.data import Reconstruction
from ._colmap.folder import is_model_file, read_colmap
from ._errors import FileFormatError, StrPath
from ._graph.data import PoseGraph
from ._graph.reader import parse_pose_graph
from ._text.numbers import COMMENT_MARKS, STARTS_AS_NUMBER
from ._text.output import content_suffix
from ._text.source import Source


def read(
    path: StrPath, *, max_bytes: int | None = None
) -> PoseGraph | BundleProblem | Reconstruction:
    """Read a g2o, TORO, BAL or Bundler file, whichever its content is, or a COLMAP folder.

    A file is read once, so it may be a pipe. `max_bytes` replaces the limits on the size of the
    file and of its decompressed content. Raises `FileFormatError`.
    """
    if os.path.isdir(path):
        return read_colmap(path, max_bytes=max_bytes)
    if is_model_file(path):
        raise FileFormatError(path, None, "this is part of a COLMAP model", "name its folder")
    source = Source.at(path, max_bytes)
    text = source.read_text()
    lines = (match[0] for match in re.finditer(r"\S.*", text))
    opening = next((line for line in lines if not line.startswith(COMMENT_MARKS)), "")
    if not STARTS_AS_NUMBER.match(opening):
        return parse_pose_graph(source, text)
    is_marked = bundler.HEADING in text[: text.index(opening)] or content_suffix(path) == ".out"
    if is_marked and len(opening.partition("#")[0].split()) != 3:
        return bundler.parse_bundler(source, text)
    return parse_bal(source, text)
