"""The true robot, which is not quite the one on its data sheet."""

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
_AT_REST = 1e-4
_LIFT_SHARPNESS = 8


class Robot:
    """Follows a commanded twist with a lag; its wheels slip a little all the time."""

    def __init__(
        self,
        scenario: RobotScenario,
        mishap: MishapScenario,
        terrain: Terrain,
        yaw: float,
        random: Random,
    ) -> None:
        self._scenario, self._mishap, self._random = scenario, mishap, random
        self.terrain, self.time, self.rolled_at = terrain, 0.0, 0.0
        track = scenario.track_factor * (1 + random.gauss(0, scenario.track_error))
        self.separation = scenario.wheel_separation * track
        self.chassis = Chassis(scenario, track)
        self.joints = self.chassis.joints
        radius = scenario.wheel_radius * (1 + random.gauss(0, scenario.radius_error))
        self.radii = [radius * (1 + random.gauss(0, scenario.wheel_error)) for _ in self.joints]
        self.side_scale = 1 + random.gauss(0, scenario.side_error) * (not self.chassis.steering)
        self.steering_offsets = [
            random.gauss(0, scenario.steering_error) for _ in self.chassis.steering
        ]
        """What each steering angle is beyond its reading."""
        self.pose: Pose = (0.0, 0.0, yaw)
        self.height, self.orientation = terrain.under(self.pose)
        self.body_rates: Vector = (0.0, 0.0, 0.0)
        self._climb = 0.0
        self.twist = self._driven = ORIGIN
        """Of the base frame, and by the wheels."""
        self.angles = [0.0] * len(self.joints)
        self.rates = [0.0] * len(self.joints)

    @property
    def placement(self) -> Transform:
        """The base frame in the map."""
        return Transform((self.pose[0], self.pose[1], self.height), self.orientation)

    def velocity_at(self, point: Vector) -> Vector:
        """Return the velocity in the map of a point of the base frame, without random slip."""
        (x, y, z), (p, q, r), (u, v, _) = point, self.body_rates, self.twist
        own = u + q * z - r * y, v + r * x - p * z, p * y - q * x
        east, north, up = rotate(self.orientation, own)
        return east, north, up + self._climb

    def advance(self, command: Pose, time: float, dt: float) -> None:
        """Drive for `dt` seconds."""
        scenario, gauss = self._scenario, self._random.gauss
        command = self.chassis.feasible(command)
        mishap, self.time = self._mishap, time + dt
        if mishap.is_on('carried', time) or mishap.is_on('lifted', time):
            command = ORIGIN
        lag, (u0, v0, w0) = math.exp(-dt / _RESPONSE_TIME), self._driven
        u, v, w = (
            goal + (now - goal) * lag for goal, now in zip(command, self._driven, strict=True)
        )
        if abs(u) + abs(v) + abs(w) < _AT_REST and not any(command):
            u = v = w = 0.0
        self._driven = u, v, w
        forward, left, turn = (u + u0) / 2 * dt, (v + v0) / 2 * dt, (w + w0) / 2 * dt
        nominal = forward, left / self.side_scale
        travel = self.chassis.roll((*nominal, turn))
        slide = gauss(0, scenario.side_noise * math.sqrt(max(map(abs, travel))))
        self.twist, self.body_rates = ORIGIN, (0.0, 0.0, 0.0)
        if not mishap.is_on('stuck', time):
            drift = self._drift(max(map(abs, travel)) / dt, time)
            step = (
                forward + drift.real * dt,
                left + slide + drift.imag * dt - scenario.axle_x * turn,
            )
            about_x, about_y, turned = self._move(Twist(*step, turn))
            self.twist = (
                u + drift.real,
                v + drift.imag - scenario.axle_x * w,
                w + (turned - turn) / dt,
            )
            self.body_rates = about_x / dt, about_y / dt, self.twist[2]
            travel = self.chassis.roll((*nominal, turned))
        if self.chassis.steering:
            self.chassis.roll(self._driven)  # The steering is read as it is at the step's end.
        self._lift()
        self.rolled_at = self.time if any(travel) else self.rolled_at
        travel[0] += mishap.size * dt * mishap.is_on('wheel_spins', time)
        travel[0] *= not mishap.is_on('encoder_dies', time)
        period = scenario.slip_period
        if period and time % period > period - scenario.slip_duration:
            travel[int(time / period) % len(travel)] *= 1 + scenario.slip_ratio
        for wheel, distance in enumerate(travel):
            rolled = distance + gauss(0, scenario.wheel_noise * math.sqrt(abs(distance)))
            self.angles[wheel] += rolled / self.radii[wheel]
            self.rates[wheel] = distance / dt / self.radii[wheel]

    def _drift(self, rolling: float, time: float) -> complex:
        """Return the velocity in the base frame that the wheels know nothing of."""
        mishap = self._mishap
        carried = 1j * mishap.size * mishap.is_on('carried', time)
        if self.terrain.is_flat:
            return carried
        downhill = complex(*rotate(conjugate(self.orientation), (0.0, 0.0, -1.0))[:2])
        sliding = mishap.size * math.sin(math.pi * mishap.progress('slides', time)) ** 2
        return carried + downhill * (self._scenario.creep * rolling + sliding / abs(downhill))

    def _move(self, step: Twist) -> Vector:
        """Go along the ground; return the rotation about the base frame's axes."""
        before, (x, y, yaw) = self.orientation, self.pose
        if self.terrain.is_flat:
            self.pose = compose(self.pose, arc(step))
            self.orientation = from_yaw(self.pose[2])
            return 0.0, 0.0, step.turn
        ahead, aside, _ = arc(step)
        east, north, _ = rotate(before, (ahead, aside, 0.0))
        yaw += wrap(yaw_of(multiply(before, from_yaw(step.turn))) - yaw)
        self.pose = x + east, y + north, yaw
        self.height, self.orientation = self.terrain.under(self.pose)
        about_x, about_y, about_z, _ = multiply(conjugate(before), self.orientation)
        return 2 * about_x, 2 * about_y, 2 * about_z

    def _lift(self) -> None:
        mishap = self._mishap
        if mishap.type == 'lifted':
            angle = math.pi * mishap.progress('lifted', self.time)
            ground = self.terrain.at(*self.pose[:2])[0]
            # It goes up only once it has come to a stop.
            self.height = ground + mishap.size * math.sin(angle) ** _LIFT_SHARPNESS
            slope = _LIFT_SHARPNESS * math.sin(angle) ** (_LIFT_SHARPNESS - 1) * math.cos(angle)
            self._climb = mishap.size * slope * math.pi / mishap.duration
