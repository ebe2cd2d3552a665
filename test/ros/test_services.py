"""The services that have robot_localization's types, on a real node."""

import math
import time

import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')
pytest.importorskip('robot_localization.srv', reason="robot_localization's types are absent")

from rcl_interfaces.srv import GetParameters
from robot_localization import srv
from std_srvs.srv import Trigger

from kf_localization.messages import records
from kf_localization.pipeline.state_file import read_state
from support import ROOT
from support.live import pose_of, probing

WHEELS = ('left_wheel_joint', 'right_wheel_joint')
NORTH = 111.132
"""A thousandth of a degree at 45 degrees, m."""


def types(*names):
    if missing := [name for name in names if not hasattr(srv, name)]:
        pytest.skip(f'robot_localization lacks {missing}')
    return [getattr(srv, name) for name in names]


@pytest.fixture
def probe(tmp_path):
    with probing(tmp_path) as opened:
        yield opened


def set_datum(probe, latitude, longitude, yaw=0.0):
    request = srv.SetDatum.Request()
    place, q = request.geo_pose.position, request.geo_pose.orientation
    place.latitude, place.longitude, q.z, q.w = latitude, longitude, math.sin(yaw), math.cos(yaw)
    probe.call('datum', srv.SetDatum, request)


def test_set_pose_and_datum(probe, tmp_path):
    set_pose, _ = types('SetPose', 'SetDatum')
    estimates, local = probe.collect('odometry/filtered'), probe.collect('odometry/local')
    state = tmp_path / 'state.yaml'
    values = {'initial_pose.x': 1.0, 'state_file': state}
    ekf = probe.start('ekf_node', ROOT / 'config/robots/nav2_gps.yaml', values)

    def wheels():
        joints = records.Joints(time.time_ns(), WHEELS, (1, 1), ())
        probe.send('joint_states', records.JOINT_STATE, joints)
        time.sleep(0.005)

    def with_fix():
        wheels()
        fix = records.Fix(time.time_ns(), '', 0, 45, 7, 0, (1, 0, 1), 2)
        probe.send('gps/fix', records.NAV_SAT_FIX, fix)

    def is_at(x, y):
        last = estimates[-1]
        return math.dist(pose_of(last)[:2], (x, y)) < 0.5 and last.pose.covariance[0] < 5

    probe.wait(lambda: estimates, wheels)
    request = set_pose.Request()
    request.pose.header.frame_id, request.pose.pose.pose.position.x = 'map', 30.0
    probe.call('set_pose', set_pose, request)
    probe.wait(lambda: is_at(30, 0), wheels)

    set_datum(probe, 45.0, 7.0)
    probe.wait(lambda: is_at(0, 0), with_fix)
    set_datum(probe, 45.0, 7.0)
    for latitude, longitude in ((math.nan, 7.0), (91.0, 7.0), (45.0, -181.0)):
        set_datum(probe, latitude, longitude)
    assert ekf.log().count('the datum was not set') >= 3
    assert ekf.log().count('starts over') == 1

    assert probe.call('ekf_node/save', Trigger).success and read_state(state).pose
    set_datum(probe, 44.999, 7.0, yaw=0.5)
    probe.wait(lambda: estimates[-1].pose.covariance[0] > 1e3, wheels)
    assert probe.call('ekf_node/save', Trigger).success
    assert read_state(state).pose is None and read_state(state).datum[:2] == (44.999, 7.0)
    probe.wait(lambda: is_at(NORTH * math.sin(1.0), NORTH * math.cos(1.0)), with_fix)
    assert max(math.hypot(*pose_of(each)[:2]) for each in local) < 0.01
    names = GetParameters.Request(names=['datum.latitude'])
    assert (
        probe.call('ekf_node/get_parameters', GetParameters, names).values[0].double_value
        == 44.999
    )


def test_from_ll_array_comes_with_a_datum_that_is_set(probe):
    from_ll_array, _ = types('FromLLArray', 'SetDatum')
    from geographic_msgs.msg import GeoPoint

    probe.start('ekf_node', ROOT / 'config/robots/nav2_gps.yaml')
    set_datum(probe, 45.0, 7.0)
    places = [GeoPoint(latitude=each, longitude=7.0) for each in (45.0, 45.001)]
    reply = probe.call('fromLLArray', from_ll_array, from_ll_array.Request(ll_points=places))
    assert [each.y for each in reply.map_points] == pytest.approx([0, NORTH], abs=1e-3)
    one = probe.call('fromLL', srv.FromLL, srv.FromLL.Request(ll_point=places[1]))
    assert one.map_point == reply.map_points[1]


def test_from_ll_and_to_ll_follow_the_maps_axes(probe):
    from geographic_msgs.msg import GeoPoint

    values = {'datum.latitude': 45.0, 'datum.longitude': 7.0, 'datum.yaw': math.pi / 2}
    probe.start('ekf_node', ROOT / 'config/robots/nav2_gps.yaml', values)
    place = GeoPoint(latitude=45.001, longitude=7.0)
    point = probe.call('fromLL', srv.FromLL, srv.FromLL.Request(ll_point=place)).map_point
    assert (point.x, point.y) == pytest.approx((NORTH, 0), abs=1e-3)
    back = probe.call('toLL', srv.ToLL, srv.ToLL.Request(map_point=point)).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((45.001, 7.0), abs=1e-9)


def test_toggle_holds_the_pose_and_goes_on_publishing(probe):
    (toggle,) = types('ToggleFilterProcessing')
    estimates = probe.collect('odometry/filtered')
    probe.start('ekf_node', values={'drive.type': 'odometry'})

    def drive():
        twist = records.Velocity(time.time_ns(), 'base_link', (1.0, 0, 0), (0, 0, 0))
        probe.send('wheel/odometry', records.TWIST_STAMPED, twist)
        time.sleep(0.01)

    probe.wait(lambda: len(estimates) > 20, drive)
    probe.call('toggle', toggle, toggle.Request(on=False))
    assert not probe.call('toggle', toggle, toggle.Request(on=False)).status
    probe.wait(lambda: estimates[-1].pose.covariance[0] > 0.25, drive)
    held = pose_of(estimates[-1])
    assert pose_of(estimates[-5]) == held
    probe.call('toggle', toggle, toggle.Request(on=True))
    probe.wait(lambda: pose_of(estimates[-1])[0] > held[0] + 0.2, drive)
