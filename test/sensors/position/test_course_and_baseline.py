"""The directions that fixes give by themselves: the course, and the line between two antennas."""

import cmath
import math

import pytest

from kf_localization.estimator.search import Match
from kf_localization.health import causes
from kf_localization.models.similarity import Mismatch
from kf_localization.pipeline.configuration import build_settings
from kf_localization.sensors.position.baseline import Baseline, baseline_partners
from kf_localization.sensors.position.course import course_of


def fix(time, in_map, in_odom=0j, heading=0.0, white_variance=1e-4):
    return Match(time, 0.0, in_odom, in_map, white_variance, heading=heading)


def test_a_straight_course_comes_from_the_shortest_run_that_is_good_enough():
    fixes = [fix(time, cmath.rect(2.0 * time, 0.7), white_variance=0.5) for time in range(10)]
    # A chord errs by 1 m on each axis, so one of 8 m is too short and one of 10 m will do.
    course = course_of(fixes, lever=0.0, wander_time=60.0, wanted_sigma=0.11)
    assert course.direction == pytest.approx(0.7)
    assert course.direction_sigma == pytest.approx(0.1)
    assert (course.speed, course.speed_sigma) == pytest.approx((2.0, 0.6))


def test_the_course_in_a_curve_is_the_tangent_at_the_newest_fix():
    radius, rate = 5.0, 0.2
    times = [0.5 * index for index in range(8)]
    fixes = [fix(t, cmath.rect(radius, rate * t), heading=rate * t - 1.0) for t in times]
    course = course_of(fixes, lever=0.0, wander_time=60.0, wanted_sigma=0.1)
    assert course.direction == pytest.approx(rate * times[-1] + math.pi / 2)
    assert course.speed == pytest.approx(radius * rate, rel=1e-3)


def test_an_outlier_at_rest_gives_no_course():
    fixes = [*(fix(time, 0j) for time in range(9)), fix(9, 30 + 0j)]
    assert course_of(fixes, lever=0.0, wander_time=60.0, wanted_sigma=0.1) is None


def baseline_after_a_drive(mounted_at):
    """Drive with an antenna that is said to be 1 m ahead of its partner, on a turned map."""
    rotation = cmath.rect(1, 2.0)
    baseline = Baseline()
    previous = None
    for time in range(5):
        partner = fix(time, rotation * time, in_odom=time)
        own = fix(time, rotation * (time + mounted_at), in_odom=time + 1)
        if previous:
            baseline = baseline.after(previous, own, {'rear': partner})
        previous = own
    return baseline


def test_antennas_that_are_where_they_are_said_to_be():
    baseline = baseline_after_a_drive(mounted_at=1)
    assert baseline.baseline_fit.ratios == pytest.approx((1, 1, 1))
    assert baseline.fault() is None


@pytest.mark.parametrize(
    ('mounted_at', 'mismatch'), [(-1, Mismatch.BACKWARDS), (1j, Mismatch.QUARTER_TURN)]
)
def test_a_baseline_that_points_another_way(mounted_at, mismatch):
    fault = baseline_after_a_drive(mounted_at).fault()
    assert fault.cause == causes.ANTENNAS_SWAPPED
    assert fault.facts == {'other': 'rear', 'how': mismatch.value}


def test_a_receiver_is_checked_only_against_earlier_receivers():
    receivers = {'rear.type': 'gps', 'front.type': 'gps', 'front.topic': 'front/fix'}
    sensors = ['pose', 'rear', 'front']
    settings = build_settings({'drive.type': 'odometry', 'sensors': sensors, **receivers})
    assert [baseline_partners(name, settings) for name in sensors] == [[], [], ['rear']]
