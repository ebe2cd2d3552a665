"""How one sensor's disagreement with the wheels widens the covariance, by worked-out values."""

import math

import numpy as np
import pytest

from kf_localization.estimator.snapshot import Checks
from kf_localization.motion.doubted import dissent
from support.tilt_rig import Rig


@pytest.fixture
def snapshot():
    return Rig(node={'initial_pose.yaw': math.pi / 2}).snapshot


def pose_variances(snapshot):
    """Return those of x, y and yaw, first in the map and then in `odom`."""
    return np.array(snapshot.belief.variances[:6])


def object_at(snapshot, time, missed, missed_turn=0.0):
    snapshot.time = time
    return dissent.contradict_wheels(snapshot, 'lidar', missed, missed_turn)


def test_a_steady_difference_stays_at_two_sigmas_and_moves_nothing(snapshot):
    before, pose = pose_variances(snapshot), snapshot.pose
    for count in range(4):
        so_far = object_at(snapshot, count / 2, 0.5 + 0j, 0.1)
    assert pose_variances(snapshot) - before == pytest.approx([1.0**2, 1.0**2, 0.2**2] * 2)
    assert snapshot.pose == pytest.approx(pose) and snapshot.odom_pose == pytest.approx(pose)
    assert so_far.missed == pytest.approx(2j) and so_far.speed == pytest.approx(1.0)


def test_a_difference_that_shrinks_or_is_withdrawn_takes_no_variance_back(snapshot):
    object_at(snapshot, 0.0, 1 + 0j)
    widened = pose_variances(snapshot)
    object_at(snapshot, 0.5, -0.5 + 0j)
    dissent.withdraw(snapshot, 'lidar')
    assert pose_variances(snapshot) == pytest.approx(widened) and not dissent.standing(snapshot)


def test_it_widens_nothing_while_a_position_sensor_decides(snapshot):
    before, snapshot.checks = pose_variances(snapshot), Checks(position=0.0)
    object_at(snapshot, 1.0, 1 + 0j, 0.3)
    assert pose_variances(snapshot) == pytest.approx(before)
    assert list(dissent.standing(snapshot)) == ['lidar']


def test_each_sensor_has_its_own_dissent_which_lapses_when_it_is_not_heard(snapshot):
    object_at(snapshot, 0.0, 1 + 0j)
    snapshot.time = 1.0
    dissent.contradict_wheels(snapshot, 'camera', 1 + 0j)
    dissent.withdraw(snapshot, 'accelerometer')
    assert set(dissent.standing(snapshot)) == {'lidar', 'camera'}
    snapshot.time = 2.0
    assert set(dissent.standing(snapshot)) == {'camera'}


@pytest.mark.parametrize(
    ('duration', 'missed', 'is_named'), [(3.0, 0.6, True), (2.0, 5.0, False), (9.0, 0.4, False)]
)
def test_only_a_long_and_large_disagreement_is_named(duration, missed, is_named):
    assert dissent.has_lasted(dissent.Dissent(10.0, 10.0 + duration, missed)) is is_named
