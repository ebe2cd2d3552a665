"""`kfloc demo`: the two nodes over real DDS, beside a textbook EKF on the same data."""

import importlib.util
import re
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.estimator.output import UNKNOWN_YAW_VARIANCE
from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.models.planar import Covariance
from kf_localization.models.spatial import yaw_of
from kf_localization.offline.replay.simulated import as_messages, settings_of
from kf_localization.offline.scoring.track import Track, compare
from kf_localization.parameters.schema import Settings
from kf_localization.ros.entry import NO_ROS
from kf_localization.ros.processes import isolate, node_command, running
from kf_localization.sim.scenario import Scenario, load_scenario, scenario_file
from kf_localization.sim.sensors import Camera, Gps
from kf_localization.sim.world import Delivery, World
from kf_localization.tools import overview
from kf_localization.tools.textbook import TextbookFilter

_TIME_SCALE = 4.0
"""Simulated seconds for each real one: a short wait, with which the nodes still keep up."""
_PLANAR_COVARIANCE = [0, 1, 5, 7, 11, 35]
"""Where a message's 6-by-6 covariance has the elements of a `Covariance`."""
_read: Callable[[Any], Any] = CONVERTERS[records.ODOMETRY]


def _collector(track: Track) -> tuple[str, Callable[[Any], None]]:
    """Return a message type, and a callback that adds each such message to the track."""

    def collect(message: Any) -> None:
        record = _read(message)
        covariance = Covariance(*message.pose.covariance[_PLANAR_COVARIANCE])
        if covariance.yaw < UNKNOWN_YAW_VARIANCE:  # The demo scores from when the pose is found.
            (x, y, _), rotation = record.pose
            track.append(record.stamp, (x, y, yaw_of(rotation)), covariance)

    return records.ODOMETRY, collect


class _Warnings:
    """Keeps when each warning was first seen on `/diagnostics`, whatever its figures become."""

    def __init__(self) -> None:
        self.first_at: dict[str, float] = {}
        self._seen: set[str] = set()

    def take(self, message: Any) -> None:
        """Take a DiagnosticArray."""
        for status in message.status:
            source = status.name.rpartition(': ')[2]
            for text in status.message.split(' | '):
                if (
                    text.startswith(f'{source}: ')
                    and (key := re.sub(r'[\d.]', '', text)) not in self._seen
                ):
                    self._seen.add(key)
                    self.first_at[text] = message.header.stamp.sec - 1


def run_demo(scenario_name: str, out: Path, seconds: float) -> str:
    """Run a scenario at four times real time, save a plot, and return the figures."""
    if importlib.util.find_spec('rclpy') is None:
        raise InputError(NO_ROS)
    from kf_localization.ros.listener import listen

    scenario, duration = load_scenario(scenario_name), seconds * _TIME_SCALE
    out.mkdir(parents=True, exist_ok=True)
    isolate()
    file = ['--params-file', str(scenario_file(scenario_name))]
    sim_args = [f'duration:={duration}', f'time_scale:={_TIME_SCALE}', 'publish_clock:=true']
    sim_args = [
        word for each in (*sim_args, 'wait_for_subscribers:=true') for word in ('-p', each)
    ]
    mounts = [] if importlib.util.find_spec('tf2_msgs') else _mount_parameters(scenario)
    estimate, truth, warnings = Track(), Track(), _Warnings()
    topics = {
        'odometry/filtered': _collector(estimate),
        'ground_truth': _collector(truth),
        '/diagnostics': ('diagnostic_msgs/msg/DiagnosticArray', warnings.take),
    }
    print(
        f'Driving the {scenario_name} scenario for {duration:.0f} simulated seconds...', flush=True
    )
    deadline = time.monotonic() + 10 * seconds + 60
    with (
        running(node_command('ekf_node', [*file, '-p', 'use_sim_time:=true', *mounts])) as ekf,
        running(node_command('sim_node', [*file, *sim_args])) as sim,
    ):
        listen(
            topics,
            lambda: (
                sim.poll() is not None or ekf.poll() is not None or time.monotonic() > deadline
            ),
        )
    errors = compare(estimate, truth)
    if errors is None or ekf.returncode or sim.returncode:
        raise InputError(
            'the demo got no located estimate; see the messages above, or run it longer'
        )
    world = World(scenario, records.SECOND)  # Being seeded, it gives the live run's drive again.
    textbook, fixes = _run_textbook(world, settings_of(scenario_name), duration)
    theirs = compare(textbook, truth)
    assert theirs
    picture = out / 'demo.png'
    overview.save_overview(
        _scene(world, duration, truth, fixes, warnings.first_at),
        overview.Contender('kf_localization', estimate, errors),
        overview.Contender('A textbook EKF, given the true start', textbook, theirs),
        picture,
    )
    return (
        f'Position error: {errors.rmse:.3f} m RMS (textbook EKF: {theirs.rmse:.3f} m)\n'
        f'Truth inside the 95 % ellipse: {errors.coverage:.0%} of the time'
        f' (textbook EKF: {theirs.coverage:.0%})\nPlot: {picture}'
    )


def _mount_parameters(scenario: Scenario) -> list[str]:
    """Stand in for `/tf_static`. A simulated sensor's topic starts with its usual name."""
    return [
        word
        for sensor in World(scenario).sensors
        if sensor.frame
        for axis, value in zip('xyz', sensor.mount, strict=True)
        for word in ('-p', f'{sensor.topic.partition("/")[0]}.mount.{axis}:={value}')
    ]


def _run_textbook(
    world: World, settings: Settings, duration: float
) -> tuple[Track, list[records.Fix]]:
    """Drive through a new world; return the textbook EKF's track, and the GPS fixes."""
    fixes = []

    def noting_fixes() -> Iterator[Delivery]:
        for delivery in world.run(duration):
            if isinstance(delivery.record, records.Fix):
                fixes.append(delivery.record)
            yield delivery

    textbook = TextbookFilter(settings, world.robot.pose, updates=True)
    return textbook.run(as_messages(noting_fixes(), settings)), fixes


def _scene(
    world: World,
    duration: float,
    truth: Track,
    fixes: list[records.Fix],
    warnings: Mapping[str, float],
) -> overview.Scene:
    """Gather what the picture shows beside the tracks, in the map frame."""
    points = []
    landmarks = {}
    for sensor in world.sensors:
        if isinstance(sensor, Camera):
            landmarks = sensor.landmarks
        elif isinstance(sensor, Gps):
            points = [sensor.local.to_local(fix.latitude, fix.longitude) for fix in fixes]
    mishaps = list(_mishaps(world.scenario, duration))
    return overview.Scene(records.SECOND, truth, np.array(points), landmarks, mishaps, warnings)


def _mishaps(scenario: Scenario, duration: float) -> Iterator[tuple[str, float, float]]:
    mishap, gps, robot = scenario.mishap, scenario.gps, scenario.robot
    if mishap.type != 'none':
        yield mishap.type.replace('_', ' '), mishap.start, mishap.start + mishap.duration
    if gps.rate and gps.outage_duration:
        yield 'no GPS', gps.outage_start, gps.outage_start + gps.outage_duration
    if robot.slip_period:
        for end in np.arange(robot.slip_period, duration, robot.slip_period):
            yield 'slip', end - robot.slip_duration, end
