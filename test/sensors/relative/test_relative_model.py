"""The measurement model of a step, against values worked out by hand and finite differences."""

import math

import numpy as np
import pytest

from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Twist
from kf_localization.sensors.relative.model import MotionModel, SensorStep
from support.derivatives import check, moved_to
from support.one_sensor import OneSensor

VARIANCES = (0.01, 0.04, 0.09)
NOTHING = SensorStep(1.0, 0.0, (0.0, 0.0, 0.0), 0.0, VARIANCES)
"""Its residual is minus the expected step."""
NORTH_THEN_WEST = {'start_x': 5, 'start_y': 1, 'start_yaw': math.pi / 2, 'x': 4, 'y': 3}
"""The robot faced north, and is now 2 m ahead of there and 1 m to the left."""


@pytest.fixture(scope='module')
def lidar():
    return OneSensor('odometry')


def expected(lidar, sensed=NOTHING, in_the_map=False, **values):
    model = MotionModel(lidar.name, lidar.layout, in_the_map)
    return -model.linearise(lidar.belief(**{**NORTH_THEN_WEST, **values}), sensed).residual


@pytest.mark.parametrize(
    ('errors', 'step'),
    [
        ({}, (2, 1, 0.5)),
        ({'scale': 1.1}, (2.2, 1.1, 0.5)),
        ({'mount_yaw': math.pi / 2}, (1, -2, 0.5)),
        ({'veer': 0.01}, (2, 1, 0.52)),
    ],
)
def test_a_step_is_the_present_pose_as_seen_from_the_clone(lidar, errors, step):
    assert expected(lidar, yaw=math.pi / 2 + 0.5, **errors) == pytest.approx(step)


def test_a_quarter_turn_swings_the_sensor_by_its_mounting_and_that_ones_error(lidar):
    # The lever (0.4, 0.1) turns into (-0.1, 0.4).
    sensed = NOTHING._replace(mount=(0.3, 0.0, 0.0))
    step = expected(lidar, sensed, yaw=math.pi, mount_x=0.1, mount_y=0.1)
    assert step == pytest.approx((2 - 0.5, 1 + 0.3, math.pi / 2))


def test_a_step_in_the_map_is_east_and_north_without_the_sensors_errors(lidar):
    step = expected(lidar, in_the_map=True, yaw=math.pi / 2, scale=2, mount_yaw=0.3, veer=0.1)
    assert step == pytest.approx((-1, 2, 0))


def test_a_time_offset_moves_each_end_by_its_own_speed(lidar):
    shifts = Shift(velocity=Twist(1.0, 0.0, 0.0)), Shift(velocity=Twist(3.0, 0.0, 0.0))
    step = expected(lidar, NOTHING._replace(shifts=shifts), yaw=math.pi / 2, time_offset=0.1)
    assert step == pytest.approx((2 + 0.3 - 0.1, 1, 0))


def test_only_measured_axes_get_a_row(lidar):
    model, belief = MotionModel(lidar.name, lidar.layout, False), lidar.belief(**NORTH_THEN_WEST)
    whole = model.linearise(belief, NOTHING)
    part = model.linearise(belief, NOTHING._replace(variances=(0.01, math.inf, 0.09)))
    np.testing.assert_array_equal(part.residual, whole.residual[[0, 2]])
    np.testing.assert_array_equal(part.H, whole.H[[0, 2]])
    np.testing.assert_array_equal(part.R, np.diag([0.01, 0.09]))


@pytest.mark.parametrize('in_the_map', [False, True])
def test_the_jacobian_where_no_term_vanishes(lidar, in_the_map):
    errors = {'scale': 1.2, 'mount_yaw': 0.3, 'mount_x': 0.1, 'mount_y': -0.2, 'veer': 0.1}
    belief = lidar.belief(**{**NORTH_THEN_WEST, 'start_yaw': 1.1}, yaw=1.8, **errors)
    shifts = (
        Shift(-0.1, (-0.1, 0.02, -0.05), Twist(1.0, -0.2, 0.5)),
        Shift(-0.1, (-0.2, -0.01, 0.07), Twist(2.0, 0.1, -0.7)),
    )
    sensed = NOTHING._replace(mount=(0.4, 0.3, 0.0), shifts=shifts)
    model = MotionModel(lidar.name, lidar.layout, in_the_map)
    H = model.linearise(belief, sensed).H
    check(-H, lambda x: model.linearise(moved_to(belief, x), sensed).residual, belief.x)
