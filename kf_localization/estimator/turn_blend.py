"""Weighs the wheels' turn against each gyro's over one interval, and notices slip.

The weighted mean of two readings is independent of their difference. So the difference updates
the calibration, the mean drives the prediction, and no reading is counted twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gyro_log import GyroLog
from kf_localization.estimator.measurements import OUTLIER, SLIP
from kf_localization.estimator.wheel_log import LEAST_BLUR, Span
from kf_localization.models import motion
from kf_localization.models.motion import SIDE_VEER, TRACK, VEER

SLIP_TIME = 1.0
"""How long a slip's errors are taken to add up in one direction, s."""
BIAS_JUMP, UNPROVEN = 'bias jump', 'gyro not proven yet'
LARGEST_TURN_RATIO = 2.6
"""Of a gyro's turn to the wheels' that the track's calibration can explain."""
_HAND_TURN_RATE = 0.05
"""A faster turn with the wheels still is followed as real, until it proves steady, rad/s."""
_TILT_NOISE = 0.002
"""What rocking and a mounting's tilt add to a gyro's error, rad/sqrt(rad)."""


class Comparison(NamedTuple):
    """One gyro against the wheels and the gyros before it."""

    gyro: GyroLog
    turn: float
    """Its raw integral."""
    difference: float
    noise: float
    variance: float
    """Of the difference: the noise and the calibration's uncertainty."""
    weight: float
    reason: str


class Blend(NamedTuple):
    """The interval's turn in the gyro's scale."""

    turn: float
    variance: float
    wheel_weight: float
    comparisons: list[Comparison]
    clean_turn: float
    """The turn for Jacobians: zero unless a gyro shows it clearly.

    Noise that is in both a Jacobian and its innovation drags the track away on long straights.
    """
    slip: float
    """The turn that the wheels got wrong."""


def blend_turn(
    belief: Belief,
    span: Span,
    wheel_variance: float,
    readings: Sequence[tuple[GyroLog, float, float]],
    dt: float,
) -> Blend:
    """Combine the wheels with each gyro's (log, turn, variance)."""
    x, spread = belief.values, belief.variances
    track = x[TRACK]
    turn = motion.wheel_turn(x, span.twist)
    variance = wheel_variance / track**2
    if not readings:
        return Blend(turn, variance, 1.0, [], 0.0, 0.0)
    forward, left, _ = span.twist
    blur = 0.0 if span.still else 2 * (span.blur / belief.layout.drive.lever / track) ** 2
    # Not their sum, which would favour the intervals in which coarse encoders counted least.
    weighed = max(variance, blur) + span.unseen_turn
    veer = spread[VEER] * forward * forward + spread[SIDE_VEER] * left * left
    wheel_weight, clean, slip, earlier_bias = 1.0, 0.0, 0.0, 0.0
    comparisons = []
    for gyro, raw, noise in readings:
        measured = raw - x[gyro.bias] * dt
        noise += _TILT_NOISE**2 * abs(measured) * (not span.still)
        bias = spread[gyro.bias] * dt * dt
        difference = measured - turn
        weight = weighed / (weighed + noise)
        blended = turn + weight * difference
        candidate = blended if blended**2 > 9 * (weight * noise + bias) + blur else 0.0
        geometry = (veer + spread[TRACK] * candidate**2) * (wheel_weight / track) ** 2
        total = weighed + noise + geometry + bias + earlier_bias
        reason = ''
        gate = gyro.settings.gate**2
        stands_out = difference**2 > gate * (weighed + noise + bias + earlier_bias)
        if _may_be_degrees(gyro, measured, turn, stands_out, span.still):
            reason, weight = UNPROVEN, 0.0
        elif difference**2 > gate * total:
            if wheel_weight < 0.5:
                reason, weight = OUTLIER, 0.0
            elif span.still and span.blur == LEAST_BLUR and abs(difference) < _HAND_TURN_RATE * dt:
                reason, weight = BIAS_JUMP, 0.0
            else:
                reason, slip = SLIP, difference
                weighed += difference**2 * max(SLIP_TIME / dt, 1.0)
                weight = weighed / (weighed + noise)
        else:
            clean = candidate
        comparisons.append(
            Comparison(gyro, raw, difference, weighed + noise, total, weight, reason)
        )
        if weight:
            turn += weight * difference
            variance = weighed = weight * noise
            wheel_weight *= 1 - weight
            # Gyros also differ in scale, which no state holds.
            earlier_bias = weight**2 * bias + (0.02 * turn) ** 2
    return Blend(turn, variance, wheel_weight, comparisons, clean, slip)


def _may_be_degrees(
    gyro: GyroLog, measured: float, wheels: float, stands_out: bool, still: bool
) -> bool:
    """Tell whether an unproven gyro's excess could be its units, and not slip or geometry."""
    if gyro.verified or abs(measured) < LARGEST_TURN_RATIO * abs(wheels):
        return False
    if gyro.quiet:
        return stands_out and wheels != 0 and 15 < measured / wheels < 200
    return stands_out or (gyro.noisy and not still)
