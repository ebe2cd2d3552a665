"""Late fixes give the in-order result, also if a part fails while they are under way.

Each drive changes something that predictions depend on. A prediction that is run again must read
that as it was then, and not as it is by the time the fix comes.
"""

import math

import numpy as np
import pytest

from kf_localization.messages.records import SECOND, Odometry
from kf_localization.models.spatial import Transform
from support.streams import AT_ORIGIN, CLEAN_GPS, LIGHT, Drive, seconds

DELAY = round(0.7 * SECOND)
FAULT, END = 6.0, 10.0
WORLD = {**LIGHT, **CLEAN_GPS, 'gps.rate': 3, 'gps.latency': 0, 'gps.jitter': 0}


def weave(time, pose=None):
    """Stand for a second, and then drive through bends."""
    return (0.8, 0.0, 0.6 * math.sin(time - 1)) if time > 1 else (0.0, 0.0, 0.0)


def stop_at_the_fault(time, pose=None):
    return (0.0, 0.0, 0.0) if FAULT - 1.5 < time < FAULT + 1 else weave(time)


def drive_of(world=None, node=None, steer=weave):
    return Drive('outdoor', END, {**WORLD, **(world or {})}, {**AT_ORIGIN, **(node or {})}, steer)


def gap(duration):
    return {'wheels.outage_start': FAULT, 'wheels.outage_duration': duration}


def with_imu(change, start=FAULT, end=math.inf):
    drive = drive_of()
    return drive, drive.changed('imu', change, start, end), {}


def with_odometry(twist_at, steer=weave, silent=(0, 0)):
    """Return a drive whose wheels are read as a twist, and send nothing while `silent`."""
    drive = drive_of(steer=steer)

    def as_odometry(joints):
        time = seconds(joints)
        if silent[0] < time < silent[1]:
            return None
        return Odometry(joints.stamp, 'odom', 'base_link', Transform(), twist_at(time), (0, 0, 0))

    node = {'drive.type': 'odometry', 'drive.use_pose': False}
    return drive, drive.changed('drive', as_odometry), node


def unchanged(drive):
    return drive, drive.messages, {}


def frozen_gyro():
    return with_imu(lambda m: m._replace(rate=(0.0, 0.0, 0.3)))


def gyro_that_thaws():
    return with_imu(lambda m: m._replace(rate=(0.0, 0.0, 0.3)), FAULT - 2, FAULT + 1)


def gyro_in_degrees():
    return with_imu(lambda m: m._replace(rate=tuple(map(math.degrees, m.rate))), 0)


def frozen_accelerometer():
    return with_imu(lambda m: m._replace(acceleration=(0.0, 0.0, 9.8)))


def silent_imu():
    return with_imu(lambda _: None, FAULT, FAULT + 2)


def odometry_whose_turn_comes_late():
    return with_odometry(lambda time: (*weave(time)[:2], weave(time)[2] * (time > FAULT)))


def strafing_after_a_gap():
    def twist_at(time):
        return 0.8 * (time > 1), 0.3 * (time > FAULT + 1), weave(time)[2]

    return with_odometry(twist_at, silent=(FAULT - 1, FAULT + 1))


def gap_on_the_move():
    return unchanged(drive_of(gap(2)))


def gap_at_rest():
    return unchanged(
        drive_of({**gap(2.2), 'wheels.outage_start': FAULT - 0.6}, None, stop_at_the_fault)
    )


def dead_encoder():
    drive, last = drive_of(), []

    def stuck(joints):
        last.append(joints.positions[0])
        return joints._replace(positions=(last[0], *joints.positions[1:]), velocities=())

    return drive, drive.changed('drive', stuck, FAULT), {}


def coarse_encoders():
    return unchanged(drive_of({'wheels.counts': 60}))


def final_beliefs(drive, messages, node):
    """Return the belief with prompt fixes, and that with late ones."""
    last_arrival = messages[-1][1]
    prompt = [m for m in messages if m[0] != 'gps' or m[1] + DELAY < last_arrival]
    delayed = [(role, arrival + DELAY * (role == 'gps'), m) for role, arrival, m in prompt]
    delayed.sort(key=lambda message: message[1])
    return [drive.run(each, node).pipeline.snapshot.belief for each in (prompt, delayed)]


FAULTS = [
    frozen_gyro,
    gyro_that_thaws,
    gyro_in_degrees,
    frozen_accelerometer,
    silent_imu,
    odometry_whose_turn_comes_late,
    strafing_after_a_gap,
    gap_on_the_move,
    gap_at_rest,
    dead_encoder,
    coarse_encoders,
]


@pytest.mark.parametrize('fault', FAULTS)
def test_late_fixes_give_the_in_order_state(fault):
    prompt, late = final_beliefs(*fault())
    np.testing.assert_allclose(late.x, prompt.x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(late.P, prompt.P, rtol=0, atol=1e-9)


def test_late_fixes_change_little_where_they_alone_carry_a_gap():
    # Time stands until a sensor is heard, so the gap is cut into other steps.
    prompt, late = final_beliefs(*unchanged(drive_of(gap(2), {'sensors': ['gps']})))
    np.testing.assert_allclose(late.x[:6], prompt.x[:6], rtol=0, atol=0.005)
