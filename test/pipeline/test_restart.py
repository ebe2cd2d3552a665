"""The state file across a clean stop, a kill, and a robot that was moved while it was off."""

import math
import threading

import pytest

from kf_localization.estimator.snapshot import Stage
from kf_localization.health import causes
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import as_messages, settings_of, world_of
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.pipeline.state_file import read_state
from kf_localization.ros import state_keeper
from kf_localization.ros.state_keeper import StateKeeper
from support.layouts import described, simulated
from support.streams import AT_ORIGIN, CLEAN_GPS, LIGHT, RTK, calibration, causes_of, warnings


class Robot:
    """One world, in which the node is started and stopped."""

    def __init__(self, tmp_path, scenario='outdoor', world=None, node=None):
        self.world = world_of(scenario, {'route.start_yaw': 0, **(world or {})})
        self.path, self.time = tmp_path / 'state.yaml', 0.0
        self._scenario, self._node = scenario, {'state_file': str(self.path), **(node or {})}
        self._route = self.world.steer

    def start(self, changes=None):
        pipeline = Pipeline(settings_of(self._scenario, {**self._node, **(changes or {})}))
        pipeline.frames.add(self.world.mountings())
        self.keeper = StateKeeper(pipeline, 'ekf_node', lambda: self.time)
        self.run = Run(pipeline)
        return self

    def go(self, seconds, driving=True, heard=True):
        self.world.steer = self._route if driving else lambda *_: (0, 0, 0)
        self.run.play(self._messages(seconds, heard))
        return self

    def _messages(self, seconds, heard):
        for _ in range(round(4 * seconds)):
            self.time += 0.25
            messages = list(as_messages(self.world.run(self.time), self.run.pipeline.settings))
            if heard:
                yield from messages
                self.keeper.update()
                self.keeper.flush()

    def park_and_stop(self):
        assert 'wrote' in self.go(4, driving=False).keeper.close()
        return self

    def carry(self, east, north, turn):
        x, y, yaw = self.world.robot.pose
        self.world.robot.pose = x + east, y + north, yaw + turn
        return self


@pytest.mark.long
@pytest.mark.parametrize('world', [RTK, CLEAN_GPS], ids=['rtk', 'plain'])
def test_a_clean_stop_loses_nothing_and_the_pose_is_borne_out(tmp_path, world):
    robot = Robot(tmp_path, world=world).start().go(35).park_and_stop()
    before = robot.run.pipeline.localizer.estimate().pose
    robot.go(100, driving=False, heard=False).start().go(40)
    assert math.dist(robot.run.filtered.rows[0, :2], before[:2]) < 0.001
    assert robot.run.located_row == 0 and robot.run.filtered.rows[:, 8].max() < 0.1**2
    assert not warnings(robot.run) and robot.run.pipeline.snapshot.status.stage is Stage.FOUND


@pytest.mark.parametrize('sensors', [['imu'], ['imu', 'gps']])
@pytest.mark.parametrize('clean', [False, True], ids=['killed', 'stopped while driving'])
@pytest.mark.parametrize('downtime', [1, 40])
@pytest.mark.long
def test_a_robot_that_may_have_driven_on_is_inside_its_ellipse(tmp_path, sensors, clean, downtime):
    robot = Robot(tmp_path, world={**CLEAN_GPS, 'route.speed': 3}, node={'sensors': sensors})
    robot.start(AT_ORIGIN).go(55)
    if clean:
        robot.keeper.close()
    robot.go(downtime, heard=False).start().go(5)
    errors = robot.run.errors()
    assert 'guess' in robot.keeper.greeting()
    assert errors.distance[0] > 1 and errors.coverage > 0.9 and errors.nees().max() < 25


@pytest.mark.long
@pytest.mark.parametrize(
    ('scenario', 'world', 'node', 'move', 'within', 'most'),
    [
        ('outdoor', RTK, {}, (9, 0, 2.4), 5, 0.15),
        ('outdoor', RTK, {}, (0, 0, 2.4), 3, 0.15),
        ('outdoor', RTK, {}, (0, 0, 0.3), 4, 0.15),
        ('outdoor', CLEAN_GPS, {}, (9, 0, 2.4), 2, 4),
        ('outdoor', CLEAN_GPS, {}, (0, 0, 2.4), 9, 4),
        ('outdoor', RTK, {'imu.use_heading': True}, (0, 0, 2.4), 1, 0.15),
        ('outdoor', {'pose.rate': 2}, {'sensors': ['imu', 'pose']}, (2, 0, 1), 0.6, 0.4),
        ('warehouse', {}, {}, (-3, 2, 2.4), 0.8, 0.3),
    ],
)
def test_a_restored_pose_gives_way(tmp_path, scenario, world, node, move, within, most):
    robot = Robot(tmp_path, scenario, world, node).start().go(25).park_and_stop()
    errors = robot.carry(*move).start().go(25).run.errors().between(within)
    assert errors.distance.max() < most and errors.nees().max() < 25
    assert abs(errors.error[-1, 2]) < 0.15
    assert causes_of(robot.run) == [causes.RESTORED_POSE_REFUTED]


@pytest.mark.parametrize('moved', [False, True])
def test_sightings_without_ids_judge_a_restored_pose(tmp_path, moved):
    world, node = (
        {'landmarks.ids': False, 'landmarks.clutter': 2},
        {'landmarks.message': 'pose_array'},
    )
    robot = Robot(tmp_path, 'warehouse', world, node).start(AT_ORIGIN).go(10).park_and_stop()
    robot.carry(1.3 * moved, 0.9 * moved, 0.7 * moved).start().go(3)
    assert robot.run.pipeline.snapshot.located != moved
    assert robot.run.errors().between(1).nees().max() < 25


def test_the_imus_mounting_is_carried_to_the_next_run(tmp_path):
    robot = Robot(tmp_path, world={**RTK, 'route.waypoints': '3 0; 0 0'}).start().go(12)
    before = robot.park_and_stop().run.pipeline.calibration()['imu.mount_roll']
    after = robot.start().go(1, driving=False).run.pipeline.calibration()['imu.mount_roll']
    assert after['value'] == pytest.approx(before['value'], abs=2e-3) and after['sigma'] < 0.01


def test_a_steering_offset_is_carried_on_and_never_counted_twice(tmp_path):
    world = {**simulated('tricycle'), **RTK, **LIGHT, 'robot.steering_error': 0.03}
    robot = Robot(tmp_path, world=world, node=described('tricycle'))
    learned = calibration(robot.start(AT_ORIGIN).go(15).park_and_stop().run)['steering_offset']
    assert abs(learned['value']) > 3 * learned['sigma']
    for written in ({}, {'drive.steering_offset': learned['value']}):
        restored = calibration(robot.start(written).go(0.5, driving=False).run)['steering_offset']
        assert restored['value'] == pytest.approx(learned['value'], abs=0.001)


@pytest.mark.long
def test_saves_are_few_and_on_another_thread(tmp_path, monkeypatch):
    saves, write = [], state_keeper.write_state

    def counted(*arguments):
        saves.append((robot.time, threading.current_thread() is threading.main_thread()))
        write(*arguments)

    monkeypatch.setattr(state_keeper, 'write_state', counted)
    slow = {'wheels.rate': 10, 'imu.rate': 0, 'gps.rate': 0, 'route.speed': 0.4}
    robot = Robot(tmp_path, world=slow, node={'sensors': []})
    robot.start().go(100).go(400, driving=False)
    assert saves == [(time, False) for time in (0.25, 30.25, 60.25, 90.25, 120.25)]


def test_a_file_that_cannot_be_written_is_said_at_the_start(tmp_path):
    (tmp_path / 'file').touch()
    robot = Robot(tmp_path, node={'state_file': str(tmp_path / 'file' / 'state.yaml')}).start()
    assert 'cannot be written' in robot.keeper.greeting()
    assert causes_of(robot.go(2).run) == [causes.STATE_NOT_SAVED]
    assert 'cannot write' in robot.keeper.close()


def test_another_sites_file_is_kept_before_it_is_saved_over(tmp_path):
    robot = Robot(tmp_path, world=RTK).start().go(10).park_and_stop()
    before = robot.path.read_text()
    robot.start({'datum.latitude': 48.001}).go(2)
    assert (tmp_path / 'state.yaml.old').read_text() == before
    assert read_state(robot.path).datum.latitude == 48.001


def test_an_automatic_datum_is_in_the_file_as_soon_as_it_is_set(tmp_path):
    late = {**RTK, 'gps.outage_start': 0, 'gps.outage_duration': 3}
    unset = {'datum.latitude': None, 'datum.longitude': None}
    robot = Robot(tmp_path, world=late, node=unset).start().go(2, driving=False)
    assert read_state(robot.path).datum is None
    while not robot.run.pipeline.georeference.frame:
        robot.go(0.25, driving=False)
    assert read_state(robot.path).datum == robot.run.pipeline.georeference.frame.datum
