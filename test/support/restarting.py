"""A simulated robot whose localizer is stopped, started and disturbed, with no ROS."""

from typing import NamedTuple

from kf_localization.estimator.output import Estimate
from kf_localization.messages.records import SECOND, StampedPose
from kf_localization.models.spatial import Transform, from_yaw
from kf_localization.offline.replay.feed import STATIC, TRUTH
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.ros.state_keeper import StateKeeper
from support.streams import LIGHT

PERIOD = 0.25
"""Of the node's periodic work, s."""


class Published(NamedTuple):
    stamp: int
    estimate: Estimate
    true_pose: tuple
    arrival: int


class Rig:
    """It does for a pipeline and its state file what the node does."""

    def __init__(self, folder, scenario='outdoor', world=None, node=None):
        self.path, self.published = folder / 'state.yaml', []
        self.is_driving, self.wall_time = True, 0.0
        self._scenario, self._node = scenario, {'state_file': str(self.path), **(node or {})}
        self._world_changes = {'route.start_yaw': 0, 'route.wait': 0, **LIGHT, **(world or {})}
        self.reset_simulator()
        self.start()

    def start(self, changes=None):
        """Start the node. The last one is killed, unless it was stopped."""
        self.pipeline = Pipeline(settings_of(self._scenario, {**self._node, **(changes or {})}))
        self.pipeline.frames.add(self.world.mountings())
        self.keeper = StateKeeper(self.pipeline, 'ekf_node', lambda: self.wall_time)
        return self

    def stop(self):
        self.keeper.close()
        return self

    def reset_simulator(self):
        self.world, self._time = world_of(self._scenario, self._world_changes), 0.0
        route = self.world.steer
        self.world.steer = lambda *state: route(*state) if self.is_driving else (0, 0, 0)
        self._booted_at, self._at_boot, self._first_stamp = None, None, None

    def reboot_wheels(self, takes=1.5, first_stamp=SECOND // 2):
        """Silence the wheels for a while, and start their stamps and counts again."""
        self._booted_at = self.world.start + round((self._time + takes) * SECOND)
        self._at_boot, self._first_stamp = None, first_stamp

    def set_pose(self, frame, pose, sigma=0.1):
        placed = Transform((*pose[:2], 0.0), from_yaw(pose[2]))
        covariance = sigma**2, 0.0, sigma**2
        self.pipeline.set_pose(StampedPose(0, frame, placed, covariance, 0.05**2))

    def go(self, seconds, heard=True):
        for _ in range(round(seconds / PERIOD)):
            self._time += PERIOD
            self.wall_time += PERIOD
            messages = as_messages(self.world.run(self._time), self.pipeline.settings)
            for role, arrival, record in messages:
                if heard and role not in (STATIC, TRUTH):
                    self._deliver(role, arrival, record)
            if heard:
                self._work(self.world.start + round(self._time * SECOND))
        return self

    def _deliver(self, role, arrival, record):
        if role == 'drive' and self._booted_at:
            if record.stamp < self._booted_at:
                return
            self._at_boot = self._at_boot or record.positions
            record = record._replace(
                stamp=record.stamp - self._booted_at + self._first_stamp,
                positions=[a - b for a, b in zip(record.positions, self._at_boot, strict=True)],
            )
        self._note(self.pipeline.receive(role, record, arrival), arrival)
        if (due := self.pipeline.next_beat) is not None and arrival >= due:
            self._note(self.pipeline.beat(arrival), arrival)

    def _work(self, now):
        self._note(self.pipeline.beat(now), now)
        if self.wall_time % 1 == 0:
            self.pipeline.check(now)
        self.keeper.update()
        self.keeper.flush()

    def _note(self, result, now):
        if result:
            self.published.append(Published(*result, self.world.robot.pose, now))
