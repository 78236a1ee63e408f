"""Variance inflation factors: how collinear a model's columns and terms are."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fdrmodels._types import Array


def inflation(x: Array) -> Array:
    """Return the variance inflation factor (VIF) of each of a model's k columns, (k,).

    Each row of `x` (k, r) is one column of the model, scaled to length 1.
    """
    return (_inverse_root(x) ** 2).sum(axis=0)


def generalised_inflation(x: Array, terms: Iterable[Array]) -> Array:
    """Return each term's generalised variance inflation factor, to the power 1 / df, (terms,).

    This is Fox and Monette's (1992) GVIF. It does not depend on how a term is coded, and is the
    ordinary VIF for a term of one column.

    Parameters
    ----------
    x : (k, r) the model's columns, one in each row, scaled to length 1.
    terms : for each term, the positions in `x` of its columns.
    """
    root = _inverse_root(x)
    log_factors = [_log_volume(x[places]) + _log_volume(root[:, places]) for places in terms]
    return np.exp(log_factors)


def _log_volume(vectors: Array) -> float:
    """Return the log determinant of the Gram matrix of the d rows of `vectors`, divided by d.

    `vectors` may instead hold them as its d columns: d is the smaller of its two dimensions.
    """
    singular_values = np.linalg.svd(vectors, compute_uv=False)
    return 2 * np.log(singular_values + 1e-300).mean()


def _inverse_root(x: Array) -> Array:
    """Return a matrix F for which F'F is the inverse of x x', without forming that product."""
    _, singular_values, axes = np.linalg.svd(np.linalg.qr(x.T, mode="r"))
    return axes[: len(singular_values)] / np.maximum(singular_values, 1e-150)[:, None]
