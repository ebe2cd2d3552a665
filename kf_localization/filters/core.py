"""The Kalman equations, unchecked. Every filter here and the localizer run on these."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

TINY = 1e-300
"""A floor that keeps a logarithm or a quotient finite, and changes no other result."""
_SINGULAR = 1e-12
"""A singular value below this share of the largest is taken for a rounding error of zero."""


@dataclass(slots=True, eq=False)
class Update:
    """The result of one measurement update."""

    x: Array
    P: Array
    innovation: Array
    S: Array
    """The innovation's covariance."""
    K: Array
    """The gain."""

    @property
    def nis(self) -> float:
        """The normalised innovation squared; its mean is the measurement's size."""
        return float(self.innovation.dot(np.linalg.solve(self.S, self.innovation)))


def propagate(P: Array, F: Array, Q: Array) -> Array:
    """Return F P F' + Q."""
    predicted: Array = F.dot(P).dot(F.T)
    predicted += Q
    return predicted


def correct(
    x: Array, P: Array, innovation: Array, H: Array, R: Array, held: Sequence[int] = ()
) -> Update:
    """Update in Joseph form, at a cost quadratic in the state's size.

        S = H P H' + R,    K = P H' S^-1,    x <- x + K innovation

    States in `held` keep their value (a Schmidt update). Joseph's form is right for any gain.
    """
    HP = H.dot(P)
    S = HP.dot(H.T)
    S += R
    K = _gain(HP, S)
    for index in held:
        K[index] = 0.0
    # (I - K H) P (I - K H)' + K R K', grouped so that no two n-by-n matrices are multiplied.
    updated = P - K.dot(HP)
    updated -= (updated.dot(H.T) - K.dot(R)).dot(K.T)
    updated += updated.T.copy()
    updated *= 0.5
    return Update(x + K.dot(innovation), updated, innovation, S, K)


def _gain(HP: Array, S: Array) -> Array:
    """Solve K S = P H'."""
    if len(S) == 1 and S[0, 0] > 0:
        scaled: Array = HP.T / S[0, 0]
        return scaled
    try:
        return np.asarray(np.linalg.solve(S, HP), np.float64).T
    except np.linalg.LinAlgError as error:
        raise ValueError("R leaves the innovation covariance H P H' + R singular") from error


def smooth_step(
    P: Array, F: Array, P_prior: Array, x_change: Array, P_smoothed: Array
) -> tuple[Array, Array]:
    """Take one Rauch-Tung-Striebel step back; return the state's change and its covariance.

    `x_change` is the next step's smoothed state less its prediction. `P` is this step's filtered
    covariance, and `P_prior` and `P_smoothed` are the next step's. With C = P F' P_prior^-1:

        change = C x_change,    covariance = P + C (P_smoothed - P_prior) C'
    """
    # Scaling to unit variances lets the least-squares solve tell constant states from small ones.
    sigmas = np.sqrt(np.maximum(P_prior.diagonal(), TINY))[:, None]
    correlations = P_prior / sigmas / sigmas.T
    scaled_gain = np.linalg.lstsq(correlations, F.dot(P) / sigmas, rcond=_SINGULAR)[0]
    gain = (scaled_gain / sigmas).T
    smoothed = P + gain.dot(P_smoothed - P_prior).dot(gain.T)
    return gain.dot(x_change), (smoothed + smoothed.T) / 2
