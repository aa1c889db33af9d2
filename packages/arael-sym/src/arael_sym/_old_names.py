"""The modules that pickles of version 0.1 name. Each now answers with today's objects."""

import sys
from collections.abc import Mapping
from types import ModuleType

from arael_sym._graph.expr import from_steps
from arael_sym._parsing.parser import Definition

_MODULES = """aggregate bag code composite derivative elementary evaluate expr from_sympy function
    graph intern matrix parser quaternion sympy transform vector"""


def install(public: Mapping[str, object]) -> None:
    names = {**public, "Definition": Definition, "from_steps": from_steps}
    for name in _MODULES.split():
        path = f"arael_sym._{name}"
        module = sys.modules.setdefault(path, ModuleType(path))
        vars(module).update(names | vars(module))
