"""The true robot, which is not quite the one on its data sheet."""

import math
from random import Random

from kf_localization.drives.kinematics import two_sides
from kf_localization.drives.mecanum import four_rollered_wheels
from kf_localization.models.planar import ORIGIN, Pose, Twist, arc, compose
from kf_localization.sim.scenario import MishapScenario, RobotScenario

_RESPONSE_TIME = 0.25
_AT_REST = 1e-4


class Robot:
    """Follows a commanded twist with a lag; its wheels slip a little all the time."""

    def __init__(
        self, scenario: RobotScenario, mishap: MishapScenario, yaw: float, random: Random
    ) -> None:
        self._scenario, self._mishap, self._random = scenario, mishap, random
        self.time = 0.0
        track = scenario.track_factor * (1 + random.gauss(0, scenario.track_error))
        self.separation = scenario.wheel_separation * track
        if scenario.drive == 'mecanum':
            self._drive = four_rollered_wheels(self.separation, scenario.wheelbase * track)
            self.joints: tuple[str, ...] = ('front_left', 'rear_left', 'front_right', 'rear_right')
        else:
            self._drive, self.joints = two_sides(self.separation), ('left', 'right')
        radius = scenario.wheel_radius * (1 + random.gauss(0, scenario.radius_error))
        self.radii = [radius * (1 + random.gauss(0, scenario.wheel_error)) for _ in self.joints]
        self.side_scale = 1 + random.gauss(0, scenario.side_error)
        self.pose: Pose = (0.0, 0.0, yaw)
        self.twist = self._driven = ORIGIN
        """Of the base frame, and by the wheels."""
        self.angles = [0.0] * len(self.joints)
        self.rates = [0.0] * len(self.joints)

    def advance(self, command: Pose, time: float, dt: float) -> None:
        """Drive for `dt` seconds."""
        scenario, gauss = self._scenario, self._random.gauss
        if scenario.drive != 'mecanum':
            command = command[0], 0.0, command[2]
        mishap, self.time = self._mishap, time + dt
        command = ORIGIN if mishap.is_on('carried', time) else command
        lag, (u0, v0, w0) = math.exp(-dt / _RESPONSE_TIME), self._driven
        u, v, w = (
            goal + (now - goal) * lag for goal, now in zip(command, self._driven, strict=True)
        )
        if abs(u) + abs(v) + abs(w) < _AT_REST and not any(command):
            u = v = w = 0.0
        self._driven = u, v, w
        forward, left, turn = (u + u0) / 2 * dt, (v + v0) / 2 * dt, (w + w0) / 2 * dt
        travel = self._drive.travel((forward, left / self.side_scale, turn))
        slide = gauss(0, scenario.side_noise * math.sqrt(max(map(abs, travel))))
        carried = mishap.size * mishap.is_on('carried', time)
        self.twist = ORIGIN
        if not mishap.is_on('stuck', time):
            self.twist = u, v + carried - scenario.axle_x * w, w
            left += slide + carried * dt - scenario.axle_x * turn
            self.pose = compose(self.pose, arc(Twist(forward, left, turn)))
        travel[0] += mishap.size * dt * mishap.is_on('wheel_spins', time)
        travel[0] *= not mishap.is_on('encoder_dies', time)
        period = scenario.slip_period
        if period and time % period > period - scenario.slip_duration:
            travel[int(time / period) % len(travel)] *= 1 + scenario.slip_ratio
        for wheel, distance in enumerate(travel):
            rolled = distance + gauss(0, scenario.wheel_noise * math.sqrt(abs(distance)))
            self.angles[wheel] += rolled / self.radii[wheel]
            self.rates[wheel] = distance / dt / self.radii[wheel]
