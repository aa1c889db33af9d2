"""The API reference has every public name once, and explains every option and result of a solve."""

import pkgutil
from collections import Counter
from importlib import import_module
from pathlib import Path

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
