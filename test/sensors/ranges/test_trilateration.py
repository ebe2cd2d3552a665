"""Trilateration, on ranges from a known pose."""

import cmath
import math

import numpy as np
import pytest

from kf_localization.sensors.ranges.trilateration import Ray, trilaterate

BEACONS = (0j, 20 + 0j, 20 + 15j, 15j)
POSITION = 6 + 4j
PATH = (-3 + 1j, -2 + 0.4j, -1 + 0.1j, 0j)
"""Where the antenna has been, in the present base frame."""
SIGMA = 0.05


def rays_from(yaw, position=POSITION, scale=1.0, beacons=BEACONS, path=PATH, rise=2.0):
    rays = []
    for antenna in path:
        for beacon in beacons:
            level = abs(position + cmath.rect(1, yaw) * antenna - beacon)
            rays.append(Ray(antenna, beacon, rise, scale * math.hypot(level, rise), SIGMA))
    return rays


@pytest.mark.parametrize('yaw', [-3.0, -1.0, 0.5, 2.0])
def test_the_pose_is_found_from_any_heading_and_with_a_wrong_scale(yaw):
    fit = trilaterate(rays_from(yaw, scale=1.05), scale=1.0, scale_sigma=0.05)
    assert fit.pose == pytest.approx((6, 4, yaw), abs=1e-3)


def test_the_uncertainty_is_twice_that_of_least_squares():
    def ranges_at(unknowns):
        x, y, yaw, scale = unknowns
        return np.array([ray.distance for ray in rays_from(yaw, complex(x, y), scale)])

    truth = np.array([6, 4, 0.5, 1.0])
    slopes = [(ranges_at(truth + h) - ranges_at(truth - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    jacobian = np.transpose(slopes) / SIGMA
    information = jacobian.T @ jacobian + np.diag([0, 0, 0, 0.05**-2])
    xx, yy, yaw_variance, _ = 2 * np.linalg.inv(information).diagonal()
    fit = trilaterate(rays_from(0.5), scale=1.0, scale_sigma=0.05)
    assert fit.position_variance == pytest.approx(max(xx, yy), rel=1e-3)
    assert fit.yaw_sigma == pytest.approx(math.sqrt(yaw_variance), rel=1e-3)


def lengthened(rays, count):
    """Make the first ranges too long, each by another amount."""
    blocked = [ray._replace(distance=ray.distance + 2 + i) for i, ray in enumerate(rays[:count])]
    return blocked + rays[count:]


def test_a_few_blocked_ranges_hardly_move_the_fit():
    fit = trilaterate(lengthened(rays_from(0.5), 3), scale=1.0, scale_sigma=0.05)
    assert fit.pose == pytest.approx((6, 4, 0.5), abs=0.01)


def test_too_many_blocked_ranges_give_no_fit():
    assert trilaterate(lengthened(rays_from(0.5), 7), scale=1.0, scale_sigma=0.05) is None


def test_two_beacons_leave_a_mirror_image_of_a_straight_path():
    rays = rays_from(0.5, beacons=BEACONS[:2], path=(-3, -2, -1, 0))
    assert trilaterate(rays, scale=1.0, scale_sigma=0.05) is None


def test_a_robot_at_rest_gets_a_position_and_no_heading():
    fit = trilaterate(rays_from(0.5, path=(0j,) * 3), scale=1.0, scale_sigma=0.05)
    assert fit.pose[:2] == pytest.approx((6, 4), abs=1e-3)
    assert fit.yaw_sigma > math.pi
