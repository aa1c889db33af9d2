"""The classes that users derive from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike

from arael_lm.arrays import Floats


class Node(ABC):
    """An unknown. Its `state` may be any object; a solve replaces it after each accepted step."""

    fixed: bool = False
    """A fixed node keeps its state."""

    def __init__(self, state: Any, *, fixed: bool = False) -> None:
        self.state, self.fixed = state, fixed

    @property
    @abstractmethod
    def free_parameters(self) -> int:
        """The length of the step `dp`. A class attribute will do."""

    @abstractmethod
    def calculate_new_state(self, dp: Floats, /) -> Any:
        """The state reached from `self.state` by `dp`, as a new object: `dp` may be rejected."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.state!r})"


class Constraint:
    def __init__(self, information: ArrayLike | None = None) -> None:
        self._information = information

    @property
    def information(self) -> ArrayLike | None:
        """Omega, the inverse covariance of the error: symmetric and positive semidefinite.

        A number stands for that multiple of the identity, and None for the identity. Pass it to
        the constructor, assign it, or override this property.
        """
        return getattr(self, "_information", None)

    @information.setter
    def information(self, information: ArrayLike | None) -> None:
        self._information = information


class SelfConstraint(Constraint, ABC):
    """A cost on one node. A method that takes a second argument also gets the node."""

    @abstractmethod
    def calculate_error(self, state: Any, /) -> ArrayLike:
        """The error vector at `state`, which may be a trial state that the node does not hold."""

    @abstractmethod
    def calculate_jacobian(self, state: Any, /) -> ArrayLike:
        """The derivative of the error by the node's `dp` at `dp = 0`, one row per error."""


class PairConstraint(Constraint, ABC):
    """A cost on two nodes. A method that takes four arguments also gets the two nodes."""

    @abstractmethod
    def calculate_error(self, first: Any, second: Any, /) -> ArrayLike:
        """The error vector at the two states, which may be trial states."""

    @abstractmethod
    def calculate_jacobians(self, first: Any, second: Any, /) -> tuple[ArrayLike, ArrayLike]:
        """The derivatives of the error by the `dp` of the first node and of the second."""
