"""The lines of the verbose trace."""

from __future__ import annotations

import numpy as np

from arael_lm._linalg.system import System
from arael_lm._result import Iteration
from arael_lm.arrays import Floats


def trace_line(record: Iteration, system: System, next_lambda: float) -> str:
    """`iteration/retry: cost before->after / decrease, lambda (step=microseconds)`."""
    counters = f"{record.iteration}/{record.retry}"
    damping = f"lambda={_short(record.lam)}"
    duration = f"(step={round(record.seconds * 1e6)})"
    if record.step is not None:
        before, after = record.cost_before, record.cost_after
        return f"{counters}: {before:.6g}->{after:.6g} / {before - after:.3g}, {damping} {duration}"
    diagonal = system.hessian.diagonal()
    return (
        f"{counters}: Cholesky failed (damped matrix not positive-definite), "
        f"{damping} -> {_short(next_lambda)} {duration} "
        f"[non-finite: grad={_non_finite(system.gradient)} diag={_non_finite(diagonal)} "
        f"x={_non_finite(record.x)} matrix={_non_finite(system.hessian.values)}] "
        f"[diag<=0: {np.count_nonzero(diagonal <= 0)}]"
    )


def _short(lam: float) -> str:
    """2e-5 rather than 2.00e-05."""
    mantissa, exponent = f"{lam:.2e}".split("e")
    digits = mantissa.rstrip("0").rstrip(".")
    return f"{digits}e{int(exponent)}" if int(exponent) else digits


def _non_finite(values: Floats) -> int:
    return int(np.count_nonzero(~np.isfinite(values)))
