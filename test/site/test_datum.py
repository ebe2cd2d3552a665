"""A map that does not lie east and north of the datum: given, learned, or not told at all."""

import cmath
import math

import numpy as np
import pytest
import yaml

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.messages import records
from kf_localization.messages.records import SECOND
from kf_localization.models.geodesy import Datum, LocalFrame
from kf_localization.models.spatial import Transform, from_yaw, yaw_of
from kf_localization.offline.replay.feed import SET_POSE, TRUTH
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.handover import Handover
from kf_localization.pipeline.state_file import read_state
from kf_localization.sim.world import START
from support.streams import CLEAN_GPS, LIGHT, RTK, Drive, causes_of, shifted_fix, warnings

WORLD = LocalFrame(Datum(48.0, 11.0, 0.0))
UNSET = {'datum.latitude': None, 'datum.longitude': None}
LEARN = {**UNSET, 'datum.learn': True}
SENSORS = {'sensors': ['imu', 'gps', 'pose']}


def simulated(fixes, seed=1):
    poses = {'pose.rate': 3, 'pose.sigma': 0.04, 'pose.yaw_sigma': 0.015}
    world = {**fixes, **LIGHT, **poses, 'velocity.rate': 5, 'seed': seed}
    node = {'sensors': ['imu', 'gps', 'pose', 'velocity'], 'velocity.enu': True}
    return Drive(seconds=80, world=world, node=node)


@pytest.fixture(scope='module')
def rtk():
    return simulated(RTK)


def on_a_map(drive, yaw, origin=0j, poses_end=50, roles=('imu', 'gps', 'pose')):
    """Return the messages, with the poses and the truth on a map that has this pose."""
    messages = []
    for role, arrival, record in drive.messages:
        if role in ('pose', TRUTH):
            point = (complex(*record.pose.translation[:2]) - origin) * cmath.rect(1, -yaw)
            rotation = from_yaw(yaw_of(record.pose.rotation) - yaw)
            record = record._replace(pose=Transform((point.real, point.imag, 0.0), rotation))
        is_over = role == 'pose' and arrival > START + poses_end * SECOND
        if not is_over and (role in roles or role not in ('imu', 'gps', 'pose', 'velocity')):
            messages.append((role, arrival, record))
    return messages


def run_of(messages, node):
    bare = Drive(seconds=0)
    return bare.run(messages, {**SENSORS, 'pose.timeout': 100.0, **node})


def test_a_given_yaw_joins_poses_and_fixes(rtk):
    run = run_of(on_a_map(rtk, 0.7), {'datum.yaw': 0.7})
    errors = run.errors()
    assert errors.distance.max() < 0.12 and errors.coverage > 0.85 and not warnings(run)


@pytest.mark.parametrize('sensor', ['compass', 'velocity'])
def test_headings_and_courses_count_from_the_maps_axis(rtk, sensor):
    roles, node = ('imu',), {'imu.use_heading': True, 'imu.heading_offset': -0.1}
    if sensor == 'velocity':
        roles, node = ('imu', 'velocity'), {'velocity.enu': True}
    messages = on_a_map(rtk, 2.0, roles=roles)
    run = run_of(messages, {**node, 'sensors': list(roles), 'datum.yaw': 2.0})
    assert abs(math.remainder(run.filtered.rows[-1, 2] - run.truth.rows[-1, 2], math.tau)) < 0.15


@pytest.mark.long
@pytest.mark.parametrize(('yaw', 'origin'), [(0.7, 12 - 30j), (-3.0, 900 + 400j)])
def test_the_maps_place_is_learned_and_the_pose_carries_on(rtk, yaw, origin):
    run = run_of(on_a_map(rtk, yaw, origin), LEARN)
    errors, georeference = run.errors(), run.pipeline.georeference
    assert errors.between(50).distance.max() < 0.15 and errors.coverage > 0.85
    assert not warnings(run)
    true, learned = WORLD.datum_at((origin.real, origin.imag, yaw)), georeference.frame
    miss = np.array([*learned.to_local(*true[:2]), learned.datum.yaw - true.yaw])
    assert miss.dot(np.linalg.solve(georeference.covariance, miss)) < 14
    assert georeference.covariance[2, 2] < 0.005**2

    pasted = yaml.safe_load(georeference.lines_to_paste().partition('\n')[2])['datum']
    again = run_of(on_a_map(rtk, yaw, origin), {f'datum.{k}': v for k, v in pasted.items()})
    assert again.errors().distance.max() < 0.15 and not warnings(again)


@pytest.mark.parametrize('seed', [1, 2, 3])
@pytest.mark.long
def test_learning_from_plain_gps_is_honest(seed):
    run = run_of(on_a_map(simulated(CLEAN_GPS, seed), 2.0, 40j, poses_end=60), LEARN)
    assert run.pipeline.georeference.frame and not warnings(run)
    assert not run.errors().misled and run.errors().distance.max() < 1.5


@pytest.mark.long
def test_a_learned_datum_is_saved_and_places_a_robot_that_starts_outdoors(rtk, tmp_path):
    node = {**LEARN, 'state_file': str(tmp_path / 'state.yaml'), 'restore_pose': False}
    first = run_of(on_a_map(rtk, 0.7, 12 - 30j), node).pipeline
    Handover(first).save(tmp_path / 'state.yaml', final=True)
    assert read_state(tmp_path / 'state.yaml').datum == first.georeference.frame.datum
    outdoors = run_of(on_a_map(rtk, 0.7, 12 - 30j, poses_end=-1), node)
    assert outdoors.errors().distance.max() < 0.15 and outdoors.errors().coverage > 0.85


@pytest.mark.long
@pytest.mark.parametrize(
    ('yaw', 'origin', 'node'), [(0.7, 0j, {}), (0.7, 9j, UNSET), (0.0, 20 + 0j, {}), (0.3, 0j, {})]
)
def test_a_map_that_lies_otherwise_gets_one_warning_and_is_kept(rtk, yaw, origin, node):
    run = run_of(on_a_map(rtk, yaw, origin), node)
    assert causes_of(run) == [causes.MAP_LIES_OTHERWISE]
    assert run.errors().distance.max() < 1.5 and not run.errors().misled


def test_fixes_that_are_false_indoors_are_used_once_they_fit(rtk):
    messages = shifted(on_a_map(rtk, 0.0, poses_end=32), 6, 30)
    errors = run_of(messages, {}).errors()
    assert errors.distance.max() < 0.6 and errors.between(70).distance.max() < 0.1


@pytest.mark.parametrize(
    ('node', 'cause'),
    [
        ({**SENSORS, 'datum.learn': True}, 'not both'),
        ({**SENSORS, **LEARN, 'datum.yaw': 1.0}, 'not both'),
        (LEARN, 'one that holds the map'),
        ({**LEARN, 'sensors': ['pose']}, 'a sensor of type gps'),
        ({**UNSET, 'sensors': ['pose'], 'publish_earth_tf': True}, 'GPS or a datum'),
        ({'publish_earth_tf': True, 'earth_frame': 'map'}, 'earth_frame'),
    ],
)
def test_settings_that_contradict_each_other(node, cause):
    with pytest.raises(InputError, match=cause):
        settings_of('outdoor', node)


def test_the_map_in_the_earth_frame():
    frame = LocalFrame(Datum(-33.0, 151.0, 40.0, 0.7))
    there = LocalFrame(Datum(*frame.to_geodetic(30.0, -20.0), 40.0))
    assert frame.in_earth().apply((30.0, -20.0, 0.0)) == pytest.approx(
        there.in_earth().translation, abs=1e-3
    )
    assert LocalFrame(Datum(0.0, 0.0, 0.0)).in_earth().translation == (6378137, 0, 0)


def shifted(messages, east, until):
    return [
        (r, t, shifted_fix(m, east, 0) if r == 'gps' and t < START + until * SECOND else m)
        for r, t, m in messages
    ]


def test_a_parked_robot_whose_poses_are_silent_stays_on_its_map():
    world = {**RTK, **LIGHT, 'pose.rate': 3, 'route.wait': 100}
    parked = Drive(seconds=30, world=world, node=SENSORS)
    run = run_of(shifted(on_a_map(parked, 0.0, poses_end=2), 6, 99), {})
    assert run.errors().distance[-1] < 0.3


def test_a_datum_that_was_learned_from_false_fixes_is_learned_again(rtk):
    run = run_of(shifted(on_a_map(rtk, 0.7, poses_end=60), 3, 20), LEARN)
    assert run.errors().distance.max() < 0.2
    assert causes.ANTENNAS_SWAPPED not in causes_of(run)
    assert causes.NO_TRANSFORM not in causes_of(run)


def test_setting_the_pose_does_not_let_fixes_in_that_do_not_fit(rtk):
    messages = on_a_map(rtk, 0.0, 20 + 0j, poses_end=30)
    when, truth = next((t, m) for r, t, m in messages if r == TRUTH and t >= START + 40 * SECOND)
    messages.append((SET_POSE, when, records.StampedPose(when, 'map', truth.pose)))
    run = run_of(sorted(messages, key=lambda each: each[1]), {})
    assert run.errors().distance.max() < 1.5


def test_fixes_that_go_false_do_not_overrule_the_poses(rtk):
    messages = shifted(shifted(on_a_map(rtk, 0.0, poses_end=99), 3, 50), -3, 30)
    assert run_of(messages, {}).errors().distance.max() < 0.2
