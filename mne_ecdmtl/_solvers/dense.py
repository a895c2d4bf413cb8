"""The dense linear algebra that the default spends its time in."""

import numpy as np
from scipy.linalg import lapack


def transform(atoms: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply every field by a matrix, through a single BLAS call."""
    product: np.ndarray = atoms.reshape(-1, atoms.shape[2]) @ matrix.T.astype(
        atoms.dtype
    )
    return product.reshape(*atoms.shape[:2], -1)


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor."""
    factor, failed = lapack.dpotrf(covariance, lower=True)
    if failed:
        raise np.linalg.LinAlgError("A covariance is not positive definite.")
    return np.asarray(factor)


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    """Return the inverse of the lower Cholesky factor."""
    inverse = lapack.dtrtri(cholesky(covariance), lower=True, overwrite_c=True)[0]
    return np.asarray(inverse)
