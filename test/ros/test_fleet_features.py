"""Switching, further outputs and receivers' own types, on a real node."""

import math
import time

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Empty

from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.spatial import from_yaw
from kf_localization.ros.diagnostics import DIAGNOSTIC_ARRAY
from kf_localization.ros.interfaces import LATCHED, message_class
from kf_localization.sim.scenario import scenario_file
from support.live import (
    FAST,
    SIM_TIME,
    assert_tf_matches,
    errors_of,
    keep_sending,
    pose_of,
    probing,
    stamp_of,
    wheels,
)

ZERO = 0.0, 0.0, 0.0
TWIST = {'drive.type': 'odometry'}
SITE = {'sensors': '[gps]', 'datum.latitude': 45.0, 'datum.longitude': 7.0}


@pytest.fixture
def probe(tmp_path):
    with probing(tmp_path) as opened:
        yield opened


@pytest.mark.long
def test_enable_then_prediction_and_acceleration(probe):
    estimates, send = probe.collect('odometry/filtered'), wheels(probe, 1.0, 0.5, late=0.4)
    accelerations = probe.collect('accel/filtered', 'geometry_msgs/msg/AccelWithCovarianceStamped')
    options = {'disabled_at_startup': True, 'predict_to_current_time': True}
    probe.start('ekf_node', values={**TWIST, **options})
    send()
    keep_sending(probe, send, 30)
    assert not estimates
    enabled_at = time.time_ns()
    probe.call('enable', Empty)
    probe.wait(lambda: len(accelerations) > 30, send)
    assert stamp_of(estimates[0]) > enabled_at - records.SECOND // 10
    sideways = np.median([each.accel.accel.linear.y for each in accelerations])
    assert sideways == pytest.approx(0.5, abs=0.05)
    assert (
        accelerations[-1].header.frame_id == 'base_link' and accelerations[-1].accel.covariance[7]
    )


def test_robot_localizations_private_enable_and_its_reset(probe):
    estimates = probe.collect('odometry/filtered')
    ekf = probe.start('ekf_node', values={**TWIST, 'disabled_at_startup': True})
    probe.call('ekf_node/enable', Empty)
    probe.wait(lambda: estimates and pose_of(estimates[-1])[0] > 0.5, wheels(probe, 2.0))
    probe.call('reset', Empty)
    probe.wait(lambda: abs(pose_of(estimates[-1])[0]) < 0.1, wheels(probe))
    assert 'fromLL' not in ekf.log()


@pytest.mark.long
def test_two_robots_on_one_tf_are_told_how_to_part(probe):
    first, second = (probe.start('ekf_node', None, TWIST, name) for name in ('/one', '/two'))

    def send():
        for name in ('one', 'two'):
            twist = records.Velocity(time.time_ns(), 'base_link', ZERO, ZERO)
            probe.send(f'{name}/wheel/odometry', records.TWIST_STAMPED, twist)
        time.sleep(0.01)

    probe.wait(lambda: all('also publishes' in each.log() for each in (first, second)), send)
    assert 'namespace_tf:=true' in first.log() and 'namespace_tf:=true' in second.log()


def test_a_turned_map_a_receivers_heading_and_switching_the_receiver_off(probe):
    frame, transforms = LocalFrame(Datum(45.0, 7.0, 0.0, 0.7)), []
    place = frame.to_geodetic(30.0, 0.0)
    estimates, fixes = (
        probe.collect('odometry/filtered'),
        probe.collect('gps/filtered', records.NAV_SAT_FIX),
    )
    health = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY)
    tf = message_class(records.TF_MESSAGE)
    probe.node.create_subscription(tf, '/tf_static', transforms.append, LATCHED)
    heading = {
        'type': 'imu',
        'topic': 'heading',
        'use_heading': True,
        'heading_is_clockwise': True,
    }
    values = {
        **TWIST,
        **SITE,
        'sensors': '[gps, dual]',
        'datum.yaw': 0.7,
        'publish_earth_tf': True,
    }
    probe.start('ekf_node', values=values | {f'dual.{k}': v for k, v in heading.items()})

    def receiver():
        fix = records.Fix(time.time_ns(), '', 2, *place, 0, (0.01, 0, 0.0001), 2)
        probe.send('gps/fix', records.NAV_SAT_FIX, fix)
        bearing = records.Imu(time.time_ns(), '', from_yaw(math.radians(30)), *(ZERO,) * 4)
        probe.send('heading', records.QUATERNION_STAMPED, bearing)

    def is_placed():
        return estimates and max(estimates[-1].pose.covariance[[0, 35]]) < 0.5

    send = wheels(probe, more=receiver)
    probe.wait(lambda: is_placed() and transforms, send)
    assert pose_of(estimates[-1]) == pytest.approx((30, 0, math.radians(60) - 0.7), abs=0.02)
    fixes.clear()
    probe.wait(lambda: fixes, send)
    assert (fixes[-1].latitude, fixes[-1].longitude) == pytest.approx(place, abs=1e-6)
    assert fixes[-1].position_covariance[0] > fixes[-1].position_covariance[4]
    ((_, parent, child, placed),) = CONVERTERS[records.TF_MESSAGE](transforms[-1])
    assert (parent, child, placed) == ('earth', 'map', frame.in_earth())

    off = SetParameters.Request(
        parameters=[Parameter('gps.enabled', value=False).to_parameter_msg()]
    )
    assert probe.call('ekf_node/set_parameters', SetParameters, off).results[0].successful
    probe.wait(lambda: any(s.message == 'switched off' for m in health for s in m.status), send)


def test_gps_fix_messages(probe):
    gps_msgs = pytest.importorskip('gps_msgs.msg', reason='gps_msgs is not installed')
    estimates = probe.collect('odometry/filtered')
    probe.start('ekf_node', values={**TWIST, **SITE, 'gps.min_status': 2})

    def receiver():
        fix = gps_msgs.GPSFix(latitude=45.001, longitude=7.0)
        fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(time.time_ns(), records.SECOND)
        fix.status.status = 19  # Fixed RTK.
        probe.publisher('gps/fix', records.GPS_FIX).publish(fix)

    probe.wait(lambda: estimates and pose_of(estimates[-1])[1] > 110, wheels(probe, more=receiver))
    assert pose_of(estimates[-1])[:2] == pytest.approx((0, 111.13), abs=0.1)


@pytest.mark.long
def test_beacons_live_with_eased_corrections_that_tf_agrees_with(probe):
    estimates, truths = map(probe.collect, ('odometry/filtered', 'ground_truth'))
    transforms = probe.collect('/tf', records.TF_MESSAGE)
    markers = probe.collect('ekf_node/markers', records.MARKER_ARRAY)
    health, file = probe.collect('/diagnostics', DIAGNOSTIC_ARRAY), scenario_file('beacons')
    probe.start('ekf_node', file, SIM_TIME)
    probe.wait(lambda: health)
    probe.start('sim_node', file, {**FAST, 'duration': 21})
    probe.wait(lambda: estimates and stamp_of(estimates[-1]) > 21 * records.SECOND)
    assert errors_of(estimates, truths).between(12).rmse < 0.3
    assert_tf_matches(transforms, estimates)
    assert any(m.ns == 'beacons' and len(m.points) == 4 for each in markers for m in each.markers)
