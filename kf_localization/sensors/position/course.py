"""Finds the heading and the speed from the fixes alone, for a robot whose wheels are not heard.

The usual search turns the dead-reckoned path until it fits the fixes, but without wheels that path
has no length. The gyro still gives its shape. Complex numbers stand for plane vectors, x + iy. A
robot that drives forward at a steady speed covers, in the map,

    chord = velocity * unit_path        unit_path = integral of exp(i (heading(t) - heading)) dt

where `velocity` and `heading` are those at the newest fix. The chord between two fixes thus gives
the velocity, even in a curve. Its direction is the course.
"""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator import search
from kf_localization.estimator.layout import YAW
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.motion.model import VELOCITY_X
from kf_localization.motion.state import RobotState, state_of
from kf_localization.motion.unheard.coast import set_off, velocity_of

_LONGEST_RUN = 15.0
"""A course is taken over no more time than this, since the speed must be steady, s."""
_FEWEST_FIXES = 4
"""A course needs this many fixes, so that two can check the chord between the outer two."""
_MISS_SIGMAS = 3
"""A fix may lie this many sigmas of the chord's noise from where a steady drive puts it."""
_MISS_SHARE = 0.25
"""It may lie this share of the chord farther still, since no drive is quite steady."""
_MOST_STRAYS = 1 / 8
"""The share of the fixes that may lie beyond that, as outliers."""
_UNEVEN_SPEED = 0.4
"""What an uneven speed makes the course err by, as a share of how much the heading varied."""
_LEAST_SPEED_ERROR = 0.3
"""The least relative error of the speed, which is a mean over the run and not the present one."""
_YAW_MARGIN = 1.3
"""A factor on the sigma of a course, as the robot does not quite drive along its chord."""
_HALTED_MARGIN = 2
"""That factor, for leaving a halt. Fixes also wander about a robot that stands."""
_REVERSING_SIGMAS = 2
"""The robot is taken to reverse if its coasting speed is this many sigmas below zero."""


class Course(NamedTuple):
    """The direction and the speed of travel at the newest fix."""

    direction: float
    """In the map, rad. It is the yaw if the robot is going forward."""
    direction_sigma: float
    speed: float
    """In m/s."""
    speed_sigma: float


def place_by_course(
    snapshot: Snapshot, matches: Sequence[Match], lever: float, wander_time: float
) -> bool:
    """Place a robot whose wheels are not heard by its course, and tell whether that worked.

    `lever` is the antenna's distance from the base frame's origin, m.
    """
    state = state_of(snapshot)
    settings = snapshot.layout.settings
    is_halted = state is RobotState.HALTED
    if not state.is_unheard or (is_halted and settings.has_wheels):
        return False
    # The course of a robot that can go sideways says nothing of the way that it faces.
    is_holonomic = cast(DriveSettings, settings.drive).holonomic
    if is_holonomic and not snapshot.status.has_heading:
        return False
    margin = _HALTED_MARGIN if is_halted else _YAW_MARGIN
    course = course_of(matches, lever, wander_time, wanted_sigma=search.USABLE_YAW_SIGMA / margin)
    if course is None:
        return False

    yaw, yaw_sigma = _choose_yaw(snapshot, course)
    search.place(snapshot, matches[-1], yaw, (_YAW_MARGIN * yaw_sigma) ** 2)
    velocity_in_base = cmath.rect(course.speed, course.direction - yaw)
    set_off(snapshot, velocity_in_base, course.speed_sigma**2, is_holonomic)
    return True


def course_of(
    matches: Sequence[Match], lever: float, wander_time: float, wanted_sigma: float
) -> Course | None:
    """Return the course by the shortest run of the newest fixes that gives it well enough."""
    newest = matches[-1]
    unit_path = 0j
    run: list[tuple[Match, complex]] = []  # The earlier fixes, each with its unit path from there.
    for later, earlier in pairwise(reversed(matches)):
        duration = newest.time - earlier.time
        if duration > _LONGEST_RUN:
            break
        heading = (earlier.heading + later.heading) / 2 - newest.heading
        unit_path += cmath.exp(1j * heading) * (later.time - earlier.time)
        run.append((earlier, unit_path))
        chord = newest.in_map - earlier.in_map
        if len(run) + 1 < _FEWEST_FIXES or not chord or not unit_path:
            continue

        velocity = chord / unit_path
        chord_sigma = _chord_sigma(earlier, newest, lever, wander_time)
        # The angular deviation of the heading over the run, which is 0 on a straight, rad.
        heading_deviation = math.sqrt(max(2 - 2 * abs(unit_path) / duration, 0.0))
        sigma = math.hypot(chord_sigma / abs(chord), _UNEVEN_SPEED * heading_deviation)

        # An outlier at either end would give a long chord, with the other fixes far beside it.
        allowed = _MISS_SIGMAS * chord_sigma + _MISS_SHARE * abs(chord)
        misses = [abs(newest.in_map - velocity * path - fix.in_map) for fix, path in run[:-1]]
        strays = [miss for miss in misses if miss > allowed]
        is_steady = len(strays) <= _MOST_STRAYS * len(misses)
        if sigma < wanted_sigma and is_steady:
            return Course(
                direction=cmath.phase(velocity),
                direction_sigma=sigma,
                speed=abs(velocity),
                speed_sigma=abs(velocity) * max(sigma, _LEAST_SPEED_ERROR),
            )
    return None


def _chord_sigma(first: Match, last: Match, lever: float, wander_time: float) -> float:
    """Return the error on each axis of the chord between two fixes that are dt apart, m.

    sigma^2 = 2 var(white) + 2 var(wander) (1 - exp(-dt / wander_time)) + (lever * turn)^2
    """
    dt = last.time - first.time
    by_wander = -2 * last.wander_sigma**2 * math.expm1(-dt / wander_time)
    swing = lever * (last.heading - first.heading)
    return math.sqrt(2 * last.white_variance + by_wander + swing * swing)


def _choose_yaw(snapshot: Snapshot, course: Course) -> tuple[float, float]:
    """Return the yaw and its sigma: the belief's if that is known, and else the course's."""
    variances = snapshot.belief.variances
    if snapshot.status.has_heading:
        return snapshot.pose[YAW], variances[YAW] ** 0.5
    is_reversing = velocity_of(snapshot).real < -_REVERSING_SIGMAS * variances[VELOCITY_X] ** 0.5
    yaw = course.direction + math.pi if is_reversing else course.direction
    return yaw, course.direction_sigma
