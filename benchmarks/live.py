"""CPU, memory and latency of `ekf_node` beside the idle node, over real DDS."""

import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import psutil
import rclpy
from rclpy.serialization import serialize_message
from rclpy.task import Future

from benchmarks.table import Row, against, print_table
from kf_localization.messages import records
from kf_localization.messages.fields import fields_of
from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.simulated import world_of
from kf_localization.ros.interfaces import build, message_class
from kf_localization.ros.processes import isolate, node_command, running
from kf_localization.ros.spinning import make_executor
from kf_localization.sim.scenario import scenario_file

_WARM_UP = 8.0
"""The nodes get so long to find each other and the pose before anything is measured, s."""
_MEASURED = 30.0
"""The length of the measurement, s."""
_QUEUE_DEPTH = 200
"""Deep enough that the benchmark itself drops no message."""
_STAMP = struct.Struct('<iI')
"""A header's seconds and nanoseconds in CDR."""
_STAMP_BYTES = slice(4, 12)
"""Where they lie in a serialized message: after the four bytes that name the encoding."""
_MOUNTS = ('gps.mount.x:=-0.3', 'gps.mount.y:=0.15', 'imu.mount.z:=0.2')
"""The scenario's mounts as parameters, since /tf_static is not sent."""


class _Node(NamedTuple):
    """A node to measure."""

    command: Sequence[str]
    output_topic: str


_IDLE_NODE = _Node([sys.executable, '-m', 'benchmarks.idle_node'], 'idle/odometry')


class _Prepared(NamedTuple):
    """A message that is ready to send, but for its stamp."""

    due: float
    """Seconds from the start."""
    topic: str
    kind: str
    stamp: int
    """Nanoseconds from the start."""
    data: bytes


class _Result(NamedTuple):
    """One node's figures."""

    cpu: float
    """Per cent of a core."""
    memory: float
    """Resident, MiB."""
    latencies: list[float]
    """From publishing a wheel message to receiving its estimate, ms."""

    def latency(self, percentile: float) -> float:
        """Return a percentile of the latencies, ms."""
        return float(np.percentile(self.latencies, percentile))


def _prepare(world_changes: Mapping[str, Any]) -> list[_Prepared]:
    """Serialize the whole run first, so that sending it costs little."""
    world = world_of('outdoor', {'truth_rate': 0, 'route.wait': 1, **world_changes})
    return [
        _Prepared(
            due=(arrival - world.start) / SECOND,
            topic=topic,
            kind=kind,
            stamp=record.stamp - world.start,
            data=serialize_message(build(kind, fields_of(kind, record))),
        )
        for arrival, topic, kind, record in world.run(_WARM_UP + _MEASURED)
        if topic != '/tf_static'
    ]


def _cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return float(times.user + times.system)


class _Bench:
    """A node that sends one stream to other nodes, and times their answers."""

    def __init__(self, nodes: Sequence[_Node], stream: Sequence[_Prepared]) -> None:
        self._node = rclpy.create_node('benchmark')
        self._executor = make_executor()
        self._executor.add_node(self._node)
        kinds = {message.topic: message.kind for message in stream}
        self._publishers = {
            topic: self._node.create_publisher(message_class(kind), topic, _QUEUE_DEPTH)
            for topic, kind in kinds.items()
        }
        self._sent_at: dict[bytes, float] = {}
        """When each timed wheel message was sent, by the bytes of its stamp."""
        self.latencies: dict[str, list[float]] = {node.output_topic: [] for node in nodes}
        for topic in self.latencies:
            self._subscribe(records.ODOMETRY, topic, partial(self._note_estimate, topic))
        self._subscribe(records.TF_MESSAGE, '/tf', lambda _: None)  # A robot has such a listener.

    def _subscribe(self, kind: str, topic: str, callback: Any) -> None:
        self._node.create_subscription(
            message_class(kind), topic, callback, _QUEUE_DEPTH, raw=True
        )

    def _note_estimate(self, topic: str, data: bytes) -> None:
        sent_at = self._sent_at.get(data[_STAMP_BYTES])
        if sent_at is not None:
            self.latencies[topic].append(1e3 * (time.perf_counter() - sent_at))

    def start_when_heard(self) -> None:
        """Wait until every node has its publisher, and start the stream's clock then."""
        while not all(map(self._node.count_publishers, self.latencies)):
            time.sleep(0.1)
        self._first_stamp = time.time_ns()
        self._start = time.perf_counter()

    def send(self, stream: Sequence[_Prepared], *, is_timed: bool) -> None:
        """Publish each message when it is due, with a stamp of the present."""
        for message in stream:
            wait = self._start + message.due - time.perf_counter()
            if wait > 0:
                self._executor.spin_until_future_complete(Future(), wait)
            stamp = _STAMP.pack(*divmod(self._first_stamp + message.stamp, SECOND))
            if is_timed and message.topic == 'joint_states':
                self._sent_at[stamp] = time.perf_counter()
            data = message.data[: _STAMP_BYTES.start] + stamp + message.data[_STAMP_BYTES.stop :]
            self._publishers[message.topic].publish(data)

    def close(self) -> None:
        """Remove the node."""
        self._executor.shutdown()
        self._node.destroy_node()


def _measure(nodes: Sequence[_Node], world_changes: Mapping[str, Any]) -> list[_Result]:
    """Run the nodes side by side on one stream."""
    stream = _prepare(world_changes)
    warm_up = [message for message in stream if message.due < _WARM_UP]
    bench = _Bench(nodes, stream)
    with ExitStack() as stack:
        stack.callback(bench.close)
        processes = [
            psutil.Process(stack.enter_context(running(node.command, subprocess.DEVNULL)).pid)
            for node in nodes
        ]
        bench.start_when_heard()
        bench.send(warm_up, is_timed=False)
        used_before = [_cpu_seconds(process) for process in processes]
        bench.send(stream[len(warm_up) :], is_timed=True)
        return [
            _Result(
                cpu=100 * (_cpu_seconds(process) - before) / _MEASURED,
                memory=process.memory_info().rss / 2**20,
                latencies=bench.latencies[node.output_topic],
            )
            for node, process, before in zip(nodes, processes, used_before, strict=True)
        ]


def _ekf_node(*parameters: str) -> _Node:
    arguments = ['--params-file', str(scenario_file('outdoor'))]
    for parameter in (*_MOUNTS, *parameters):
        arguments += ['-p', parameter]
    return _Node(node_command('ekf_node', arguments), 'odometry/filtered')


def _ratio_row(label: str, ours: float, idle: float, most: float) -> Row:
    return label, ours, idle, ours / idle, f'ratio {against(ours / idle, most)}'


def _side_by_side() -> Iterator[Row]:
    ours, idle = _measure([_ekf_node(), _IDLE_NODE], {})
    yield _ratio_row('CPU, % of a core', ours.cpu, idle.cpu, most=0.55)
    yield _ratio_row('Memory, MiB', ours.memory, idle.memory, most=1.5)
    yield _ratio_row('Median latency, ms', ours.latency(50), idle.latency(50), most=1.5)
    our_tail = ours.latency(99)
    idle_tail = idle.latency(99)
    target = f'ms {against(our_tail, 5.25)}'
    yield '99th percentile latency, ms', our_tail, idle_tail, our_tail / idle_tail, target


def _without_the_events_executor() -> Iterator[Row]:
    """Hide the EventsExecutor, which Humble lacks."""
    node = _ekf_node()
    python, flag, code, *arguments = node.command
    code = f"import sys; sys.modules['rclpy.experimental'] = None; {code}"
    ours, idle = _measure(
        [node._replace(command=[python, flag, code, *arguments]), _IDLE_NODE], {}
    )
    yield _ratio_row('CPU with no EventsExecutor, % of a core', ours.cpu, idle.cpu, most=0.6)


def _flooded() -> Iterator[Row]:
    """Compare the first third's latency with the last's, which shows a queue that grows."""
    for most_rate in (0, 50):
        node = _ekf_node(f'max_output_rate:={most_rate}')
        (ours,) = _measure([node], {'wheels.rate': 1000, 'imu.rate': 400})
        first, _, last = (float(np.median(third)) for third in np.array_split(ours.latencies, 3))
        yield most_rate or 'none', round(len(ours.latencies) / _MEASURED), ours.cpu, first, last


def main() -> None:
    """Print the tables."""
    isolate()
    rclpy.init(args=[])
    head = ['Measure', 'ekf_node', 'Idle node', 'Ratio', 'Target']
    rows = chain(_side_by_side(), _without_the_events_executor())
    print_table('Live: wheels at 50 Hz, IMU at 100 Hz, GPS at 5 Hz', head, rows)
    head = ['max_output_rate', 'Estimates a second', 'CPU, %']
    head += ['Median ms, first 10 s', 'last 10 s']
    print_table('Live: wheels at 1 kHz, IMU at 400 Hz', head, _flooded())
    rclpy.shutdown()


if __name__ == '__main__':
    main()
