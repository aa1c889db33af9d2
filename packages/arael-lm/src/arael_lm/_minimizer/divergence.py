"""Recognising unknowns that have run off towards infinity."""

from __future__ import annotations

import numpy as np

from arael_lm._config import SMALL_PROBLEM
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import cost_noise
from arael_lm._linalg.step import Step
from arael_lm._linalg.system import Narrowable, System
from arael_lm.arrays import Doubles, Floats, Mask

_COLLAPSE = 1e-4  # of H_ii: the unknown has a hundredth of the effect that it once had
_UNFELT = 1e-2  # of the cost per unknown
_GROWTH = 100.0
_FEW = 0.1  # of the unknowns of a part

# A valley leads to infinity if, over this many iterations, an unknown grows by the first fraction
# while the cost falls by less than the second, and by less than the third of what is promised.
_WINDOW = 20
_WINDOW_GROWTH, _WINDOW_GAIN, _WINDOW_PROMISE = 0.05, 1e-3, 0.02


class Divergence(Narrowable):
    """Remembers how far each unknown has come, and the most effect that it had on the way."""

    by_part = ("_earlier_cost",)
    by_unknown = ("_largest_diagonal", "_travelled", "_in_valley")

    def __init__(self, system: System, x: Floats, cost: Doubles) -> None:
        self.system, self._earlier_cost, self._iterations = system, cost, 0
        self._start = self._earlier = x
        self._in_valley = np.zeros(system.size, np.bool_)
        self._largest_diagonal = np.zeros_like(system.diagonal)
        self._travelled = np.zeros_like(system.diagonal)

    def follow(self, step: Floats) -> None:
        system = self.system
        largest = self._largest_diagonal
        touched = ~system.untouched if any_of(system.untouched) else True
        np.maximum(largest, system.diagonal, out=largest, where=touched)
        self._travelled += step

    def endless_valleys(self, x: Floats, cost: Doubles, step: Step) -> Mask | None:
        """Count an iteration. Now and then, give the small parts that crawl outwards in vain."""
        parts = self.system.parts
        self._iterations += 1
        if self._iterations % _WINDOW:
            return None
        start, earlier, now = map(self.system.problem.magnitudes, (self._start, self._earlier, x))
        gain = self._earlier_cost - cost
        futile = gain < np.minimum(_WINDOW_GAIN * cost, _WINDOW_PROMISE * step.potential)
        futile &= step.exact & (parts.sizes <= SMALL_PROBLEM)
        outward = now > (1 + _WINDOW_GROWTH) * earlier
        outward &= parts.spread(futile) & (now > 2 * start)
        if self._iterations > _WINDOW:  # the first window holds the approach to any minimum
            self._in_valley |= outward
        self._earlier, self._earlier_cost = x, cost
        return parts.any(self._in_valley)

    def find(self, x: Floats, cost: Doubles, unproven: Mask) -> Mask:
        """The unknowns that ran off. In `unproven` parts the model still promises a decrease."""
        system, parts = self.system, self.system.parts
        small_unproven = unproven & (parts.sizes <= SMALL_PROBLEM)
        if not any_of(self._faded()) and not any_of(small_unproven):
            return self._in_valley.copy()
        if system.point is not x:  # the last step may have been the longest
            system.linearize(x)
        start, magnitudes = map(system.problem.magnitudes, (self._start, x))
        faded = self._faded() & (magnitudes > 2 * start)
        # Unknowns can also grow together, each keeping its effect, until rounding ends the solve.
        grown = parts.spread(small_unproven) & (magnitudes > _GROWTH * start) & (start > 0)
        inexact = cost > cost_noise(system, x, cost)  # no cost is lower than that of an exact fit
        found: Mask = (self._are_unfelt(faded, cost) | grown) & parts.spread(inexact)
        return found | self._in_valley

    def spoils(self, runaways: Mask) -> Mask:
        """The parts that count as diverged. A few points at infinity do not spoil a large scene."""
        parts = self.system.parts
        tolerated = np.where(parts.sizes <= SMALL_PROBLEM, 0, _FEW * parts.sizes)
        return parts.sum(runaways) > tolerated

    def _faded(self) -> Mask:
        system = self.system
        faded: Mask = system.untouched | (system.diagonal < _COLLAPSE * self._largest_diagonal)
        faded &= self._travelled != 0
        return faded

    def _are_unfelt(self, suspects: Mask, cost: Doubles) -> Mask:
        """Whether the model says that going as far again would hardly change the cost, by block."""
        if not any_of(suspects):
            return suspects
        system, pattern = self.system, self.system.problem.pattern
        onward = np.where(suspects, self._travelled, 0)
        change = np.add.reduceat(onward * system.multiply(onward) / 2, pattern.offsets[:-1])
        limit = (_UNFELT * cost / system.parts.sizes)[system.parts.of_block]
        return suspects & np.repeat(change <= limit, pattern.sizes.astype(np.intp))
