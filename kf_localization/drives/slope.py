"""Brings a step along the ground into the level frame."""

from kf_localization.drives.motion import CREEP
from kf_localization.estimator.prediction import Stride
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.inertial.navigator import Lean
from kf_localization.models.planar import Twist
from kf_localization.models.tilt import Tilt

_CREEP_NOISE = 0.06
"""Of the creep, for each unit of slope, m/sqrt(m)."""


def crept(snapshot: Snapshot, twist: Twist, up: complex, rolled: float) -> Twist:
    """Add what tyres yield downhill as they roll."""
    if not up:
        return twist
    x = snapshot.belief.values
    return Twist(
        twist.forward - x[CREEP] * up.real * rolled,
        twist.left - x[CREEP + 1] * up.imag * rolled,
        twist.turn,
    )


def levelled(twist: Twist, lean: Lean) -> Twist:
    """Return a twist of the base frame as it looks from above."""
    if not lean.up:
        return twist
    tilt = Tilt(lean.up)
    forward, left = tilt.levelled((twist.forward, twist.left, 0.0))
    return Twist(forward, left, tilt.heading_change(lean.nod, twist.turn))


def on_the_slope(stride: Stride, twist: Twist, lean: Lean, rolled: float) -> Stride:
    """Return a stride for a twist that has the creep of `rolled` metres in it."""
    if not (up := lean.up):
        return stride
    by_state, noises = stride.by_state, stride.noises
    by_state[0, CREEP], by_state[1, CREEP + 1] = -up.real * rolled, -up.imag * rolled
    noises[:, 0, 0] += (_CREEP_NOISE * up.real) ** 2 * rolled
    noises[:, 1, 1] += (_CREEP_NOISE * up.imag) ** 2 * rolled
    return stride._replace(twist=levelled(twist, lean))
