"""Stamps that are absent, repeated, in the future or on another clock."""

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages.records import SECOND
from kf_localization.sim.world import START
from support.streams import (
    Drive,
    assert_like,
    causes_of,
    seconds,
    warnings,
)


@pytest.mark.parametrize('role', ['drive', 'imu'])
@pytest.mark.parametrize('stamp', [0, START])
def test_zero_or_frozen_stamps_give_way_to_arrival_times(lap, clean, role, stamp):
    run = lap.run(lap.changed(role, lambda m: m._replace(stamp=stamp)))
    assert_like(run, clean, 0.05)
    assert causes.NO_STAMPS in causes_of(run, role)


def test_repeated_messages_count_once():
    lap = Drive('all_sensors', 10)
    doubled = lap.run([message for message in lap.messages for _ in range(2)])
    np.testing.assert_array_equal(doubled.filtered.rows, lap.run().filtered.rows)


@pytest.mark.parametrize('role', ['drive', 'imu'])
@pytest.mark.parametrize('when', [0, 12])
@pytest.mark.parametrize('leap', [0.9, 5, 10**8])
def test_one_stamp_far_in_the_future(lap, clean, role, when, leap):
    messages = lap.changed(
        role, lambda m: m._replace(stamp=m.stamp + round(leap * SECOND)), when, when + 0.005
    )
    run = lap.run(messages)
    assert_like(run, clean, 0.01)
    assert len(run.filtered) >= len(clean.filtered) - 2 and not run.pipeline.restarts


def test_a_clock_that_is_set_forward(lap, clean):
    def later(role, arrival, m):
        step = 10**7 * SECOND * (role != '/static' and seconds(m) >= 12)
        return role, arrival + step, m._replace(stamp=m.stamp + step) if step else m

    assert_like(lap.run([later(*message) for message in lap.messages]), clean, 0.1)


def test_a_looping_bag_starts_over(lap, clean):
    again = [(role, arrival + 31 * SECOND, m) for role, arrival, m in lap.messages]
    run = lap.run(lap.messages + again)
    assert run.pipeline.restarts == 1 and causes.TIME_JUMPED_BACK in causes_of(run)
    assert_like(run, clean, 0.02)


def test_a_forgotten_use_sim_time_is_named(lap, clean):
    def simulated(m):
        return m._replace(stamp=m.stamp - START)

    messages = [(r, a, m if r == '/static' else simulated(m)) for r, a, m in lap.messages]
    run = lap.run(messages)
    assert causes.CLOCK_COUNTS_UPTIME in causes_of(run)
    assert_like(run, clean, 0.02)
    assert not warnings(lap.run(messages, {'use_sim_time': True}))
