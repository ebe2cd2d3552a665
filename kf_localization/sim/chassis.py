"""The simulated robot's wheels, by the same model that the localizer has of them.

A complex number stands for a vector in the base frame's plane: forward + i left.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

from kf_localization.drives import drive_of
from kf_localization.drives.jointed import JointedDrive
from kf_localization.drives.settings import DriveSettings
from kf_localization.models.planar import Pose
from kf_localization.parameters.schema import Settings
from kf_localization.sim.scenario import RobotScenario

_FOUR = {
    'left_wheel_names': ('front_left', 'rear_left'),
    'right_wheel_names': ('front_right', 'rear_right'),
}
_JOINTS: dict[str, dict[str, Any]] = {
    'differential': {'left_wheel_names': ('left',), 'right_wheel_names': ('right',)},
    'mecanum': _FOUR,
    'ackermann': {
        'left_wheel_names': ('rear_left',),
        'right_wheel_names': ('rear_right',),
        'steering_names': ('front_left_steer', 'front_right_steer'),
    },
    'tricycle': {'wheel_names': ('drive',), 'steering_names': ('drive_steer',)},
    'swerve': {
        **_FOUR,
        'steering_names': tuple(f'{name}_steer' for side in _FOUR.values() for name in side),
    },
    'omni': {'wheel_names': ('front', 'rear_left', 'rear_right')},
}
_LOCK = 0.55
"""A car steers no further, rad."""


def drive_parameters(robot: RobotScenario, track: float = 1.0) -> dict[str, Any]:
    """Return what describes a robot under `drive`, with its lengths times `track`."""
    return {
        'type': robot.drive,
        **_JOINTS[robot.drive],
        'wheel_radius': robot.wheel_radius,
        'wheel_separation': robot.wheel_separation * track,
        'wheelbase': robot.wheelbase * track,
        'robot_radius': robot.wheel_separation * track / 2,
    }


class Chassis:
    """The inverse kinematics, from the body's motion to the wheels'. Steering takes no time."""

    def __init__(self, robot: RobotScenario, track: float = 1.0) -> None:
        drive = drive_of(Settings(drive=DriveSettings(**drive_parameters(robot, track))))
        assert isinstance(drive, JointedDrive)
        self.wheels = drive.wheels()
        self.strafes = drive.strafes
        self.joints = tuple(name for wheel in self.wheels for name in wheel.joints)
        self.steering = {wheel.steering: 0.0 for wheel in self.wheels if wheel.steering}
        """Each steering joint's true angle, rad."""
        self._is_a_car = robot.drive == 'ackermann'
        self._wheelbase = robot.wheelbase * track
        self._rows = [wheel.rows for wheel in self.wheels]

    def feasible(self, command: Pose) -> Pose:
        """Return the nearest twist that the robot can drive.

        A car turns at forward tan(steering) / wheelbase, so it speeds up for a tighter turn.
        """
        forward, left, turn = command
        if self._is_a_car:
            least = abs(turn) * self._wheelbase / math.tan(_LOCK)
            forward = math.copysign(max(abs(forward), least), forward)
        return forward, left if self.strafes else 0.0, turn

    def roll(self, twist: Sequence[float]) -> list[float]:
        """Steer for a motion, and return each driven wheel's travel, m.

        A wheel at (x, y) moves by (forward - turn y, left + turn x). A steered one rolls the part
        of that which is along its heading, and a fixed one its kinematics' row times `twist`.
        """
        forward, left, turn = twist
        travel = []
        for wheel, rows in zip(self.wheels, self._rows, strict=True):
            if not wheel.steering:
                travel += [a * forward + b * left + c * turn for a, b, c in rows]
                continue
            moved = complex(forward - turn * wheel.y, left + turn * wheel.x)
            if moved:
                # A wheel reverses rather than steer beyond a right angle. For a swerve module
                # that counts from its present angle, and for any other from straight ahead.
                start = self.steering[wheel.steering] if self.strafes else 0.0
                change = math.remainder(cmath.phase(moved) - start, math.pi)
                self.steering[wheel.steering] = start + change
            if wheel.joints:
                travel.append((moved * cmath.exp(-1j * self.steering[wheel.steering])).real)
        return travel
