"""What real IMU drivers send. Each spoilt stream is held against the clean one."""

import math

import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.messages.records import FrameLink
from kf_localization.models import spatial
from kf_localization.sim.world import START
from support.streams import (
    assert_like,
    causes_of,
    counts,
    facts_of,
    warnings,
)

NAN = math.nan


@pytest.mark.parametrize('rpy', [(math.pi, 0, 0), (math.pi / 2, 0, -math.pi / 2), (0.4, -0.7, 2)])
def test_imu_in_any_attitude(lap, clean, rpy):
    rotation = spatial.from_rpy(*rpy)

    def turned(m):
        rate, gravity = (
            spatial.rotate(spatial.conjugate(rotation), v) for v in (m.rate, m.acceleration)
        )
        return m._replace(frame='/tilted', rate=rate, acceleration=gravity)

    messages = lap.changed('imu', turned)
    links = [
        FrameLink(0, 'imu_link', 'bracket', spatial.Transform((1, 0, 0), spatial.from_yaw(1))),
        FrameLink(
            0,
            'bracket',
            'tilted',
            spatial.Transform(rotation=spatial.multiply(spatial.from_yaw(-1), rotation)),
        ),
    ]
    by_parameters = dict(
        zip(('imu.mount.roll', 'imu.mount.pitch', 'imu.mount.yaw'), rpy, strict=True)
    )
    for run in (
        lap.run([('/static', START, links), *messages]),
        lap.run(messages, by_parameters),
    ):
        assert_like(run, clean, 1e-3)  # The two mountings also put the IMU in other places.
        assert not warnings(run)
    unknown = lap.run(messages)
    assert facts_of(unknown, causes.NO_TRANSFORM)['frame'] == '/tilted'
    assert_like(unknown, clean, 0.01)


def test_an_imu_upside_down_against_its_transform_is_named(lap):
    messages = lap.changed(
        'imu', lambda m: m._replace(rate=(0, 0, -m.rate[2]), acceleration=(0, 0, -9.8))
    )
    assert facts_of(lap.run(messages), causes.IMU_UPSIDE_DOWN)['frame'] == 'imu_link'


@pytest.mark.parametrize('frame', ['', '/imu_link', 'robot/imu_link/imu_sensor'])
def test_frame_id_forms(lap, clean, frame):
    run = lap.run(lap.changed('imu', lambda m: m._replace(frame=frame)))
    assert_like(run, clean)
    assert not warnings(run)


def test_a_gyro_in_degrees_is_not_fused(lap):
    run = lap.run(lap.changed('imu', lambda m: m._replace(rate=(0, 0, math.degrees(m.rate[2])))))
    assert wheel_causes.GYRO_IN_DEGREES in causes_of(run)
    assert run.errors().distance.max() < 0.5


@pytest.mark.parametrize('junk', [0.0, NAN, -3.0, 1e308])
def test_junk_gyro_covariance_gives_the_configured_noise(lap, clean, junk):
    assert_like(
        lap.run(lap.changed('imu', lambda m: m._replace(rate_variance=(junk,) * 3))), clean
    )


def test_minus_one_and_a_zero_quaternion_mean_no_data(lap):
    neither = {'rate_variance': (-1, 0, 0), 'orientation_variance': (-1, 0, 0)}
    run = lap.run(lap.changed('imu', lambda m: m._replace(**neither)))
    assert causes.NO_GYRO in causes_of(run) and not counts(run, 'imu').accepted
    for absent in ({'orientation': (0, 0, 0, 0)}, {'orientation_variance': (-1, 0, 0)}):
        run = lap.run(
            lap.changed('imu', lambda m, a=absent: m._replace(**a)), {'imu.use_heading': True}
        )
        assert causes.NO_ORIENTATION in causes_of(run) and run.errors().rmse < 0.15


def test_a_gyro_that_freezes_is_dropped(lap, clean):
    run = lap.run(lap.changed('imu', lambda m: m._replace(rate=(0, 0, 0.3)), 15))
    assert wheel_causes.GYRO_FROZEN in causes_of(run)
    assert run.errors().distance.max() < 2.5 and run.errors().between(17).coverage > 0.85


def test_a_large_gyro_bias_is_learned_at_rest(lap, clean):
    assert_like(
        lap.run(lap.changed('imu', lambda m: m._replace(rate=(0, 0, m.rate[2] + 0.12)))),
        clean,
        0.2,
    )
