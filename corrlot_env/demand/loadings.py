"""Turns a covariance matrix, or ARIMA coefficients, into the loadings of independent standard normal shocks.

`linear.py` says what loadings are. Singular covariance matrices are allowed.
"""

from typing import Any

import numpy as np

from .. import checks
from ..checks import Floats


def covariance_matrix(name: str, value: Any, size: int | None = None) -> Floats:
    """Returns `value` as a square symmetric matrix, or raises `ValueError`."""
    matrix = checks.array(name, value, signed=True)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0
    if not square or size not in (None, len(matrix)):
        wanted = "a square matrix" if size is None else f"{size} by {size}, to match the {size} means"
        raise ValueError(f"{name} must be {wanted}; got shape {matrix.shape}")
    sd = np.sqrt(np.abs(np.diag(matrix)))
    uneven = np.abs(matrix - matrix.T) > 1e-9 * np.outer(sd, sd) + 1e-14 * np.abs(matrix).max()
    if uneven.any():
        i, j = np.argwhere(uneven)[0]
        raise ValueError(
            f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.12g} "
            f"but entry ({j}, {i}) is {matrix[j, i]:.12g}"
        )
    return checks.frozen((matrix + matrix.T) / 2)


def lower_factor(name: str, covariance: Floats) -> Floats:
    """Returns a lower-triangular `L` with `L L' = covariance`. A variable that earlier ones determine gets a zero
    column."""
    # Correlations keep the tolerances meaningful when the periods differ in size.
    variance = np.diag(covariance)
    live = variance > 0
    sd = np.sqrt(variance[live])
    correlation = covariance[np.ix_(live, live)] / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlation)
    stray = np.abs(covariance[~live]).max(initial=0.0) > 1e-14 * np.abs(covariance).max()
    if stray or values.min(initial=0.0) < -1e-8:
        raise ValueError(
            f"{name} is not positive semidefinite (smallest eigenvalue "
            f"{np.linalg.eigvalsh(covariance)[0]:.3g}); check that no variance is negative and that "
            "every correlation lies in [-1, 1]"
        )
    if values.min(initial=1.0) > 1e-10:
        lower = np.linalg.cholesky(correlation)
    else:
        kept = values > 1e-14 * len(values) * values[-1]
        lower = _triangulate(vectors[:, kept] * np.sqrt(values[kept]))
    lower[np.abs(lower) < 1e-14] = 0.0
    factor = np.zeros_like(covariance)
    factor[np.ix_(live, live)] = sd[:, None] * lower
    return factor


def _triangulate(root: Floats) -> Floats:
    """Applies Gram-Schmidt to the rows of a matrix root. Cholesky's method would amplify rounding after a tiny
    pivot."""
    rest = root.copy()
    lower = np.zeros((len(root), len(root)))
    for j in range(len(root)):
        length = np.linalg.norm(rest[j])
        if length > 1e-9:
            direction = rest[j] / length
            lower[j:, j] = rest[j:] @ direction
            rest[j:] -= np.outer(lower[j:, j], direction)
    return lower


def impulse_response(ar: Floats, ma: Floats, differences: int, length: int) -> Floats:
    """Returns the effect of one unit shock on this period and on each later one."""
    weights = np.concatenate([[1.0], ma, np.zeros(length)])[:length]
    with np.errstate(over="ignore", invalid="ignore"):
        for lag in range(1, length):
            terms = min(lag, len(ar))
            weights[lag] += ar[:terms] @ weights[lag - terms : lag][::-1]
        for _ in range(differences):
            weights = np.cumsum(weights)
    return weights
