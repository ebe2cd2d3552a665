"""`kfloc demo`: the two nodes over real DDS, scored against the simulator's truth."""

import importlib.util
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.estimator.output import UNKNOWN_YAW_VARIANCE
from kf_localization.messages import records
from kf_localization.messages.convert import CONVERTERS
from kf_localization.models.planar import Covariance
from kf_localization.models.spatial import yaw_of
from kf_localization.offline.scoring.track import Track, compare, placed_like
from kf_localization.ros.entry import NO_ROS
from kf_localization.ros.processes import isolate, node_command, running
from kf_localization.sim.scenario import Scenario, load_scenario, scenario_file
from kf_localization.sim.sensors import Camera, Gps
from kf_localization.sim.world import World
from kf_localization.tools import overview

_TIME_SCALE = 4.0
_read: Callable[[Any], Any] = CONVERTERS[records.ODOMETRY]


def _collector(track: Track) -> tuple[str, Callable[[Any], None]]:
    def collect(message: Any) -> None:
        record, (xx, xy, xa, yy, ya, aa) = (
            _read(message),
            message.pose.covariance[[0, 1, 5, 7, 11, 35]],
        )
        if aa < UNKNOWN_YAW_VARIANCE:  # The demo scores from when the pose has been found.
            (x, y, _), rotation = record.pose
            track.append(
                record.stamp, (x, y, yaw_of(rotation)), Covariance(xx, xy, xa, yy, ya, aa)
            )

    return records.ODOMETRY, collect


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
    estimate, local, truth = Track(), Track(), Track()
    topics = {'odometry/filtered': estimate, 'odometry/local': local, 'ground_truth': truth}
    print(
        f'Driving the {scenario_name} scenario for {duration:.0f} simulated seconds...', flush=True
    )
    deadline = time.monotonic() + 10 * seconds + 60
    with (
        running(node_command('ekf_node', [*file, '-p', 'use_sim_time:=true', *mounts])) as ekf,
        running(node_command('sim_node', [*file, *sim_args])) as sim,
    ):
        listen(
            {topic: _collector(track) for topic, track in topics.items()},
            lambda: (
                sim.poll() is not None or ekf.poll() is not None or time.monotonic() > deadline
            ),
        )
    errors = compare(estimate, truth)
    if errors is None or ekf.returncode or sim.returncode:
        raise InputError(
            'the demo got no located estimate; see the messages above, or run it longer'
        )
    reckoned = placed_like(local, truth, estimate.stamps[0])
    drift = compare(reckoned, truth)
    assert drift
    picture = out / 'demo.png'
    overview.save_overview(_scene(scenario, duration, estimate, reckoned, truth), errors, picture)
    return (
        f'Position error: {errors.rmse:.3f} m RMS, {errors.distance[-1]:.3f} m at the end'
        f' (dead reckoning from the true start: {drift.rmse:.3f} m, {drift.distance[-1]:.3f} m)\n'
        f'Yaw error: {np.degrees(errors.summary()["yaw_rmse"]):.2f} deg RMS\n'
        f'Truth inside the 95 % ellipse: {errors.coverage:.0%} of the time\nPlot: {picture}'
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


def _scene(
    scenario: Scenario, duration: float, estimate: Track, reckoned: Track, truth: Track
) -> overview.Scene:
    """Add the fixes and landmarks, which the seeded world gives again."""
    world, scene = World(scenario), overview.Scene(estimate, reckoned, truth)
    for sensor in world.sensors:
        if isinstance(sensor, Camera):
            scene = scene._replace(landmarks=sensor.landmarks)
        elif isinstance(sensor, Gps):
            fixes = [each.record for each in world.run(duration)]
            points = [
                (*sensor.local.to_local(fix.latitude, fix.longitude), 0.0)
                for fix in fixes
                if isinstance(fix, records.Fix)
            ]
            scene = scene._replace(fixes=np.array(points).reshape(-1, 3))
    return scene
