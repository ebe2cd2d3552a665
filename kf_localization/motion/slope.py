"""What a slope does to a step: the tyres creep downhill, and the map sees the step from above.

`up` is the vertical's direction in the base frame, as the complex number x + iy. It is zero on
level ground. See equation 4 in `model.py`.
"""

from kf_localization.estimator.prediction import LinearisedStep
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.models.planar import Twist
from kf_localization.models.spatial import Tilt
from kf_localization.motion.model import CREEP_X, CREEP_Y, FORWARD, LEFT
from kf_localization.motion.tilt.filter import Lean

_CREEP_NOISE = 0.06
"""The creep's random part for each unit of slope, which no calibration removes, m/sqrt(m)."""


def with_creep(snapshot: Snapshot, twist: Twist, up: complex, rolled: float) -> Twist:
    """Return a twist with what the tyres yield downhill while they roll `rolled` metres."""
    if not up:
        return twist
    x = snapshot.belief.values
    return Twist(
        twist.forward - x[CREEP_X] * up.real * rolled,
        twist.left - x[CREEP_Y] * up.imag * rolled,
        twist.turn,
    )


def levelled(twist: Twist, lean: Lean) -> Twist:
    """Return a twist of the base frame as it looks from above, with its turn as one of yaw."""
    if not lean.up:
        return twist
    tilt = Tilt(lean.up)
    forward, left = tilt.levelled((twist.forward, twist.left, 0.0))
    return Twist(forward, left, tilt.heading_change(lean.pitch_change, twist.turn))


def on_the_slope(
    linearised: LinearisedStep, twist: Twist, lean: Lean, rolled: float
) -> LinearisedStep:
    """Return a linearised step with the creep's Jacobian and noise, and its twist levelled.

    `twist` comes from `with_creep`. The arrays of `linearised` are changed in place.
    """
    up = lean.up
    if not up:
        return linearised
    linearised.jacobian[FORWARD, CREEP_X] = -up.real * rolled
    linearised.jacobian[LEFT, CREEP_Y] = -up.imag * rolled
    linearised.noises[:, FORWARD, FORWARD] += (_CREEP_NOISE * up.real) ** 2 * rolled
    linearised.noises[:, LEFT, LEFT] += (_CREEP_NOISE * up.imag) ** 2 * rolled
    return linearised._replace(twist=levelled(twist, lean))
