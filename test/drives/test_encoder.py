"""One joint's readings, with rotations that are worked out by hand."""

import math
from itertools import pairwise

import pytest

from kf_localization.drives.encoder import CountSize, Encoder, Unwrapper
from kf_localization.health import wheel_causes

NAN = math.nan
DT = 0.02
COUNT = math.tau / 500


def count_after(differences):
    size = CountSize()
    for difference in differences:
        size.note(difference)
    return size.angle


def test_the_count_is_the_least_difference_once_it_has_been_seen_three_times():
    assert count_after([3 * COUNT, COUNT, 0.0, 2 * COUNT, COUNT]) == 0
    assert count_after([3 * COUNT, COUNT, 0.0, 2 * COUNT, COUNT, COUNT]) == COUNT


def test_rounding_errors_jumps_and_a_single_glitch_are_no_counts():
    assert count_after([1e-9] * 9) == count_after([1.0] * 9) == 0
    assert count_after([COUNT / 7, *[COUNT] * 7]) == COUNT


@pytest.mark.parametrize('scale', [1.0, -0.1])
def test_a_wrap_is_undone(scale):
    turn = math.tau * abs(scale)
    change, is_aliased = Unwrapper(scale).undo(
        position=0.01 * turn, change=-0.97 * turn, expected=0.03 * turn, dt=DT, has_velocity=False
    )
    assert change == pytest.approx(0.03 * turn) and not is_aliased


def test_a_fall_to_zero_is_not_taken_for_a_wrap():
    change, _ = Unwrapper(1.0).undo(0.0, change=-4.0, expected=0.1, dt=DT, has_velocity=True)
    assert change == -4.0


@pytest.mark.parametrize('has_velocity', [True, False])
def test_whole_turns_in_a_gap_are_sure_only_with_a_velocity(has_velocity):
    change, is_aliased = Unwrapper(1.0).undo(1.5, 0.5, 13.0, dt=1.0, has_velocity=has_velocity)
    assert change == pytest.approx(0.5 + 2 * math.tau) and is_aliased != has_velocity


def test_a_position_beyond_one_turn_never_wraps():
    unwrapper = Unwrapper(1.0)
    unwrapper.note(6.2)
    assert unwrapper.shortest(6.0) == pytest.approx(6.0 - math.tau)
    unwrapper.note(7.0)
    assert unwrapper.shortest(6.0) == 6.0


def new_encoder():
    return Encoder(radius=0.1, max_speed=10.0, position_scale=1.0)


def steps_of(readings, encoder=None):
    """Return the steps between readings of a position and a velocity."""
    encoder = encoder or new_encoder()
    first, *others = readings
    encoder.step(*first, dt=0.0, usual_dt=0.0)
    return [encoder.step(*each, dt=DT, usual_dt=DT) for each in others]


def steady(count, start=20.0):
    """Return the readings of a wheel at 5 rad/s, with no velocities."""
    return [(start + 0.1 * each, NAN) for each in range(count)]


def test_positions_give_the_angle_and_the_rate_also_across_wraps():
    for step in steps_of([(position % math.tau, NAN) for position, _ in steady(200)]):
        assert (step.angle, step.rate) == pytest.approx((0.1, 5.0))
        assert not (step.sampled or step.guessed or step.notice)


def test_velocities_are_integrated_by_the_trapezoid_rule():
    velocities = [0.0, 2.0, 6.0, 5.0]
    steps = steps_of([(NAN, each) for each in velocities])
    expected = [(a + b) / 2 * DT for a, b in pairwise(velocities)]
    assert [step.angle for step in steps] == pytest.approx(expected)
    assert all(step.sampled for step in steps)


def test_what_velocities_gave_is_taken_off_the_next_position():
    steps = steps_of([(20.0, 5.0), (NAN, 5.0), (NAN, 5.0), (20.33, 5.0)])
    assert [step.angle for step in steps] == pytest.approx([0.1, 0.1, 0.13])


@pytest.mark.parametrize(
    ('start', 'cause'), [(0.0, wheel_causes.POSITION_RESET), (500.0, wheel_causes.POSITION_JUMPED)]
)
def test_a_reset_or_a_jump_is_bridged_at_the_last_rate(start, cause):
    steps = steps_of(steady(5) + steady(3, start))
    assert [step.angle for step in steps] == pytest.approx([0.1] * 7)
    assert [step.notice for step in steps if step.guessed] == [cause]


def test_impossible_velocities_are_bridged_for_only_half_a_second():
    steps = steps_of([(NAN, 5.0)] * 2 + [(NAN, 1e4)] * 100)[1:]
    assert {step.notice.key for step in steps} == {wheel_causes.IMPOSSIBLE_SPEED.key}
    assert 5.0 * 0.5 - 1e-9 < sum(step.angle for step in steps) < 5.0 * (0.5 + DT) + 1e-9


def test_velocities_in_other_units_are_scaled_once_positions_have_shown_that():
    in_metres = [(position, 0.5) for position, _ in steady(100)]
    last = steps_of([*in_metres, (NAN, 0.5)])[-1]
    assert last.sampled and (last.angle, last.rate) == pytest.approx((0.1, 5.0))


def test_a_position_follows_from_the_last_if_the_rate_can_reach_it():
    encoder = new_encoder()
    assert encoder.counted_on(20.0, DT) is None
    steps_of(steady(5), encoder)
    assert encoder.counted_on(20.5, DT) is True and encoder.counted_on(22.0, DT) is False
    assert encoder.surprised_by_zero(DT)
