"""CPU, memory and latency of `ekf_node` beside the idle node, over real DDS."""

import struct
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import psutil
import rclpy
from rclpy.serialization import serialize_message
from rclpy.task import Future

from benchmarks.table import against, print_table
from kf_localization.messages import records
from kf_localization.messages.fields import fields_of
from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.simulated import world_of
from kf_localization.ros.interfaces import build, message_class
from kf_localization.ros.processes import isolate, node_command, running
from kf_localization.ros.spinning import make_executor
from kf_localization.sim.scenario import scenario_file

_WARM_UP, _SECONDS = 8.0, 30.0
_STAMP = struct.Struct('<iI')
_IDLE = [sys.executable, '-m', 'benchmarks.idle_node']


class Result(NamedTuple):
    """One node's figures."""

    cpu: float
    """Per cent of a core."""
    memory: float
    latencies: list[float]
    """From publishing a wheel message to receiving its estimate, ms."""


def _prepare(changes: Mapping[str, Any]) -> list[tuple[float, str, str, int, bytes]]:
    """Serialize the whole run first, so that sending it costs little."""
    world = world_of('outdoor', {'truth_rate': 0, 'route.wait': 1, **changes})
    return [
        (
            *((arrival - world.start) / SECOND, topic, kind, record.stamp - world.start),
            serialize_message(build(kind, fields_of(kind, record))),
        )
        for arrival, topic, kind, record in world.run(_WARM_UP + _SECONDS)
        if topic != '/tf_static'
    ]


def _measure(commands: Mapping[str, Sequence[str]], changes: Mapping[str, Any]) -> list[Result]:
    """Feed nodes, given by their output topics, with one stream."""
    stream, node, executor = _prepare(changes), rclpy.create_node('benchmark'), make_executor()
    executor.add_node(node)
    kinds = {topic: kind for _, topic, kind, _, _ in stream}
    publishers = {t: node.create_publisher(message_class(k), t, 200) for t, k in kinds.items()}
    sent: dict[bytes, float] = {}
    latencies: dict[str, list[float]] = {topic: [] for topic in commands}
    for topic, found in latencies.items():

        def note(data: bytes, found: list[float] = found) -> None:
            if data[4:12] in sent:
                found.append(1e3 * (time.perf_counter() - sent[data[4:12]]))

        node.create_subscription(message_class(records.ODOMETRY), topic, note, 200, raw=True)
    node.create_subscription(
        message_class(records.TF_MESSAGE), '/tf', lambda _: None, 200, raw=True
    )
    with ExitStack() as stack:
        started = (stack.enter_context(running(c, subprocess.DEVNULL)) for c in commands.values())
        processes = [psutil.Process(each.pid) for each in started]
        while not all(map(node.count_publishers, commands)):
            time.sleep(0.1)
        epoch, start, used = time.time_ns(), time.perf_counter(), None
        for due, topic, _, stamp, data in stream:
            if (wait := start + due - time.perf_counter()) > 0:
                executor.spin_until_future_complete(Future(), wait)
            if due >= _WARM_UP and used is None:
                used = [sum(each.cpu_times()[:2]) for each in processes]
            packed = _STAMP.pack(*divmod(epoch + stamp, SECOND))
            if used and topic == 'joint_states':
                sent[packed] = time.perf_counter()
            publishers[topic].publish(data[:4] + packed + data[12:])
        results = [
            Result(
                100 * (sum(p.cpu_times()[:2]) - before) / _SECONDS,
                p.memory_info().rss / 2**20,
                found,
            )
            for p, before, found in zip(processes, used, latencies.values(), strict=True)
        ]
    executor.shutdown()
    node.destroy_node()
    return results


def _ekf(*extra: str) -> dict[str, list[str]]:
    arguments = ['--params-file', str(scenario_file('outdoor')), *extra]
    return {
        'odometry/filtered': node_command(
            'ekf_node',
            [
                *arguments,
                '-p',
                'gps.mount.x:=-0.3',
                '-p',
                'gps.mount.y:=0.15',
                '-p',
                'imu.mount.z:=0.2',
            ],
        )
    }


def _side_by_side() -> Iterator[Sequence[Any]]:
    ours, idle = _measure({**_ekf(), 'idle/odometry': _IDLE}, {})
    for label, target, figures in (
        ('CPU, % of a core', 0.55, (ours.cpu, idle.cpu)),
        ('Memory, MiB', 1.5, (ours.memory, idle.memory)),
        ('Median latency, ms', 1.5, [float(np.median(r.latencies)) for r in (ours, idle)]),
    ):
        ratio = figures[0] / figures[1]
        yield label, *figures, ratio, f'ratio {against(ratio, target)}'
    p99 = [float(np.percentile(each.latencies, 99)) for each in (ours, idle)]
    yield '99th percentile latency, ms', *p99, p99[0] / p99[1], f'ms {against(p99[0], 5.25)}'


def _without_the_events_executor() -> Iterator[Sequence[Any]]:
    """Hide the EventsExecutor, which Humble lacks."""
    ((topic, (python, flag, code, *rest)),) = _ekf().items()
    hidden = f"import sys; sys.modules['rclpy.experimental'] = None; {code}"
    ours, idle = _measure({topic: [python, flag, hidden, *rest], 'idle/odometry': _IDLE}, {})
    ratio = ours.cpu / idle.cpu
    label = 'CPU with no EventsExecutor, % of a core'
    yield label, ours.cpu, idle.cpu, ratio, f'ratio {against(ratio, 0.6)}'


def _flooded() -> Iterator[Sequence[Any]]:
    for cap in (0, 50):
        (ours,) = _measure(
            _ekf('-p', f'max_output_rate:={cap}'), {'wheels.rate': 1000, 'imu.rate': 400}
        )
        first, _, last = (float(np.median(part)) for part in np.array_split(ours.latencies, 3))
        yield cap or 'none', round(len(ours.latencies) / _SECONDS), ours.cpu, first, last


def main() -> None:
    """Print the tables."""
    isolate()
    rclpy.init(args=[])
    head = ['Measure', 'ekf_node', 'Idle node', 'Ratio', 'Target']
    print_table(
        'Live: wheels at 50 Hz, IMU at 100 Hz, GPS at 5 Hz',
        head,
        chain(_side_by_side(), _without_the_events_executor()),
    )
    head = [
        'max_output_rate',
        'Estimates a second',
        'CPU, %',
        'Median ms, first 10 s',
        'last 10 s',
    ]
    print_table('Live: wheels at 1 kHz, IMU at 400 Hz', head, _flooded())
    rclpy.shutdown()


if __name__ == '__main__':
    main()
