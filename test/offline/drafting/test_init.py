"""`kfloc init`."""

import math

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from kf_localization.drives import DRIVES
from kf_localization.messages import records
from kf_localization.models.spatial import Transform
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import Feed
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import world_of
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors import SENSORS
from kf_localization.sim.chassis import drive_parameters
from kf_localization.sim.scenario import RobotScenario
from kf_localization.sim.world import Delivery
from kf_localization.tools.cli import main
from support.bags import record, with_description
from support.ordinary import with_odometry
from support.streams import PERFECT_WHEELS, RTK

URDF = """<robot name="r">
  <link name="base_link"/><link name="axle"/>
  <joint name="mount" type="fixed"><parent link="base_link"/><child link="axle"/>
    <origin xyz="0 0 -0.1" rpy="0 0 3.14159265"/></joint>
  {}{}
</robot>"""
WHEEL = """<link name="{0}_link"><collision>
    <geometry><cylinder radius="0.123" length="0.05"/></geometry></collision></link>
  <joint name="{0}" type="continuous"><parent link="axle"/><child link="{0}_link"/>
    <origin xyz="0 {1} 0" rpy="1.5707963 0 0"/><axis xyz="0 0 {2}"/></joint>"""


def draft(tmp_path, bag):
    assert not main(['init', str(bag), '--out', str(tmp_path / 'robot.yaml')])
    return read_parameter_file(tmp_path / 'robot.yaml')


def renamed(deliveries, names):
    return (
        d._replace(record=d.record._replace(names=names)) if d.topic == 'joint_states' else d
        for d in deliveries
    )


def test_init_estimates_geometry_and_sides_from_the_drive(tmp_path):
    world = world_of('outdoor', {**RTK, 'wheels.rate': 20, 'imu.rate': 20})
    backwards = (
        d._replace(
            record=records.Joints(d.record.stamp, ('m1', 'm2'), d.record.positions[::-1], ())
        )
        if d.topic == 'joint_states'
        else d
        for d in world.run(70)
    )
    settings = draft(tmp_path, record(tmp_path / 'bag', backwards)).settings()
    assert settings.sensors == ('imu', 'gps') and settings.drive.left_wheel_names == ('m2',)
    assert settings.drive.wheel_radius == pytest.approx(np.mean(world.robot.radii), rel=0.02)
    assert settings.drive.wheel_separation == pytest.approx(world.robot.separation, rel=0.06)


def test_init_takes_geometry_from_the_description(tmp_path):
    bag = record(tmp_path / 'plain', renamed(world_of('outdoor').run(1), ('a', 'b')))
    text = URDF.format(WHEEL.format('a', 0.2, 1), WHEEL.format('b', -0.2, -1))
    drive = draft(tmp_path, with_description(bag, tmp_path / 'bag', text)).settings().drive
    assert (drive.left_wheel_names, drive.right_wheel_names, drive.reversed_wheel_names) == (
        ('b',),
        ('a',),
        ('b',),
    )
    assert (drive.wheel_radius, drive.wheel_separation) == (0.123, 0.4)


def test_init_marks_what_it_cannot_know_and_keeps_an_existing_file(tmp_path, capsys):
    world = world_of('warehouse', {'imu.rate': 20})
    tag = [records.FrameLink(world.start, 'camera_link', 'tag36h11:7', Transform())]
    bag = record(
        tmp_path / 'bag', [Delivery(world.start, '/tf', records.TF_MESSAGE, tag), *world.run(20)]
    )
    values = draft(tmp_path, bag).values
    assert values['drive.type'] == 'mecanum' and values['landmarks2.frame_prefix'] == 'tag36h11:'
    assert values['drive.left_wheel_names'] == ['front_left', 'rear_left']
    assert '# wheel_radius:  # FILL IN' in (tmp_path / 'robot.yaml').read_text()
    assert 'drive.wheel_radius' in capsys.readouterr().out
    assert main(['init', str(bag), '--out', str(tmp_path / 'robot.yaml')])
    assert '--force' in capsys.readouterr().err


SIZE = {'wheel_radius': 0.15, 'wheel_separation': 0.55, 'wheelbase': 0.7}


def weaving(kind, seconds=24, **changes):
    """Return a drive that makes every motion, with exact odometry on `odom`, and its robot."""
    rates = {'wheels.rate': 10, 'imu.rate': 10, 'gps.rate': 0, 'truth_rate': 10, 'route.wait': 0}
    robot = {f'robot.{name}': value for name, value in {'drive': kind, **SIZE}.items()}
    exact = {**PERFECT_WHEELS, 'robot.steering_error': 0}
    world = world_of('outdoor', {**robot, **exact, **rates, **changes})
    world.steer = lambda t, _: (
        0.7 + 0.3 * math.sin(t),
        0.4 * math.sin(t / 1.3),
        0.4 * math.sin(t / 2),
    )
    deliveries = [
        d._replace(topic='odom', record=d.record._replace(frame='odom'))
        if d.topic == 'ground_truth'
        else d
        for d in world.run(seconds)
    ]
    return deliveries, drive_parameters(RobotScenario(drive=kind, **SIZE))


def negated(deliveries, *names):
    def changed(joints):
        signs = [-1 if name in names else 1 for name in joints.names]
        values = (tuple(np.multiply(signs, each)) for each in joints[2:])
        return records.Joints(*joints[:2], *values)

    return [
        d._replace(record=changed(d.record)) if d.topic == 'joint_states' else d
        for d in deliveries
    ]


@pytest.mark.parametrize(
    ('kind', 'backwards'),
    [
        ('differential', ('left',)),
        ('mecanum', ('front_right', 'rear_right')),
        ('ackermann', ('rear_right',)),
        ('tricycle', ('drive',)),
        ('swerve', ('front_left', 'rear_right')),
        ('omni', ('rear_left',)),
    ],
)
def test_every_drive_is_recognised_with_its_reversed_wheels(tmp_path, capsys, kind, backwards):
    deliveries, true = weaving(kind)
    values = draft(tmp_path, record(tmp_path / 'bag', negated(deliveries, *backwards))).values
    drafted = {name[6:]: value for name, value in values.items() if name.startswith('drive.')}
    assert drafted['type'] == kind and tuple(drafted['reversed_wheel_names']) == backwards
    assert drafted['wheel_radius'] == pytest.approx(0.15, rel=0.02)
    for name in DRIVES[kind].joint_lists:
        assert (
            sorted(drafted[name]) == sorted(true[name])
            if kind == 'omni'
            else tuple(drafted[name]) == true[name]
        )
    lengths = DRIVES[kind].lever_lengths
    assert sum(drafted[n] for n in lengths) == pytest.approx(
        sum(true[n] for n in lengths), rel=0.06
    )
    assert 'found nothing against it' in capsys.readouterr().out


def test_steering_that_counts_to_the_right_and_wheels_that_nothing_checks(tmp_path, capsys):
    deliveries, _ = weaving('tricycle')
    values = draft(tmp_path, record(tmp_path / 'a', negated(deliveries, 'drive_steer'))).values
    assert values['drive.steering_scale'] == -1 and 'drive.reversed_wheel_names' not in values
    (tmp_path / 'robot.yaml').unlink()
    alone = [d for d in weaving('differential')[0] if d.topic == 'joint_states']
    values = draft(tmp_path, record(tmp_path / 'b', negated(alone, 'right'))).values
    assert values['drive.reversed_wheel_names'] == ['right']
    assert 'CHECK drive.reversed_wheel_names' in capsys.readouterr().out


def test_a_description_that_the_replay_contradicts_is_marked(tmp_path, capsys):
    deliveries, _ = weaving('differential', 30, **RTK, **{'gps.rate': 2})
    bag = record(tmp_path / 'plain', [d for d in deliveries if d.topic != 'odom'])
    wheels = WHEEL.format('left', -0.275, 1), WHEEL.format('right', 0.275, 1)
    text = URDF.format(*wheels).replace('0.123', '0.3')
    assert (
        draft(tmp_path, with_description(bag, tmp_path / 'bag', text)).values['drive.wheel_radius']
        == 0.3
    )
    (line,) = (
        x for x in (tmp_path / 'robot.yaml').read_text().splitlines() if ' wheel_radius:' in x
    )
    assert 'CHECK' in line and 'does not bear all of it out' in capsys.readouterr().out


def test_every_sensor_is_recognised_and_a_command_is_none(tmp_path):
    changes = {'odometry.rate': 10, 'velocity.rate': 5, 'wheels.rate': 10, 'imu.rate': 10}
    deliveries = []
    for d in world_of('all_sensors', changes).run(3):
        if d.topic == 'pose':
            pose = Transform(d.record.pose.translation)
            d = d._replace(record=d.record._replace(pose=pose))
        deliveries += [d, d._replace(topic='cmd_vel')] if d.topic == 'gps/vel' else [d]
    settings = draft(tmp_path, record(tmp_path / 'bag', deliveries)).values
    assert settings['sensors'] == list(SENSORS)
    assert settings['pose.position_only'] and settings['velocity.enu']


def test_a_robot_without_wheels(tmp_path, capsys):
    bag = record(tmp_path / 'bag', world_of('outdoor', {'wheels.rate': 0}).run(3))
    assert draft(tmp_path, bag).values['drive.type'] == 'none'
    assert 'CHECK drive.type' in capsys.readouterr().out


@pytest.mark.parametrize(
    ('name', 'expected'),
    [
        ('optiodom_tricycle', {'type': 'tricycle', 'wheel_radius': 0.0325, 'wheelbase': 0.15}),
        ('optiodom_omni3', {'type': 'omni', 'wheel_radius': 0.051, 'wheel_offset': -1.047}),
        ('optiodom_mecanum', {'reversed_wheel_names': ['front_right_wheel', 'rear_right_wheel']}),
        (
            'wvu_pathfinder_dgps',
            {
                'reversed_wheel_names': ['front_left_wheel', 'rear_left_wheel'],
                'wheel_radius': 0.118,
            },
        ),
    ],
)
def test_real_robots(recordings, tmp_path, name, expected):
    values = draft(tmp_path, recordings / name).values
    for key, value in expected.items():
        assert values[f'drive.{key}'] == (
            pytest.approx(value, rel=0.02) if isinstance(value, float) else value
        )


def jointed(*parts):
    """Return a description, from the name, parent, x, y and axis of each joint."""
    joint = (
        '<link name="{0}"/><joint name="{0}" type="continuous"><parent link="{1}"/>'
        '<child link="{0}"/><origin xyz="{2} {3} 0"/><axis xyz="{4}"/></joint>'
    )
    joints = ''.join(joint.format(*each) for each in parts)
    return f'<robot name="r"><link name="base_link"/>{joints}</robot>'


def test_a_described_tricycle_with_idle_wheels_and_steering_that_points_down(tmp_path):
    def with_idle(j):
        return records.Joints(j.stamp, (*j.names, 'a', 'b'), (*j.positions, 0, 0), ())

    deliveries = [
        d._replace(record=with_idle(d.record)) if d.topic == 'joint_states' else d
        for d in negated(weaving('tricycle')[0], 'drive_steer')
    ]
    text = jointed(
        ('drive_steer', 'base_link', 0.35, 0, '0 0 -1'),
        ('drive', 'drive_steer', 0, 0, '0 1 0'),
        ('a', 'base_link', -0.35, 0.3, '0 1 0'),
        ('b', 'base_link', -0.35, -0.3, '0 1 0'),
    )
    bag = with_description(record(tmp_path / 'plain', deliveries), tmp_path / 'bag', text)
    drive = draft(tmp_path, bag).settings().drive
    assert (drive.type, drive.wheelbase, drive.steering_scale) == ('tricycle', 0.7, -1)


def test_a_caster_and_an_imu_upside_down_change_nothing_and_a_wrong_track_is_marked(
    tmp_path, capsys
):
    def changed(d):
        if d.topic == 'joint_states':
            names, positions = (*d.record.names, 'swivel', 'third_wheel'), d.record.positions
            return d._replace(record=records.Joints(d.record.stamp, names, positions * 2, ()))
        if d.topic == 'imu/data':
            rate, force = (
                tuple(np.multiply(v, (1, -1, -1))) for v in (d.record.rate, d.record.acceleration)
            )
            return d._replace(
                record=d.record._replace(frame='unknown', rate=rate, acceleration=force)
            )
        return d

    text = jointed(
        ('left', 'base_link', 0, 0.4, '0 1 0'),
        ('right', 'base_link', 0, -0.4, '0 1 0'),
        ('swivel', 'base_link', -0.3, 0, '0 0 1'),
        ('third_wheel', 'swivel', -0.03, 0, '0 1 0'),
    )
    plain = record(tmp_path / 'plain', map(changed, weaving('differential')[0]))
    drive = draft(tmp_path, with_description(plain, tmp_path / 'bag', text)).settings().drive
    assert drive.type == 'differential' and not drive.reversed_wheel_names
    assert 'CHECK drive.wheel_separation: it is 0.5' in capsys.readouterr().out


def with_joints(deliveries, **angles):
    """Add joints, each given by a function of the wheels' first position."""

    def changed(joints):
        more = (angle(joints.positions[0]) for angle in angles.values())
        names = (*joints.names, *angles)
        return records.Joints(joints.stamp, names, (*joints.positions, *more), ())

    return [
        d._replace(record=changed(d.record)) if d.topic == 'joint_states' else d
        for d in deliveries
    ]


@pytest.mark.parametrize(
    ('height', 'spin', 'is_a_guess'),
    [(0.6, lambda rolled: rolled, False), (0.0, lambda rolled: 0.01 * math.sin(rolled), True)],
    ids=['above the ground', 'low but not rolling'],
)
def test_a_tool_that_turns_and_swivels_is_no_steered_wheel(
    tmp_path, capsys, height, spin, is_a_guess
):
    deliveries = with_joints(weaving('differential')[0], j5=lambda x: math.sin(x / 9), j6=spin)
    text = jointed(
        ('left', 'base_link', 0, 0.275, '0 1 0'),
        ('right', 'base_link', 0, -0.275, '0 1 0'),
        ('j5', 'base_link', 0.5, 0.1, '0 0 1'),
        ('j6', 'j5', 0, 0.08, '0 1 0'),
    ).replace('0.5 0.1 0', f'0.5 0.1 {height}')
    bag = with_description(record(tmp_path / 'plain', deliveries), tmp_path / 'bag', text)
    drive = draft(tmp_path, bag).settings().drive
    assert (drive.type, drive.left_wheel_names) == ('differential', ('left',))
    assert ('CHECK drive.type' in capsys.readouterr().out) == is_a_guess


def test_steering_that_the_turns_do_not_bear_out_is_marked(tmp_path, capsys):
    deliveries = with_joints(weaving('differential')[0], j5=lambda x: math.sin(x / 3), j6=float)
    text = jointed(
        ('left', 'base_link', 0, 0.275, '0 1 0'),
        ('right', 'base_link', 0, -0.275, '0 1 0'),
        ('j5', 'base_link', 0.5, 0, '0 0 1'),
        ('j6', 'j5', 0, 0, '0 1 0'),
    )
    draft(tmp_path, with_description(record(tmp_path / 'a', deliveries), tmp_path / 'bag', text))
    assert 'CHECK drive.steering_names: these are guessed' in capsys.readouterr().out


def test_a_husky_with_an_arm(recordings, tmp_path):
    drive = draft(tmp_path, recordings / 'as_recorded' / 'husky_arm').settings().drive
    assert drive.type == 'differential' and not drive.steering_names
    assert drive.left_wheel_names == ('front_left_wheel_joint', 'rear_left_wheel_joint')


def by_arrival(*streams):
    return sorted((d for stream in streams for d in stream), key=lambda d: d.arrival)


def as_poses(deliveries, topic, kind, frame):
    for each in deliveries:
        if each.topic == 'ground_truth':
            pose = each.record._replace(frame=frame)
            if kind != records.ODOMETRY:
                pose = records.StampedPose(pose.stamp, frame, pose.pose)
            yield Delivery(each.arrival, topic, kind, pose)


SLOW = {'wheels.rate': 20, 'imu.rate': 20, 'gps.rate': 0, 'route.waypoints': '4 0; 4 3; 0 3; 0 0'}


def test_another_robots_motion_capture_is_left_out(tmp_path, capsys):
    other = world_of('outdoor', SLOW)
    other.steer = lambda time, _: (0.5 + 0.4 * math.sin(time), 0.0, 0.5 * math.sin(time / 1.7))
    theirs = as_poses(other.run(40), 'robot_2/odom', records.ODOMETRY, 'world')
    bag = record(tmp_path / 'bag', by_arrival(world_of('outdoor', SLOW).run(40), theirs))
    text = draft_text(tmp_path, bag)
    assert 'Left out: /robot_2/odom' in capsys.readouterr().out and 'robot_2' not in text


def draft_text(tmp_path, bag):
    assert not main(['init', str(bag), '--out', str(tmp_path / 'robot.yaml')])
    return (tmp_path / 'robot.yaml').read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    'kind', [records.POSE_STAMPED, records.POSE_WITH_COVARIANCE, records.ODOMETRY]
)
@pytest.mark.parametrize(
    ('topic', 'frame', 'wanted'),
    [('mocap/pose', 'world', 'pose'), ('lidar/pose', 'lidar_start', 'odometry')],
)
def test_poses_of_every_type_give_a_sensor_and_the_geometry(tmp_path, kind, topic, frame, wanted):
    world = world_of('outdoor', SLOW)
    ours = list(world.run(40))
    bag = record(tmp_path / 'bag', by_arrival(ours, as_poses(ours, topic, kind, frame)))
    settings = draft(tmp_path, bag).settings()
    assert (wanted, topic) in [(each.type, each.topic) for each in settings.sensor.values()]
    assert settings.drive.wheel_radius == pytest.approx(np.mean(world.robot.radii), rel=0.02)


def test_odometry_that_is_only_on_tf_is_named(tmp_path, capsys):
    links = (
        Delivery(
            d.arrival,
            '/tf',
            records.TF_MESSAGE,
            [records.FrameLink(d.record.stamp, 'odom', 'base_link', d.record.pose)],
        )
        for d in world_of('outdoor', SLOW).run(3)
        if d.topic == 'ground_truth'
    )
    bag = record(tmp_path / 'bag', links)
    assert main(['init', str(bag), '--out', str(tmp_path / 'robot.yaml')]) == 1
    assert "the odometry is only on /tf, as 'odom' to 'base_link'" in capsys.readouterr().err


def test_an_unset_drive_topic_finds_odom_in_a_bag(tmp_path):
    bag = record(tmp_path / 'bag', with_odometry(world_of('outdoor', SLOW), 10))
    pipeline = Pipeline(build_settings({'drive.type': 'odometry'}))
    run = Run(pipeline).play(Feed(Bag(bag), pipeline))
    assert pipeline.topics['drive'] == '/odom' and run.distance > 3
