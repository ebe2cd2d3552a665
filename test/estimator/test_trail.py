"""The motion between a stamp and the true time, on paths whose answer is known."""

import math

import pytest

from kf_localization.estimator import trail
from kf_localization.estimator.trail import Shift
from kf_localization.models.planar import Twist
from support.derivatives import check


def trail_of(pose_at, period=0.1, seconds=5.0):
    points = ()
    for number in range(round(seconds / period) + 1):
        points = trail.extended(points, number * period, pose_at(number * period))
    return points


def northwards(speed):
    return trail_of(lambda time: (3.0, speed * time, math.pi / 2))


@pytest.mark.parametrize('period', [0.01, 0.1, 0.2])
def test_a_trail_stays_short_and_reaches_back_as_far_as_any_offset(period):
    times = [time for time, _ in trail_of(lambda time: (time, 0.0, 0.0), period, seconds=20)]
    assert times[-1] == pytest.approx(20) and times == sorted(times)
    assert trail.LONGEST_OFFSET < times[-1] - times[0] < 2.6 and len(times) < 30


def test_a_late_stamp_is_shifted_back_along_the_trail():
    offset, step, velocity = trail.shift(northwards(2.0), -0.35, Shift())
    assert offset == pytest.approx(-0.35)
    assert step == pytest.approx((-0.7, 0, 0)) and velocity == pytest.approx((2, 0, 0))


def test_an_early_stamp_is_carried_ahead_by_the_velocity():
    shift = trail.shift(northwards(2.0), 0.25, Shift())
    assert shift.offset == 0 and shift.step == (0, 0, 0)
    pose, _, _ = shift.apply((1.0, 1.0, math.pi), 0.25)
    assert pose == pytest.approx((0.5, 1, math.pi))


def test_the_velocity_is_kept_until_it_has_clearly_changed():
    before = Shift(velocity=Twist(1.0, 0.0, 0.0))
    assert trail.shift(northwards(1.05), -0.3, before).velocity == (1, 0, 0)
    assert trail.shift(northwards(1.2), -0.3, before).velocity == pytest.approx((1.2, 0, 0))
    turning = Shift(velocity=Twist(1.0, 0.0, 0.3))
    assert trail.shift(northwards(1.0), -0.3, turning).velocity == pytest.approx((1, 0, 0))


def test_a_single_point_gives_no_motion():
    assert trail.shift(((0.0, (1.0, 2.0, 3.0)),), -0.5, Shift()) == Shift(-0.5)


def test_the_jacobians_of_a_shift():
    shift, pose = Shift(-0.2, (-0.3, 0.05, -0.1), Twist(1.5, -0.2, 0.5)), (1.0, 2.0, 0.7)
    _, by_pose, by_offset = shift.apply(pose, -0.1)
    check(by_pose, lambda each: shift.apply(each, -0.1)[0], pose)
    check([[each] for each in by_offset], lambda each: shift.apply(pose, *each)[0], [-0.1])


def test_the_turn_rate_is_a_mean_over_the_last_moments():
    # The rate is 2 t, so its mean from 4.4 s to 5 s is 9.4.
    assert trail.turn_rate(trail_of(lambda time: (0.0, 0.0, time**2))) == pytest.approx(9.4)
