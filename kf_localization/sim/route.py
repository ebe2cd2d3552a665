"""Steers the simulated robot from waypoint to waypoint."""

import itertools
import math
from collections.abc import Iterator
from random import Random

from kf_localization.common.errors import InputError
from kf_localization.models.planar import ORIGIN, Point, Pose, between, wrap
from kf_localization.sim.scenario import RouteScenario

_REACHED = 0.5
"""Within this distance the robot heads for the next waypoint, so that it never circles one, m."""
_MAX_TURN_RATE = 1.0
"""The fastest turn that is commanded, which is usual for a small robot, rad/s."""
_TURN_GAIN = 1.5
"""The commanded turn rate for each radian of heading error, 1/s."""
_LOOK_ANGLE = 0.9
"""A robot that can strafe looks this far to either side, so that it also moves sideways, rad."""
_LOOK_TIME = 4.0
"""The period of that swing over 2 pi: slow enough for the heading to follow, s."""


def _goals(route: RouteScenario, random: Random) -> Iterator[Point]:
    if route.type == 'random':
        half = route.size / 2
        return (
            (random.uniform(-half, half), random.uniform(-half, half)) for _ in itertools.count()
        )
    try:
        pairs = (map(float, text.split()) for text in route.waypoints.replace(',', ' ').split(';'))
        points = [(x, y) for x, y in pairs]
    except ValueError:
        points = []
    if not points or not all(math.isfinite(x + y) for x, y in points):
        raise InputError(f"route.waypoints must read 'x y; x y; ...', not {route.waypoints!r}")
    return itertools.cycle(points)


class Route:
    """A proportional controller, which turns the time and the true pose into a commanded twist."""

    def __init__(self, route: RouteScenario, strafes: bool, random: Random) -> None:
        self._route, self._strafes = route, strafes
        self._goals = _goals(route, random)
        self._goal = next(self._goals)

    def __call__(self, time: float, pose: Pose) -> Pose:
        """Return the twist that heads for the present waypoint."""
        if time < self._route.wait:
            return ORIGIN
        if math.dist(pose[:2], self._goal) < _REACHED:
            self._goal = next(self._goals)
        ahead, left, _ = between(pose, (*self._goal, 0.0))
        bearing, speed = math.atan2(left, ahead), self._route.speed
        heading_error = bearing
        if self._strafes:
            heading_error = wrap(bearing + _LOOK_ANGLE * math.sin(time / _LOOK_TIME))
        turn = min(max(_TURN_GAIN * heading_error, -_MAX_TURN_RATE), _MAX_TURN_RATE)
        if self._strafes:
            return speed * math.cos(bearing), speed * math.sin(bearing), turn
        return speed * max(math.cos(bearing), 0.0), 0.0, turn
