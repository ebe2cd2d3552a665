"""The calibrated motion model: nominal wheel motion and gyro turns to the true twist.

The turn is written as `nominal = track * turn + veer * forward + side_veer * left`, in the
reference gyro's scale. Wheels against gyro then observe these states and no others, so neither
the wheel scale nor the gyro scale can drift while nothing absolute observes them.
"""

from collections.abc import Sequence

from kf_localization.models.planar import Pose

POSE = (0, 1, 2)
YAW = POSE[2]
LOCAL = (3, 4, 5)
"""The pose in `odom`. It is never corrected; it is here for its covariance."""
SCALE, TRACK, VEER, SIDE_VEER, SIDE_SCALE, CRAB, SKEW, GYRO_SCALE = range(6, 14)

Gradient = dict[int, float]
"""A sparse row of a Jacobian, by state index."""


def translation(x: Sequence[float], forward: float, left: float) -> tuple[float, float]:
    """Return the true forward and leftward distance for nominal ones."""
    return (
        x[SCALE] * (forward + x[SKEW] * left),
        x[SCALE] * (x[SIDE_SCALE] * left + x[CRAB] * forward),
    )


def translation_gradients(
    x: Sequence[float], forward: float, left: float
) -> tuple[Gradient, Gradient]:
    """Differentiate `translation` by the state."""
    scale = x[SCALE]
    true_forward, true_left = translation(x, forward, left)
    return (
        {SCALE: true_forward / scale, SKEW: scale * left},
        {SCALE: true_left / scale, SIDE_SCALE: scale * left, CRAB: scale * forward},
    )


def wheel_turn(x: Sequence[float], nominal: Pose) -> float:
    """Return the turn that the wheels indicate, in the gyro's scale."""
    forward, left, turn = nominal
    return (turn - x[VEER] * forward - x[SIDE_VEER] * left) / x[TRACK]


def wheel_turn_gradient(x: Sequence[float], forward: float, left: float, turn: float) -> Gradient:
    """Differentiate `wheel_turn` by the state, at the best estimate of its value, `turn`."""
    track = x[TRACK]
    return {TRACK: -turn / track, VEER: -forward / track, SIDE_VEER: -left / track}
