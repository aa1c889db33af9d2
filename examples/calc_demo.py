"""A calculator with variables, your own functions and derivatives. Ctrl-D ends it.

> r = 2
> area(r) = pi * r^2
> area(r) / pi
4
> d/dx x * sin(x)
sin(x) + x*cos(x)
"""

import re
from contextlib import suppress

import arael as ar

with suppress(ImportError):
    import readline  # noqa: F401  (gives `input` line editing and a history)

variables: dict[str, float] = {}
functions = ar.FunctionBag()


def calculate(line):
    if re.match(r"\w+\([\w, ]*\) *=(?!=)", line):
        functions.define(line)
    elif assignment := re.match(r"(\w+) *=(?!=)(.*)", line):
        variables[assignment[1]] = ar.parse(assignment[2], functions, names=variables)
    elif derivative := re.match(r"d/d(\w+) (.*)", line):
        print(ar.parse(derivative[2], functions).diff(ar.symbol(derivative[1])))
    elif line:
        value = ar.parse(line, functions, names=variables)
        print(value if value.free_symbols else f"{value.eval():.12g}")


with suppress(EOFError, KeyboardInterrupt):
    while True:
        try:
            calculate(input("> ").strip())
        except ar.ParseError as error:
            print(error)
