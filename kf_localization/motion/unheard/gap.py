"""Catches up after a gap: sets what the wheels counted in it against what was coasted."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.layout import ODOM_YAW, YAW
from kf_localization.estimator.prediction import LinearisedStep, predict
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Twist, full_matrix, wrap
from kf_localization.motion.model import (
    COASTED_X,
    COASTED_Y,
    GYRO_SCALE,
    SLIP_RATIO,
    TRACK,
    VEER,
    WHEEL_SCALE,
    translation,
    wheel_turn,
)
from kf_localization.motion.unheard.coast import Coast
from kf_localization.motion.unheard.last_wheel_state import LastWheelState
from kf_localization.motion.wheel_log import WheelStep
from kf_localization.parameters.schema import Sense

_GATE = 4.0
"""A count that is more sigmas from the coasted travel is not fused with it."""
_LEAST_COUNT_VARIANCE = 1e-6
"""It keeps the update well posed on an axis along which the wheels have no noise, m^2."""
_UNSEEN_PATH_SHARE = 0.3
"""The error of travel that was not followed, as a share of it. Its heading is not known."""


class Gap(NamedTuple):
    """A silence that the filter has coasted through for too long to take that back."""

    start: float
    end: float
    counts: WheelStep
    """What the wheels counted from start to end, as one arc."""
    path: Twist
    """The same travel added up in the moving base frame, as coasting does it."""
    is_counted: bool
    """False where the wheels give only speeds, or lost their count."""
    last_wheel_state: LastWheelState
    """What the wheels showed before the gap."""


class _Heading(NamedTuple):
    yaw: float
    variance: float


_FIRST_HEADINGS = Memory[Mapping[int, _Heading]]({})
"""The yaws as the wheels fell silent, by state index: in `odom`, and in the map if it is known."""


def note_first_heading(snapshot: Snapshot) -> None:
    """Keep the heading to which the turn that the wheels count in a silence will be added."""
    x = snapshot.belief.values
    variances = snapshot.belief.variances
    known = (ODOM_YAW, YAW) if snapshot.located else (ODOM_YAW,)
    _FIRST_HEADINGS.set(snapshot, {index: _Heading(x[index], variances[index]) for index in known})


def catch_up(snapshot: Snapshot, gap: Gap, coast: Coast) -> None:
    """Set the travel that was coasted against that which was counted, so that it counts once.

    If the two agree, the count is a measurement of the coasted distance. If they do not, or the
    robot was taken to stand, the pose moves by the difference. But a count that disagrees is
    dropped if other sensors have followed the robot through the gap.
    """
    if not gap.is_counted:
        return
    # Both accounts are compared by the belief as it is before any of the changes below.
    x = snapshot.belief.values
    variances = snapshot.belief.variances
    has_coasted = coast.moved_at > -math.inf
    if has_coasted and not coast.turn_was_seen:
        _take_the_counted_turn(snapshot, gap)

    nominal = gap.path if has_coasted else gap.counts.twist
    counted = np.array(translation(x, nominal.forward, nominal.left, 0.0))
    residual = counted - (x[COASTED_X], x[COASTED_Y])
    noise = np.array([gap.counts.noise.forward, gap.counts.noise.left])
    noise = noise * x[WHEEL_SCALE] ** 2 + _LEAST_COUNT_VARIANCE
    coasted_variances = (variances[COASTED_X], variances[COASTED_Y])
    residual_variances = noise + coasted_variances + variances[WHEEL_SCALE] * counted**2
    agrees = (residual**2 < _GATE**2 * residual_variances).all()
    was_followed = snapshot.checked_at >= gap.start

    if has_coasted and agrees:
        # The measurement is 0 = coasted - wheel_scale nominal.
        H = np.zeros((len(residual), snapshot.layout.size))
        forward_row, left_row = H
        forward_row[COASTED_X] = left_row[COASTED_Y] = 1.0
        H[:, WHEEL_SCALE] = -counted / x[WHEEL_SCALE]
        snapshot.update(residual, H, np.diag(noise), hold_map=True, move_odom=True)
    elif not (has_coasted and was_followed):
        has_turned = has_coasted or coast.turn_was_seen
        predict(snapshot, _missed_step(x, gap.counts, residual, has_turned), snapshot.time)
        # A move of nothing tells the sensors of motion, which saw this travel, to begin anew.
        snapshot.move_in_base_frame((0.0, 0.0), 0.0)


def _missed_step(
    x: Sequence[float], counts: WheelStep, missed: Array, has_turned: bool
) -> LinearisedStep:
    """Return the step that makes up for `missed` travel, forward and to the left.

    If the pose `has_turned` already, the step has no turn, and it is not known at which heading
    the travel was made. Otherwise it is the wheels' whole arc.
    """
    forward, left = missed.tolist()
    if has_turned:
        turn = 0.0
        unseen = _UNSEEN_PATH_SHARE**2 * (forward**2 + left**2)
        noise = counts.noise._replace(
            forward=counts.noise.forward + unseen,
            left=counts.noise.left + unseen,
            forward_turn=0.0,
            left_turn=0.0,
            turn=0.0,
        )
    else:
        turn = x[GYRO_SCALE] * wheel_turn(x, counts.twist)
        noise = counts.noise
    jacobian = np.zeros((len(Twist._fields), len(x)))
    forward_row, left_row, turn_row = jacobian
    forward_row[WHEEL_SCALE] = forward / x[WHEEL_SCALE]
    left_row[WHEEL_SCALE] = left / x[WHEEL_SCALE]
    turn_row[TRACK] = -turn / x[TRACK]
    covariance = np.array(full_matrix(noise))
    twist = Twist(forward, left, turn)
    return LinearisedStep(twist, jacobian, covariance, counts.rolled, SLIP_RATIO)


def _take_the_counted_turn(snapshot: Snapshot, gap: Gap) -> None:
    """Set each yaw to that before the gap plus the wheels' turn, for a robot with no gyro.

    The yaw in the map stays as it is if a sensor has measured it better meanwhile.
    """
    x = snapshot.belief.values
    variances = snapshot.belief.variances
    nominal = gap.counts.twist
    turn = x[GYRO_SCALE] * wheel_turn(x, nominal)
    turn_variance = (
        gap.counts.noise.turn
        + variances[TRACK] * nominal.turn**2
        + variances[VEER] * nominal.forward**2
    )
    senses_heading = snapshot.layout.settings.senses(Sense.YAW | Sense.NORTH)
    fresh = {}
    for index, first in _FIRST_HEADINGS.get(snapshot).items():
        variance = first.variance + turn_variance
        is_known_better = index == YAW and senses_heading and variances[YAW] <= variance
        if not is_known_better:
            yaw = x[index] + wrap(first.yaw + turn - x[index])
            fresh[index] = (yaw, variance)
    if fresh:
        snapshot.reset_states(fresh)
