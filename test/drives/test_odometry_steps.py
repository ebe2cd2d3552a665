"""The parts of the odometry drive, against motions that are known in closed form."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_localization.drives.odometry.mounted_frame import twist_in_base
from kf_localization.drives.odometry.pose_steps import PoseSteps
from kf_localization.drives.odometry.twist_steps import TwistSteps
from kf_localization.health.record import Health
from kf_localization.models.planar import ORIGIN, STANDING, Twist
from kf_localization.models.spatial import Transform

DT = 0.1


def travel_by_twists(speeds):
    steps = TwistSteps(reach=0.25)
    steps.step(Twist(speeds[0], 0.0, 0.0), dt=0.0)
    return [steps.step(Twist(speed, 0.0, 0.0), DT).forward for speed in speeds[1:]]


def test_twists_are_integrated_by_the_trapezoid_rule():
    assert travel_by_twists([0.0, 0.4, 1.0]) == pytest.approx([0.02, 0.07])


def test_a_spike_is_left_out_and_a_speed_that_lasts_is_made_up_for():
    assert travel_by_twists([1.0, 9.0, 1.0]) == pytest.approx([0.1, 0.1])
    assert travel_by_twists([1.0, 9.0, 9.0]) == pytest.approx([0.1, 0.4 + 0.9])


def pose_steps():
    steps = PoseSteps(reach=0.25, max_speed=10.0, health=Health(['drive']))
    assert steps.step(ORIGIN, STANDING, STANDING, dt=0.0, is_wanted=True) is None
    return steps


def test_the_step_between_poses_is_the_arc_of_a_circle():
    radius, turn = 2.0, 0.05
    pose = radius * math.sin(turn), radius * (1 - math.cos(turn)), turn
    step = pose_steps().step(pose, STANDING, STANDING, DT, is_wanted=True)
    assert step == pytest.approx((radius * turn, 0.0, turn))


def test_the_twist_leads_while_the_pose_is_late_and_nothing_counts_twice():
    steps, twist, claimed = pose_steps(), Twist(1.0, 0.0, 0.0), Twist(0.1, 0.0, 0.0)
    travel = [steps.step((x, 0.0, 0.0), twist, claimed, DT, True)[0] for x in (0.1, 0.1, 0.32)]
    assert travel == pytest.approx([0.1, 0.1, 0.12])


def test_a_tilted_cameras_twist_gives_the_base_frames():
    rotation, place = Rotation.from_euler('xyz', (0.3, 0.6, -1.0)), (0.3, -0.1, 0.5)
    angular = np.array([0.0, 0.0, 0.7])
    forward, left, _ = rotation.inv().apply(np.add((0.5, 0.2, 0.0), np.cross(angular, place)))
    _, _, turn = rotation.inv().apply(angular)
    mount = Transform(place, tuple(rotation.as_quat()))
    assert twist_in_base(Twist(forward, left, turn), mount) == pytest.approx((0.5, 0.2, 0.7))
