"""The MkDocs hook that shows the API under the names that users type.

On a page of `docs/api`, the line `::: ar.Huber` documents one object, and `::: ar.io.*` documents
every name in that module's `__all__` that `ar` itself does not offer.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import arael

DIRECTIVE = re.compile(r"^::: ([\w.]+)\.(\w+|\*)$", re.MULTILINE)
ENTRY = """::: {module}.{name}
    options:
      heading: "{prefix}.{name}"
      toc_label: "{prefix}.{name}"
      inherited_members: {inherited}
"""
# Every camera inherits the same methods, which their base class shows once.
OWN_MEMBERS_ONLY = {"ar.sensors"}


def module_of(prefix: str) -> ModuleType:
    first, *rest = prefix.split(".")
    if first != "ar":
        return import_module(prefix)
    module: Any = arael
    for name in rest:
        module = getattr(module, name)
    assert isinstance(module, ModuleType), f"{prefix} is not a module"
    return module


def own_names(module: ModuleType) -> Iterator[str]:
    """The public names of a module, less modules and whatever users reach as `ar.NAME`."""
    for name in module.__all__:
        value = getattr(module, name)
        at_the_top = name in arael.__all__ and getattr(arael, name) is value
        if not isinstance(value, ModuleType) and (module is arael or not at_the_top):
            yield name


def entries(markdown: str) -> Iterator[tuple[str, ModuleType, str]]:
    """The prefix, module and name of each object that a page documents."""
    for prefix, name in DIRECTIVE.findall(markdown):
        module = module_of(prefix)
        for found in own_names(module) if name == "*" else [name]:
            yield prefix, module, found


def on_page_markdown(markdown: str, **_: Any) -> str:
    def expand(directive: re.Match[str]) -> str:
        return "\n".join(
            ENTRY.format(
                prefix=prefix,
                module=module.__name__,
                name=name,
                inherited=prefix not in OWN_MEMBERS_ONLY,
            )
            for prefix, module, name in entries(directive[0])
        )

    return DIRECTIVE.sub(expand, markdown)
