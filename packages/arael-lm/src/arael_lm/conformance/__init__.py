"""The checks that every linear back end must pass. They need nothing but NumPy.

`verify(MySolver)` runs them all. Under pytest, parametrise over `CHECKS` and call `run_check`.

Errors are measured against a float64 dense solve, in the norm that scales the matrix to a unit
diagonal. Two demands depend on the solver's attribute `direct`, which is read after `analyze` and
is True if absent:

- Accuracy. A direct solver's relative error is at most 20 eps times the condition number, on
  ill-conditioned systems too. An iterative one gets only systems with a condition number below
  about 100, and its relative error is at most 1e-3.
- Definiteness. A direct solver refuses every matrix that is not positive definite. An iterative
  one refuses those with a non-finite entry or a diagonal block that is not positive definite. It
  may accept the others, but must then return a finite descent direction: `b'x > 0`.
"""

from arael_lm.conformance._run import CHECKS, run_check, verify
from arael_lm.conformance._trial import ConformanceError

__all__ = ["CHECKS", "ConformanceError", "run_check", "verify"]
