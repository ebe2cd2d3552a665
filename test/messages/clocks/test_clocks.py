"""Clocks that step back, and warnings that end with their cause."""

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.feed import TRUTH, play
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import RTK, Drive, causes_of, final_pose, largest_odom_step


@pytest.fixture(scope='module')
def drive():
    return Drive(seconds=25, world=RTK)


def stepped(messages, size, roles, receiver=False, at=12.005):
    step, when = round(size * SECOND), START + at * SECOND
    return [
        (
            role,
            arrival - step * (receiver and arrival >= when),
            m._replace(stamp=m.stamp - step) if role in roles and m.stamp >= when else m,
        )
        for role, arrival, m in messages
    ]


@pytest.mark.long
@pytest.mark.parametrize('size', [0.3, 2, 3600, 10**8])
@pytest.mark.parametrize('roles', [('drive',), ('drive', 'imu'), ('drive', 'imu', 'gps')], ids=str)
def test_a_board_whose_clock_steps_back(drive, size, roles):
    clean, run = drive.run(), drive.run(stepped(drive.messages, size, roles))
    assert run.filtered.stamps == clean.filtered.stamps
    np.testing.assert_allclose(run.local.rows[:, :3], clean.local.rows[:, :3], atol=0.01)
    assert final_pose(run) == pytest.approx(final_pose(clean), abs=0.01)
    assert causes_of(run) == causes_of(run, 'drive') == [causes.CLOCK_STEPPED_BACK]


def test_when_our_own_clock_steps_back_the_stamps_follow_and_odom_stays(drive):
    rows = []
    messages = stepped(drive.messages, 5, ('drive', 'imu', 'gps'), receiver=True)
    run = Run(Pipeline(drive.run().pipeline.settings))
    run.play(messages, lambda stamp, estimate: rows.append((stamp, *estimate.odom_pose)))
    assert rows[-1][0] == pytest.approx(START + 20 * SECOND, abs=SECOND / 20)
    np.testing.assert_allclose(np.array(rows)[:, 1:], drive.run().local.rows[:, :3], atol=0.03)


def test_a_clock_that_was_ahead_and_is_set_right_is_followed_without_going_back(drive):
    ahead = stepped(drive.messages, -2, ('drive', 'imu', 'gps'), at=0)
    stamps = []
    run = Run(Pipeline(drive.run().pipeline.settings))
    run.play(stepped(ahead, 2, ('drive', 'imu', 'gps'), at=14.005), lambda s, _: stamps.append(s))
    assert np.diff(stamps).min() > 0 and stamps[-1] == START + 25 * SECOND


def test_one_stamp_in_the_past_leaves_no_shift(drive):
    run = drive.run(
        drive.changed('drive', lambda m: m._replace(stamp=m.stamp - SECOND), 12, 12.01)
    )
    assert run.filtered.stamps == drive.run().filtered.stamps


def test_speeds_alone_carry_on_through_a_step(drive):
    speeds = drive.changed('drive', lambda m: m._replace(positions=()))
    run = drive.run(stepped(speeds, 2, ('drive', 'imu')))
    assert not run.pipeline.restarts and largest_odom_step(run)[0] < 0.04


def test_a_simulator_reset_starts_over_even_if_the_joints_keep_their_angles(drive):
    messages = stepped(drive.messages, 12, ('drive', 'imu', 'gps'), receiver=True)
    assert drive.run(messages, {'use_sim_time': True}).pipeline.restarts == 1


def test_a_warning_ends_with_its_cause(drive):
    messages = drive.changed('imu', lambda m: m._replace(rate=(0, 0, np.nan)), 5, 10)
    messages = [m for m in messages if not (m[0] == 'gps' and 8 < (m[1] - START) / SECOND < 18)]
    pipeline, raised = Pipeline(drive.run().pipeline.settings), {'imu': [], 'gps': []}
    for role, result in play(pipeline, messages):
        for name, times in raised.items():
            if role == 'drive' and pipeline.health.active(name):
                times.append(result[1].time)
    assert 10 < max(raised['imu']) < 12 and 18 < max(raised['gps']) < 20
    assert all(np.diff(times).max() < 0.1 for times in raised.values())


def mishap(recordings, name):
    pytest.importorskip('rosbags', reason='rosbags is not installed')
    from kf_localization.offline.bags.bag import Bag
    from kf_localization.offline.replay.feed import Feed

    folder = recordings / 'mishaps' / name
    pipeline = Pipeline(read_parameter_file(folder / 'owner.yaml').settings())
    return Run(pipeline).play(Feed(Bag(folder), pipeline))


def test_the_recorded_step_back(recordings):
    run = mishap(recordings, 'clock_steps_back')
    driven, true = (
        np.hypot(*np.diff(t.rows[::5, :2], axis=0).T).sum() for t in (run.local, run.truth)
    )
    assert len(run.local) == 5000 and largest_odom_step(run)[0] < 0.1
    assert driven == pytest.approx(true, rel=0.03)


def test_a_board_that_stamps_with_its_uptime_gets_advice_for_a_robot(recordings):
    assert causes.CLOCK_COUNTS_UPTIME in causes_of(mishap(recordings, 'clock_counts_from_boot'))


def published(drive, messages, node=None):
    """Return the stamps that went out, and each warning's source and notice."""
    pipeline = Pipeline(settings_of('outdoor', node))
    in_order = sorted(messages, key=lambda each: each[1])
    stamps = [result[0] for role, result in play(pipeline, in_order) if role != TRUTH]
    return np.array(stamps), pipeline.health.notices


@pytest.mark.parametrize('held', [1, 3, 6, 12])
def test_stamps_go_on_when_the_first_wheels_come_in_a_burst(drive, held):
    release = START + held * SECOND
    burst = [(r, max(t, release) if r == 'drive' else t, m) for r, t, m in drive.messages]
    stamps, told = published(drive, burst)
    assert np.diff(stamps).min() > 0 and stamps[-1] == START + 25 * SECOND
    advising_an_offset = causes.CLOCK_DIFFERS, causes.CLOCK_IS_NOT_OURS
    assert not [notice for _, notice in told if notice.cause in advising_an_offset]


def test_stamps_go_on_when_the_simulated_clock_starts_late(drive):
    late = [(r, 0 if t < START + 2 * SECOND else t, m) for r, t, m in drive.messages]
    stamps, told = published(drive, late, {'use_sim_time': True})
    assert np.diff(stamps).min() > 0 and stamps[-1] == START + 25 * SECOND and not told


@pytest.mark.parametrize('late', ['drive', 'gps'])
def test_a_slow_link_is_named_and_gets_no_time_offset(drive, late):
    slow = [(r, t + round(0.8 * SECOND) * (r == late), m) for r, t, m in drive.messages]
    _, [(source, notice)] = published(drive, slow)
    assert source == late and notice.cause == causes.MESSAGES_ARE_LATE
    assert notice.facts['size'] == pytest.approx(0.8, abs=0.15)


def test_wheels_whose_clock_is_ahead_take_the_blame(drive):
    _, [(source, notice)] = published(drive, stepped(drive.messages, -2, ('drive',), at=0))
    assert source == 'drive' and notice.cause == causes.CLOCK_IS_NOT_OURS
    assert notice.facts['offset'] == pytest.approx(-2, abs=0.005) and not notice.facts['playback']
