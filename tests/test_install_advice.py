"""The project's names are not registered on PyPI, so nothing may send a user there for them."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BY_NAME = re.compile(
    r"(pipx? install|uv tool install|uv add|uvx)( +-[\w-]+)* +['\"]?arael\b(?![\w-]* @)"
)


@pytest.mark.parametrize("advice", ["pip install arael", "pip install -U 'arael-sym[sympy]'"])
def test_such_advice_is_recognised(advice):
    assert BY_NAME.search(advice)


def test_no_message_or_page_advises_installing_by_name():
    patterns = "*.md", "docs/**/*.md", "examples/*.*", "packages/*/*.md", "packages/*/src/**/*.py"
    files = [file for pattern in patterns for file in ROOT.glob(pattern)]
    assert [file for file in files if BY_NAME.search(file.read_text(encoding="utf-8"))] == []
