"""A constraint bound to its nodes: calls the user's methods and checks what they return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any

import numpy as np

from arael_lm.arrays import Floats
from arael_lm.graph._elements import Node, PairConstraint, SelfConstraint

_TOLERANCE = 1e-6  # relative; admits an inverse computed in single precision


class Factor:
    def __init__(
        self,
        constraint: SelfConstraint | PairConstraint,
        indices: tuple[int, ...],
        nodes: Sequence[Node],
    ) -> None:
        self.indices = indices
        self._constraint = constraint
        self._nodes = tuple(nodes[index] for index in indices)
        self._error = self._bind(constraint.calculate_error)
        self._jacobians = self._bind(
            constraint.calculate_jacobian
            if isinstance(constraint, SelfConstraint)
            else constraint.calculate_jacobians
        )

    def __str__(self) -> str:
        nodes = "node" if len(self.indices) == 1 else "nodes"
        where = " and ".join(map(str, self.indices))
        return f"{type(self._constraint).__name__} on {nodes} {where}"

    def error(self, states: Sequence[Any]) -> Floats:
        error = np.atleast_1d(self._array("error", self._call(self._error, states)))
        if error.ndim != 1:
            raise ValueError(f"{self}: the error must be a vector, got shape {error.shape}")
        return error

    def information(self, rows: int) -> Floats:
        given = self._constraint.information
        information = self._array("information", 1.0 if given is None else given)
        if information.ndim == 0:
            return information * np.eye(rows)
        if information.shape != (rows, rows):
            raise ValueError(
                f"{self}: the information must be {rows} x {rows} to match the error, "
                f"got shape {information.shape}"
            )
        return information

    def jacobians(self, states: Sequence[Any], rows: int) -> list[Floats]:
        returned = self._call(self._jacobians, states)
        if len(self.indices) == 1:
            returned = [returned]
        elif not isinstance(returned, tuple | list) or len(returned) != 2:
            raise ValueError(f"{self}: calculate_jacobians() must return the pair (jac_1, jac_2)")
        jacobians = [np.atleast_2d(self._array("Jacobian", jacobian)) for jacobian in returned]
        for index, node, jacobian in zip(self.indices, self._nodes, jacobians, strict=True):
            if node.free_parameters and jacobian.shape != (rows, node.free_parameters):
                raise ValueError(
                    f"{self}: the Jacobian for node {index} must be {rows} x "
                    f"{node.free_parameters} (errors x free_parameters), got shape {jacobian.shape}"
                )
        return jacobians

    def check_information(self, states: Sequence[Any]) -> None:
        information = self.information(len(self.error(states)))
        if not np.isfinite(information).all():
            raise ValueError(f"{self}: the information matrix holds NaN or infinity")
        slack = _TOLERANCE * np.abs(information).max(initial=0)
        if (np.abs(information - information.T) > slack).any():
            raise ValueError(f"{self}: the information matrix is not symmetric")
        if (least := np.linalg.eigvalsh(information).min(initial=0)) < -slack:
            raise ValueError(
                f"{self}: the information matrix has the negative eigenvalue {least:.3g}; "
                "it must be the inverse of a covariance"
            )

    def _bind(self, method: Callable[..., Any]) -> tuple[Callable[..., Any], tuple[Node, ...]]:
        """The method, and the nodes if it wants them after the states."""
        try:
            signature(method).bind(*self._nodes, *self._nodes)
        except TypeError:
            return method, ()
        return method, self._nodes

    def _call(
        self, bound: tuple[Callable[..., Any], tuple[Node, ...]], states: Sequence[Any]
    ) -> Any:
        method, nodes = bound
        try:
            return method(*(states[index] for index in self.indices), *nodes)
        except Exception as error:
            error.add_note(f"in {self}")
            raise

    def _array(self, what: str, value: Any) -> Floats:
        try:
            if value is not None:
                return np.array(value, np.float64)
        except (TypeError, ValueError):
            pass
        raise TypeError(f"{self}: the {what} must be an array of numbers, got {value!r}")
