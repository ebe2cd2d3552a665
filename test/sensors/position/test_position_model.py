"""The measurement model of a position and the sizing of its wander, against values by hand."""

import math

import numpy as np
import pytest

from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Twist
from kf_localization.models.spatial import Tilt
from kf_localization.sensors.position.model import Position, PositionModel
from kf_localization.sensors.position.states import PositionStates
from kf_localization.sensors.position.wander import WanderSize, resize_wander
from kf_localization.site.placement import Placement, begin_learning, placement_of
from support.derivatives import check, moved_to
from support.sensor_states import row_of, snapshot_with

POSE_SENSOR = {'sensors': ['pose']}
FACING_NORTH = {'x': 10.0, 'y': 20.0, 'yaw': math.pi / 2}


def linearised(snapshot, fix, name='pose'):
    return PositionModel(name, snapshot.layout).linearise(snapshot.belief, fix)


def test_a_point_is_the_pose_plus_the_mount_plus_the_wander():
    wander = {'pose.wander_x': 0.1, 'pose.wander_y': -0.2}
    snapshot = snapshot_with(POSE_SENSOR, {**FACING_NORTH, **wander})
    # A mount 2 m ahead and 1 m to the left is at (9, 22), and the wander makes that (9.1, 21.8).
    fix = Position(0.0, (9.5, 22.0), (4.0, 1.0, 8.0), mount=(2.0, 1.0), white_share=0.25)
    residual, H, R = linearised(snapshot, fix)
    assert residual == pytest.approx([0.4, 0.2])
    assert H[0] == pytest.approx(row_of(snapshot.layout, {'x': 1, 'yaw': -2, 'pose.wander_x': 1}))
    assert H[1] == pytest.approx(row_of(snapshot.layout, {'y': 1, 'yaw': -1, 'pose.wander_y': 1}))
    np.testing.assert_allclose(R, [[1.0, 0.25], [0.25, 2.0]])


def test_a_yaw_is_wrapped_and_half_of_its_variance_is_wander():
    snapshot = snapshot_with(POSE_SENSOR, {'yaw': 3.0, 'pose.wander_yaw': 0.5})
    fix = Position(0.0, (0.0, 0.0), (1.0, 0.0, 1.0), yaw=-3.0, yaw_variance=0.08)
    residual, H, R = linearised(snapshot, fix)
    assert residual[2] == pytest.approx(math.tau - 6 - 0.2 * 0.5)
    assert H[2] == pytest.approx(row_of(snapshot.layout, {'yaw': 1, 'pose.wander_yaw': 0.2}))
    assert R[2] == pytest.approx([0, 0, 0.04])


def test_a_yaw_from_a_sensor_that_has_not_declared_one_is_refused():
    snapshot = snapshot_with({**POSE_SENSOR, 'pose.position_only': True})
    fix = Position(0.0, (0.0, 0.0), (1.0, 0.0, 1.0), yaw=0.0, yaw_variance=0.01)
    with pytest.raises(ValueError, match=r'Sense\.YAW'):
        linearised(snapshot, fix)


def test_the_time_offset_and_the_jitter_act_along_the_track():
    snapshot = snapshot_with(POSE_SENSOR, {**FACING_NORTH, 'pose.time_offset': 0.1})
    driving = Shift(velocity=Twist(3.0, 0.0, 0.0))
    fix = Position(0.0, (10.0, 20.0), (2.0, 0.0, 2.0), stamp_variance=0.01, shift=driving)
    residual, H, R = linearised(snapshot, fix)
    assert residual == pytest.approx([0.0, -0.3])
    assert H[:, snapshot.layout.index['pose.time_offset']] == pytest.approx([0.0, 3.0])
    np.testing.assert_allclose(R, [[1.0, 0.0], [0.0, 1.09]], atol=1e-12)


def test_the_jacobian_by_a_learned_datum():
    snapshot = snapshot_with({'sensors': ['gps', 'pose'], 'datum.learn': True}, FACING_NORTH)
    begin_learning(snapshot, Placement(3 + 4j, 7 - 2j, yaw=0.6), np.eye(3))
    belief = snapshot.belief

    def at(x):
        snapshot.belief = moved_to(belief, x)
        placement = placement_of(snapshot)
        point = placement.to_map(12 + 9j)
        fix = Position(0.0, (point.real, point.imag), (1.0, 0.0, 1.0), placement=placement)
        return linearised(snapshot, fix, 'gps')

    check(-at(belief.x).H, lambda x: at(x).residual, belief.x)


def test_a_tilt_swings_a_high_antenna_and_widens_its_error():
    fix = Position(0.0, (0.0, 0.0), (1.0, 0.5, 2.0), mount_height=2.0)
    levelled = fix.levelled(Tilt(up=0.1 + 0j, variance=0.01))  # Nose up, so the mast leans back.
    assert levelled.mount == pytest.approx((-0.2, 0.0))
    assert levelled.covariance == pytest.approx((1.04, 0.5, 2.04))


def wander_after(stated, share):
    """Resize a wander of 1 m with the variance 0.5, which was sized for all of 1 m^2."""
    snapshot = snapshot_with(POSE_SENSOR, {'pose.wander_x': 1.0}, {'pose.wander_x': 0.5})
    states = PositionStates.of('pose', snapshot.layout)
    before = WanderSize(stated_variance=1.0, usual_variance=1.0, share=1.0)
    fix = Position(0.0, (0.0, 0.0), (stated, 0.0, stated))
    resize_wander(snapshot, states, before, fix, share, dt=1.0)
    scaled = [states.wander_x, states.wander_y, states.slide_x, states.slide_y]
    assert snapshot.variance_scales[scaled] == pytest.approx(stated * share)
    return snapshot.belief.values[states.wander_x], snapshot.belief.variances[states.wander_x]


@pytest.mark.parametrize(
    ('stated', 'share', 'mean', 'variance'),
    [
        pytest.param(1.0, 0.95, 1.0, 0.5, id='much the same'),
        pytest.param(1.0, 0.25, 0.5, 0.125, id='a quarter of the share'),
        # 0.5^0.05 = 0.96594 is kept, so 0.5 * 0.93303 + 2 * 0.06697 + (2 - 1) / 2.
        pytest.param(2.0, 1.0, 0.96594, 1.10045, id='twice the variance'),
        pytest.param(0.01, 1.0, 0.0, 0.01, id='another kind of solution'),
    ],
)
def test_the_wander_follows_the_stated_variance(stated, share, mean, variance):
    assert wander_after(stated, share) == pytest.approx((mean, variance), abs=1e-5)
