"""Telling a pose graph from a bundle adjustment problem."""

import re

from ._bundle.bal import parse_bal
from ._bundle.data import BundleProblem
from ._errors import StrPath
from ._graph.data import PoseGraph
from ._graph.reader import parse_pose_graph
from ._text.numbers import COMMENT_MARKS, STARTS_AS_NUMBER
from ._text.source import Source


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
