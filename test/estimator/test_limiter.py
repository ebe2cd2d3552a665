"""The limits on how fast published poses move, against values worked out by hand."""

import math

import pytest

from kf_localization.estimator.limiter import Easing, Limiter, correction_rate, covering
from kf_localization.estimator.parts import Elevation
from kf_localization.models.planar import ORIGIN, STANDING, Covariance, Twist

AHEAD = Twist(1.0, 0.0, 0.0)
UNIT = Covariance(xx=1.0, xy=0.0, x_yaw=0.0, yy=1.0, y_yaw=0.0, yaw=1.0)


def at_the_origin():
    limiter = Limiter()
    limiter.move_to(0.0, ORIGIN)
    return limiter


def shown(limiter, time, driven, target=None, velocity=AHEAD, is_unheard=False):
    return limiter.planar(time, driven, target or driven, velocity, 0.1, is_unheard)


def elevation(height=0.0, roll=0.0):
    return Elevation((9.0, 1.0), (height, 0.01), (roll, 0.0), (0.01, 0.01), (0.0, 0.0), 0.0, 0.0)


def test_smooth_dead_reckoning_passes_unchanged():
    assert shown(at_the_origin(), 0.1, (0.1, 0.0, 0.0)) == (0.1, 0, 0)


def test_a_jump_is_left_out_and_made_up_for_at_half_a_metre_a_second():
    limiter = at_the_origin()
    for tick in range(1, 25):
        time = tick / 10
        pose = shown(limiter, time, (time, 1.0, 0.0))
        assert pose == pytest.approx((time, min(time / 2, 1), 0))


def test_a_step_while_the_wheels_are_unheard_is_taken_from_the_velocity():
    assert shown(at_the_origin(), 0.1, (0.17, 0.0, 0.0)) == (0.17, 0, 0)
    pose = shown(at_the_origin(), 0.1, (0.17, 0.0, 0.0), is_unheard=True)
    assert pose == pytest.approx((0.1 + 0.05, 0, 0))


def test_a_target_is_approached_at_the_given_rate_and_the_short_way_round():
    target = (3.0, 4.0, 2 * math.pi - 1)
    x, y, yaw = shown(at_the_origin(), 0.1, ORIGIN, target, STANDING)
    assert (x, y, math.remainder(yaw, 2 * math.pi)) == pytest.approx((0.006, 0.008, -0.01))


def test_nothing_is_smoothed_after_a_break():
    assert shown(at_the_origin(), 0.6, (50.0, 0.0, 1.0)) == (50, 0, 1)


def test_the_height_and_the_tilt_are_limited_and_their_variances_cover_the_rest():
    limiter = Limiter()
    limiter.spatial(0.0, elevation(), AHEAD)
    limited = limiter.spatial(0.1, elevation(height=1.0, roll=-0.25), AHEAD)
    assert limited.odom_height == pytest.approx((0.15, 0.01 + 0.85**2))
    assert limited.tilt == pytest.approx((-0.05, 0))
    assert limited.tilt_variance == pytest.approx((0.01 + 0.2**2, 0.01))
    assert limited.height == (9, 1)


def test_the_height_goes_on_from_another_filters():
    limiter = Limiter()
    limiter.carry_on(0.0, elevation(height=7.0))
    limited = limiter.spatial(0.1, elevation(height=0.02), AHEAD)
    assert limited.odom_height == pytest.approx((7.02, 0.01))


def eased(best, covariance=UNIT, odom_pose=ORIGIN, time=0.1, pose_resets=0):
    """Return what is shown of a pose that was at the origin at time zero."""
    easing = Easing()
    assert easing.shown(0.0, ORIGIN, covariance, ORIGIN, 0.5, 0) == ORIGIN
    return easing.shown(time, best, covariance, odom_pose, 0.5, pose_resets)


def test_driving_passes_at_once_and_a_correction_at_its_rate():
    pose = eased((2.3, 0.4, -0.2), odom_pose=(2.0, 0.0, 0.0))
    assert pose == pytest.approx((2.03, 0.04, -0.01))


def test_no_more_than_one_sigma_of_a_correction_waits():
    covariance = UNIT._replace(yy=0.04, yaw=0.01)
    assert eased((5.0, 0.0, 1.0), covariance) == pytest.approx((4.8, 0, 0.9))


@pytest.mark.parametrize('case', [{'pose_resets': 1}, {'time': 0.6}])
def test_a_pose_that_was_set_or_comes_after_a_break_is_not_eased(case):
    assert eased((0.9, 0.0, 0.5), **case) == (0.9, 0, 0.5)


def test_setting_odom_leaves_the_eased_pose_where_it_is():
    easing, pose, moved = Easing(), (1.0, 2.0, 0.5), (-4.0, 3.0, 2.0)
    easing.shown(0.0, pose, UNIT, ORIGIN, 0.5, 0)
    easing.follow_odom(ORIGIN, moved)
    assert easing.shown(0.1, pose, UNIT, moved, 0.5, 0) == pytest.approx(pose)


def test_a_fast_robot_is_corrected_faster():
    assert correction_rate(0.1, AHEAD) == 0.1
    assert correction_rate(0.1, Twist(6.0, 8.0, 0.0)) == pytest.approx(0.5)


def test_a_covariance_covers_what_is_held_back():
    covered = covering(UNIT, (1.0, 1.0, 0.0), (3.0, -2.0, 2 * math.pi + 0.5))
    assert covered == pytest.approx((5, -6, 0, 10, 0, 1.25))
