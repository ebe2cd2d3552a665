"""`Silences`, the coasting speed and catching up, each on its own with worked-out values."""

import math

import numpy as np
import pytest

from kf_localization.drives.base import WheelTick
from kf_localization.models.planar import Twist
from kf_localization.motion.model import COASTED_X, COASTED_Y, VELOCITY_X, VELOCITY_Y
from kf_localization.motion.state import RobotState, state_of
from kf_localization.motion.tilt.correction import VelocityAid
from kf_localization.motion.unheard.coast import coast_of, fall_silent, set_off, velocity_of
from kf_localization.motion.unheard.gap import catch_up
from kf_localization.motion.unheard.halting import watch_for_a_halt
from kf_localization.motion.unheard.silence import Silences, Span
from kf_localization.motion.unheard.speed import CoastingSpeed
from support.tilt_rig import NO_NOISE, STEP, Rig

ALL_IS_WELL = 0
"""The index of the bank's first hypothesis."""


@pytest.fixture
def rig():
    return Rig(node={'drive.acceleration_noise': 0.5})


@pytest.fixture
def silences(rig):
    """Wheels that were heard up to 1 s, at 1 m/s."""
    silences = Silences(rig.wheels, has_spoken=True)
    for count in range(1, 11):
        silences.add(tick(count / 10, 0.1), final_until=-math.inf)
    return silences


def tick(time, distance, **flags):
    return WheelTick(time, (distance, distance), (0.0, 0.0), **flags)


def coast(rig, velocity, variance, sideways=False):
    fall_silent(rig.snapshot)
    set_off(rig.snapshot, velocity, variance, sideways)
    return CoastingSpeed(rig.drive.settings, rig.tilt, None)


def test_wheels_are_heard_up_to_their_last_tick(silences):
    assert silences.first_span(0.2, 0.7) == Span(0.7, is_silent=False)
    assert silences.first_span(0.7, 1.5) == Span(1.0, is_silent=False)
    assert silences.first_span(1.0, 1.5) == Span(1.5, is_silent=True)


def test_a_silence_within_the_history_is_taken_back(silences):
    assert silences.add(tick(1.8, 0.8), final_until=0.9) == 1.0
    assert silences.first_span(1.0, 1.8) == Span(1.8, is_silent=False)


def test_a_tick_that_is_not_newer_is_dropped(rig, silences):
    assert silences.add(tick(0.95, 5.0), final_until=0.0) == math.inf
    assert rig.wheels.between(0.0, 1.0).twist.forward == pytest.approx(1.0)


def test_a_longer_silence_is_a_gap_that_late_ticks_fill_and_a_new_one_closes(silences):
    assert silences.add(tick(2.0, 0.5), final_until=3.0) == math.inf
    assert silences.first_span(1.0, 3.0) == Span(3.0, is_silent=True)
    assert silences.add(tick(4.0, 0.25), final_until=3.0) == pytest.approx(4.0, abs=1e-3)
    assert silences.first_span(0.5, 5.0) == Span(1.0, is_silent=False)
    assert silences.first_span(1.0, 3.5) == Span(3.5, is_silent=True)
    end, is_silent, gap = silences.first_span(3.5, 5.0)
    assert (end, is_silent, gap.start, gap.is_counted) == (4.0, True, 1.0, True)
    assert gap.counts.twist == pytest.approx((0.75, 0.0, 0.0))
    assert silences.wheel_state_before(1.0).speed.forward == pytest.approx(1.0, abs=0.05)
    assert silences.wheel_state_before(4.0).speed.forward < 0.5


@pytest.mark.parametrize('flag', ['sampled', 'guessed'])
def test_one_tick_that_was_not_counted_spoils_the_count_of_its_gap_alone(silences, flag):
    silences.add(tick(2.0, 0.5, **{flag: True}), final_until=3.0)
    silences.add(tick(4.0, 0.5), final_until=3.0)
    silences.add(tick(8.0, 0.5), final_until=7.0)
    assert not silences.first_span(1.0, 9.0).ended_gap.is_counted
    assert silences.first_span(4.0, 9.0).ended_gap.is_counted


def test_a_first_tick_counts_nothing(rig):
    silences = Silences(rig.wheels, has_spoken=False)
    silences.add(tick(2.0, 30.0), final_until=1.0)
    gap = silences.first_span(0.0, 3.0).ended_gap
    assert not gap.is_counted and gap.counts.twist.forward == 0


@pytest.mark.parametrize('sideways', [False, True])
def test_with_no_accelerometer_the_speed_is_a_random_walk(rig, sideways):
    dt, variance = 0.4, 0.01
    speed = coast(rig, 2.0 + 1.0j, variance, sideways)
    assert speed.advance(rig.snapshot, dt, sideways) == 0
    bank = rig.snapshot.belief.bank
    x, P = bank.means[ALL_IS_WELL], bank.covariances[ALL_IS_WELL]
    expected = (variance + 0.5**2 * dt) * np.array([[1, dt], [dt, dt**2]])
    forward, left = [VELOCITY_X, COASTED_X], [VELOCITY_Y, COASTED_Y]
    assert x[forward] == pytest.approx((2.0, 0.8))
    assert P[np.ix_(forward, forward)] == pytest.approx(expected)
    assert x[left] == pytest.approx((1.0, 0.4) if sideways else (0.0, 0.0))
    assert P[np.ix_(left, left)] == pytest.approx(expected if sideways else np.zeros((2, 2)))


def test_an_accelerometer_gives_the_speed_and_distance_of_a_steady_acceleration(rig):
    snapshot = rig.snapshot
    for _ in range(20):
        rig.roll(1.0)
        prediction = rig.tilt.predict(snapshot, snapshot.time)
        rig.tilt.correct(snapshot, prediction, VelocityAid(1.0 + 0j, 1e-4, 1e-4))
    speed = coast(rig, 1.0 + 0j, 1e-4)
    for _ in range(10):
        end = rig.feel(force=0.5)
        travel = velocity_of(snapshot).real * STEP
        rig.tilt.follow(snapshot, end, Twist(travel, 0.0, 0.0), NO_NOISE, travel)
        speed.advance(snapshot, end, sideways=False)
        snapshot.time = end
    assert velocity_of(snapshot) == pytest.approx(1.0 + 0.5 * 2, abs=0.01)
    assert snapshot.belief.values[COASTED_X] == pytest.approx(2.0 + 0.5 * 2**2 / 2, abs=0.01)
    assert snapshot.belief.variances[VELOCITY_X] < 0.5**2 * 2 / 10


@pytest.mark.parametrize(
    ('speed', 'sigma', 'time', 'state'),
    [
        (0.02, 0.02, 0.5, RobotState.HALTED),
        (0.02, 0.02, 0.3, RobotState.COASTING),
        (0.02, 0.2, 0.5, RobotState.COASTING),
        (0.1, 0.02, 0.5, RobotState.COASTING),
    ],
    ids=['stopped', 'too briefly', 'not surely', 'creeping'],
)
def test_a_robot_halts_once_its_speed_has_surely_gone(rig, speed, sigma, time, state):
    coast(rig, 1.0 + 0j, 0.01)
    rig.snapshot.reset_states({VELOCITY_X: (speed, sigma**2)})
    rig.snapshot.time = time
    watch_for_a_halt(rig.snapshot)
    assert state_of(rig.snapshot) is state


def test_a_halted_robot_is_moved_along_the_arc_that_its_wheels_counted(rig, silences):
    silences.add(WheelTick(4.0, (1.8, 2.2), (0.0, 0.0)), final_until=3.0)
    gap = silences.first_span(1.0, 4.0).ended_gap
    fall_silent(rig.snapshot)
    catch_up(rig.snapshot, gap, coast_of(rig.snapshot))
    turn = 0.4 / rig.drive.settings.wheel_separation
    radius = 2.0 / turn
    arc = (radius * math.sin(turn), radius * (1 - math.cos(turn)), turn)
    assert rig.snapshot.odom_pose == pytest.approx(arc)
