"""One thing goes wrong in a simulated drive. The ellipse holds, and the right part is named."""

import math
from unittest.mock import ANY

import numpy as np
import pytest

from kf_localization.health import causes, wheel_causes
from support.streams import (
    AT_ORIGIN,
    CLEAN_GPS,
    RTK,
    Drive,
    calibration,
    causes_of,
    facts_of,
    largest_odom_step,
    warnings,
)

pytestmark = pytest.mark.long

NO_GPS = {'gps.rate': 0}
GYRO_ONLY = {'sensors': ['imu'], **AT_ORIGIN}
WIDE_LOOP = {'route.waypoints': '12 0; 12 8; 0 8; 0 0', 'route.speed': 0.6}


def mishap(kind, size=1.0, start=30, duration=15):
    values = {'type': kind, 'size': size, 'start': start, 'duration': duration}
    return {f'mishap.{name}': value for name, value in values.items()}


def slow_curve(time, pose):
    """Stand, drive a corner that shows the track, and then a long gentle curve."""
    turn = 0.6 if 10 < time < 14 else 0.05 if 30 < time < 55 else 0.0
    return (0.5, 0.0, turn) if time > 3 else (0.0, 0.0, 0.0)


def judged(world, node=None, steer=None, seconds=65, scored_from=25):
    """Return the run and its errors, after checking what holds through every mishap."""
    drive = Drive(
        seconds=seconds, world={**WIDE_LOOP, 'imu.rate': 50, **world}, node=node, steer=steer
    )
    run = drive.run(node={'max_output_rate': 10})
    errors = run.errors().between(scored_from)
    assert errors.misled <= 0.05
    assert np.diff(run.times).max() < 0.25 and max(largest_odom_step(run)) < 0.2
    return run, errors


def assert_only_warning(run, expected):
    """Check that this is the only warning, with the facts that it states; None for no warning."""
    assert causes_of(run) == ([expected.cause] if expected else []), warnings(run)
    if expected:
        facts = facts_of(run, expected.cause)
        assert {name: facts[name] for name in expected.facts} == expected.facts


def suggested(run, cause):
    """Return the parameters that the only warning suggests."""
    assert_only_warning(run, cause)
    return facts_of(run, cause)['suggested']


@pytest.mark.parametrize('seed', [1, 2])
@pytest.mark.parametrize(
    ('world', 'limit', 'warning'),
    [
        ({}, 0.12, None),
        (mishap('stuck'), 0.5, wheel_causes.WHEELS_OVERRULED),
        (mishap('carried', 0.6, duration=8), 1.5, wheel_causes.WHEELS_OVERRULED),
        (mishap('encoder_dies', duration=99), 0.4, wheel_causes.WHEEL_IS_DEAD.about(wheel='left')),
        (
            mishap('wheel_spins', 0.8, duration=6),
            0.4,
            wheel_causes.WHEEL_SPINS.about(wheel='left'),
        ),
        (mishap('gyro_warms', 0.02, 10, 50), 0.15, None),
        ({'imu.stamp_error': -0.3}, 0.15, None),
        ({'gps.stamp_error': 0.15, 'gps.latency': 0.15}, 0.12, None),
        (
            {'robot.axle_x': -0.25},
            0.2,
            wheel_causes.PIVOT_FAR_OFF.about(x=pytest.approx(-0.245, abs=0.05)),
        ),
    ],
    ids=lambda value: (
        '-'.join(map(str, list(value.items())[:1])) if isinstance(value, dict) else ''
    ),
)
def test_with_rtk(world, limit, warning, seed):
    run, errors = judged({**RTK, **world, 'seed': seed})
    assert errors.distance.max() < limit
    assert_only_warning(run, warning)


@pytest.mark.parametrize(
    ('kind', 'warning'),
    [
        ('gyro_zeroes_itself', wheel_causes.GYRO_MISSES_TURNS),
        ('gyro_dead_band', wheel_causes.GYRO_FROZEN),
    ],
    ids=['gyro_zeroes_itself', 'gyro_dead_band'],
)
@pytest.mark.parametrize('with_rtk', [False, True])
def test_a_gyro_that_misses_a_slow_curve(kind, warning, with_rtk):
    world = {**(RTK if with_rtk else NO_GPS), **mishap(kind, 0.08, 0, 99), 'imu.bias': 0.002}
    run, errors = judged(world, None if with_rtk else GYRO_ONLY, slow_curve, 75)
    assert errors.distance.max() < 0.4 if with_rtk else errors.misled == 0
    assert_only_warning(run, warning)


@pytest.mark.parametrize('factor', [0.5, 2.0])
def test_a_gyro_with_the_wrong_range(factor):
    run, errors = judged(
        {**RTK, **mishap('gyro_range', factor, 0, 999)}, seconds=80, scored_from=45
    )
    assert errors.distance.max() < 0.2
    assert wheel_causes.GYRO_RANGE in causes_of(run, 'imu') and not causes_of(run, 'drive')
    assert calibration(run)['gyro_scale']['value'] == pytest.approx(1 / factor, rel=0.05)


def test_with_nothing_to_tell_gyro_from_geometry_both_are_named_and_covered():
    run, _ = judged({**NO_GPS, **mishap('gyro_range', 2.0, 0, 999)}, GYRO_ONLY, scored_from=30)
    assert 'drive.wheel_separation' in suggested(run, wheel_causes.TURNS_OR_GYRO_DIFFER)


def test_fixes_that_repeat_are_not_new():
    run, errors = judged({**CLEAN_GPS, **mishap('fix_repeats', duration=25)})
    assert errors.coverage > 0.85
    assert_only_warning(run, causes.FIX_REPEATS)


@pytest.mark.parametrize('seed', [1, 2, 3])
def test_fixes_that_slide_away_and_back_are_not_followed(seed):
    run, errors = judged({**CLEAN_GPS, **mishap('multipath', 8, 35, 30), 'seed': seed}, seconds=75)
    assert errors.distance.max() < 5 and errors.coverage > 0.8
    assert not warnings(run)


def test_a_false_fix_is_left_as_soon_as_it_ends():
    run, errors = judged({**RTK, **mishap('fix_jumps', 0.8, duration=22)}, scored_from=55)
    assert errors.distance.max() < 0.12
    assert run.errors().between(31).misled <= 0.05


def test_a_compass_that_is_half_a_turn_off():
    world = {**RTK, 'imu.heading_offset': math.pi}
    run, errors = judged(world, {'imu.use_heading': True}, seconds=30, scored_from=5)
    assert errors.distance.max() < 3
    assert_only_warning(run, causes.HEADING_DIFFERS)


@pytest.mark.parametrize('world', [RTK, CLEAN_GPS], ids=['rtk', 'plain'])
@pytest.mark.parametrize('factor', [0.5, 2.0])
def test_a_radius_that_is_far_off_is_named_within_a_minute(world, factor):
    run, _ = judged(world, {'drive.wheel_radius': 0.15 * factor}, seconds=60, scored_from=45)
    found = suggested(run, wheel_causes.DISTANCES_DIFFER)
    assert found == pytest.approx({'drive.wheel_radius': 0.15}, rel=0.12)


def test_a_separation_that_is_far_off_is_named():
    run, _ = judged(RTK, {'drive.wheel_separation': 1.1}, seconds=60, scored_from=45)
    found = suggested(run, wheel_causes.TURNS_DIFFER)
    assert found == pytest.approx({'drive.wheel_separation': 0.55}, rel=0.12)


@pytest.mark.parametrize(
    ('world', 'node', 'warning'),
    [
        (
            mishap('encoder_dies', duration=99),
            {},
            wheel_causes.WHEEL_IS_DEAD.about(wheel='front_left'),
        ),
        (mishap('stuck', duration=8), {}, wheel_causes.WHEELS_OVERRULED),
        (
            {},
            {'drive.wheel_radius': 0.15},
            wheel_causes.DISTANCES_DIFFER.about(suggested={'drive.wheel_radius': ANY}),
        ),
    ],
)
def test_among_landmarks(world, node, warning):
    run = Drive('warehouse', 60, world, node).run()
    errors = run.errors().between(28)
    assert errors.misled <= 0.05 and errors.distance.max() < 0.5
    assert_only_warning(run, warning)
