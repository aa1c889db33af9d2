"""Weighting a residual by its information."""

import arael as ar


def whiten(root: ar.Mat, error: ar.Vec) -> ar.Vec:
    """`root @ error` for an upper-triangular `root`, whose zeros the kernel then never reads."""
    return ar.Vec(root[k][k:].dot(error[k:]) for k in range(len(error)))
