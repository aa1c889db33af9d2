"""Expression nodes as vector instructions."""

from __future__ import annotations

import operator
from collections.abc import Callable

import arael_sym as sym
from arael_model._native import vector_math
from arael_model._native.ir import Builder, Lanes
from arael_sym import Expr

LIBM = ("malloc", "free", "sin", "cos", "log", "atan2", "pow", "expm1", "sinh", "cosh", "tanh")
"""The C functions at the start of a kernel's function table; opaque functions follow them."""

_DIRECT: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": operator.abs,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "floor": lambda x: x.intrinsic("floor"),
    "identity": lambda x: x.intrinsic("arithmetic.fence"),
    "lt": lambda a, b: a.compare("olt", b),
    "le": lambda a, b: a.compare("ole", b),
    "eq": lambda a, b: a.compare("oeq", b),
    "ne": lambda a, b: a.compare("une", b),
    "and": lambda a, b: a.binary("and", b),
    "or": lambda a, b: a.binary("or", b),
    "not": lambda a: a.binary("xor", 1),
    "where": lambda condition, a, b: condition.select(a, b),
}
_LARGEST_PRODUCT = 32  # whole powers up to this one are multiplied out


class Lowering:
    """Emits each node of a graph once, when it is first needed."""

    def __init__(
        self, model: Lanes, load: Callable[[Expr], Lanes], functions: list[sym.Function]
    ) -> None:
        self._model, self._load, self._functions = model, load, functions
        self._values: dict[Expr, Lanes] = {}
        self._sin_cos: dict[Expr, tuple[Lanes, Lanes]] = {}

    def load(self, node: Expr) -> None:
        """Obtain a node that was computed elsewhere, as symbols are obtained."""
        if node not in self._values:
            self._values[node] = self._load(node)

    def value(self, root: Expr) -> Lanes:
        values, pending = self._values, [root]
        while pending:
            node = pending[-1]
            missing = [arg for arg in node.args if arg not in values]
            if missing:
                pending += reversed(missing)
            elif pending.pop() not in values:
                values[node] = self._emit(node, [values[arg] for arg in node.args])
        return values[root]

    def _emit(self, node: Expr, args: list[Lanes]) -> Lanes:
        if node.op in _DIRECT:
            return _DIRECT[node.op](*args)
        if node.op == "const":
            return self._model.like(node.value)
        if node.op == "symbol":
            return self._load(node)
        if node.op == "pow" and node.args[1].op == "const":
            exponent = node.args[1].value
            if (2 * exponent).is_integer() and 0 < abs(exponent) <= _LARGEST_PRODUCT:
                return _power(args[0], exponent)
        return self._transcendental(node, [arg.to("double") for arg in args]).to(self._model.kind)

    def _transcendental(self, node: Expr, args: list[Lanes]) -> Lanes:
        x, libm = args[0], self._libm
        match node.op:
            case "sin" | "cos" | "tan":
                if node.args[0] not in self._sin_cos:
                    self._sin_cos[node.args[0]] = vector_math.sin_cos(x, libm)
                sine, cosine = self._sin_cos[node.args[0]]
                return sine if node.op == "sin" else cosine if node.op == "cos" else sine / cosine
            case "exp":
                return vector_math.exp(x)
            case "log":
                return vector_math.log(x, libm)
            case "log1p":
                return vector_math.log1p(x, libm)
            case "atan":
                return vector_math.atan2(x, x.like(1.0), libm)
            case "atan2":
                return vector_math.atan2(x, args[1], libm)
            case "asin" | "acos":
                x = x.intrinsic("arithmetic.fence")
                other = ((1.0 - x) * (x + 1.0)).intrinsic("sqrt")
                y, x = (x, other) if node.op == "asin" else (other, x)
                return vector_math.atan2(y, x, libm)
        if node.function is None:
            return libm(node.op, *args)
        return _by_lane(len(LIBM) + self._functions.index(node.function), args)

    def _libm(self, name: str, *args: Lanes) -> Lanes:
        return _by_lane(LIBM.index(name), list(args))


def _power(base: Lanes, exponent: float) -> Lanes:
    """A whole or half-whole power, by squaring."""
    whole, half = divmod(abs(exponent), 1)
    factors = [base.intrinsic("sqrt")] if half else []
    for bit in reversed(f"{int(whole):b}"):
        factors += [base] * int(bit)
        base *= base
    product = factors[0]
    for factor in factors[1:]:
        product *= factor
    return product if exponent > 0 else product.like(1.0) / product


def _by_lane(index: int, args: list[Lanes]) -> Lanes:
    """Call entry `index` of the function table once per lane, through a shared loop."""
    first = args[0]
    builder, name = first.builder, f"@by_lane_{len(args)}"
    if name not in builder.declarations:
        builder.declarations[name] = _lane_loop(name, first, len(args))
    function = builder.load("ptr", "%functions", index)
    return first.emit(f"call {first.type} {name}(ptr {function}, {', '.join(map(str, args))})")


def _lane_loop(name: str, model: Lanes, arity: int) -> str:
    body = Builder()
    result = body.alloca(model.type)
    vectors = [f"{model.type} %x{k}" for k in range(arity)]
    with body.loop(0, model.count) as lane:
        scalars = ["double " + body.value(f"extractelement {v}, i64 {lane}") for v in vectors]
        answer = body.value(f"call double %function({', '.join(scalars)})")
        body.do(f"store double {answer}, ptr {body.address('double', result, lane)}")
    body.do(f"ret {model.type} {body.value(f'load {model.type}, ptr {result}')}")
    head = f"internal {model.type} {name}(ptr %function, {', '.join(vectors)}) noinline"
    return body.definition(head)
