"""Estimates of a constant: the Kalman filter with F = I and Q = 0."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters import checks
from kf_localization.filters.core import Array, Update, correct


def fuse(z: Sequence[ArrayLike], R: Sequence[ArrayLike]) -> tuple[Array, Array]:
    """Return the mean and covariance of one quantity from measurements `z` with noises `R`."""
    if not len(z) or len(z) != len(R):
        raise ValueError(f'z and R must be equally long and not empty, not {len(z)} and {len(R)}')
    x = checks.vector('z[0]', z[0])
    size = len(x)
    P = checks.covariance('R[0]', R[0], size)
    for index in range(1, len(z)):
        innovation = checks.vector(f'z[{index}]', z[index], size) - x
        noise = checks.covariance(f'R[{index}]', R[index], size)
        update = correct(x, P, innovation, np.eye(size), noise)
        x, P = update.x, update.P
    return x, P


class RecursiveLeastSquares:
    """Fits x in z = H x, one measurement at a time, from an exactly flat prior.

    `x` and `P` are NaN until the measurements determine all `size` unknowns.
    """

    def __init__(self, size: int) -> None:
        if size < 1:
            raise ValueError(f'size must be at least 1, not {size}')
        self.x: Array = np.full(size, np.nan)
        self.P: Array = np.full((size, size), np.nan)
        # The square-root information form [A | b] stands in while P would be infinite.
        self._root: Array | None = np.zeros((0, size + 1))

    def update(self, z: ArrayLike, H: ArrayLike, R: ArrayLike | None = None) -> Update | None:
        """Add a measurement (unit noise by default). Returns None if there was no estimate yet."""
        size = len(self.x)
        measured = checks.vector('z', z)
        model = checks.matrix('H', H, len(measured), size)
        noise = np.eye(len(measured)) if R is None else checks.covariance('R', R, len(measured))
        if self._root is None:
            update = correct(self.x, self.P, measured - model @ self.x, model, noise)
            self.x, self.P = update.x, update.P
            return update
        # Whiten the new rows [H | z], and fold them into [A | b] by a QR decomposition.
        try:
            rows = np.linalg.solve(np.linalg.cholesky(noise), np.column_stack((model, measured)))
        except np.linalg.LinAlgError as error:
            raise ValueError('R must be positive definite') from error
        root = np.asarray(np.linalg.qr(np.vstack((self._root, rows)), mode='r'))[:size]
        self._root = root
        if np.linalg.matrix_rank(root[:, :size]) == size:
            factor = np.linalg.solve(root[:, :size], np.eye(size))
            self.x = factor @ root[:, size]  # A^-1 b
            self.P = factor @ factor.T
            self._root = None
        return None


class RecursiveMean:
    """The running mean `x` of `count` scalars or vectors; NaN before the first."""

    def __init__(self) -> None:
        self.count = 0
        self.x: Array = np.full(1, np.nan)

    def update(self, z: ArrayLike) -> Array:
        """Add a value and return the new mean. The Kalman gain is 1 / count."""
        value = checks.vector('z', z, len(self.x) if self.count else None)
        self.count += 1
        self.x = value if self.count == 1 else self.x + (value - self.x) / self.count
        return self.x
