"""Ending a solve without the last iteration, whose only use is to confirm convergence."""

from collections.abc import Callable

import numpy as np

import arael as ar

Callback = Callable[[ar.Iteration], object]


class Forecast:
    """A callback that stops a solve once all further steps together would gain next to nothing.

    Near a minimum each decrease is a fraction of the last. Two estimates of that fraction must
    agree that it is small: the ratio of the last two decreases, and `(1 - gain ratio)^2`, which is
    its value for Gauss-Newton steps. It applies only where one small step would end the solve, and
    not where loose parameters are to be sought, since a stopped solve skips that search.
    """

    def __init__(self, config: ar.LmConfig, callback: Callback | None) -> None:
        self.settled = False
        self._config, self._callback = config, callback
        self._applies = config.patience == 1 and not config.min_iters and not config.check_rank
        self._last_decrease = 0.0

    def __call__(self, step: ar.Iteration) -> bool:
        answer = None if self._callback is None else self._callback(step)
        if answer is True or answer is np.True_:
            return True
        # After a poorly predicted step the next is held back, and its decrease proves nothing.
        decrease = step.cost_before - step.cost_after if step.gain_ratio > 0.75 else 0.0
        if self._applies and 0 < decrease < min(self._last_decrease, 0.02 * step.cost_after):
            fraction = max(decrease / self._last_decrease, (1 - step.gain_ratio) ** 2)
            small = min(self._config.abs_precision, self._config.rel_precision * step.cost_after)
            self.settled = fraction < 0.1 and fraction * decrease < 10 * small
        self._last_decrease = decrease
        return self.settled
