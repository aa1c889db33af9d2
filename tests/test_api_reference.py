"""The API reference has every public name once, and explains every option and result of a solve."""

import ast
import dataclasses
import inspect
import pkgutil
from collections import Counter
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import pytest

import arael as ar
from tools import api_pages

ROOT = Path(__file__).parent.parent
PACKAGES = [folder.name.replace("-", "_") for folder in (ROOT / "packages").iterdir()]


def public_modules(name):
    module = import_module(name)
    yield module
    for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
        if not child.name.startswith(("_", "libarael")):
            yield from public_modules(f"{name}.{child.name}")


def test_every_public_name_is_on_one_page():
    pages = [page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").glob("*.md")]
    listed = Counter(
        f"{module.__name__}.{name}" for page in pages for _, module, name in api_pages.entries(page)
    )
    public = Counter(
        f"{module.__name__}.{name}"
        for package in PACKAGES
        for module in public_modules(package)
        for name in api_pages.own_names(module)
    )
    missing, surplus = sorted(public - listed), sorted(listed - public)
    assert not missing, "add a line such as `::: ar.NAME` to a page of docs/api"
    assert not surplus, "these are listed twice, or are not public"


@pytest.mark.parametrize("cls", [ar.LmConfig, ar.LmResult])
def test_every_field_has_a_docstring(cls):
    (definition,) = ast.parse(inspect.getsource(cls)).body
    explained = {
        field.target.id
        for field, following in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    }
    fields = {field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")}
    assert sorted(fields - explained) == []
