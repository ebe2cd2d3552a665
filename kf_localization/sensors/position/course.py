"""The way that fixes show a robot to be going, where no wheels say how far it has gone."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

from kf_localization.drives.settings import DriveSettings
from kf_localization.estimator import search
from kf_localization.estimator.search import Match
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.motion.model import VELOCITY_X
from kf_localization.motion.state import RobotState, state_of
from kf_localization.motion.unheard.coasting import set_off, velocity_of

_LONGEST = 15.0
"""A course is taken over no more time than this, s."""
_OFF_THE_LINE = 0.25
"""Of the chord, by which fixes may lie beside a steady drive along it."""
_MARGIN = 1.3
"""On the error of a course, as the robot does not quite drive along its chord."""
_UNEVEN_SPEED = 0.4
"""Of the heading's spread, what an uneven speed makes the chord's direction err by."""


class Course(NamedTuple):
    """As of the newest fix."""

    heading: float
    """In the map, if the robot is going forward."""
    heading_sigma: float
    speed: float
    speed_sigma: float


def place_by_course(
    snapshot: Snapshot, matches: Sequence[Match], lever: float, wander_time: float
) -> bool:
    """Place a robot whose wheels are not heard by its course; tell whether that worked."""
    state, settings = state_of(snapshot), snapshot.layout.settings
    is_halted = state is RobotState.HALTED
    if not state.is_unheard or (is_halted and settings.has_wheels):
        return False
    # Fixes also wander about a robot that stands, so they must show more to say otherwise.
    wanted = search.USABLE_YAW_SIGMA / (2 if is_halted else _MARGIN)
    course = _course_of(matches, lever, wander_time, wanted)
    sideways = cast(DriveSettings, settings.drive).holonomic
    if course is None or (sideways and not snapshot.status.has_heading):
        return False
    yaw, sigma = snapshot.pose[2], snapshot.belief.variances[2] ** 0.5
    if not snapshot.status.has_heading:
        reverses = velocity_of(snapshot).real < -2 * snapshot.belief.variances[VELOCITY_X] ** 0.5
        yaw, sigma = course.heading + (math.pi if reverses else 0.0), course.heading_sigma
    search.place(snapshot, matches[-1], yaw, (_MARGIN * sigma) ** 2)
    set_off(
        snapshot, cmath.rect(course.speed, course.heading - yaw), course.speed_sigma**2, sideways
    )
    return True


def _course_of(
    matches: Sequence[Match], lever: float, wander_time: float, wanted_sigma: float
) -> Course | None:
    """Return that of the shortest run of fixes that gives the heading as well as is wanted."""
    last, along = matches[-1], 0j
    path = [(last, 0j)]
    for earlier, later in zip(matches[-2::-1], matches[::-1], strict=False):
        if (dt := last.time - earlier.time) > _LONGEST:
            break
        turned = (earlier.heading + later.heading) / 2 - last.heading
        along += cmath.exp(1j * turned) * (later.time - earlier.time)
        path.append((earlier, along))
        chord = last.in_map - earlier.in_map
        if len(path) < 4 or not (chord and along):
            continue
        wandered = -2 * last.wander_sigma**2 * math.expm1(-dt / wander_time)
        swung = lever * (last.heading - earlier.heading)
        noise = math.sqrt(2 * last.white_variance + wandered + swung * swung)
        spread = math.sqrt(max(2 - 2 * abs(along) / dt, 0.0))
        sigma = math.hypot(noise / abs(chord), _UNEVEN_SPEED * spread)
        velocity, allowed = chord / along, 3 * noise + _OFF_THE_LINE * abs(chord)
        # An outlier at either end would give a long chord, with the other fixes far beside it.
        misses = [abs(last.in_map - velocity * back - each.in_map) for each, back in path[1:-1]]
        is_steady = sum(miss > allowed for miss in misses) <= len(misses) / 8
        if sigma < wanted_sigma and is_steady:
            speed = abs(velocity)
            return Course(cmath.phase(velocity), sigma, speed, speed * max(sigma, 0.3))
    return None
