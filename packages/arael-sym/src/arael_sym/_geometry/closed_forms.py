"""Linear algebra without pivoting, so that it works on symbols. Matrices are stored by rows."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from arael_sym._functions.elementary import quotient, sqrt
from arael_sym._graph.expr import Scalar

_Indices = tuple[int, ...]


def _without(indices: _Indices, position: int) -> _Indices:
    return indices[:position] + indices[position + 1 :]


def _minors(items: Sequence[Scalar], size: int) -> Callable[[_Indices, _Indices], Scalar]:
    """The determinant of any choice of rows and columns, by Laplace's expansion."""

    @cache
    def minor(rows: _Indices, columns: _Indices) -> Scalar:
        total: Scalar = 0.0 if rows else 1.0
        for k, column in enumerate(columns):
            term = items[rows[0] * size + column] * minor(rows[1:], _without(columns, k))
            total = total - term if k % 2 else total + term
        return total

    return minor


def determinant(items: Sequence[Scalar], size: int) -> Scalar:
    every = tuple(range(size))
    return _minors(items, size)(every, every)


def inverse(items: Sequence[Scalar], size: int) -> list[Scalar]:
    minor, every = _minors(items, size), tuple(range(size))
    scale = quotient(1.0, minor(every, every))
    return [
        (-1) ** (i + j) * minor(_without(every, j), _without(every, i)) * scale
        for i in every
        for j in every
    ]


def inverse_root(rows: Sequence[Any]) -> list[list[Scalar]]:
    """The inverse of the upper-triangular `U` whose `U U'` is the symmetric matrix `rows`."""
    size = len(rows)
    upper: list[list[Scalar]] = [[0.0] * size for _ in range(size)]
    result: list[list[Scalar]] = [[0.0] * size for _ in range(size)]
    for i in reversed(range(size)):
        for j in reversed(range(i, size)):
            rest = rows[i][j] - sum(upper[i][k] * upper[j][k] for k in range(j + 1, size))
            upper[i][j] = sqrt(rest) if i == j else quotient(rest, upper[j][j])
        for j in range(i, size):
            rest = float(i == j) - sum(upper[i][k] * result[k][j] for k in range(i + 1, j + 1))
            result[i][j] = quotient(rest, upper[i][i])
    return result
