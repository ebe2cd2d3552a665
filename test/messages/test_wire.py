"""The direct CDR code against rclpy's own serializer."""

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from rclpy.serialization import deserialize_message, serialize_message

from kf_localization.messages import records, wire
from kf_localization.messages.convert import CONVERTERS
from kf_localization.messages.fields import fields_of
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.ros.interfaces import build, message_class

STAMP = 1_700_000_000_123_456_789
POSE = Transform((1, 2, 3), (0.1, 0.2, 0.3, 0.4))
NAMES = ['', *('främe_id_'[:length] for length in range(1, 9))]


@pytest.mark.parametrize('name', NAMES)
def test_decoding(name):
    for kind, record in (
        (records.JOINT_STATE, records.Joints(STAMP, (name, 'b'), (1, 2), (3, 4))),
        (records.JOINT_STATE, records.Joints(STAMP, (name,), (), (3,))),
        (records.JOINT_STATE, records.Joints(STAMP, (), (), ())),
        (
            records.IMU,
            records.Imu(STAMP, name, POSE[1], (1, 2, 3), (4, 5, 6), (7, 8, 9), (10, 11, 12)),
        ),
        (
            records.ODOMETRY,
            records.Odometry(STAMP, name, name[1:], POSE, (1, 2, 3), (4, 5, 6), (7, 8, 9), 10),
        ),
        (records.NAV_SAT_FIX, records.Fix(STAMP, name, -2, 1, 2, 3, (4, 5, 6), 3, 7)),
        (
            records.TF_MESSAGE,
            [records.FrameLink(STAMP + i, name, name[i:], POSE) for i in range(3)],
        ),
    ):
        message = build(kind, fields_of(kind, record))
        assert wire.decoder(kind, None)(serialize_message(message)) == record
        assert fields_of(kind, CONVERTERS[kind](message)) == fields_of(kind, record)


@pytest.mark.parametrize('name', NAMES)
def test_encoding(name):
    data = wire.OdometryEncoder(name, 'base').encode(
        STAMP, (1, 2, 0.5), (1, 2, 3, 4, 5, 6), (7, 8, 9), (10, 11, 12)
    )
    message = deserialize_message(data, message_class(records.ODOMETRY))
    pose = Transform((1, 2, 0), from_yaw(0.5))
    assert CONVERTERS[records.ODOMETRY](message) == (
        STAMP,
        name,
        'base',
        pose,
        (7, 8, 9),
        (10, 11, 12),
        (1, 2, 4),
        6,
    )
    expected = np.diag([0, 0, 1e6, 1e6, 1e6, 0])
    expected[np.ix_([0, 1, 5], [0, 1, 5])] = [[1, 2, 3], [2, 4, 5], [3, 5, 6]]
    np.testing.assert_array_equal(message.pose.covariance.reshape(6, 6), expected)
    np.testing.assert_array_equal(
        message.twist.covariance.reshape(6, 6), np.diag([10, 11, 1e6, 1e6, 1e6, 12])
    )

    data = wire.TfEncoder([(name, 'a'), ('map', name)]).encode(
        [(STAMP, (1, 2, 0.5), 0, None), (5, (1, 2, 0.5), 0, None)]
    )
    links = CONVERTERS[records.TF_MESSAGE](
        deserialize_message(data, message_class(records.TF_MESSAGE))
    )
    assert links == [(STAMP, name, 'a', pose), (5, 'map', name, pose)]


def test_a_gps_fix_in_a_bag_is_read_without_its_package():
    gps_msgs = pytest.importorskip('gps_msgs.msg', reason='gps_msgs is not installed')
    from kf_localization.offline.bags.decoding import _gps_store

    fix = gps_msgs.GPSFix(latitude=45.0, longitude=7.0, altitude=3.0, position_covariance_type=2)
    fix.status.status, fix.status.satellite_used_prn = 19, [4, 9, 11]
    fix.position_covariance = [1.0, 0.1, 0.0, 0.1, 2.0, 0.0, 0.0, 0.0, 9.0]
    read = _gps_store().deserialize_cdr(serialize_message(fix), records.GPS_FIX)
    expected = records.Fix(0, '', 2, 45.0, 7.0, 3.0, (1.0, 0.1, 2.0), 2, 9.0)
    assert CONVERTERS[records.GPS_FIX](read) == CONVERTERS[records.GPS_FIX](fix) == expected
