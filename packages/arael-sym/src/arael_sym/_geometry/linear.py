"""The arithmetic that vectors and matrices share."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from arael_sym._functions.broadcast import broadcast
from arael_sym._functions.elementary import power, quotient, sqrt
from arael_sym._graph.aggregate import Aggregate, is_scalar
from arael_sym._graph.expr import Element, hooks


def _numpy_method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Any, *args: Any, **options: Any) -> Any:
        return function(self, *args, **options)

    method.__doc__ = f"As `numpy.{function.__name__}`."
    return method


class Linear(Aggregate):
    """Arithmetic element by element, with a scalar or with anything of the same shape."""

    __slots__ = ()

    def _combine(self, combine: Callable[[Any, Any], Any], other: Any) -> Self:
        if type(other) is type(self):
            return self._like(map(combine, self._items, other._items))
        if not (is_scalar(other) or isinstance(other, Linear | tuple | list | np.ndarray)):
            return NotImplemented  # type: ignore[no-any-return]
        if self._is_batch(other):
            return broadcast(combine, self, other)  # type: ignore[no-any-return]
        return self._like(map(combine, self._items, self._match(other)))

    def __add__(self, other: Any) -> Self:
        return self._combine(operator.add, other)

    def __radd__(self, other: Any) -> Self:
        return self._combine(lambda a, b: b + a, other)

    def __sub__(self, other: Any) -> Self:
        return self._combine(operator.sub, other)

    def __rsub__(self, other: Any) -> Self:
        return self._combine(lambda a, b: b - a, other)

    def __mul__(self, other: Any) -> Self:
        return self._combine(operator.mul, other)

    def __rmul__(self, other: Any) -> Self:
        return self._combine(operator.mul, other)

    def __truediv__(self, other: Any) -> Self:
        return self._combine(quotient, other)

    def __rtruediv__(self, other: Any) -> Self:
        return self._combine(lambda a, b: quotient(b, a), other)

    def __pow__(self, exponent: Any) -> Self:
        return power(self, exponent)  # type: ignore[no-any-return]

    def __rpow__(self, base: Any) -> Self:
        return power(base, self)  # type: ignore[no-any-return]

    def __neg__(self) -> Self:
        return self._like(-item for item in self._items)

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return self._like(item.__abs__() for item in self._items)

    # These give conditions element by element; for numbers, an array of booleans.
    __lt__, __le__ = _numpy_method(np.less), _numpy_method(np.less_equal)
    __gt__, __ge__ = _numpy_method(np.greater), _numpy_method(np.greater_equal)
    __and__ = __rand__ = _numpy_method(np.logical_and)
    __or__ = __ror__ = _numpy_method(np.logical_or)
    __invert__ = _numpy_method(np.logical_not)
    min, max, mean = _numpy_method(np.min), _numpy_method(np.max), _numpy_method(np.mean)
    ravel = flatten = _numpy_method(np.ravel)

    def reshape(self, *shape: Any) -> NDArray[Any]:
        """The elements as a NumPy array of another shape."""
        return np.asarray(self).reshape(*shape)

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise TypeError(
            f"a {type(self).__name__} is immutable: build a new one from its elements, "
            "and assign that to the field as a whole"
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError(f"a {type(self).__name__} has no truth value: test one of its elements")

    def sum(self) -> Element:
        """The sum of the elements, from first to last."""
        return reduce(operator.add, self._items, 0.0)

    def squared_norm(self) -> Element:
        """The sum of the squared elements."""
        return (self * self).sum()

    def norm(self) -> Element:
        """The Euclidean length. It has no derivative at zero; see `safe_sqrt`."""
        return sqrt(self.squared_norm())

    def _repr_latex_(self) -> str | None:
        return hooks.notebook_latex(self)
