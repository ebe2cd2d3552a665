"""The simulator's equations, against closed forms and finite differences."""

import math
from random import Random

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_localization.sim.chassis import Chassis
from kf_localization.sim.imu import Imu
from kf_localization.sim.robot import Robot
from kf_localization.sim.scenario import (
    ImuScenario,
    MishapScenario,
    RobotScenario,
    Scenario,
    TerrainScenario,
)
from kf_localization.sim.terrain import Terrain

HILLS = TerrainScenario(slope=0.2, uphill=1.0, waves=0.1, bumps=0.05)


def robot_on(ground):
    terrain = Terrain(ground, Random(1))
    return Robot(RobotScenario(side_noise=0.0), MishapScenario(), terrain, 0.0, Random(1))


def test_the_gradient_is_the_derivative_of_the_height():
    terrain = Terrain(HILLS, Random(1))
    step = 1e-6
    height, gradient = terrain.at(3.0, 4.0)
    east = (terrain.at(3.0 + step, 4.0)[0] - height) / step
    north = (terrain.at(3.0, 4.0 + step)[0] - height) / step
    assert gradient == pytest.approx(complex(east, north), abs=1e-5)


def test_a_robot_stands_along_the_grounds_normal():
    terrain = Terrain(HILLS, Random(1))
    _, gradient = terrain.at(3.0, 4.0)
    normal = np.array([-gradient.real, -gradient.imag, 1.0])
    _, orientation = terrain.under((3.0, 4.0, 2.5))
    up = Rotation.from_quat(orientation).apply([0, 0, 1])
    assert up == pytest.approx(normal / np.linalg.norm(normal))


def test_a_differential_drives_wheels_differ_by_the_turn_times_the_track():
    chassis = Chassis(RobotScenario(wheel_separation=0.5))
    travel = dict(zip(chassis.joints, chassis.roll((1.0, 0.0, 0.4)), strict=True))
    assert travel == pytest.approx({'left': 0.9, 'right': 1.1})


def test_a_tricycle_reverses_rather_than_steer_beyond_a_right_angle():
    chassis = Chassis(RobotScenario(drive='tricycle', wheelbase=0.4))
    assert chassis.roll((-0.3, 0.0, 1.0)) == pytest.approx([-0.5])
    assert chassis.steering['drive_steer'] == pytest.approx(-math.atan(4 / 3))


def test_the_robot_follows_a_command_with_a_lag_of_a_quarter_second():
    robot = robot_on(TerrainScenario())
    for tick in range(100):
        robot.advance((1.0, 0.0, 0.0), tick / 100, 0.01)
    speed = 1 - math.exp(-4)
    assert robot.twist == pytest.approx((speed, 0.0, 0.0))
    assert robot.pose == pytest.approx((1 - speed / 4, 0.0, 0.0), abs=1e-4)


def test_a_perfect_imu_at_rest_on_a_slope_reads_gravity():
    errors = ('noise', 'bias', 'bias_walk', 'scale_error', 'mount_error')
    perfect = ImuScenario(acceleration_noise=0, acceleration_bias=0, **dict.fromkeys(errors, 0))
    record = Imu(Scenario(imu=perfect), perfect).sample(robot_on(TerrainScenario(slope=0.3)), 0)
    assert record.rate == pytest.approx((0.0, 0.0, 0.0))
    assert record.acceleration == pytest.approx((9.81 * math.sin(0.3), 0, 9.81 * math.cos(0.3)))
