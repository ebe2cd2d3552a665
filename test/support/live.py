"""Talks to the nodes as real processes over real DDS."""

import time
from contextlib import ExitStack, contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor

from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.messages.fields import fields_of
from kf_localization.models import planar
from kf_localization.models.spatial import yaw_of
from kf_localization.offline.scoring.track import Track, compare
from kf_localization.ros.interfaces import LATCHED, build, message_class
from kf_localization.ros.processes import node_command, running

PATIENCE = 90.0
SIM_TIME = {'use_sim_time': True}
FAST = {'publish_clock': True, 'time_scale': 3, 'wait_for_subscribers': True}


class Probe:
    """A node in the test's process. Every wait is on a condition."""

    def __init__(self, folder):
        self._folder, self._processes = folder, ExitStack()
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node('probe', context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._publishers, self.started = {}, []

    def close(self):
        self._processes.close()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    def start(self, name, file=None, values=None, namespace=None, command=node_command):
        arguments = ['--params-file', str(file)] if file else []
        arguments += ['-r', f'__ns:={namespace}'] if namespace else []
        for key, value in (values or {}).items():
            arguments += [
                '-p',
                f'{key}:={str(value).lower() if isinstance(value, bool) else value}',
            ]
        path = self._folder / f'{name}_{len(self.started)}.log'
        output = self._processes.enter_context(path.open('w'))
        process = self._processes.enter_context(running(command(name, arguments), output))
        process.log = path.read_text
        self.started.append(process)
        return process

    def wait(self, condition, meanwhile=None):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, '\n'.join(each.log() for each in self.started)
            if meanwhile:
                meanwhile()
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def collect(self, topic, kind=records.ODOMETRY):
        messages = []
        self.node.create_subscription(message_class(kind), topic, messages.append, 5000)
        return messages

    def publisher(self, topic, kind, qos=100):
        if topic not in self._publishers:
            qos = LATCHED if topic == '/tf_static' else qos
            self._publishers[topic] = self.node.create_publisher(message_class(kind), topic, qos)
        return self._publishers[topic]

    def send(self, topic, kind, record):
        self.publisher(topic, kind).publish(build(kind, fields_of(kind, record)))

    def call(self, name, kind, request=None):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready)
        # The reply's route may be discovered late, so an unanswered call is repeated.
        futures, sent = [], [0.0]

        def ask():
            if time.monotonic() - sent[0] > 5:
                sent[0] = time.monotonic()
                futures.append(client.call_async(request or kind.Request()))

        return self.wait(lambda: [each for each in futures if each.done()], ask)[0].result()


@contextmanager
def probing(folder):
    probe = Probe(folder)
    try:
        yield probe
    finally:
        probe.close()


def wheels(probe, speed=0.0, turn=0.0, late=0.0, more=None):
    def send():
        stamp = time.time_ns() - round(late * records.SECOND)
        twist = records.Velocity(stamp, 'base_link', (speed, 0, 0), (0, 0, turn))
        probe.send('wheel/odometry', records.TWIST_STAMPED, twist)
        if more:
            more()
        time.sleep(0.01)

    return send


def keep_sending(probe, send, count):
    """Send so many messages to a node that is known to listen."""
    probe.wait(lambda: probe.publisher('wheel/odometry', '').get_subscription_count())
    left = iter(range(count, -1, -1))
    probe.wait(lambda: not next(left), send)


def stamp_of(message):
    return message.header.stamp.sec * records.SECOND + message.header.stamp.nanosec


def pose_of(message):
    (x, y, _), rotation = CONVERTERS[records.ODOMETRY](message).pose
    return x, y, yaw_of(rotation)


def track_of(messages):
    track = Track()
    for message in messages:
        covariance = tuple(message.pose.covariance[[0, 1, 5, 7, 11, 35]])
        track.append(stamp_of(message), pose_of(message), covariance)
    return track


def errors_of(estimates, truths):
    return compare(track_of(estimates), track_of(truths))


def assert_tf_matches(transforms, estimates, prefix=''):
    """Check that map to odom to base_link composes to the published estimate."""
    poses = {}
    for message in transforms:
        for stamp, parent, child, (position, rotation) in CONVERTERS[records.TF_MESSAGE](message):
            poses[stamp, parent, child] = (*position[:2], yaw_of(rotation))
    checked = 0
    for message in estimates:
        outer = poses.get((stamp_of(message), 'map', f'{prefix}odom'))
        inner = poses.get((stamp_of(message), f'{prefix}odom', f'{prefix}base_link'))
        if outer and inner:
            x, y, yaw = planar.between(planar.compose(outer, inner), pose_of(message))
            assert abs(x) + abs(y) + abs(planar.wrap(yaw)) < 1e-6
            checked += 1
    assert checked > 100
