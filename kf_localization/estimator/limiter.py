"""Rate limiters, which keep what is published from jumping when the estimate behind it does.

`Limiter` does that for the pose in `odom`, and `Easing` for the pose in `map`. Whatever they hold
back is added to the published covariance. Vectors in the plane are complex numbers, x + iy.
"""

import math

from kf_localization.estimator.parts import Elevation
from kf_localization.models.planar import (
    ORIGIN,
    STANDING,
    Covariance,
    Pose,
    Twist,
    arc,
    between,
    compose,
    inverse,
    mixed,
    wrap,
)

CATCH_UP_RATE = 0.5
"""How fast a published pose is drawn to its estimate, m/s and rad/s."""
_LONGEST_CATCH_UP = 0.1
"""One estimate makes up for no more time than this, so that a late one does not jump, s."""
_JUMP = 0.04
"""A step is a jump if it is this much longer than the velocity explains, m or rad."""
_SPEED_MARGIN = 1.5
"""A velocity explains this many times its own step, as neither it nor the stamps are exact."""
_BREAK = 0.5
"""After a longer break in the output, the robot may be anywhere and nothing is smoothed, s."""
_CRUISING_SPEED = 2.0
"""A faster robot has its corrections applied faster, in proportion, m/s."""
_LOOK_AHEAD = 5.0
"""A correction of the heading counts as what it moves at this distance, m."""


def covering(covariance: Covariance, shown: Pose, estimate: Pose) -> Covariance:
    """Return the covariance of a pose that is shown in place of an estimate.

    With their difference d, the mean squared error is P + d d'. The terms between the position
    and the yaw are left as they were.
    """
    shown_x, shown_y, shown_yaw = shown
    best_x, best_y, best_yaw = estimate
    dx = best_x - shown_x
    dy = best_y - shown_y
    turn = wrap(best_yaw - shown_yaw)
    xx, xy, x_yaw, yy, y_yaw, yaw = covariance
    return Covariance(xx + dx * dx, xy + dx * dy, x_yaw, yy + dy * dy, y_yaw, yaw + turn * turn)


class Limiter:
    """Keeps the published pose in `odom` continuous, as REP 105 requires.

    The pose that it shows moves as the robot drives, and towards a target at a bounded rate.
    """

    def __init__(self) -> None:
        # As of the last call of `planar`:
        self._time = -math.inf
        self._velocity = STANDING
        self._driven = ORIGIN
        self._shown = ORIGIN
        self._is_catching_up = False
        """Whether motion that was left out has yet to be made up for."""
        # As of the last call of `spatial`:
        self._elevation_time = -math.inf
        self._elevation: Elevation | None = None
        self._height_offset = 0.0
        """The published height in `odom` at which this filter started, m."""

    def move_to(self, time: float, pose: Pose) -> None:
        """Go on from a pose that has been set."""
        self._time = time
        self._shown = self._driven = pose
        self._is_catching_up = False

    def carry_on(self, time: float, last: Elevation) -> None:
        """Go on from another filter's last elevation, though this one starts at zero."""
        self._elevation = last
        self._elevation_time = time
        self._height_offset, _ = last.odom_height

    def planar(
        self,
        time: float,
        driven: Pose,
        target: Pose,
        velocity: Twist,
        rate: float,
        is_unheard: bool,
    ) -> Pose:
        """Return the pose to show, which is `target` itself unless something is held back.

        The last pose shown first takes the step that `driven`, the dead-reckoned pose, has taken.
        If that is a jump, it moves by the `velocity` instead. So it does while the wheels are
        unheard, since sensors then correct `driven`. Then it is drawn towards `target`: at
        `CATCH_UP_RATE` until such a step is made up for, and otherwise at `rate`, m/s and rad/s.
        """
        dt = time - self._time
        last_driven = self._driven
        is_smooth = not (is_unheard or self._is_a_jump(driven, velocity, dt))
        self._time = time
        self._driven = driven
        self._velocity = velocity
        holds_nothing_back = is_smooth and self._shown == last_driven and target == driven
        if holds_nothing_back or dt > _BREAK:
            self._shown = target
            self._is_catching_up = False
            return target

        step = between(last_driven, driven) if is_smooth else arc(mixed(velocity, dt))
        moved_x, moved_y, moved_yaw = compose(self._shown, step)
        target_x, target_y, target_yaw = target
        gap = complex(target_x - moved_x, target_y - moved_y)
        turn = wrap(target_yaw - moved_yaw)

        must_catch_up = self._is_catching_up or not is_smooth
        limit = (CATCH_UP_RATE if must_catch_up else rate) * min(dt, _LONGEST_CATCH_UP)
        gap_left = gap * (1 - limit / abs(gap)) if abs(gap) > limit else 0j
        turn_left = turn - min(max(turn, -limit), limit)
        self._is_catching_up = must_catch_up and (gap_left != 0 or turn_left != 0)
        self._shown = target_x - gap_left.real, target_y - gap_left.imag, target_yaw - turn_left
        return self._shown

    def spatial(self, time: float, elevation: Elevation, velocity: Twist) -> Elevation:
        """Let the tilt and the height in `odom` change no faster than the robot moves."""
        if self._height_offset:
            height, variance = elevation.odom_height
            elevation = elevation._replace(odom_height=(height + self._height_offset, variance))
        dt = time - self._elevation_time
        if self._elevation and dt < _BREAK:
            elevation = _limited_elevation(self._elevation, elevation, velocity, dt)
        self._elevation = elevation
        self._elevation_time = time
        return elevation

    def _is_a_jump(self, driven: Pose, velocity: Twist, dt: float) -> bool:
        """Tell whether dead reckoning has moved more than the velocity at either end explains."""
        last_x, last_y, last_yaw = self._driven
        new_x, new_y, new_yaw = driven
        moved = math.hypot(new_x - last_x, new_y - last_y)
        turned = abs(new_yaw - last_yaw)
        if moved <= _JUMP and turned <= _JUMP:
            return False
        last = self._velocity
        speed = max(
            math.hypot(last.forward, last.left), math.hypot(velocity.forward, velocity.left)
        )
        turn_rate = max(abs(last.turn), abs(velocity.turn))
        unexplained_move = moved - _SPEED_MARGIN * dt * speed
        unexplained_turn = turned - _SPEED_MARGIN * dt * turn_rate
        return max(unexplained_move, unexplained_turn) > _JUMP


class Easing:
    """Applies the corrections of `map` to `odom` gradually, so that a controller does not weave.

    What waits is never more than the estimate's own standard deviation.
    """

    def __init__(self) -> None:
        self._time = -math.inf
        self._pose_resets: int | None = None
        self._map_to_odom = ORIGIN
        """The pose of `odom` in `map`, as it was last shown."""

    def follow_odom(self, before: Pose, after: Pose) -> None:
        """Keep the shown pose where it is, while the pose in `odom` is set."""
        self._map_to_odom = compose(compose(self._map_to_odom, before), inverse(after))

    def shown(
        self,
        time: float,
        best: Pose,
        covariance: Covariance,
        odom_pose: Pose,
        rate: float,
        pose_resets: int,
    ) -> Pose:
        """Return the pose in `map` to show, given the filter's `best` and its covariance.

        The last pose shown is carried on by `odom_pose`, and then drawn to `best` at `rate`, m/s.
        It follows at once if the snapshot's count of `pose_resets` has changed.
        """
        dt = time - self._time
        pose = best
        if pose_resets == self._pose_resets and dt <= _BREAK:
            carried_x, carried_y, carried_yaw = compose(self._map_to_odom, odom_pose)
            best_x, best_y, best_yaw = best

            gap = complex(best_x - carried_x, best_y - carried_y)
            sigma = math.sqrt(min(covariance.xx, covariance.yy))
            distance_left = min(abs(gap) - rate * dt, sigma)
            gap_left = gap * (distance_left / abs(gap)) if distance_left > 0 else 0j

            turn = wrap(best_yaw - carried_yaw)
            angle_left = min(abs(turn) - rate * dt / _LOOK_AHEAD, math.sqrt(covariance.yaw))
            turn_left = math.copysign(max(angle_left, 0.0), turn)
            pose = best_x - gap_left.real, best_y - gap_left.imag, best_yaw - turn_left
        self._time = time
        self._pose_resets = pose_resets
        self._map_to_odom = compose(pose, inverse(odom_pose))
        return pose


def correction_rate(given: float, velocity: Twist) -> float:
    """Return how fast corrections are applied at this velocity, m/s."""
    return given * max(math.hypot(velocity.forward, velocity.left) / _CRUISING_SPEED, 1.0)


def _limited_elevation(last: Elevation, new: Elevation, velocity: Twist, dt: float) -> Elevation:
    """Return an elevation whose tilt and height in `odom` are within reach of the last one's."""
    roll_pitch_rate = max(map(abs, (*new.rates, *last.rates)))
    # Turning on a slope trades roll for pitch.
    rate_by_turning = abs(velocity.turn) * math.hypot(*new.tilt)
    tilt_limit = (CATCH_UP_RATE + roll_pitch_rate + rate_by_turning) * dt
    last_roll, last_pitch = last.tilt
    roll, pitch = new.tilt
    roll_variance, pitch_variance = new.tilt_variance
    roll, roll_variance = _limited(last_roll, roll, roll_variance, tilt_limit)
    pitch, pitch_variance = _limited(last_pitch, pitch, pitch_variance, tilt_limit)

    height_limit = (CATCH_UP_RATE + math.hypot(velocity.forward, velocity.left)) * dt
    last_height, _ = last.odom_height
    return new._replace(
        odom_height=_limited(last_height, *new.odom_height, height_limit),
        tilt=(roll, pitch),
        tilt_variance=(roll_variance, pitch_variance),
    )


def _limited(last: float, value: float, variance: float, limit: float) -> tuple[float, float]:
    """Return a value within `limit` of the last, and a variance that covers what is held back."""
    shown = min(max(value, last - limit), last + limit)
    return shown, variance + (value - shown) ** 2
