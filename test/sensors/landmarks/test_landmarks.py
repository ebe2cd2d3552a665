"""Landmark sensors, on whole simulated drives."""

import math

import numpy as np
import pytest

from kf_localization.health import causes
from kf_localization.messages.records import Detections, FrameLink
from kf_localization.models import spatial
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import as_messages, settings_of, simulate, world_of
from kf_localization.pipeline.handover import Handover
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from kf_localization.site.landmark_map import Landmark
from kf_localization.site.map_file import format_map
from support.streams import (
    AT_ORIGIN,
    Drive,
    calibration,
    causes_of,
    counts,
    facts_of,
    final_pose,
    largest_odom_step,
    warnings,
)

NO_IDS = {'landmarks.ids': False, 'landmarks.clutter': 2}
POSE_ARRAY = {'landmarks.message': 'pose_array'}
OPTICAL = spatial.from_rpy(-math.pi / 2, 0, -math.pi / 2)


@pytest.fixture(scope='module')
def warehouse():
    return Drive('warehouse', 30, {'route.start_yaw': 2.5})


def each_scan(function):
    return lambda parts: [part._replace(points=function(part.points)) for part in parts]


def mapped(run):
    return run.pipeline.knowledge.landmarks.mapped(run.pipeline.snapshot.belief)


def true_map(drive):
    return next(s.landmarks for s in drive.world.sensors if s.topic == 'landmarks')


def test_finds_itself_on_a_known_map(warehouse):
    run = warehouse.run()
    assert run.filtered.rows[0, 3] >= 1e6 and run.located_row < 25
    assert run.errors().between(2).rmse < 0.04 and not warnings(run)


def test_finds_itself_seeing_one_landmark_at_a_time(warehouse):
    nearest = each_scan(lambda points: sorted(points, key=lambda p: math.hypot(*p[1]))[:1])
    run = warehouse.run(warehouse.changed('landmarks', nearest))
    assert run.errors().between(15).rmse < 0.1


def test_one_landmark_alone_fixes_no_pose(warehouse):
    first = next(m for role, _, m in warehouse.messages if role == 'landmarks')[0].points[0][0]
    run = warehouse.run(
        warehouse.changed('landmarks', each_scan(lambda ps: [p for p in ps if p[0] == first]))
    )
    assert run.located_row is None


@pytest.mark.long
@pytest.mark.parametrize('scenario', ['warehouse', 'mapping'])
def test_kidnapping(scenario):
    world, settings = world_of(scenario), settings_of(scenario)

    def story():
        yield from world.run(40)
        world.steer = lambda *_: (0, 0, 0)
        yield from world.run(43)
        world.robot.pose = (9.0, 1.0, 0.5)
        yield from world.run(48)

    run = Run(Pipeline(settings)).play(as_messages(story(), settings))
    assert run.errors().between(43.1, 43.5).distance.min() > 2
    assert run.errors().between(46).distance.max() < 0.1
    assert largest_odom_step(run)[0] < 0.035 and causes.POSE_MOVED in causes_of(run)


def test_wrong_ids_do_not_trigger_a_recovery():
    run = simulate('warehouse', 40, {'landmarks.wrong_ids': 0.1})
    assert run.errors().between(3).distance.max() < 0.1 and not warnings(run)


def test_a_moved_tag_is_named_and_does_no_harm(warehouse, tmp_path):
    survey = dict(true_map(warehouse))
    survey[27] = Landmark(survey[27].x + 1, survey[27].y)
    (tmp_path / 'map.csv').write_text(format_map(survey))
    run = warehouse.run(node={'landmarks.map_file': str(tmp_path / 'map.csv')})
    assert facts_of(run, causes.LANDMARK_DISAGREES)['id'] == 27
    assert causes.POSE_MOVED not in causes_of(run)
    assert run.errors().between(2).rmse < 0.04


def test_unknown_ids_are_counted_and_named(warehouse):
    run = warehouse.run(
        warehouse.changed('landmarks', each_scan(lambda ps: [*ps, (999, (2, 0, 0))]))
    )
    assert counts(run, 'landmarks').rejected['unknown id'] > 290
    assert facts_of(run, causes.UNKNOWN_IDS)['ids'] == '999'


def test_a_wrong_tag_size_is_learned(warehouse):
    longer = each_scan(lambda points: [(i, tuple(1.05 * v for v in p)) for i, p in points])
    run = warehouse.run(warehouse.changed('landmarks', longer))
    assert calibration(run)['landmarks.range_scale']['value'] == pytest.approx(1.05, abs=0.01)


def test_depth_reported_as_range(warehouse):
    def squash(point):
        return tuple(v * point[0] / math.hypot(*point) for v in point)

    messages = warehouse.changed(
        'landmarks', each_scan(lambda ps: [(i, squash(p)) for i, p in ps])
    )
    run = warehouse.run(messages, {'landmarks.range_is_depth': True})
    assert final_pose(run) == pytest.approx(final_pose(warehouse.run()))


@pytest.mark.parametrize(('factor', 'expected'), [(10, []), (0.45, [causes.HIGH_NIS])])
def test_only_too_small_a_noise_gets_a_warning(warehouse, factor, expected):
    node = {
        'landmarks.range_sigma_fraction': 0.05 * factor,
        'landmarks.bearing_sigma': 0.035 * factor,
        'calibration.noise': False,
    }
    assert causes_of(warehouse.run(node=node)) == expected


def as_tags(parts, prefix, frame):
    def in_optical(point):
        return spatial.Transform(spatial.rotate(spatial.conjugate(OPTICAL), point))

    links = [
        FrameLink(p.stamp, frame, f'{prefix}{i}', in_optical(xyz))
        for p in parts
        for i, xyz in p.points
    ]
    return [*links, FrameLink(parts[0].stamp, 'odom', 'base_link', spatial.Transform())]


@pytest.mark.parametrize('prefix', ['tag36h11:', 'marker_'])
def test_tags_from_tf_in_an_optical_frame(warehouse, prefix):
    messages = warehouse.changed('landmarks', lambda parts: as_tags(parts, prefix, 'optical'))
    node = {'landmarks.message': 'tf', 'landmarks.frame_prefix': prefix}
    blind = warehouse.run(messages, node)
    assert facts_of(blind, causes.NO_TRANSFORM)['frame'] == 'optical'
    assert blind.located_row is None
    link = FrameLink(0, 'camera_link', 'optical', spatial.Transform(rotation=OPTICAL))
    run = warehouse.run([('/static', START, [link]), *messages], node)
    assert final_pose(run) == pytest.approx(final_pose(warehouse.run()))


def test_two_cameras_on_tf_share_one_map():
    drive = Drive('mapping', 30)
    mount = spatial.Transform((0.2, 0, 0.3), OPTICAL)
    messages = [('/static', START, [FrameLink(0, 'base_link', name, mount) for name in 'ab'])]
    for index, (role, arrival, record) in enumerate(drive.messages):
        if role == 'landmarks':
            tags = as_tags(record, 'marker_', 'ab'[index // 7 % 2])
            messages += [('landmarks', arrival, tags), ('rear', arrival, tags)]
        else:
            messages.append((role, arrival, record))
    camera = {
        'type': 'landmarks',
        'message': 'tf',
        'frame_prefix': 'marker_',
        'discover': True,
        'range_sigma_fraction': 0.05,
    }
    node = {
        f'{name}.{key}': value for name in ('landmarks', 'rear') for key, value in camera.items()
    }
    run = drive.run(
        messages,
        {
            **node,
            'sensors': ['imu', 'landmarks', 'rear'],
            'landmarks.frame': 'a',
            'rear.frame': 'b',
        },
    )
    front, rear, single = counts(run, 'landmarks'), counts(run, 'rear'), drive.run()
    assert front.received + rear.received == counts(single, 'landmarks').received
    assert min(front.accepted, rear.accepted) > 100 and run.errors().rmse < 0.15


@pytest.mark.long
def test_mapping_saves_a_map_that_localizes(tmp_path):
    drive = Drive('mapping', 60, {'landmarks.wrong_ids': 0.03})
    run, truth = drive.run(), true_map(drive)
    found = mapped(run)
    errors = [
        math.dist(each[:2], truth[i][:2]) / math.sqrt(each.var_x + each.var_y)
        for i, each in found.items()
    ]
    assert len(found) > 30 and max(errors) < 3.5 and not warnings(run)
    assert np.abs(run.pipeline.snapshot.belief.features.covariance[:2, 2:]).min() > 0
    _, map_path = Handover(run.pipeline).save(tmp_path / 'state.yaml', True)
    node = {'landmarks.discover': False, 'landmarks.map_file': str(map_path)}
    assert simulate('mapping', 40, {'seed': 5, 'route.start_yaw': 2}, node).errors().rmse < 0.15


def test_mapping_never_learns_the_yaw_of_its_own_frame():
    node = {**AT_ORIGIN, 'initial_pose.yaw_sigma': 0.2}
    assert simulate('mapping', 60, node=node).filtered.rows[:, 8].min() > 0.999 * 0.2**2


def test_discovered_landmarks_join_surveyed_ones(warehouse, tmp_path):
    truth = true_map(warehouse)
    (tmp_path / 'map.csv').write_text(format_map({i: truth[i] for i in truth if i % 2}))
    run = warehouse.run(
        node={'landmarks.map_file': str(tmp_path / 'map.csv'), 'landmarks.discover': True}
    )
    found = mapped(run)
    assert len(found) > 8 and not any(i % 2 for i in found)
    assert np.median([math.dist(found[i][:2], truth[i][:2]) for i in found]) < 0.05


def test_with_gps_the_map_is_in_the_gps_frame():
    world = {'gps.rate': 5, 'gps.wander': 0.02, 'gps.noise': 0.01, 'route.start_yaw': 2}
    drive = Drive(
        'mapping',
        40,
        world,
        {'sensors': ['imu', 'gps', 'landmarks'], 'datum.latitude': 48, 'datum.longitude': 11},
    )
    found, truth = mapped(drive.run()), true_map(drive)
    assert (
        len(found) > 20
        and np.median([math.dist(found[i][:2], truth[i][:2]) for i in found]) < 0.08
    )


def test_without_ids_among_clutter():
    drive = Drive('warehouse', 30, NO_IDS, POSE_ARRAY)
    run = drive.run(node=AT_ORIGIN)
    assert (
        run.errors().between(2).rmse < 0.04
        and counts(run, 'landmarks').rejected['unmatched'] > 100
    )
    assert causes.POSE_NOT_FOUND in causes_of(drive.run())


def test_ambiguous_sightings_are_left_out(tmp_path):
    (tmp_path / 'map.csv').write_text('id,x,y\n1,3.2,0.02\n2,3.2,-0.02\n3,2.2,2\n4,2.2,-2\n')
    drive = Drive(
        'warehouse',
        3,
        NO_IDS,
        {**POSE_ARRAY, **AT_ORIGIN, 'landmarks.map_file': str(tmp_path / 'map.csv')},
    )
    points = [(3, 0, 0), (2, 2, 0), (2, -2, 0), (2.01, -2, 0)]
    run = drive.run(drive.changed('landmarks', each_scan(lambda _: [(None, p) for p in points])))
    record = counts(run, 'landmarks')
    assert (
        record.accepted == record.received and record.rejected['ambiguous'] == 3 * record.received
    )


@pytest.mark.long
def test_clutter_never_becomes_a_landmark():
    drive = Drive(
        'mapping', 60, {**NO_IDS, 'landmarks.rate': 10, 'landmarks.clutter': 3}, POSE_ARRAY
    )
    found, truth = mapped(drive.run()), true_map(drive)
    nearest = [
        min((math.dist(each[:2], t[:2]), i) for i, t in truth.items()) for each in found.values()
    ]
    assert len({i for _, i in nearest}) == len(found) > 20 and max(nearest)[0] < 0.5


def test_past_the_limit_it_says_so_and_keeps_localizing():
    run = simulate('mapping', 50, node={'max_discovered_landmarks': 10})
    assert len(mapped(run)) == 10 and facts_of(run, causes.MAP_FULL)['limit'] == 10
    assert run.errors().rmse < 0.3


def test_a_message_with_too_many_sightings_is_refused(warehouse):
    flood = [Detections(START + 5, 'camera_link', [(i, (1, 1, 0)) for i in range(1001)])]
    run = warehouse.run(warehouse.changed('landmarks', lambda _: flood, 5, 5.1))
    assert facts_of(run, causes.TOO_MANY_SIGHTINGS)['limit'] == 1000
    assert run.errors().between(2).rmse < 0.04


def test_a_small_nudge_that_passes_the_gate_is_followed():
    world, settings = (
        world_of('warehouse', {'route.wait': 99, 'route.start_yaw': 0}),
        settings_of('warehouse'),
    )

    def story():
        yield from world.run(15)
        world.robot.pose = (0.3, 0.15, 0.0)
        yield from world.run(19)

    run = Run(Pipeline(settings)).play(as_messages(story(), settings))
    assert run.errors().between(18).distance.max() < 0.1


def test_landmarks_mapped_after_a_carry_do_not_confirm_the_wrong_pose():
    world, settings = world_of('mapping', {'route.wait': 99}), settings_of('mapping')

    def story():
        yield from world.run(5)
        world.robot.pose = (0.5, 0.5, math.pi)
        yield from world.run(7)
        world.robot.pose = (0.5, 0.5, 1.3)
        yield from world.run(13)

    assert (
        Run(Pipeline(settings))
        .play(as_messages(story(), settings))
        .errors()
        .between(11)
        .distance.max()
        < 0.3
    )


def test_a_maps_stated_uncertainty_stays_in_the_covariance(warehouse, tmp_path):
    errors = np.random.default_rng(0).normal(0, 0.15, (100, 2))
    rough = {
        i: Landmark(*(each[:2] + errors[i]).tolist(), 0.15**2, 0, 0.15**2)
        for i, each in true_map(warehouse).items()
    }
    (tmp_path / 'map.csv').write_text(format_map(rough))
    run = warehouse.run(node={'landmarks.map_file': str(tmp_path / 'map.csv')})
    assert run.errors().between(2).coverage > 0.85 and run.errors().between(2).rmse < 0.15


def test_being_lost_without_ids_is_said():
    run = Drive('warehouse', 20, {'landmarks.ids': False}, POSE_ARRAY).run(
        node={**AT_ORIGIN, 'initial_pose.x': 60}
    )
    assert causes.NOTHING_MATCHES in causes_of(run)
