"""Errors that a Kalman filter cannot hold, and that are added to the published covariance.

Each function adds the mean square of one such error. None of them feeds back into the filter.
See "Hypotheses" in docs/model.md.
"""

import math

from kf_localization.estimator.snapshot import Guess, Rival, Snapshot
from kf_localization.models.planar import Covariance, Twist, compose, wrap

UNKNOWN_POSITION_VARIANCE = 1e6
"""The variance that is published for a position of which nothing is known, m^2."""
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3
"""The variance of a yaw that is uniform over the circle, rad^2."""
_SATURATED_YAW_VARIANCE = 1.0
"""A wider heading moves the robot hardly further off than the length of its way, rad^2."""
_RIVAL_DIRECTION_SIGMA = 0.4
"""A rival is only dead-reckoned, so the direction in which it lies is unsure by this much, rad."""
_WHEELS_AT_FAULT = 0.3
"""The chance that a time offset is the wheels' own, so that the estimate is that late."""


def for_a_pose_not_found(snapshot: Snapshot, covariance: Covariance) -> Covariance:
    """Allow for what the search has yet to find, of which the belief's covariance says nothing.

    A position that was given or guessed has since been dead-reckoned over a distance d, along a
    heading of the variance s^2. That adds d^2 min(s^2, 1) on each axis.
    """
    status = snapshot.status
    guess = status.guess or Guess(distance=0.0)
    yaw_variance = covariance.yaw
    if not status.has_heading:
        yaw_variance = min(guess.yaw_variance, UNKNOWN_YAW_VARIANCE)
    added = UNKNOWN_POSITION_VARIANCE
    if status.is_placed:
        rolled = snapshot.distance - guess.distance
        added = rolled**2 * min(yaw_variance, _SATURATED_YAW_VARIANCE)
    return Covariance(
        xx=covariance.xx + added,
        xy=covariance.xy,
        x_yaw=0.0,
        yy=covariance.yy + added,
        y_yaw=0.0,
        yaw=yaw_variance,
    )


def for_a_rival(snapshot: Snapshot, rival: Rival, covariance: Covariance) -> Covariance:
    """Allow for the rival being right, as it is with the probability w.

    If it lies at d = (dx, dy) from the pose, in a direction with the sigma s, and is turned by t:

        position: w (d d' + s^2 |d|^2 I),    yaw: w t^2
    """
    own_x, own_y, own_yaw = snapshot.pose
    rival_x, rival_y, rival_yaw = compose(rival.map_to_odom, snapshot.odom_pose)
    dx = rival_x - own_x
    dy = rival_y - own_y
    turn = wrap(rival_yaw - own_yaw)
    aside = _RIVAL_DIRECTION_SIGMA**2 * (dx * dx + dy * dy)
    weight = rival.weight_at(snapshot.time)
    return covariance._replace(
        xx=covariance.xx + weight * (dx * dx + aside),
        xy=covariance.xy + weight * (dx * dy),
        yy=covariance.yy + weight * (dy * dy + aside),
        yaw=covariance.yaw + weight * (turn * turn),
    )


def for_the_wheels_clock(
    time_offset: float, yaw: float, velocity: Twist, covariance: Covariance
) -> Covariance:
    """Allow for the wheels' clock being the wrong one, where a sensor's differs from it.

    The estimate is then off by the motion in that time. With the chance p of this, the offset t,
    the velocity v in the map and the turn rate w:

        position: p t^2 v v',    yaw: p t^2 w^2
    """
    time_variance = _WHEELS_AT_FAULT * time_offset**2
    cos, sin = math.cos(yaw), math.sin(yaw)
    vx = cos * velocity.forward - sin * velocity.left
    vy = sin * velocity.forward + cos * velocity.left
    return Covariance(
        xx=covariance.xx + time_variance * vx * vx,
        xy=covariance.xy + time_variance * vx * vy,
        x_yaw=covariance.x_yaw,
        yy=covariance.yy + time_variance * vy * vy,
        y_yaw=covariance.y_yaw,
        yaw=covariance.yaw + time_variance * velocity.turn**2,
    )


def for_the_arc(covariance: Covariance) -> Covariance:
    """Allow for a heading's error moving the robot along an arc, which leaves a thin ellipse.

    An error e of the variance s^2, at the end of a lever L, moves it by L e along the tangent,
    which the filter knows. It also moves it by L e^2 / 2 towards the centre. The mean square of
    that is 3/4 L^2 s^4, since E[e^4] = 3 s^4, and L s^2 is the length of (x_yaw, y_yaw). No error
    moves it further than across the circle, so a large variance s^2 divides the result:

        added on both axes = 3/4 (x_yaw^2 + y_yaw^2) / max(s^2, 1 rad^2)
    """
    xx, xy, x_yaw, yy, y_yaw, yaw = covariance
    added = 3 / 4 * (x_yaw * x_yaw + y_yaw * y_yaw) / max(yaw, _SATURATED_YAW_VARIANCE)
    return Covariance(xx + added, xy, x_yaw, yy + added, y_yaw, yaw)
