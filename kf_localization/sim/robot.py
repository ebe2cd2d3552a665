"""The true robot, which is not quite the one on its data sheet.

A complex number stands for a vector in the base frame's plane: forward + i left. Units are SI.
The reference drives rest on the order of the random draws, so keep that order.
"""

import math
from random import Random

from kf_localization.models.planar import ORIGIN, Pose, Twist, arc, compose, wrap
from kf_localization.models.spatial import (
    Transform,
    Vector,
    conjugate,
    from_yaw,
    multiply,
    rotate,
    yaw_of,
)
from kf_localization.sim.chassis import Chassis
from kf_localization.sim.scenario import MishapScenario, RobotScenario
from kf_localization.sim.terrain import Terrain

_RESPONSE_TIME = 0.25
"""The time constant of the first-order lag from a command to the wheels, s."""
_AT_REST = 1e-4
"""The lag never reaches zero, so below this sum of speeds the robot stops, m/s and rad/s."""
_LIFT_SHARPNESS = 8
"""The power of the sine in a lift's profile: high, so that the robot stops before it rises."""


class Robot:
    """The true robot: it follows a commanded twist with a lag, and its wheels slip a little."""

    def __init__(
        self,
        scenario: RobotScenario,
        mishap: MishapScenario,
        terrain: Terrain,
        yaw: float,
        random: Random,
    ) -> None:
        self._scenario = scenario
        self._mishap = mishap
        self._random = random
        self.terrain = terrain
        self.time = 0.0
        self.rolled_at = 0.0
        """When a wheel last rolled, s."""
        track = scenario.track_factor * (1 + random.gauss(0, scenario.track_error))
        self.separation = scenario.wheel_separation * track
        self.chassis = Chassis(scenario, track)
        self.joints = self.chassis.joints
        radius = scenario.wheel_radius * (1 + random.gauss(0, scenario.radius_error))
        self.radii = [radius * (1 + random.gauss(0, scenario.wheel_error)) for _ in self.joints]
        side_error = random.gauss(0, scenario.side_error)
        self.side_scale = 1.0 if self.chassis.steering else 1 + side_error
        """The true sideways travel over that of ideal rollers."""
        self.steering_offsets = [
            random.gauss(0, scenario.steering_error) for _ in self.chassis.steering
        ]
        """What each steering angle is beyond its reading."""
        self.pose: Pose = (0.0, 0.0, yaw)
        self.height, self.orientation = terrain.under(self.pose)
        self.body_rates: Vector = (0.0, 0.0, 0.0)
        """The angular velocity in the base frame, rad/s."""
        self._climb = 0.0
        """The upward speed while the robot is being lifted, m/s."""
        self.twist = ORIGIN
        """The base frame's true twist, without random slip."""
        self._driven = ORIGIN
        """The twist that the wheels drive, at the turning point."""
        self.angles = [0.0] * len(self.joints)
        """Each driven joint's angle, rad."""
        self.rates = [0.0] * len(self.joints)
        """Each driven joint's angular velocity, rad/s."""

    @property
    def placement(self) -> Transform:
        """The base frame in the map."""
        return Transform((self.pose[0], self.pose[1], self.height), self.orientation)

    def velocity_at(self, point: Vector) -> Vector:
        """Return the velocity in the map of a point of the base frame, without random slip.

        That is R (v + w x point), for the orientation R, and v and w in the base frame.
        """
        x, y, z = point
        about_x, about_y, about_z = self.body_rates
        forward, left, _ = self.twist
        in_base = (
            forward + about_y * z - about_z * y,
            left + about_z * x - about_x * z,
            about_x * y - about_y * x,
        )
        east, north, up = rotate(self.orientation, in_base)
        return east, north, up + self._climb

    def advance(self, command: Pose, time: float, dt: float) -> None:
        """Drive for `dt` seconds from `time`, under a commanded twist."""
        self.time = time + dt
        step = self._follow(command, time, dt)
        travel = self._drive(step, time, dt)
        if self.chassis.steering:
            self.chassis.roll(self._driven)  # The steering is read as it is at the step's end.
        self._lift()
        if any(travel):
            self.rolled_at = self.time
        self._turn_joints(travel, time, dt)

    def _follow(self, command: Pose, time: float, dt: float) -> Twist:
        """Bring the driven twist towards the command; return the step by the trapezoid rule.

        The lag is of first order: twist <- command + (twist - command) exp(-dt / response time).
        """
        command = self.chassis.feasible(command)
        if self._mishap.is_on('carried', time) or self._mishap.is_on('lifted', time):
            command = ORIGIN
        before = self._driven
        lag = math.exp(-dt / _RESPONSE_TIME)
        forward, left, turn = (
            goal + (now - goal) * lag for goal, now in zip(command, before, strict=True)
        )
        has_stopped = abs(forward) + abs(left) + abs(turn) < _AT_REST and not any(command)
        self._driven = ORIGIN if has_stopped else (forward, left, turn)
        return Twist(*((a + b) / 2 * dt for a, b in zip(before, self._driven, strict=True)))

    def _drive(self, step: Twist, time: float, dt: float) -> list[float]:
        """Move the body by a step of its turning point; return each wheel's travel, m.

        The base frame lies `axle_x` behind that point, so a turn moves it by -axle_x turn to the
        left. The random slide has the variance side_noise^2 for each metre that is rolled.
        """
        scenario = self._scenario
        rolled_left = step.left / self.side_scale
        travel = self.chassis.roll((step.forward, rolled_left, step.turn))
        farthest = max(map(abs, travel))
        slide = self._random.gauss(0, scenario.side_noise * math.sqrt(farthest))
        if self._mishap.is_on('stuck', time):
            self.twist = ORIGIN
            self.body_rates = (0.0, 0.0, 0.0)
            return travel

        drift = self._drift(farthest / dt, time)
        forward = step.forward + drift.real * dt
        left = step.left + slide + drift.imag * dt - scenario.axle_x * step.turn
        about_x, about_y, about_z = self._move(Twist(forward, left, step.turn))

        # On uneven ground the body turns a little otherwise than it was driven to.
        forward_speed, left_speed, driven_rate = self._driven
        turn_rate = driven_rate + (about_z - step.turn) / dt
        self.twist = (
            forward_speed + drift.real,
            left_speed + drift.imag - scenario.axle_x * driven_rate,
            turn_rate,
        )
        self.body_rates = about_x / dt, about_y / dt, turn_rate
        return self.chassis.roll((step.forward, rolled_left, about_z))

    def _turn_joints(self, travel: list[float], time: float, dt: float) -> None:
        """Turn each joint by its wheel's travel, with the wheels' faults and random slip.

        angle <- angle + (travel + slip) / radius,    var(slip) = wheel_noise^2 |travel|
        """
        scenario, mishap = self._scenario, self._mishap
        if mishap.is_on('wheel_spins', time):
            travel[0] += mishap.size * dt
        if mishap.is_on('encoder_dies', time):
            travel[0] = 0.0
        period = scenario.slip_period
        if period and time % period > period - scenario.slip_duration:  # The wheels take turns.
            travel[int(time / period) % len(travel)] *= 1 + scenario.slip_ratio
        for wheel, distance in enumerate(travel):
            slip = self._random.gauss(0, scenario.wheel_noise * math.sqrt(abs(distance)))
            self.angles[wheel] += (distance + slip) / self.radii[wheel]
            self.rates[wheel] = distance / dt / self.radii[wheel]

    def _drift(self, rolling_speed: float, time: float) -> complex:
        """Return the velocity in the base frame that the wheels know nothing of, m/s.

        The robot is carried to its left. It creeps and slides along `downhill`, the unit vector
        of gravity projected onto the base frame's plane, whose length is sin(slope).
        """
        mishap = self._mishap
        carried = 1j * mishap.size if mishap.is_on('carried', time) else 0j
        if self.terrain.is_flat:
            return carried
        downhill = complex(*rotate(conjugate(self.orientation), (0.0, 0.0, -1.0))[:2])
        creeping = self._scenario.creep * rolling_speed
        sliding = mishap.size * math.sin(math.pi * mishap.progress('slides', time)) ** 2
        return carried + downhill * (creeping + sliding / abs(downhill))

    def _move(self, step: Twist) -> Vector:
        """Go along the ground; return the rotation about the base frame's axes, rad."""
        if self.terrain.is_flat:
            self.pose = compose(self.pose, arc(step))
            self.orientation = from_yaw(self.pose[2])
            return 0.0, 0.0, step.turn
        # The step is made in the tangent plane, and the robot is then set down on the ground.
        before = self.orientation
        x, y, yaw = self.pose
        ahead, aside, _ = arc(step)
        east, north, _ = rotate(before, (ahead, aside, 0.0))
        yaw += wrap(yaw_of(multiply(before, from_yaw(step.turn))) - yaw)
        self.pose = x + east, y + north, yaw
        self.height, self.orientation = self.terrain.under(self.pose)
        # A small rotation's quaternion has half of the rotation vector as its vector part.
        half_x, half_y, half_z, _ = multiply(conjugate(before), self.orientation)
        return 2 * half_x, 2 * half_y, 2 * half_z

    def _lift(self) -> None:
        """Raise a lifted robot by size sin(pi progress)^n, and set the derivative of that."""
        mishap = self._mishap
        if mishap.type == 'lifted':
            angle = math.pi * mishap.progress('lifted', self.time)
            ground, _ = self.terrain.at(*self.pose[:2])
            self.height = ground + mishap.size * math.sin(angle) ** _LIFT_SHARPNESS
            slope = _LIFT_SHARPNESS * math.sin(angle) ** (_LIFT_SHARPNESS - 1) * math.cos(angle)
            self._climb = mishap.size * slope * math.pi / mishap.duration
