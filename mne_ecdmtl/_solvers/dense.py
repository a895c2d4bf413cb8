"""The dense linear algebra that the statistics spend their time in."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack


def transform(atoms: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply every field by a matrix, through a single BLAS call."""
    product: np.ndarray = atoms.reshape(-1, atoms.shape[2]) @ matrix.T.astype(
        atoms.dtype
    )
    return product.reshape(*atoms.shape[:2], len(matrix))


def whiten(fields: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Divide every field by a lower Cholesky factor, in single precision.

    That takes half the operations of a product with the factor's inverse.
    """
    columns = fields.reshape(-1, fields.shape[-1]).T
    return np.asarray(
        blas.strsm(1, factor, columns, lower=True).T.reshape(fields.shape)
    )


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


def mix_rows(whitener: np.ndarray) -> np.ndarray:
    """Turn the rows to a fixed basis in which they are all alike.

    A whitener is defined up to a rotation, which would otherwise decide the row
    subsamples and the folds. The seed only fixes this convention.
    """
    reference = np.random.default_rng(0).standard_normal(whitener.shape)
    rotation, _ = linalg.polar(reference @ whitener.T)
    return np.asarray(rotation @ whitener)


def pool_blocks(
    blocks: np.ndarray, labels: np.ndarray, mixing: np.ndarray
) -> np.ndarray:
    """Sum each cluster's blocks, (width, n_rows), and multiply by its ``mixing``."""
    n_sources, width, n_rows = blocks.shape
    members = sparse.csc_array(
        (np.ones(n_sources), labels, np.arange(n_sources + 1)),
        shape=(len(mixing), n_sources),
    )
    sums: np.ndarray = (members @ blocks.reshape(n_sources, -1)).reshape(
        -1, width, n_rows
    )
    if width == 1:
        sums *= mixing
        return sums
    return np.asarray(mixing @ sums)


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of so many of the largest values, in no order."""
    count = min(count, len(values))
    return np.asarray(np.argpartition(-values, count - 1)[:count])
