"""The bag writer that the scoreboard and the recordings share."""

import math

import pytest


def test_a_bag_reads_back_in_order_with_its_mounts_first_and_latched(tmp_path):
    from rosbags.highlevel import AnyReader

    from benchmarks.bag_writer import LATCHED, Recording, stamp_of, wheel_odometry

    recording = Recording()
    for stamp in (2_500_000_001, 1_000_000_000):
        recording.add('/odom', stamp, wheel_odometry(stamp, 1.0, 0.5))
    recording.add_mount('imu_link', (0.0, 0.0, 0.0), (0.0, 0.0, math.pi / 2))
    recording.add_mount('gps_link', (1.0, 2.0, 3.0))
    recording.write(tmp_path / 'bag')

    with AnyReader([tmp_path / 'bag']) as bag:
        mounts, first, second = (
            bag.deserialize(serialized, connection.msgtype)
            for connection, _, serialized in bag.messages()
        )
        (connection,) = bag.topics['/tf_static'].connections
    assert connection.ext.offered_qos_profiles == [LATCHED]
    assert (stamp_of(first), stamp_of(second)) == (1_000_000_000, 2_500_000_001)
    imu, gps = mounts.transforms
    assert imu.transform.rotation.z == pytest.approx(math.sqrt(0.5))
    assert (gps.child_frame_id, gps.transform.translation.y) == ('gps_link', 2.0)


def test_the_truth_is_thinned_to_20_hz():
    from benchmarks.bag_writer import Recording, planar_pose

    recording = Recording()
    for stamp in range(0, 120_000_000, 10_000_000):
        recording.add_truth(stamp, planar_pose(0.0, 0.0, 0.0))
    assert [time for time, _, _ in recording.messages] == [0, 50_000_000, 100_000_000]
