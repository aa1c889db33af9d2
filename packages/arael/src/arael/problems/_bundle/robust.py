"""Bundle adjustment under a robust loss, from a start at which most observations are outliers.

A point has a local minimum for each choice of the observations that it gives up. From such a start
it would keep whichever happen to lie nearest. So the first steps are taken with the loss widened to
the median error, as in graduated non-convexity: the majority pulls, and gross outliers do not.
"""

from copy import copy
from dataclasses import replace
from numbers import Real

import numpy as np

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Doubles

_LABELS = ("observations",)
_WIDE_STEPS = 2  # they remove most of the start's error, after which outliers would gain from more
_ROUGH = 2  # the median error, in scales of the loss, from which a start is rough


def minimise_robustly(
    model: ar.Root, passes: Passes, loss: ar.Loss, errors: Doubles
) -> ar.LmResult:
    """`errors` are the distances in pixels at the start, or a sample of them."""
    passes.set_loss(model, _LABELS, loss)
    if (wide := _widened(loss, errors)) is None:
        return passes.run(model)
    passes.compile(model)
    start, start_cost = model.serialize(), model.calc_cost()
    passes.set_loss(model, _LABELS, wide)
    passes.run(model, max_iters=_WIDE_STEPS, check_rank=False)
    passes.set_loss(model, _LABELS, loss)
    if not model.calc_cost() < start_cost:  # the start was a minimum under a very tight loss
        model.deserialize(start)
    return replace(passes.run(model), start_cost=start_cost)


def _widened(loss: ar.Loss, errors: Doubles) -> ar.Loss | None:
    """None if the start is good enough, or if the loss has no scale."""
    scale = vars(loss).get("scale")
    if not (isinstance(scale, Real) and len(errors)):
        return None
    median = float(np.median(errors))
    if not _ROUGH * float(scale) < median < np.inf:
        return None
    wide = copy(loss)
    vars(wide)["scale"] = median
    return wide
