"""Steers the simulated robot from waypoint to waypoint."""

import itertools
import math
from collections.abc import Iterator
from random import Random

from kf_localization.common.errors import InputError
from kf_localization.models.planar import ORIGIN, Point, Pose, between, wrap
from kf_localization.sim.scenario import RouteScenario

_REACHED = 0.5
_MAX_TURN_RATE = 1.0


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
    """Call it with the time and the true pose for a twist."""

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
        # A robot that can strafe looks about as it goes, so that it also moves sideways.
        look = wrap(bearing + 0.9 * math.sin(time / 4)) if self._strafes else bearing
        turn = min(max(1.5 * look, -_MAX_TURN_RATE), _MAX_TURN_RATE)
        if self._strafes:
            return speed * math.cos(bearing), speed * math.sin(bearing), turn
        return speed * max(math.cos(bearing), 0.0), 0.0, turn
