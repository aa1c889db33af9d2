"""By how much each edge would change the minimum, if it alone were added or taken away.

To first order that is `r' C^-1 r`, where `r` is the edge's residual and `C` the covariance that
noise gives `r`: the studentised residual of regression. A map that bends to a false closure leaves
it a small residual, and a true closure after a long drift has a large one; this tells them apart.
`C` is estimated by solving for random noise, which needs no inverse of the Hessian.
"""

import numpy as np

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Doubles, Mask

from .models import GraphModel

_SAMPLES = 48  # the estimate is then within a factor of 1.5 for 19 edges in 20
_DAMPING = 1e-13  # of the Hessian's diagonal, so that a free direction has a finite variance
_LEAST_VARIANCE = 1e-3  # of a residual; that of an edge which nothing checks is zero


def influences(model: GraphModel, kept: Mask, passes: Passes) -> tuple[Doubles, Doubles]:
    """The influence of each edge, and the part of it that is the edge's own chi-square when kept.

    `model` has all edges, and is at the minimum of those that are `kept`.
    """
    import scipy.sparse

    jacobian, rng = model.calc_jacobian(), np.random.default_rng(0)
    rows = np.flatnonzero(jacobian.labels == "edges").reshape(len(kept), -1)
    in_use = np.ones(len(jacobian.residuals), dtype=bool)
    in_use[rows[~kept]] = False
    used = jacobian.matrix[in_use]
    hessian = scipy.sparse.csr_array(used.T @ used)
    size = rows.shape[1] if hessian.shape[0] % rows.shape[1] == 0 else 1
    blocks = scipy.sparse.bsr_array(hessian, blocksize=(size, size))
    block_rows = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
    pattern = ar.lm.BlockPattern(np.full(len(blocks.indptr) - 1, size), block_rows, blocks.indices)
    matrix, lower = ar.lm.BlockMatrix.zeros(pattern), block_rows >= blocks.indices
    places = pattern.locate(block_rows[lower], blocks.indices[lower]) // size**2
    matrix.values.reshape(-1, size, size)[places] = blocks.data[lower]
    diagonal = matrix.diagonal()
    damping = _DAMPING * np.where(diagonal > 0, diagonal, 1)
    matrix.values[pattern.diagonal] += damping

    noise = rng.standard_normal((len(in_use), _SAMPLES))
    if pattern.size:
        solver = ar.lm.prepare_backend(passes.backend, pattern, np.float64, passes.threads).solver
        if solver.factor(matrix, None):
            gradients = (used.T @ noise[in_use]).T
            gradients += np.sqrt(damping) * rng.standard_normal(gradients.shape)
            steps = np.column_stack([solver.solve(gradient.copy()) for gradient in gradients])
            noise -= jacobian.matrix @ steps
    samples, residuals = noise[rows], jacobian.residuals[rows]
    # With this divisor the inverse of the sample covariance is unbiased.
    covariances = samples @ samples.transpose(0, 2, 1) / (_SAMPLES - rows.shape[1] - 1)
    covariances += _LEAST_VARIANCE * np.eye(rows.shape[1])
    weighted = np.linalg.solve(covariances, residuals[:, :, None])[:, :, 0]
    when_kept = np.where(kept[:, None], residuals, weighted)
    return np.einsum("ki,ki->k", residuals, weighted), np.einsum("ki,ki->k", when_kept, when_kept)
