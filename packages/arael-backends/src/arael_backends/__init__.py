"""Sparse linear solvers for arael. They are found by name, through `arael_lm.create_backend`."""

import sys

from arael_backends._external import band_lapack, cholmod, pardiso, superlu
from arael_backends._native import band, pcg, schur, sparse

__all__: list[str] = []

# A pickled solver names its module, and these are the names in pickles of version 0.1.
_FORMER_NAMES = {
    "_band": band,
    "_band_lapack": band_lapack,
    "_cholmod": cholmod,
    "_pardiso": pardiso,
    "_pcg": pcg,
    "_schur": schur,
    "_scipy": superlu,
    "_sparse": sparse,
}
sys.modules.update({f"{__name__}.{name}": module for name, module in _FORMER_NAMES.items()})
