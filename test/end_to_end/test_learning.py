"""What is learned while driving, beyond the geometry."""

import math

import pytest
import yaml

from kf_localization.health import causes, wheel_causes
from kf_localization.messages.records import Detections
from kf_localization.pipeline.handover import Handover
from support.streams import (
    CLEAN_GPS,
    RTK,
    Drive,
    calibration,
    causes_of,
    facts_of,
    seconds,
    warnings,
)

pytestmark = pytest.mark.long


def value(run, name):
    return calibration(run)[name]['value']


@pytest.fixture(scope='module')
def gravel():
    return Drive(seconds=120, world={**RTK, 'robot.wheel_noise': 0.05, 'robot.side_noise': 0.03})


def test_motion_noise_is_learned_unless_that_is_turned_off(gravel):
    run = gravel.run()
    assert 0.03 < value(run, 'drive.wheel_noise') < 0.08
    assert run.errors().between(60).coverage > 0.85
    held = gravel.run(node={'calibration.noise': False, 'drive.wheel_noise': 0.02})
    assert value(held, 'drive.wheel_noise') == 0.02


def test_learned_noises_are_saved_and_restored(gravel, tmp_path):
    run, path = gravel.run(), tmp_path / 'state.yaml'
    Handover(run.pipeline).save(path, True)
    again = gravel.run(gravel.messages[:20], {'state_file': str(path)})
    for name in ('drive.wheel_noise', 'drive.turn_noise_scale', 'gps.slow_scale'):
        assert value(again, name) == pytest.approx(value(run, name), rel=0.01)

    document = yaml.safe_load(path.read_text())
    document['noises'] = {'drive.wheel_noise': -5.0, 'of a sensor that is gone': 2.0}
    path.write_text(yaml.safe_dump(document))
    assert (
        value(gravel.run(gravel.messages[:200], {'state_file': str(path)}), 'drive.wheel_noise')
        > 0
    )


@pytest.mark.parametrize(
    ('scenario', 'world', 'name', 'expected', 'within'),
    [
        (
            'outdoor',
            {**RTK, 'gps.stamp_error': 0.15, 'gps.latency': 0.15},
            'gps.time_offset',
            -0.15,
            0.03,
        ),
        ('outdoor', {**RTK, 'imu.stamp_error': -0.2}, 'imu.time_offset', 0.2, 0.03),
        ('outdoor', {**RTK, 'robot.axle_x': -0.25}, 'pivot_x', -0.25, 0.03),
        (
            'warehouse',
            {'landmarks.stamp_error': 0.2, 'landmarks.latency': 0.2},
            'landmarks.time_offset',
            -0.2,
            0.03,
        ),
    ],
)
def test_offsets_are_learned(scenario, world, name, expected, within):
    run = Drive(scenario, 70, world).run()
    assert value(run, name) == pytest.approx(expected, abs=within)
    assert causes_of(run) == ([wheel_causes.PIVOT_FAR_OFF] if name == 'pivot_x' else [])


def test_a_time_offset_is_not_made_up_from_the_wheels_noise():
    run = Drive(seconds=100, world={**RTK, 'route.waypoints': '150 0'}).run()
    offset = calibration(run)['gps.time_offset']
    assert abs(offset['value']) < 2.5 * offset['sigma']


@pytest.fixture(scope='module')
def warehouse():
    return Drive('warehouse', 60)


def each_point(change):
    return lambda parts: [
        p._replace(points=[(i, change(i, xyz)) for i, xyz in p.points]) for p in parts
    ]


def test_a_camera_that_reports_depth_is_found_out(warehouse):
    squash = each_point(
        lambda _, point: tuple(v * max(point[0] / math.hypot(*point), 0.5) for v in point)
    )
    run = warehouse.run(warehouse.changed('landmarks', squash))
    assert value(run, 'landmarks.range_curve') == pytest.approx(1, abs=0.05)
    assert run.errors().between(20).rmse < 0.04


def test_a_detector_that_repeats_its_errors_keeps_an_honest_ellipse():
    drive = Drive(
        'warehouse', 60, {'landmarks.range_noise': 0.003, 'landmarks.bearing_noise': 0.003}
    )
    biased = each_point(lambda i, point: tuple(v * (1 + 0.03 * math.sin(7 * i)) for v in point))
    run = drive.run(drive.changed('landmarks', biased))
    assert value(run, 'landmarks.range_repeat') > 0.8
    assert run.errors().between(5).misled == 0


def test_a_noisy_detector_is_learned_and_not_blamed(warehouse):
    run = warehouse.run(node={'landmarks.bearing_sigma': 0.0175})
    assert value(run, 'landmarks.bearing_noise_scale') == pytest.approx(2, rel=0.15)
    assert not warnings(run)


@pytest.mark.parametrize('sends_empty', [False, True])
def test_silence_is_a_fault_only_in_a_detector_that_speaks_with_no_tag_in_view(
    warehouse, sends_empty
):
    def thin(parts):
        if seconds(parts[0]) > 20 or not parts[0].points:
            return None
        return [Detections(*parts[0][:2], [])] if sends_empty and seconds(parts[0]) > 18 else parts

    run = warehouse.run(warehouse.changed('landmarks', thin))
    assert causes_of(run) == ([causes.SILENT] if sends_empty else [])


@pytest.mark.parametrize(
    ('gain', 'cause'), [(0, wheel_causes.WHEEL_IS_DEAD), (3, wheel_causes.WHEEL_SPINS)]
)
def test_one_of_four_wheels_is_named_and_left_out(gain, cause):
    def four(joints):
        (left, right), (fast_left, fast_right) = joints.positions, joints.velocities
        return joints._replace(
            names=('left', 'rear_left', 'right', 'rear_right'),
            positions=(left, gain * left, right, right),
            velocities=(fast_left, gain * fast_left, fast_right, fast_right),
        )

    drive = Drive(seconds=50, world=CLEAN_GPS)
    sides = {f'drive.{side}_wheel_names': [side, f'rear_{side}'] for side in ('left', 'right')}
    run = drive.run(drive.changed('drive', four), sides)
    assert causes_of(run) == [cause] and facts_of(run, cause)['wheel'] == 'rear_left'
    assert run.errors().rmse < 1.2 * drive.run().errors().rmse


def test_a_car_at_motorway_speed_works_by_default():
    def accelerate(time, _):
        return min(2 * time, 22.0), 0.0, 0.03 * math.sin(time / 5)

    run = Drive(seconds=60, world=CLEAN_GPS, steer=accelerate).run()
    assert run.errors().rmse < 3 and run.errors().coverage > 0.85 and not warnings(run)


def test_a_long_rest_leaves_the_calibration_as_sure_as_it_was():
    world = {**CLEAN_GPS, 'route.wait': 999, 'wheels.rate': 5, 'imu.rate': 5, 'gps.rate': 1}
    report = calibration(Drive(seconds=400, world=world).run())
    assert report['pivot_x']['sigma'] < 0.0501 and report['gyro_scale']['sigma'] < 0.0101
