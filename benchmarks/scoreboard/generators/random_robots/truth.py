"""The true motion of a random robot, in three dimensions."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from benchmarks.scoreboard.arrays import Array
from benchmarks.scoreboard.generators.random_robots.errors import Errors, Part
from benchmarks.scoreboard.generators.random_robots.traits import HOLONOMIC, STEERED, Traits

RATE = 400
"""Steps of the true motion in a second, which is twice the fastest IMU's rate."""
_HARDEST_CORNERING = 3
"""No robot corners with more sideways acceleration, m/s^2."""
_STEERING_LOCKS = {'ackermann': 0.55, 'tricycle': 1.3}
"""The largest steering angles, rad."""
_EASING_STEPS = 20
"""The twist is smoothed over so many steps each way, so that the acceleration has no jumps."""


class _Leg(NamedTuple):
    """A stretch of constant twist, whose parts are shares of what the robot can do."""

    seconds: float
    forward: float = 0
    left: float = 0
    turn: float = 0


def integral(rates: Array) -> Array:
    """Return the running integral of rows that are one step apart, by the trapezoid rule."""
    return np.asarray(cumulative_trapezoid(rates, dx=1 / RATE, axis=0, initial=0))


def chain(steps: Array, start: Sequence[float] | Array = (0, 0, 0)) -> Array:
    """Add up rows of forward, left and turn, each along an arc, into rows of x, y and yaw.

    An arc's chord is (forward + i left) sin(turn / 2) / (turn / 2), turned by the middle yaw.
    """
    forward, left, turn = steps.T
    yaw = start[2] + np.cumsum(turn)
    chords = (forward + 1j * left) * np.sinc(turn / math.tau) * np.exp(1j * (yaw - turn / 2))
    return np.asarray(
        np.c_[start[0] + np.cumsum(chords.real), start[1] + np.cumsum(chords.imag), yaw]
    )


def steps_of(poses: Array) -> Array:
    """Return the arcs between rows of x, y and yaw, which undoes `chain`. The first is zero."""
    x, y, turn = np.diff(poses[:, :3], axis=0, prepend=poses[:1, :3]).T
    arcs = (x + 1j * y) * np.exp(-1j * (poses[:, 2] - turn / 2)) / np.sinc(turn / math.tau)
    return np.asarray(np.c_[arcs.real, arcs.imag, turn])


def _legs(robot: Traits, rng: np.random.Generator) -> Iterator[_Leg]:
    """Yield the legs of the robot's route, for ever."""
    waits = {'stands': rng.uniform(2, 6), 'parked': rng.uniform(25, 40)}
    if robot.start == 'moving':
        yield _Leg(3, forward=0.8, turn=rng.uniform(-0.2, 0.2))
    else:
        yield _Leg(waits[robot.start])

    pivot_speed = 0.4 if robot.drive in STEERED else 0.0  # A car cannot turn on the spot.
    side = 1
    while True:
        span = rng.uniform(1, 5)
        speed = rng.uniform(0.4, 1)
        turn = rng.uniform(-1, 1)
        side = -side
        course = rng.uniform(-np.pi, np.pi)
        strafes = robot.drive in HOLONOMIC and rng.random() < 0.5
        ahead = speed * math.cos(course) if strafes else speed
        aside = speed * math.sin(course) if strafes else 0.0
        pause = rng.uniform(0.5, 4)
        routes = {
            'stop_go': [_Leg(span, ahead, aside, turn / 2), _Leg(pause)],
            'straights': [_Leg(5 * span, forward=1), _Leg(span, 0.4, aside / 2, turn)],
            'spins': [
                _Leg(span, ahead, aside),
                _Leg(0.3),
                _Leg(2 * span, forward=pivot_speed, turn=math.copysign(1, turn)),
            ],
            'reversing': [
                _Leg(span, ahead, aside, turn),
                _Leg(0.5),
                _Leg(span, -ahead / 2, -aside / 2, turn * side / 2),
            ],
            'stripes': [
                _Leg(10, forward=1),
                _Leg(min(math.pi / robot.spin, 8), forward=max(pivot_speed, 0.15), turn=side),
            ],
            'curves': [_Leg(span, ahead, aside, 0.6 * turn)],
        }
        yield from routes[robot.route]


def _planned_shares(robot: Traits, rng: np.random.Generator) -> list[Array]:
    """Return the shares of forward, left and turn at each step, with ramps between the legs."""
    knots: list[tuple[float, ...]] = []
    now = 0.0
    for seconds, *shares in _legs(robot, rng):
        forward, left, turn = abs(np.subtract(shares, knots[-1][1:])) if knots else np.zeros(3)
        now += max(math.hypot(forward, left) * robot.top / robot.acceleration, turn * 0.5, 0.01)
        knots.append((now, *shares))
        now += seconds
        knots.append((now, *shares))
        if now > robot.seconds + 1:
            break
    knot_times, *columns = np.transpose(knots)
    window = np.hanning(2 * _EASING_STEPS + 1)
    padded_times = np.arange(-_EASING_STEPS, robot.seconds * RATE + _EASING_STEPS) / RATE
    return [
        np.convolve(np.interp(padded_times, knot_times, column), window / window.sum(), 'valid')
        for column in columns
    ]


class Truth:
    """The motion, with a row for each step. The twist is planned, and the ground adds the tilt."""

    def __init__(self, robot: Traits) -> None:
        rng = np.random.default_rng([robot.seed, Part.ROUTE])
        self.time = np.arange(robot.seconds * RATE) / RATE
        self.steering: Array = np.zeros_like(self.time)
        """The steering angle of a steered drive, rad."""
        self.twist = self._plan_twist(robot, rng)
        """Columns forward speed, leftward speed and turn rate, in the body frame."""
        forward, left, turn_rate = self.twist.T
        wheel_speed = np.hypot(forward, left) + abs(turn_rate) * robot.size / 2
        self.effort = np.minimum(wheel_speed / robot.top, 1)
        """How hard the motors work, from 0 to 1."""

        first_yaw = rng.uniform(-np.pi, np.pi)
        origin = np.r_[rng.uniform(-5, 5, 2), 0]
        roll, pitch = self._tilt(robot, rng, first_yaw + integral(turn_rate))
        # Solved for the yaw's rate: w_z = yaw' cos(roll) cos(pitch) - pitch' sin(roll).
        pitch_rate = np.gradient(pitch) * RATE
        yaw_rate = (turn_rate + pitch_rate * np.sin(roll)) / np.cos(roll) / np.cos(pitch)
        self.yaw = first_yaw + integral(yaw_rate)
        self.attitude = Rotation.from_euler('xyz', np.c_[roll, pitch, self.yaw])
        velocity = self.attitude.apply(np.c_[forward, left, np.zeros_like(forward)])
        self.position = origin + integral(velocity)

    def _plan_twist(self, robot: Traits, rng: np.random.Generator) -> Array:
        """Return the twist, and set the steering. 1 / hypot(1 / a, 1 / b) is a smooth minimum."""
        forward_share, left_share, turn_share = _planned_shares(robot, rng)
        forward = forward_share * robot.top
        left = left_share * robot.top
        if robot.drive in STEERED:
            safe_angle = np.arctan2(_HARDEST_CORNERING * robot.size, forward**2)
            self.steering = turn_share / np.hypot(1 / _STEERING_LOCKS[robot.drive], 1 / safe_angle)
            if robot.drive == 'tricycle':  # The planned speed is the steered wheel's.
                forward = forward * np.cos(self.steering)
            turn_rate = forward * np.tan(self.steering) / robot.size
        else:
            speed = np.hypot(forward, left)
            turn_rate = turn_share / np.hypot(1 / robot.spin, speed / _HARDEST_CORNERING)
        if robot.drive == 'skid':  # It turns about a point a little off its centre.
            left = turn_rate * Errors(robot, Part.SKID).normal(0.04 * robot.size)
        return np.asarray(np.c_[forward, left, turn_rate])

    def _tilt(self, robot: Traits, rng: np.random.Generator, yaw: Array) -> tuple[Array, Array]:
        """Return the roll and the pitch.

        Bumpy ground is a sum of waves, each of up to 2.5 % in slope and 1 m/s^2 in jolt.
        """
        forward, left, _ = self.twist.T
        place = integral((forward + 1j * left) * np.exp(1j * yaw))
        gradient = 0j * yaw
        if robot.ground == 'bumpy':
            for wavelength in robot.size * np.geomspace(2, 60, 6):
                direction = np.exp(1j * rng.uniform(0, math.tau))
                wavenumber = math.tau / wavelength
                steepest = min(rng.uniform(0.005, 0.025), 1 / (wavenumber * robot.top**2))
                phase = wavenumber * (place / direction).real + rng.uniform(0, math.tau)
                gradient += steepest * direction * np.cos(phase)
        gradient *= np.exp(-1j * yaw)  # Into the body frame.
        return np.arctan(gradient.imag), -np.arctan(gradient.real)

    def at(self, times: Array, values: Array) -> Array:
        """Interpolate rows that have one for each step at other times."""
        columns = np.atleast_2d(values.T)
        return np.array([np.interp(times, self.time, column) for column in columns]).T

    def poses(self, times: Array, mount: Sequence[float] | Array = (0, 0, 0)) -> Array:
        """Return rows of x, y, yaw and z of a point on the robot."""
        x, y, z = (self.position + self.attitude.apply(mount)).T
        return self.at(times, np.c_[x, y, self.yaw, z])
