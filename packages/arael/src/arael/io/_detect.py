"""Telling a pose graph from a bundle adjustment problem."""

import re

from ._bundle import BundleProblem
from ._bundle_reader import parse_bal
from ._errors import StrPath
from ._graph import PoseGraph
from ._graph_reader import parse_pose_graph
from ._input import Source
from ._numbers import COMMENT_MARKS, STARTS_AS_NUMBER


def read(path: StrPath, *, max_bytes: int | None = None) -> PoseGraph | BundleProblem:
    """Read a g2o, TORO or BAL file, whichever its content is. Raises `FileFormatError`.

    The file is read once, so it may be a pipe. `max_bytes` replaces the limits on the size of
    the file and of its decompressed content.
    """
    source = Source.at(path, max_bytes)
    text = source.read_text()
    lines = (match[0] for match in re.finditer(r"\S.*", text))
    opening = next((line for line in lines if not line.startswith(COMMENT_MARKS)), "")
    return (parse_bal if STARTS_AS_NUMBER.match(opening) else parse_pose_graph)(source, text)
