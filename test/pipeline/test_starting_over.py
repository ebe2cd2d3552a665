"""The table "Starting over" of docs/node.md, for single events and for random sequences."""

import math
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from kf_localization.common.errors import InputError
from kf_localization.messages.records import SECOND
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import between, compose, full_matrix, wrap
from kf_localization.pipeline.state_file import read_state
from kf_localization.sim.world import START
from support import with_long
from support.restarting import Rig
from support.streams import AT_ORIGIN, CLEAN_GPS, RTK

SIMULATED = {'use_sim_time': True}
SILENT_AT_REST = {'wheels.silent_at_rest': True}
LEARNS_DATUM = {
    'sensors': ['imu', 'gps', 'pose'],
    'datum.latitude': None,
    'datum.longitude': None,
    'datum.learn': True,
}
WITH_POSES = {**RTK, 'pose.rate': 3, 'pose.sigma': 0.04, 'pose.yaw_sigma': 0.015}
COMPASS = {'sensors': ['imu'], 'imu.use_heading': True}
ROBOTS = {
    'gps': ('outdoor', CLEAN_GPS, {}),
    'simulated gps': ('outdoor', {**RTK, **SILENT_AT_REST}, {**SIMULATED, **AT_ORIGIN}),
    'mapping': ('mapping', {}, {}),
    'simulated mapping': ('mapping', SILENT_AT_REST, SIMULATED),
    'learned datum': ('outdoor', WITH_POSES, LEARNS_DATUM),
    'compass': ('outdoor', {'gps.rate': 0, 'route.start_yaw': 2.0}, COMPASS),
}
CHI_SQUARE_95 = 5.991


def squared_distance(estimate, pose):
    """Return the squared Mahalanobis distance of a position from an estimate."""
    error = np.subtract(estimate.pose[:2], pose[:2])
    return error.dot(np.linalg.solve(np.array(full_matrix(estimate.covariance))[:2, :2], error))


def assert_odom_is_continuous(published):
    for before, after in pairwise(published):
        step = between(before.estimate.odom_pose, after.estimate.odom_pose)
        most = 0.1 + 2.0 * abs(after.stamp - before.stamp) / SECOND
        assert math.hypot(*step[:2]) < most and abs(wrap(step[2])) < most, after


class Sequence:
    """Applies events, and checks after each what the table promises."""

    def __init__(self, folder, robot, random):
        self.rig, self.random = Rig(folder, *ROBOTS[robot]), random
        self.has_map = self.rig.pipeline.settings.has_map_frame
        self.restored_near = None
        self.file = None

    def events(self):
        """Return (name, whether odom goes on, whether the file may drop what was learned)."""
        by_clock = 'reset_simulator' if self.rig.pipeline.settings.use_sim_time else 'reboot'
        return [
            ('save', True, False),
            ('toggle', True, False),
            ('toggle', True, False),
            ('set_odom_pose', False, False),
            ('set_world_pose', self.has_map, False),
            ('reset', self.has_map, True),
            ('set_datum', True, True),
            (by_clock, by_clock == 'reboot', False),
            ('clean_up', False, False),
            ('kill', False, False),
        ]

    def save(self):
        assert self.rig.keeper.save()[0]

    def toggle(self):
        self.rig.pipeline.toggle(self.rig.pipeline.supervisor.hold.is_on)

    def set_odom_pose(self):
        self.rig.set_pose('odom', [self.random.uniform(-3, 3) for _ in range(3)])

    def set_world_pose(self):
        self.rig.set_pose(self.rig.pipeline.settings.world_frame, self.rig.world.robot.pose)

    def reset(self):
        self.rig.pipeline.reset()

    def set_datum(self):
        try:
            self.rig.pipeline.set_datum(Datum(48.0, 11.0, self.random.uniform(0, 9)))
        except InputError:
            assert self.rig.pipeline.knowledge.landmarks.everything(
                self.rig.pipeline.snapshot.belief
            )

    def reset_simulator(self):
        self.rig.reset_simulator()

    def reboot(self):
        self.rig.reboot_wheels(self.random.choice((0.0, 0.5, 1.5)))

    def clean_up(self):
        self.rig.stop()
        self.kill()

    def kill(self):
        rig, last = self.rig, self.rig.published[-1]
        is_comparable = last.estimate.located and not rig.pipeline.supervisor.hold.is_on
        rig.go(self.random.choice((0, 2)), heard=False).start()
        if is_comparable and rig.pipeline.knowledge.saved.pose:
            self.restored_near = last

    def step(self):
        rig, random = self.rig, self.random
        name, odom_goes_on, may_drop = random.choice(self.events())
        first, self.restored_near = len(rig.published), None
        getattr(self, name)()
        rig.go(3.0)
        since, across = rig.published[first:], rig.published[first - 1 :]

        assert len(since) >= 10, f'the output stopped after {name}'
        has_new_clock = name in ('reset_simulator', 'clean_up', 'kill')
        stamps = [each.stamp for each in (since if has_new_clock else across)]
        assert np.diff(stamps).min() > 0, name
        lead = [each.stamp - each.arrival for each in since]
        assert np.ptp(lead) < SECOND / 2, f'the stamps left their clock after {name}'
        assert_odom_is_continuous(across if odom_goes_on else since)
        if last := self.restored_near:
            driven = between(last.true_pose, since[0].true_pose)
            there = compose(last.estimate.pose, driven)
            assert squared_distance(since[0].estimate, there) < CHI_SQUARE_95, name
        self.check_the_file(name, may_drop)

        rig.is_driving = random.random() < 0.7
        rig.go(1.5)

    def check_the_file(self, name, may_drop):
        before, self.file = self.file, read_state(self.rig.path)
        copies = map(read_state, self.rig.path.parent.glob('*.old')) if may_drop else ()
        assert before is None or any(holds(each, before) for each in (self.file, *copies)), name


def holds(state, earlier):
    """Tell whether a state file still has what an earlier one had learned."""
    names, variances = list(state.calibration), state.calibration_covariance.diagonal()
    track = list(earlier.calibration).index('track')
    return (
        state.landmarks.keys() >= earlier.landmarks.keys()
        and (earlier.datum is None or state.datum is not None)
        and (earlier.datum_covariance is None or state.datum_covariance is not None)
        and state.calibration.keys() >= earlier.calibration.keys()
        and state.noises.keys() >= earlier.noises.keys()
        # Each start gives back a thousandth of the prior's variance, which is 0.25.
        and variances[names.index('track')] < earlier.calibration_covariance[track, track] + 0.01
    )


@pytest.mark.parametrize('seed', with_long(range(6), range(36)))
def test_any_sequence_of_events_keeps_what_the_table_says(tmp_path, seed):
    sequence = Sequence(tmp_path, list(ROBOTS)[seed % len(ROBOTS)], Random(seed))
    sequence.rig.go(8).keeper.save()
    sequence.check_the_file('start', False)
    for _ in range(8):
        sequence.step()


def test_output_goes_on_after_a_simulator_reset_with_wheels_that_are_silent_at_rest(tmp_path):
    rig = Rig(tmp_path, *ROBOTS['simulated gps']).go(4)
    rig.is_driving = False
    rig.go(2).reset_simulator()
    assert rig.go(3).published[-1].stamp == pytest.approx(START + 3 * SECOND, abs=SECOND / 5)


def test_a_kill_after_a_clean_up_leaves_a_guess(tmp_path):
    rig = Rig(tmp_path, world={'gps.rate': 0}, node={'sensors': ['imu']})
    rig.is_driving = False
    rig.go(2).stop().start()
    rig.is_driving = True
    restored = rig.go(8).start().go(0.25).published[-1]
    assert math.dist(restored.estimate.pose[:2], restored.true_pose[:2]) > 5
    assert squared_distance(restored.estimate, restored.true_pose) < CHI_SQUARE_95


@pytest.mark.parametrize('first_stamp', [SECOND, START], ids=['uptime', 'a fixed date'])
@pytest.mark.parametrize('takes', [0, 3])
def test_a_wheel_board_that_reboots_loses_nothing(tmp_path, first_stamp, takes):
    rig = Rig(tmp_path, 'mapping').go(8)
    mapped = set(rig.pipeline.snapshot.belief.features.slots)
    rig.reboot_wheels(takes, first_stamp)
    last = rig.go(5).stop().published[-1]
    assert len(mapped) > 3 and read_state(rig.path).landmarks.keys() >= mapped
    assert_odom_is_continuous(rig.published)
    assert np.diff([each.stamp for each in rig.published]).min() > 0
    assert max(each.stamp - each.arrival for each in rig.published) < SECOND / 10
    assert last.stamp == pytest.approx(START + 13 * SECOND, abs=SECOND / 5)
    undisturbed = Rig(tmp_path / 'other', 'mapping').go(13).published[-1]
    assert last.estimate.pose == pytest.approx(undisturbed.estimate.pose, abs=0.05)


def test_a_simulator_reset_keeps_the_map_and_starts_where_it_began(tmp_path):
    rig = Rig(tmp_path, 'mapping', {'landmarks.rate': 5}, SIMULATED).go(8)
    mapped = set(rig.pipeline.snapshot.belief.features.slots)
    rig.reset_simulator()
    last = rig.go(0.25).published[-1]
    assert last.estimate.located and math.dist(last.estimate.pose[:2], last.true_pose[:2]) < 0.2
    assert len(mapped) > 3 and read_state(rig.stop().path).landmarks.keys() >= mapped


def test_a_reset_keeps_a_copy_of_the_map_that_it_drops(tmp_path):
    rig = Rig(tmp_path, 'mapping')
    for copy in ('state.yaml.old', 'state.yaml.2.old'):
        rig.go(4).keeper.save()
        mapped = read_state(rig.path).landmarks
        rig.pipeline.reset()
        rig.keeper.save()
        assert mapped and read_state(tmp_path / copy).landmarks == mapped
        assert not read_state(rig.path).landmarks


@pytest.mark.parametrize(
    'changes',
    [
        {'datum.learn': False},
        {'datum.learn': False, 'datum.latitude': 48.0, 'datum.longitude': 11.0},
        {'datum.learn': False, 'sensors': ['pose'], 'calibration.enabled': False},
    ],
    ids=['no datum', 'a given datum', 'fewer sensors'],
)
def test_a_run_that_has_no_use_for_something_learned_leaves_it_in_the_file(tmp_path, changes):
    rig = Rig(tmp_path, *ROBOTS['learned datum']).go(12).stop()
    learned = read_state(rig.path)
    after = read_state(rig.start(changes).go(2).stop().path)
    assert holds(after, learned) and after.datum == learned.datum
    in_use = rig.pipeline.georeference.frame.datum
    assert in_use[:2] == ((48.0, 11.0) if 'datum.latitude' in changes else learned.datum[:2])


def test_waypoints_wait_until_a_learned_datum_has_its_yaw(tmp_path):
    rig = Rig(tmp_path, 'outdoor', {**WITH_POSES, **CLEAN_GPS, 'gps.wander': 0.3}, LEARNS_DATUM)
    georeference = rig.pipeline.georeference
    while georeference.frame is None:
        rig.go(1)
    assert georeference.covariance[2, 2] > 0.03**2 and georeference.settled_frame is None
    while georeference.settled_frame is None and rig.wall_time < 120:
        rig.go(1)
    assert abs(georeference.settled_frame.datum.yaw) < 0.06


def test_setting_odom_leaves_the_pose_in_the_map_as_it_was(tmp_path):
    plain, disturbed = (Rig(tmp_path / name, *ROBOTS['gps']).go(12) for name in 'ab')
    for turn in range(8):
        disturbed.set_pose('odom', (0.0, 0.0, turn))
        ours, theirs = (each.go(1).published[-1].estimate for each in (disturbed, plain))
        assert ours.pose == pytest.approx(theirs.pose, abs=0.01)
        assert ours.covariance[:] == pytest.approx(theirs.covariance[:], rel=0.02, abs=1e-3)


def test_the_covariance_of_odom_turns_with_a_pose_that_is_set(tmp_path):
    rigs = [Rig(tmp_path / name, *ROBOTS['gps']).go(2) for name in 'ab']
    for rig, yaw in zip(rigs, (0.0, math.pi / 2), strict=True):
        rig.set_pose('odom', (0.0, 0.0, yaw))
    east, north = (rig.go(5).published[-1].estimate.odom_covariance for rig in rigs)
    assert east.yy > 2 * east.xx
    assert (north.xx, north.yy) == pytest.approx((east.yy, east.xx))


def test_a_pose_that_is_set_while_toggled_off_leaves_odom_held(tmp_path):
    rig = Rig(tmp_path, *ROBOTS['gps']).go(3)
    rig.pipeline.toggle(False)
    rig.go(3).set_pose('map', (50.0, 0.0, 1.0))
    assert rig.go(1).published[-1].estimate.pose == pytest.approx((50.0, 0.0, 1.0))
    rig.pipeline.toggle(True)
    assert_odom_is_continuous(rig.go(1).published)


def test_toggling_on_with_a_compass_leaves_odom_be(tmp_path):
    rig = Rig(tmp_path, *ROBOTS['compass']).go(1)
    rig.pipeline.toggle(False)
    rig.go(4).pipeline.toggle(True)
    assert_odom_is_continuous(rig.go(1).published)


def test_a_pose_that_was_set_outlives_wheels_that_come_on_another_clock(tmp_path):
    rig = Rig(tmp_path, world=SILENT_AT_REST, node={'sensors': ['imu']})
    rig.is_driving = False
    rig.reboot_wheels(3.0)
    rig.go(2).set_pose('odom', (5.0, 4.0, 1.0))
    rig.is_driving = True
    rig.go(3)
    assert rig.pipeline.restarts == 1
    assert math.dist(rig.published[-1].estimate.pose[:2], (5.0, 4.0)) < 4


@pytest.mark.parametrize(
    ('world', 'node'),
    [({**RTK, **SILENT_AT_REST}, {}), (RTK, {'drive.type': 'none'})],
    ids=['silent at rest', 'no wheels'],
)
def test_a_held_pose_is_published_without_the_wheels(tmp_path, world, node):
    rig = Rig(tmp_path, world=world, node={**node, **AT_ORIGIN})
    rig.is_driving = False
    rig.pipeline.toggle(False)
    assert len(rig.go(3).published) > 10
    rig.pipeline.toggle(True)
    rig.go(1).is_driving = True
    rig.go(3).pipeline.toggle(False)
    rig.go(4).pipeline.toggle(True)
    assert np.diff([each.stamp for each in rig.go(1).published]).max() < 0.3 * SECOND
    assert_odom_is_continuous(rig.published)


def test_events_between_a_simulator_reset_and_the_next_message(tmp_path):
    def waiting(name):
        unset = {'datum.latitude': None, 'datum.longitude': None}
        rig = Rig(tmp_path / name, world=RTK, node={**SIMULATED, **unset}).go(2)
        rig.pipeline.beat(START)
        assert rig.pipeline.localizer is None
        return rig

    rig = waiting('datum')
    rig.pipeline.set_datum(Datum(47.0, 11.0, 0.0))
    assert read_state(rig.stop().path).datum.latitude == 47.0
    rig = waiting('reset')
    rig.pipeline.reset()
    assert read_state(rig.stop().path).calibration


def test_a_pose_that_is_set_is_saved_at_once(tmp_path):
    rig = Rig(tmp_path, world=RTK, node={'sensors': ['imu']})
    rig.is_driving = False
    rig.go(0.25).set_pose('odom', (500.0, 0.0, 0.0))
    assert read_state(rig.go(0.25).path).pose[0][0] == pytest.approx(500.0)


def test_odom_begins_at_zero_after_a_simulator_reset_whatever_was_loaded(tmp_path):
    rig = Rig(tmp_path, node={**SIMULATED, 'sensors': ['imu']}).go(3).stop().start().go(1)
    rig.reset_simulator()
    last = rig.go(1).published[-1]
    assert math.dist(last.estimate.pose[:2], last.true_pose[:2]) < 0.1
