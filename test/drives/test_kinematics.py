"""The least-squares kinematics, against the closed forms that the layouts write out."""

import math

import numpy as np
import pytest
from scipy.integrate import dblquad

from kf_localization.drives import drive_of
from kf_localization.drives.kinematics import (
    Wheel,
    allowed_motions,
    at_the_rim,
    kinematics_of,
    sampling_variance,
    two_sides,
)
from kf_localization.models.planar import Twist
from kf_localization.pipeline.configuration import build_settings

TRACK = 0.5
WHEELBASE = 0.8
ONE_AXLE = {'left_wheel_names': ['l'], 'right_wheel_names': ['r']}
TWO_AXLES = {'left_wheel_names': ['fl', 'rl'], 'right_wheel_names': ['fr', 'rr']}


def kinematics(kind, **values):
    size = {'wheel_radius': 0.1, 'wheel_separation': TRACK, 'wheelbase': WHEELBASE}
    values = {f'drive.{name}': value for name, value in {'type': kind, **size, **values}.items()}
    return drive_of(build_settings(values)).kinematics()


def test_a_differential_drive():
    for drive in (kinematics('differential', **ONE_AXLE), two_sides(TRACK)):
        assert drive.twist([0.1, 0.3]) == pytest.approx((0.2, 0.0, 0.4))
        assert drive.mismatch([0.1, 0.3]) == 0


def test_equal_wheels_give_exactly_no_turn():
    assert kinematics('differential', **ONE_AXLE).twist([0.37, 0.37]).turn == 0


def test_the_covariance_of_an_axle():
    left, right = 0.01, 0.04
    expected = (left + right) / 4, 0, (right - left) / 2 / TRACK, 0, 0, (left + right) / TRACK**2
    assert two_sides(TRACK).covariance([left, right]) == pytest.approx(expected)


def test_a_side_of_several_wheels_is_their_mean_and_as_noisy_as_one():
    skid_steer = kinematics('differential', **TWO_AXLES)
    assert skid_steer.twist([0.0, 0.2, 0.25, 0.35]) == pytest.approx((0.2, 0.0, 0.4))
    as_one = two_sides(TRACK).covariance([0.01, 0.04])
    assert skid_steer.covariance([0.01, 0.01, 0.04, 0.04]) == pytest.approx(as_one)


def test_a_mecanum_drive():
    fl, rl, fr, rr = travel = 0.1, 0.25, 0.7, -0.3
    mecanum = kinematics('mecanum', **TWO_AXLES)
    forward = (fl + rl + fr + rr) / 4
    left = (-fl + rl + fr - rr) / 4
    turn = (-fl - rl + fr + rr) / (2 * (TRACK + WHEELBASE))
    assert mecanum.twist(travel) == pytest.approx((forward, left, turn))
    assert mecanum.mismatch(travel) == pytest.approx((fl - rl + fr - rr) / 4)


def test_the_covariance_is_that_of_the_linear_map():
    mecanum, variances = kinematics('mecanum', **TWO_AXLES), [0.01, 0.02, 0.05, 0.03]
    G = np.transpose([mecanum.twist(unit) for unit in np.eye(4)])
    expected = (G @ np.diag(variances) @ G.T)[np.triu_indices(3)]
    assert mecanum.covariance(variances) == pytest.approx(expected)


def test_a_car_weighs_its_axle_against_its_steering():
    car = kinematics('ackermann', **ONE_AXLE, steering_names=['a', 'b'])
    left, right, *steered = travel = 0.9, 1.1, 0.2, 0.3
    weight = TRACK**2 / 2 + 2 * WHEELBASE**2
    turn = (TRACK * (right - left) / 2 + WHEELBASE * sum(steered)) / weight
    assert car.twist(travel) == pytest.approx((1.0, 0.0, turn))
    assert abs(car.mismatch(travel)) > 0.01
    assert car.mismatch([0.9, 1.1, 0.4 * WHEELBASE, 0.4 * WHEELBASE]) == pytest.approx(0, abs=1e-9)


def test_a_tricycle():
    tricycle = kinematics('tricycle', wheel_names=['w'], steering_names=['s'])
    assert tricycle.twist([0.3, 0.2]) == pytest.approx((0.3, 0.0, 0.2 / WHEELBASE))


def test_a_swerve_drive():
    swerve = kinematics('swerve', **TWO_AXLES, steering_names=['a', 'b', 'c', 'd'])
    x = np.array([1, -1, 1, -1]) * WHEELBASE / 2
    y = np.array([1, 1, -1, -1]) * TRACK / 2
    dx = np.array([0.1, 0.2, 0.5, 0.3])
    dy = np.array([0.3, -0.1, 0.2, 0.0])
    turn = (x * dy - y * dx).sum() / (x**2 + y**2).sum()
    travel = np.column_stack((dx, dy)).ravel()
    assert swerve.twist(travel) == pytest.approx((dx.mean(), dy.mean(), turn))
    assert swerve.mismatch(travel) == 0


@pytest.mark.parametrize('count', [3, 4, 5])
def test_an_omni_drive(count):
    names = [f'wheel_{each}' for each in range(count)]
    omni = kinematics('omni', wheel_names=names, robot_radius=0.2, wheel_offset=0.4)
    places = 0.4 + math.tau * np.arange(count) / count
    travel = np.array([0.1, -0.3, 0.25, 0.6, 0.05][:count])
    forward = 2 * np.mean(travel * np.sin(places))
    left = -2 * np.mean(travel * np.cos(places))
    assert omni.twist(travel) == pytest.approx((forward, left, -travel.mean() / 0.2))


def test_an_axle_behind_the_base_frame_makes_it_swing_out_in_a_turn():
    wheels = [Wheel(('l',), x=-0.3, y=0.25), Wheel(('r',), x=-0.3, y=-0.25)]
    assert allowed_motions(wheels).shape == (3, 2)
    assert kinematics_of(wheels, lever=0.5).twist([-0.25, 0.25]) == pytest.approx((0, 0.3, 1))


def test_the_size_of_a_twist_at_the_rim():
    assert at_the_rim(Twist(0.3, -0.4, -2.0), reach=0.25) == pytest.approx(1.0)


def test_a_long_gap_has_the_variance_of_an_integrated_brownian_bridge():
    gap, noise = 20.0, 0.5
    # For s < t the bridge's covariance is noise^2 s (1 - t / gap), and the other half mirrors it.
    half, _ = dblquad(lambda s, t: noise**2 * s * (1 - t / gap), 0, gap, 0, lambda t: t)
    assert sampling_variance(gap, noise) == pytest.approx(2 * half, rel=1e-3)
    assert sampling_variance(0.3, noise) == pytest.approx(noise**2 * 0.3**3 / 24)
    assert math.isfinite(sampling_variance(1e200, noise))
