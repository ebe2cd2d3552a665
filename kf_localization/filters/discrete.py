"""The linear and the extended Kalman filter in discrete time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kf_localization.filters import checks
from kf_localization.filters.core import Array, Update, correct, propagate

Jacobian = Callable[[Array], ArrayLike] | ArrayLike


def _either(given: ArrayLike | None, default: ArrayLike | None) -> ArrayLike | None:
    return default if given is None else given


class _Gaussian:
    """The mean `x` and the covariance `P` that both filters keep."""

    def __init__(self, x: ArrayLike, P: ArrayLike) -> None:
        self.x = checks.vector('x', x)
        self.P = checks.covariance('P', P, len(self.x))

    def _correct(self, innovation: Array, H: Array, R: Array) -> Update:
        update = correct(self.x, self.P, innovation, H, R)
        self.x, self.P = update.x, update.P
        return update


class KalmanFilter(_Gaussian):
    """The filter for x' = F x + B u + G v and z = H x + D w, with v ~ N(0, Q), w ~ N(0, R).

    F, H, G and D default to the identity, and Q to zero. A matrix passed to `predict` or `update`
    serves for that call alone, which makes the model time-varying. Scalars count as 1-by-1.
    """

    def __init__(
        self,
        x: ArrayLike,
        P: ArrayLike,
        *,
        F: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        B: ArrayLike | None = None,
        G: ArrayLike | None = None,
        D: ArrayLike | None = None,
    ) -> None:
        super().__init__(x, P)
        size = len(self.x)
        self._F = np.eye(size) if F is None else checks.matrix('F', F, size, size)
        self._H = np.eye(size) if H is None else checks.matrix('H', H, None, size)
        self._B = None if B is None else checks.matrix('B', B, size)
        self._Q, self._G, self._R, self._D = Q, G, R, D
        self._process_noise = self._map_process_noise(Q, G)
        rows = None if H is None else len(self._H)
        self._sensor_noise = None if R is None else checks.mapped_noise('R', R, 'D', D, rows)

    def _map_process_noise(self, Q: ArrayLike | None, G: ArrayLike | None) -> Array:
        if Q is None:
            return np.zeros_like(self.P)
        return checks.mapped_noise('Q', Q, 'G', G, len(self.x))

    def predict(
        self,
        u: ArrayLike | None = None,
        *,
        F: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        B: ArrayLike | None = None,
        G: ArrayLike | None = None,
    ) -> None:
        """Move `x` and `P` one step ahead, under the control `u` if there is one."""
        size = len(self.x)
        transition = self._F if F is None else checks.matrix('F', F, size, size)
        noise = self._process_noise
        if Q is not None or G is not None:
            noise = self._map_process_noise(_either(Q, self._Q), _either(G, self._G))
        x = transition.dot(self.x)
        if u is not None:
            control = self._B if B is None else checks.matrix('B', B, size)
            if control is None:
                raise ValueError('B is needed to apply the control u')
            x += control.dot(checks.vector('u', u, control.shape[1]))
        self.x, self.P = x, propagate(self.P, transition, noise)

    def update(
        self,
        z: ArrayLike,
        *,
        H: ArrayLike | None = None,
        R: ArrayLike | None = None,
        D: ArrayLike | None = None,
    ) -> Update:
        """Correct `x` and `P` with the measurement `z`."""
        model = self._H if H is None else checks.matrix('H', H, None, len(self.x))
        measured = checks.vector('z', z, len(model))
        noise = self._sensor_noise
        if noise is None or R is not None or D is not None or len(noise) != len(model):
            R = _either(R, self._R)
            if R is None:
                raise ValueError('R is needed, in the constructor or in update()')
            noise = checks.mapped_noise('R', R, 'D', _either(D, self._D), len(model))
        return self._correct(measured - model.dot(self.x), model, noise)


class ExtendedKalmanFilter(_Gaussian):
    """The filter for x' = f(x) + G v and z = h(x) + D w, with v ~ N(0, Q), w ~ N(0, R).

    Models come with each call, so controls and time are theirs to close over. A Jacobian is a
    matrix, or a function of the state.
    """

    def _evaluate(self, name: str, jacobian: Jacobian, rows: int) -> Array:
        value = jacobian(self.x.copy()) if callable(jacobian) else jacobian
        return checks.matrix(name, value, rows, len(self.x))

    def predict(
        self,
        f: Callable[[Array], ArrayLike],
        F: Jacobian,
        Q: ArrayLike,
        *,
        G: ArrayLike | None = None,
    ) -> None:
        """Move `x` through `f`, and `P` through its Jacobian `F`."""
        size = len(self.x)
        noise = checks.mapped_noise('Q', Q, 'G', G, size)
        P = propagate(self.P, self._evaluate('F', F, size), noise)
        self.x, self.P = checks.vector('f(x)', f(self.x.copy()), size), P

    def update(
        self,
        z: ArrayLike,
        h: Callable[[Array], ArrayLike],
        H: Jacobian,
        R: ArrayLike,
        *,
        D: ArrayLike | None = None,
        residual: Callable[[Array, Array], ArrayLike] = np.subtract,
    ) -> Update:
        """Correct `x` and `P` with `z`. Pass a `residual(z, h(x))` that wraps any angles."""
        expected = checks.vector('h(x)', h(self.x.copy()))
        size = len(expected)
        innovation = residual(checks.vector('z', z, size), expected)
        return self._correct(
            checks.vector('residual', innovation, size),
            self._evaluate('H', H, size),
            checks.mapped_noise('R', R, 'D', D, size),
        )
