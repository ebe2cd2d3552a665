"""The true planar motion of a simulated robot, and the routes that it drives."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.scoreboard.arrays import Array

RATE = 200
"""Steps of the true motion in a second. Every sensor's rate divides it."""
STANDING = (0, 0, 0)
"""The twist of a robot at rest."""
_FIRST_STANDSTILL = 5.0
"""How long a robot stands before it sets off, s, as the README asks of a user."""
_GOAL_RADIUS = 0.5
"""A goal counts as reached within this distance, m."""
_TOP_TURN_RATE = 0.8
"""The fastest that a robot turns towards its goal, rad/s."""
_TWIST_STEP = 1 / RATE
"""The most that a twist changes in a step, which makes 1 m/s^2 and 1 rad/s^2."""


@dataclass
class Motion:
    """A true motion, with one row for each step."""

    time: Array
    """Seconds from the start."""
    pose: Array
    """Columns x, y and yaw, in the map frame. The yaw is not wrapped."""
    twist: Array
    """Columns forward speed, leftward speed and turn rate, in the body frame."""

    def every(self, hertz: int, phase: int = 0) -> range:
        """Return the steps at which a sensor samples, the first being step `phase`."""
        return range(phase, len(self.time), RATE // hertz)

    def distance_driven(self) -> Array:
        """Return the distance covered up to each step, m."""
        return np.cumsum(abs(self.twist[:, 0])) / RATE


def mounted(pose: Array, offset: Sequence[float]) -> Array:
    """Return the map position of a point on the robot: p + R(yaw) offset."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    turned = [cos * offset[0] - sin * offset[1], sin * offset[0] + cos * offset[1]]
    return np.asarray(pose[:2] + turned)


def roam(
    rng: np.random.Generator, *, seconds: int, reach: float, top_speed: float, holonomic: bool
) -> Motion:
    """Stand, and then drive between random goals within +-`reach`, pausing at a third of them."""
    pose = np.array([0.0, 0.0, rng.uniform(-np.pi, np.pi)])
    twist = np.zeros(3)
    goal = rng.uniform(-reach, reach, 2)
    stands_until = _FIRST_STANDSTILL
    speed = top_speed
    spin = 0.3  # A holonomic robot turns at this rate as it goes, whatever its course.
    poses, twists = [], []
    for step in range(seconds * RATE):
        east, north = goal - pose[:2]
        bearing = math.remainder(math.atan2(north, east) - pose[2], math.tau)
        if math.hypot(east, north) < _GOAL_RADIUS:
            goal = rng.uniform(-reach, reach, 2)
            speed = top_speed * rng.uniform(0.5, 1)
            stands_until = step / RATE + rng.choice([0, 0, 4])
            spin = rng.uniform(-0.4, 0.4)

        if step / RATE < stands_until:
            wanted = np.zeros(3)
        elif holonomic:
            wanted = np.array([speed * math.cos(bearing), speed * math.sin(bearing), spin])
        else:
            turn_rate = np.clip(bearing, -_TOP_TURN_RATE, _TOP_TURN_RATE)
            wanted = np.array([speed * max(0, math.cos(bearing)), 0, turn_rate])
        twist = twist + np.clip(wanted - twist, -_TWIST_STEP, _TWIST_STEP)

        forward, left, turn_rate = twist
        middle_yaw = pose[2] + turn_rate / RATE / 2
        cos, sin = math.cos(middle_yaw), math.sin(middle_yaw)
        velocity = [cos * forward - sin * left, sin * forward + cos * left, turn_rate]
        pose = pose + np.array(velocity) / RATE
        poses.append(pose)
        twists.append(twist)
    return Motion(np.arange(len(poses)) / RATE, np.array(poses), np.array(twists))


def usual_route(seed: int) -> Motion:
    """Return the route of most drives: 100 s at up to 1 m/s, in a square of 30 m."""
    rng = np.random.default_rng(seed)
    return roam(rng, seconds=100, reach=15, top_speed=1.0, holonomic=False)


def tour(waypoints: Iterable[Sequence[float]] | Array, speed: float) -> Motion:
    """Stand on the first waypoint, drive through the others, and stop on the last, in 100 s."""
    points = [complex(*point) for point in waypoints]
    place = points[0]
    yaw = cmath.phase(points[1] - points[0])
    goal = 1
    forward = turn_rate = 0.0
    poses, twists = [], []
    for step in range(100 * RATE):
        if goal < len(points) and abs(points[goal] - place) < _GOAL_RADIUS:
            goal += 1
        wanted_forward = wanted_turn_rate = 0.0
        if step >= _FIRST_STANDSTILL * RATE and goal < len(points):
            bearing = math.remainder(cmath.phase(points[goal] - place) - yaw, math.tau)
            wanted_forward = speed * max(0, math.cos(bearing))
            wanted_turn_rate = _clipped(1.5 * bearing, _TOP_TURN_RATE)
        forward += _clipped(wanted_forward - forward, _TWIST_STEP)
        turn_rate += _clipped(wanted_turn_rate - turn_rate, _TWIST_STEP)

        place += cmath.rect(forward / RATE, yaw + turn_rate / RATE / 2)
        yaw += turn_rate / RATE
        poses.append((place.real, place.imag, yaw))
        twists.append((forward, 0.0, turn_rate))
    return Motion(np.arange(len(poses)) / RATE, np.array(poses), np.array(twists))


def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def integrated(time: Array, twists: Array, first_yaw: float) -> Motion:
    """Return the motion that starts at the origin and has these twists, by the midpoint rule."""
    forward, left, turn_rate = twists.T
    yaw = first_yaw + np.cumsum(turn_rate) / RATE
    velocities = (forward + 1j * left) * np.exp(1j * (yaw - turn_rate / RATE / 2))
    place = np.cumsum(velocities) / RATE
    return Motion(time, np.c_[place.real, place.imag, yaw], twists)


def during(motion: Motion, start: int, end: int, twist: Sequence[float]) -> Motion:
    """Return the motion with another twist from second `start` to second `end`."""
    twists = motion.twist.copy()
    twists[start * RATE : end * RATE] = twist
    return integrated(motion.time, twists, motion.pose[0, 2])


def eased(motion: Motion) -> Motion:
    """Return the motion with each change of twist spread over a second, by a running mean."""
    window = np.ones(RATE) / RATE
    twists = np.array([np.convolve(axis, window)[: len(axis)] for axis in motion.twist.T]).T
    return integrated(motion.time, twists, motion.pose[0, 2])
