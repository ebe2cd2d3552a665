"""Message streams from the simulator, and ways to spoil them."""

import numpy as np
import pytest

from kf_localization.messages.records import SECOND
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START

PERFECT_WHEELS = {
    **{f'robot.{name}_error': 0 for name in ('radius', 'wheel', 'track', 'side')},
    'robot.wheel_noise': 0,
    'robot.side_noise': 0,
    'wheels.counts': 10**9,
}
CLEAN_GPS = {'gps.outliers': 0, 'gps.outage_duration': 0}
RTK = {**CLEAN_GPS, 'gps.wander': 0.02, 'gps.noise': 0.006}
LIGHT = {'wheels.rate': 25, 'imu.rate': 50}
"""Half the usual messages, for long drives."""
AT_ORIGIN = {'initial_pose.x': 0, 'initial_pose.y': 0, 'initial_pose.yaw': 0}


class Drive:
    """A scenario's messages, which start facing +x unless the world says otherwise."""

    def __init__(self, scenario='outdoor', seconds=30, world=None, node=None, steer=None):
        self.scenario, self.node = scenario, node or {}
        self.world = world_of(scenario, {'route.start_yaw': 0, **(world or {})})
        self.world.steer = steer or self.world.steer
        self.messages = list(as_messages(self.world.run(seconds), settings_of(scenario, node)))

    def changed(self, role, change, start=0.0, end=np.inf):
        """Return the messages with `change(record)` applied to one input; None drops one."""
        result = []
        for each, arrival, record in self.messages:
            if each == role and start <= (arrival - START) / SECOND < end:
                record = change(record)
            if record is not None:
                result.append((each, arrival, record))
        return result

    def run(self, messages=None, node=None, log=None, **options):
        settings = settings_of(self.scenario, {**self.node, **(node or {})})
        return Run(Pipeline(settings, log), **options).play(messages or self.messages)


def seconds(record):
    return (record.stamp - START) / SECOND


def warnings(run):
    return '\n'.join(run.pipeline.health.warnings)


def causes_of(run, source=None):
    """Return the warnings that were given, as they are declared in `health`."""
    return [each.cause for name, each in run.pipeline.health.notices if source in (None, name)]


def facts_of(run, cause, source=None):
    """Return the fields of a warning that must have been given once."""
    notices = run.pipeline.health.notices
    found = [each for name, each in notices if each.cause == cause and source in (None, name)]
    assert len(found) == 1, warnings(run)
    return found[0].facts


def counts(run, name):
    return run.pipeline.health.inputs[name]


def calibration(run):
    return run.pipeline.calibration()


def final_pose(run):
    return run.filtered.rows[-1, :3]


def largest_odom_step(run):
    steps = np.diff(run.local.rows[:, :3], axis=0)
    return np.hypot(steps[:, 0], steps[:, 1]).max(), np.abs(np.sin(steps[:, 2])).max()


def shifted_fix(fix, east, north):
    """Move a fix of the scenarios' world by about these metres."""
    return fix._replace(
        latitude=fix.latitude + north / 111_190, longitude=fix.longitude + east / 74_625
    )


def assert_like(run, clean, tolerance=1e-6):
    assert final_pose(run) == pytest.approx(final_pose(clean), abs=tolerance)
    assert np.all(np.diff(run.filtered.stamps) > 0)
