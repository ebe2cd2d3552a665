"""The judge of a counter's steps, on either side of each of its limits."""

import pytest

from kf_localization.messages.increments import Fault, Increments, StuckPosition
from kf_localization.models.spatial import Transform, from_yaw

DT = 0.1
FAR_FROM_ZERO = 100.0


def counter(stamp_error=0.0):
    return Increments(max_speed=10.0, slack=0.05, stamp_error=stamp_error)


@pytest.mark.parametrize(('stamp_error', 'allowed'), [(0.0, 0.35), (0.2, 0.55)])
def test_a_step_may_be_off_by_a_sudden_speed_the_slack_and_its_stamp(stamp_error, allowed):
    # At 1 m/s that is 3 m/s * 0.1 s + 0.05 m + 1 m/s * stamp_error.
    def verdict(surprise):
        return counter(stamp_error).judge((0.1, surprise), (0.1, 0.0), FAR_FROM_ZERO, DT)

    assert verdict(allowed - 0.01) is None and verdict(allowed + 0.01) is Fault.JUMP


@pytest.mark.parametrize(('step', 'second'), [(0.9, None), (1.1, Fault.JUMP)])
def test_a_sudden_step_that_repeats_is_motion_unless_it_is_too_fast(step, second):
    increments = counter()
    verdicts = [increments.judge([step], [0.0], FAR_FROM_ZERO, DT) for _ in range(2)]
    assert verdicts == [Fault.JUMP, second]


def test_a_step_covers_the_time_for_which_the_counter_stood():
    increments = counter()
    increments.judge((0.1,), (0.1,), FAR_FROM_ZERO, DT)
    for _ in range(3):
        increments.judge_unchanged(0.0, DT)
    assert increments.judge((1.2,), (0.0,), FAR_FROM_ZERO, DT) is None


def test_a_fall_to_zero_is_a_reset_and_driving_through_it_is_not():
    assert counter().judge((-5.0,), (0.1,), from_zero=0.1, dt=DT) is Fault.RESET
    assert counter().judge((-0.12,), (-0.1,), from_zero=0.0, dt=DT) is None
    assert counter().judge((-0.01,), (0.0,), from_zero=0.0, dt=DT) is None


def standing(speeds):
    """Return a counter that has moved and then stands, and its verdicts, 0.125 s apart."""
    increments = counter()
    increments.judge((0.1,), (0.1,), FAR_FROM_ZERO, DT)
    return increments, [increments.judge_unchanged(speed, 0.125) for speed in speeds]


def test_a_counter_is_frozen_after_enough_time_and_claimed_travel():
    _, verdicts = standing([1.0, 1.01] * 3)
    assert verdicts == [None] * 5 + [Fault.FROZEN]
    _, verdicts = standing([0.1, 0.11] * 6)
    assert verdicts == [None] * 11 + [Fault.FROZEN]


def test_a_speed_that_is_left_in_place_or_is_noise_shows_no_freeze():
    increments, verdicts = standing([1.0] * 30)
    assert increments.is_stale and not any(verdicts)
    increments, verdicts = standing([0.02, 0.021] * 100)
    assert not increments.is_stale and not any(verdicts)


def test_the_claim_ratio_is_known_after_seven_stretches_of_five_steps():
    increments = counter()
    for _ in range(7 * 5):
        assert increments.claim_ratio is None
        increments.compare(counted=0.125, claimed=0.375)
    assert increments.claim_ratio == pytest.approx(3.0)


def test_a_position_that_never_changed_is_stuck_at_once_and_proven_so_later():
    position, states = StuckPosition(), []
    for count in range(7):
        position.note(Transform(rotation=from_yaw(0.1 * count)), speed=1.0, dt=0.125)
        states.append((position.is_stuck, position.is_proven))
    assert states == [(False, False), *[(True, False)] * 5, (True, True)]
    position.note(Transform((0.1, 0.0, 0.0)), speed=1.0, dt=0.125)
    assert not position.is_stuck and not position.is_proven
