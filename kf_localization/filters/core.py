"""The Kalman equations, unchecked. Every filter here and the localizer run on these."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Update(NamedTuple):
    """The result of one measurement update."""

    x: Array
    P: Array
    innovation: Array
    S: Array
    """The innovation's covariance."""
    K: Array
    """The gain."""
    nis: float
    """The normalised innovation squared; its mean is the measurement's size."""


def propagate(P: Array, F: Array, Q: Array) -> Array:
    """Return F P F' + Q."""
    predicted: Array = F.dot(P).dot(F.T)
    predicted += Q
    return predicted


def correct(
    x: Array, P: Array, innovation: Array, H: Array, R: Array, held: Sequence[int] = ()
) -> Update:
    """Update in Joseph form, at a cost quadratic in the state's size.

    States in `held` keep their value (a Schmidt update). Joseph's form is right for any gain.
    """
    HP = H.dot(P)
    S = HP.dot(H.T)
    S += R
    if len(S) == 1 and S[0, 0] > 0:
        K = HP.T / S[0, 0]
        nis = innovation[0] ** 2 / S[0, 0]
    else:
        try:
            solved = np.linalg.solve(S, np.concatenate((HP, innovation[:, None]), axis=1))
        except np.linalg.LinAlgError as error:
            raise ValueError("R leaves the innovation covariance H P H' + R singular") from error
        K = solved[:, :-1].T
        nis = innovation.dot(solved[:, -1])
    for index in held:
        K[index] = 0.0
    # (I - K H) P (I - K H)' + K R K', grouped so that no two n-by-n matrices are multiplied.
    updated = P - K.dot(HP)
    updated -= (updated.dot(H.T) - K.dot(R)).dot(K.T)
    symmetric = updated + updated.T
    symmetric *= 0.5
    return Update(x + K.dot(innovation), symmetric, innovation, S, K, float(nis))


def smooth_step(
    P: Array, F: Array, P_prior: Array, x_change: Array, P_smoothed: Array
) -> tuple[Array, Array]:
    """Take one Rauch-Tung-Striebel step back; return the state's change and its covariance.

    `x_change` is the next step's smoothed state less its prediction.
    """
    # Scaling to unit variances lets the least-squares solve tell constant states from small ones.
    scale = np.sqrt(np.maximum(P_prior.diagonal(), 1e-300))[:, None]
    gain = (np.linalg.lstsq(P_prior / scale / scale.T, F.dot(P) / scale, rcond=1e-12)[0] / scale).T
    smoothed = P + gain.dot(P_smoothed - P_prior).dot(gain.T)
    return gain.dot(x_change), (smoothed + smoothed.T) / 2
