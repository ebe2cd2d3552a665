"""Adding twists up to steps, against integrals in closed form."""

import math

import pytest

from kf_localization.drives.kinematics import sampling_variance
from kf_localization.sensors.relative.reader import TwistSum

VARIANCES = (0.01, 0.04, 0.09)
MOUNT = (0.3, 0.0, 0.5)


def steps_of(twist_at, times, variances=VARIANCES):
    total = TwistSum()
    return [step for time in times for step in total.add(time, twist_at(time), variances, MOUNT)]


def test_the_first_twist_only_starts_a_step_and_each_step_follows_the_last():
    steps = steps_of(lambda _: (1.0, 0.0, 0.0), [k / 10 for k in range(8)])
    assert [(each.since, each.time) for each in steps] == [(0, 0), (0, 0.3), (0.3, 0.6)]
    assert [each.axes for each in steps] == [[], [0, 1, 2], [0, 1, 2]]
    assert steps[-1].mount == MOUNT


def test_a_steady_acceleration_is_integrated_exactly():
    _, step = steps_of(lambda time: (1 + 2 * time, -time, 0.0), [0.0, 0.1, 0.25, 0.3])
    assert step.step == pytest.approx((0.3 + 0.3**2, -(0.3**2) / 2, 0))


def test_a_steady_turn_gives_an_arc_from_each_steps_own_start():
    speed, rate = 2.0, 1.5
    _, *steps = steps_of(lambda _: (speed, 0.0, rate), [k / 64 for k in range(40)])
    assert len(steps) == 2
    for step in steps:
        turn = rate * (step.time - step.since)
        arc = speed / rate * math.sin(turn), speed / rate * (1 - math.cos(turn)), 0
        assert step.turn == pytest.approx(turn) and step.step == pytest.approx(arc, abs=1e-4)


def test_each_interval_adds_its_samples_variance_and_what_was_unseen():
    _, step = steps_of(lambda _: (1.0, 0.0, 0.0), [0.0, 0.1, 0.2, 0.3])
    unseen = sampling_variance(0.1, 0.5)
    assert step.variances == pytest.approx([3 * (each * 0.1**2 + unseen) for each in VARIANCES])
    assert not step.is_unturned


def test_without_a_turn_the_step_says_so():
    _, step = steps_of(lambda _: (1.0, 0.0, 0.0), [0.0, 0.3], (0.01, 0.01, math.inf))
    assert step.is_unturned and step.axes == [0, 1]


def test_twists_out_of_order_are_ignored():
    _, step = steps_of(lambda time: (99.0 if time == 0.1 else 1.0, 0, 0), [0, 0.2, 0.1, 0.2, 0.3])
    assert step.step == pytest.approx((0.3, 0, 0))


def test_a_long_gap_is_not_bridged():
    _, again, step = steps_of(lambda _: (1.0, 0.0, 0.0), [0.0, 0.1, 3.0, 3.5])
    assert (again.time, again.axes) == (3.0, [])
    assert step.since == 3.0 and step.step == pytest.approx((0.5, 0, 0))
