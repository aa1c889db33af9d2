"""The general sparse back end."""

from __future__ import annotations

from arael_backends._checked import checked_choice
from arael_backends._native.cholesky import CholeskySolver
from arael_backends._native.ordering import ORDERINGS
from arael_lm import BlockPattern

_SCORE = 50.0  # for `auto`: a good general solver, on the scale of `LmSolver.suitability`


class SparseSolver(CholeskySolver):
    """Supernodal Cholesky with a fill-reducing ordering of the blocks.

    `ordering` is "minimum-fill", "dissection", "natural", "uncoupled-first" or "auto", which
    takes minimum fill and also tries dissection where the factorisation is costly enough.
    """

    def __init__(self, threads: int = 1, *, ordering: str = "auto") -> None:
        super().__init__(threads)
        self.ordering = checked_choice("ordering", ordering, ORDERINGS)

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        return _SCORE
