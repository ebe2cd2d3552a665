"""The whole tilt filter on exact readings, where slope, height and biases are known."""

import math

import pytest

from kf_localization.models.planar import STANDING
from kf_localization.motion.tilt.correction import VelocityAid
from kf_localization.motion.tilt.filter import current_tilt, imu_errors
from kf_localization.motion.tilt.state import GRAVITY
from support.tilt_rig import LEARNED, STEP, Rig


def step(rig, speed, **readings):
    rig.roll(speed, **readings)
    prediction = rig.tilt.predict(rig.snapshot, rig.snapshot.time)
    rig.tilt.correct(rig.snapshot, prediction, VelocityAid(complex(speed), 1e-4, 1e-4))
    return rig.tilt.elevation(rig.snapshot, rig.snapshot.time, STANDING)


def test_a_ramp_gives_its_pitch_and_its_height():
    rig, slope = Rig(), 0.25
    gravity = {'force': GRAVITY * math.sin(slope), 'force_z': GRAVITY * math.cos(slope)}
    heights = []
    for _ in range(30):
        elevation = step(rig, 1.0, **gravity)
        heights.append(elevation.odom_height[0])
    assert elevation.tilt == pytest.approx((0.0, -slope), abs=1e-3)
    assert heights[29] - heights[19] == pytest.approx(10 * STEP * math.sin(slope), abs=2e-3)
    assert current_tilt(rig.snapshot).up == pytest.approx(math.sin(slope), abs=1e-3)


def test_a_steady_acceleration_is_not_taken_for_a_slope():
    rig, acceleration = Rig(), 1.0
    for _ in range(5):
        step(rig, 0.0)
    for count in range(15):
        elevation = step(rig, acceleration * STEP * (count + 0.5), force=acceleration)
    assert elevation.tilt == pytest.approx((0.0, 0.0), abs=1e-3)
    assert not current_tilt(rig.snapshot).up


def test_the_centripetal_force_of_a_circle_is_not_taken_for_a_slope():
    rig, speed, turn_rate = Rig(), 2.0, 0.5
    for _ in range(40):
        elevation = step(rig, speed, turn_rate=turn_rate, force=1j * speed * turn_rate)
    assert elevation.tilt == pytest.approx((0.0, 0.0), abs=1e-3)


def test_the_gyros_biases_are_learned_at_rest():
    rig = Rig(LEARNED)
    for _ in range(15):
        elevation = step(rig, 0.0, rate=0.01 - 0.005j)
    errors = imu_errors(rig.snapshot)
    assert errors['imu.gyro_bias_x']['value'] == pytest.approx(0.01, abs=1e-4)
    assert errors['imu.gyro_bias_y']['value'] == pytest.approx(-0.005, abs=1e-4)
    assert elevation.rates == pytest.approx((0.0, 0.0), abs=1e-4)
