"""Every name that the table of names promises exists, and takes the keywords shown with it."""

import inspect
import re
from pathlib import Path

import pytest

import arael as ar
from arael import demos
from arael_lm import graph

PAGE = (Path(__file__).parent.parent / "docs" / "reference-map.md").read_text(encoding="utf-8")
SCOPES = {
    "ar": ar,
    "demos": demos,
    "graph": graph,
    "item": ar.Item,
    "model": ar.Root,
    "table": ar.Table,
}
USES = re.findall(rf"[`@\[]((?:{'|'.join(SCOPES)})(?:\.\w+)+)(\([^`]*\))?", PAGE)


@pytest.mark.parametrize(("name", "arguments"), sorted(set(USES)))
def test_the_name_exists(name, arguments):
    head, *middle, last = name.split(".")
    owner = SCOPES[head]
    for part in middle:
        owner = getattr(owner, part)
    assert hasattr(owner, last) or last in inspect.get_annotations(owner)
    if keywords := re.findall(r"(\w+)=", arguments):
        inspect.signature(getattr(owner, last)).bind_partial(**dict.fromkeys(keywords))


def test_the_back_ends_exist():
    named = set(re.findall(r'backend[=(]"([\w-]+)"', PAGE))
    assert {"sparse", "band"} <= named <= set(ar.backends())
