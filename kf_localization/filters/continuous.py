"""The continuous-time (Kalman-Bucy) filter."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters import checks
from kf_localization.filters.core import Array

_SERIES_TERMS = 18
"""The terms of the exponential's series. For a norm below one, the rest is a rounding error."""
_SIGN_ITERATIONS = 200
"""Newton steps for the matrix sign. At first each only halves an eigenvalue, so there are many."""


class KalmanBucyFilter:
    """The filter for dx/dt = A x + B v and y = C x + D w.

    v and w are white, with spectral densities Q and R. B and D default to the identity.
    """

    def __init__(
        self,
        x: ArrayLike,
        P: ArrayLike,
        *,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
    ) -> None:
        self.x = checks.vector('x', x)
        size = len(self.x)
        self.P = checks.covariance('P', P, size)
        self._A = checks.matrix('A', A, size, size)
        self._C = checks.matrix('C', C, None, size)
        self._noise = checks.mapped_noise('Q', Q, 'B', B, size)
        sensor_noise = checks.mapped_noise('R', R, 'D', D, len(self._C))
        if np.linalg.eigvalsh(sensor_noise)[0] <= 0:
            raise ValueError("R must make D R D' positive definite")
        self._weight: Array = np.linalg.solve(sensor_noise, self._C).T.astype(float)
        """C' (D R D')^-1, which P turns into the gain."""
        self._hamiltonian = np.block(
            [[-self._A.T, self._weight @ self._C], [self._noise, self._A]]
        )
        """The matrix of the linear equation that [U; V] follows, where P = V U^-1."""

    @property
    def gain(self) -> Array:
        """The present gain, P C' (D R D')^-1."""
        return self.P @ self._weight

    def riccati(self, P: ArrayLike) -> Array:
        """Return dP/dt at the covariance `P`."""
        at = checks.covariance('P', P, len(self.x))
        return self._A @ at + at @ self._A.T - at @ self._weight @ self._C @ at + self._noise

    def advance(self, dt: float, y: ArrayLike) -> None:
        """Integrate `x` and `P` over `dt` seconds, during which `y` is held."""
        if not 0 <= dt < math.inf:
            raise ValueError(f'dt must be finite and not negative, not {dt}')
        drive = self._weight @ checks.vector('y', y, len(self._C))
        size = len(self.x)
        # With P = V U^-1, [U; V] follows a linear equation and (U' x)' = V' drive. Stepping that
        # exactly stays stable however large P is, where integrating dP/dt would not.
        flow = np.zeros((2 * size + 1, 2 * size + 1))
        flow[:-1, :-1] = self._hamiltonian
        flow[-1, size:-1] = drive
        steps = max(1, math.ceil(dt * np.abs(np.linalg.eigvals(self._hamiltonian)).max()))
        transition = _exponential(flow * (dt / steps))
        for _ in range(steps):
            moved = transition @ np.vstack((np.eye(size), self.P, self.x))
            solved = np.linalg.solve(moved[:size].T, moved[size:].T).T
            self.x, self.P = solved[-1], (solved[:-1] + solved[:-1].T) / 2

    def steady_state(self) -> tuple[Array, Array]:
        """Return the covariance and the gain that the filter settles to."""
        size = len(self.x)
        # Newton's iteration for the matrix sign function also copes with repeated eigenvalues.
        sign = self._hamiltonian
        try:
            for _ in range(_SIGN_ITERATIONS):
                sign = (sign + np.linalg.solve(sign, np.eye(2 * size))) / 2
        except np.linalg.LinAlgError:
            sign = np.zeros_like(sign)
        # The steady [I; P] spans the Hamiltonian's growing subspace, so (sign - I) [I; P] = 0.
        kernel = sign - np.eye(2 * size)
        P = np.linalg.lstsq(kernel[:, size:], -kernel[:, :size], rcond=None)[0]
        P = (P + P.T) / 2
        gain = P @ self._weight
        if np.linalg.eigvals(self._A - gain @ self._C).real.max() >= 0:
            raise ValueError('A, C and Q give no stable steady state')
        return P, gain


def _exponential(matrix: Array) -> Array:
    """Compute the matrix exponential by scaling and squaring; SciPy is not needed on a robot."""
    squarings = max(0, math.frexp(float(np.abs(matrix).sum(axis=1).max()))[1])
    result: Array = np.eye(len(matrix))
    term = result
    for order in range(1, _SERIES_TERMS):
        term = term @ matrix / (order * 2.0**squarings)
        result = result + term
    for _ in range(squarings):
        result = result @ result
    return result
