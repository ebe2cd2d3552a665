"""A node with more messages than time: the wheels come first, and the load takes the blame."""

from collections import Counter
from types import SimpleNamespace

import pytest

pytest.importorskip('rclpy', reason='rclpy is not installed')

from std_msgs.msg import Empty

from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros import load_watch, spinning
from kf_localization.ros.load_watch import LoadWatch
from kf_localization.ros.spinning import OnWaitSet, Pacer
from support.live import probing
from support.streams import Drive


class Time:
    """Stands in for the `time` module, and passes only when told, so no test minds the machine."""

    def __init__(self):
        self.wall, self.cpu = 1000.0, 0.0

    def monotonic(self):
        return self.wall

    def thread_time(self):
        return self.cpu

    def spend(self, seconds, share=1.0):
        self.wall += seconds
        self.cpu += share * seconds


@pytest.fixture
def time(monkeypatch):
    clock = Time()
    monkeypatch.setattr(spinning, 'time', clock)
    monkeypatch.setattr(load_watch, 'time', clock)
    return clock


@pytest.fixture
def queues(tmp_path, time):
    """Real subscriptions on a real wait set. Each message takes 1 ms of the pretended time."""
    with probing(tmp_path) as probe:
        node, read, pacer = probe.node, [], Pacer()
        owner = type(node)('owner', context=node.context)

        def filled(name, count):
            def take(_):
                read.append(name)
                time.spend(0.001)

            subscription = owner.create_subscription(Empty, name, take, 1000)
            publisher = node.create_publisher(Empty, name, 1000)
            probe.wait(publisher.get_subscription_count)
            for _ in range(count):
                publisher.publish(Empty())
            assert publisher.wait_for_all_acked()
            return subscription

        way = OnWaitSet(owner, pacer)
        way._executor_at = float('inf')  # The executor's turn would take a message of its own.

        def one_pass():
            del read[:]
            pacer.due = time.wall
            way.spin()
            return Counter(read)

        yield SimpleNamespace(filled=filled, one_pass=one_pass, read=read, pacer=pacer)
        way.close()
        owner.destroy_node()


def test_one_pass_reads_all_wheels_and_slow_sensors_beside_a_flood(queues):
    pacer = queues.pacer
    pacer.leader, pacer.followers = queues.filled('wheels', 40), [queues.filled('imu', 900)]
    queues.filled('gps', 5)
    counts = queues.one_pass()
    assert counts['wheels'] == 40 and counts['gps'] == 5 and 0 < counts['imu'] < 30
    assert queues.read[-40:] == ['wheels'] * 40  # Their answer holds what the sensors said.


def test_floods_share_the_time_and_the_wheels_have_most(queues):
    pacer, sensors = queues.pacer, ('imu', 'lidar', 'camera')
    pacer.leader = queues.filled('wheels', 900)
    pacer.followers = [queues.filled(name, 900) for name in sensors]
    counts = queues.one_pass()
    assert all(counts[name] >= 20 for name in sensors)
    assert sum(counts[name] for name in sensors) < counts['wheels'] < 300


def test_the_backlog_grows_until_the_queues_are_empty(queues):
    queues.pacer.leader = queues.filled('wheels', 200)
    backlogs = []
    while queues.one_pass():
        backlogs.append(queues.pacer.backlog())
    assert backlogs[:-1] == sorted(backlogs[:-1]) and max(backlogs) > 0.15
    assert queues.pacer.backlog() == 0


def log_of_late_wheels(time, *, backlog, share, clock_speed=1):
    """Return the warnings of a node that reads its wheels 0.6 s of wall time after its sensors."""
    log, delay = [], round(0.6 * clock_speed * SECOND)
    pipeline = Pipeline(settings_of('outdoor'), log.append)
    pipeline.health.backlog = lambda: backlog
    watch = LoadWatch(pipeline.health)
    drive = Drive(seconds=6 * clock_speed, world={'wheels.rate': 10, 'imu.rate': 25})
    messages = [
        (arrival + delay * (role == 'drive'), role, record)
        for role, arrival, record in drive.messages
        if role in pipeline.message_types
    ]
    messages.sort(key=lambda message: message[0])
    last = checked_at = messages[0][0]
    for arrival, role, record in messages:
        time.spend((arrival - last) / SECOND / clock_speed, share)
        last = arrival
        watch.note()
        pipeline.receive(role, record, arrival)
        if arrival - checked_at >= clock_speed * SECOND:
            checked_at = arrival
            pipeline.check(arrival)
    return '\n'.join(log)


@pytest.mark.parametrize(
    ('share', 'clock_speed', 'blame'),
    [
        (0.8, 1, 'though it takes 80% of a core'),
        (0.2, 1, 'gets only 20% of a core'),
        (0.2, 4, 'gets only 20% of a core'),
    ],
)
def test_a_backlog_is_blamed_on_the_load_and_on_no_clock(time, share, clock_speed, blame):
    log = log_of_late_wheels(time, backlog=0.6, share=share, clock_speed=clock_speed)
    assert blame in log and 'come from imu' in log
    assert not any(word in log for word in ('time_offset', 'stamp', 'clock'))


def test_a_whole_core_is_an_overload_even_where_no_backlog_is_known(time):
    log = log_of_late_wheels(time, backlog=0.0, share=1.0, clock_speed=4)
    assert 'cannot keep up' in log and 'time_offset' not in log


def test_a_short_backlog_counts_for_more_under_a_fast_clock(time):
    assert 'cannot keep up' in log_of_late_wheels(time, backlog=0.1, share=0.5, clock_speed=4)


def test_a_node_that_keeps_up_still_names_late_wheels(time):
    log = log_of_late_wheels(time, backlog=0.01, share=0.2)
    assert 'drive: messages come 0.60 s after their stamps' in log and 'keep up' not in log


def test_a_passing_backlog_gives_no_warning_and_no_lasting_excuse(time):
    health = Pipeline(settings_of('outdoor')).health
    watch, excused = LoadWatch(health), []
    for backlog in [0.01] * 10 + [0.2, 0.3] + [0.01] * 20:
        health.backlog = lambda backlog=backlog: backlog
        time.spend(0.1, share=0.3)
        watch.note()
        excused.append(health.is_excused)
    assert sum(excused) == 2 and not health.warnings
