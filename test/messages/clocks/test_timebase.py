"""The timebase and the checks on stamps, with times that are worked out by hand."""

from kf_localization.health.record import Health
from kf_localization.messages.clocks.stamp_checks import FrozenStamps, SteadyDelay
from kf_localization.messages.clocks.timebase import StampOrder, Timebase
from kf_localization.messages.records import SECOND

TENTH = SECOND // 10
START = 1000 * SECOND


def test_the_estimators_time_counts_from_the_epoch():
    timebase = Timebase()
    timebase.epoch = START
    assert timebase.seconds(START + 25 * TENTH) == 2.5


def test_no_time_passes_in_a_step_of_the_receiving_clock():
    timebase = Timebase()
    assert timebase.follow_receiver(5 * TENTH) == 0.5
    assert timebase.follow_receiver(-SECOND // 100) == 0 and not timebase.has_stepped
    assert timebase.follow_receiver(-2 * SECOND) == timebase.follow_receiver(-3 * SECOND) == 0
    assert timebase.has_stepped and timebase.receiver_shift == 5 * SECOND
    assert not timebase.receiver_leapt
    assert timebase.follow_receiver(61 * SECOND) == 0
    assert timebase.receiver_leapt and timebase.receiver_leap == 61 * SECOND


def published_after_a_step(step, receiver_too=False, was_ahead=0):
    """Return the stamps of 30 ticks after the wheels' clock is set back, in tenths from START."""
    timebase, stamps = Timebase(), []
    timebase.publish(START + was_ahead, START, TENTH)
    timebase.shifts, timebase.has_stepped = (step, 0), True
    if receiver_too:
        timebase.follow_receiver(-step)
    for count in range(1, 31):
        arrival = START + count * TENTH
        timebase.publish(arrival + was_ahead, arrival, TENTH)
        stamps.append((timebase.published - START) / TENTH)
    return stamps


def test_published_stamps_ignore_a_step_of_the_robots_clock_alone():
    assert published_after_a_step(5 * SECOND) == list(range(1, 31))


def test_published_stamps_step_back_with_the_receiving_clock():
    assert published_after_a_step(5 * SECOND, receiver_too=True) == list(range(-49, -19))


def test_a_clock_that_is_set_right_is_caught_up_with_at_half_speed():
    expected = [max(10 + count / 2, count) for count in range(1, 31)]
    assert published_after_a_step(SECOND, was_ahead=SECOND) == expected


def admitted(order, stamp, now, receiver_shift=0):
    timebase = Timebase()
    timebase.published, timebase.receiver_shift = stamp, receiver_shift
    return order.admits(timebase, now)


def test_stamps_go_out_only_in_order():
    order = StampOrder()
    verdicts = [admitted(order, START + tenths * TENTH, now=0.0) for tenths in (2, 2, 1, 3)]
    assert verdicts == [True, False, False, True]


def test_an_older_stamp_goes_out_if_the_listeners_clock_went_back_too():
    order = StampOrder()
    assert admitted(order, START, now=0.0)
    assert admitted(order, START - SECOND, now=0.1, receiver_shift=SECOND)


def test_stamps_that_will_not_catch_up_go_out_after_a_second():
    order = StampOrder()
    assert admitted(order, START, now=0.0)
    assert not admitted(order, START - 11 * SECOND, now=0.9)
    assert not admitted(order, START - 9 * SECOND, now=1.1)
    assert admitted(order, START - 11 * SECOND, now=1.1)


def test_a_delay_is_steady_once_enough_messages_have_shown_it_in_three_checks():
    steady = SteadyDelay()
    assert [steady.update([-2.0] * 4) for _ in range(5)] == [0] * 5
    assert [steady.update([-2.1, -2.0, -1.9, -9.0, 0.0]) for _ in range(3)] == [0, 0, -2.0]


def test_a_link_that_was_on_time_is_not_late_for_twenty_checks():
    steady = SteadyDelay()
    delays = [steady.update([delay] * 5) for delay in [3.0, 3.0, 0.01, *[3.0] * 20]]
    assert delays[2:] == [0.01] * 20 + [3.0]


def test_a_stamp_is_frozen_after_half_a_second_and_until_it_changes():
    stamps = FrozenStamps('imu', Health(['imu']))
    verdicts = [stamps.are_frozen(START, arrival=count * TENTH) for count in range(7)]
    assert verdicts == [False] * 6 + [True]
    assert not stamps.are_frozen(START + 1, arrival=7 * TENTH)
