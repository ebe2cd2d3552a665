"""`kfloc import`, on files as robot_localization's users write them."""

import math

import pytest
import yaml

from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import Feed
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import world_of
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.tools.cli import main
from support.bags import record
from support.ordinary import with_odometry
from support.streams import CLEAN_GPS, LIGHT, warnings

AXES = ['x', 'y', 'z', 'roll', 'pitch', 'yaw', 'vx', 'vy', 'vz', 'vroll', 'vpitch', 'vyaw']
AXES += ['ax', 'ay', 'az']


def fuse(name, topic, axes, **more):
    config = [axis in axes.split() for axis in AXES]
    return {name: topic, f'{name}_config': config, **{f'{name}_{k}': v for k, v in more.items()}}


def nodes(**each):
    return {name: {'ros__parameters': values} for name, values in each.items()}


WHEELS = fuse('odom0', 'wheel/odom', 'vx vy vyaw')
COMPASS = fuse('imu0', '/imu', 'yaw vyaw')
LOCAL = WHEELS | COMPASS
GLOBAL = LOCAL | fuse('odom1', 'odometry/gps', 'x y') | {'world_frame': 'map'}
NAVSAT = {'yaw_offset': 1.5, 'magnetic_declination_radians': 0.1, 'datum': [48.0, 11.0, 0.0]}


def write(folder, trees):
    paths = [folder / f'{index}.yaml' for index in range(len(trees))]
    for path, tree in zip(paths, trees, strict=True):
        path.write_text(tree if isinstance(tree, str) else yaml.safe_dump(tree))
    return [*map(str, paths)]


@pytest.fixture
def convert(tmp_path, capsys):
    """Return our reader's settings, and the notes, which the file must hold too."""

    def run(*trees):
        out = tmp_path / 'robot.yaml'
        assert main(['import', *write(tmp_path, trees), '--out', str(out), '--force']) == 0
        notes = capsys.readouterr().out.splitlines()[1:]
        assert all(f'# {line}'.rstrip() in out.read_text().splitlines() for line in notes)
        settings = read_parameter_file(out).settings()
        assert not settings.foreign
        return settings, ' '.join(' '.join(notes).split())

    return run


def test_one_filter_in_odom(convert):
    more = {'base_link_frame': 'base_footprint', 'frequency': 50, 'use_control': True, 'odd': 1}
    ours, notes = convert(nodes(ekf=LOCAL | more, amcl={'alpha1': 0.2}))
    assert (ours.drive.type, ours.drive.topic) == ('odometry', 'wheel/odom')
    assert ours.drive.use_twist and ours.drive.use_turn and 'set drive.use_pose' in notes
    assert (ours.base_link_frame, ours.max_output_rate) == ('base_footprint', 50)
    assert ours.publish_tf and not ours.has_map_frame and not ours.two_d_mode
    imu = ours.sensor['imu']
    assert (imu.topic, imu.use_rate, imu.use_heading, imu.use_tilt) == ('/imu', True, False, False)
    for text in ('use_heading is off: without GPS', 'use_control: commands', 'odd: no', '/amcl:'):
        assert text in notes


@pytest.mark.parametrize('form', ['one file', 'three files', 'ROS 1', 'flat ROS 1'])
def test_two_filters_and_navsat(convert, form):
    navsat = NAVSAT | {'wait_for_datum': True}
    parts = {'a': LOCAL, 'b': GLOBAL | {'transform_time_offset': 0.1}, 'navsat': navsat}
    files = {
        'one file': [nodes(**parts)],
        'three files': [nodes(**{'/**': each}) for each in parts.values()],
        'ROS 1': [parts],
        'flat ROS 1': parts.values(),
    }
    ours, notes = convert(*files[form])
    assert ours.sensors == ('imu', 'gps') and ours.sensor['gps'].topic == 'gps/fix'
    assert ours.sensor['imu'].use_heading and ours.sensor['imu'].heading_offset == 1.6
    assert (ours.datum.latitude, ours.datum.longitude, ours.transform_tolerance) == (48, 11, 0.1)
    assert ours.publish_tf and ours.publish_map_tf and ours.publish_odom_tf
    assert 'Remap gps/fix' in notes and 'odometry/local' in notes


@pytest.mark.parametrize('mode', ['relative', 'differential'])
def test_a_heading_that_was_not_absolute_and_a_datum_that_was_not_read(convert, mode):
    ours, notes = convert(nodes(ekf=GLOBAL | {f'imu0_{mode}': True}, navsat=NAVSAT))
    assert not ours.sensor['imu'].use_heading and 'relative or differential' in notes
    assert ours.datum.latitude is None and 'without wait_for_datum' in notes
    assert ours.publish_odom_tf and 'Turn off the one that did' in notes


def test_a_datum_with_a_heading(convert):
    navsat = NAVSAT | {'wait_for_datum': True, 'datum': [48.0, 11.0, 2.0]}
    ours, notes = convert(nodes(ekf=GLOBAL, navsat=navsat))
    assert ours.sensor['imu'].heading_offset == pytest.approx(3.6 - math.tau)
    assert ours.datum.yaw == ours.sensor['imu'].heading_offset and 'points east' not in notes


@pytest.mark.parametrize('is_local', [True, False])
def test_the_earth_frame(convert, is_local):
    earth = {'broadcast_earth_transform': True, 'earth_frame_id': 'ecef'}
    navsat = earth | {'use_local_cartesian': True} if is_local else earth
    ours, notes = convert(nodes(a=LOCAL, b=GLOBAL, navsat=navsat))
    assert (ours.publish_earth_tf, ours.earth_frame) == (True, 'ecef')
    assert 'no counterpart.' not in notes.partition('Check:')[0]
    assert ('ignored broadcast_earth_transform' in notes) != is_local
    ours, _ = convert(nodes(a=LOCAL, b=GLOBAL, navsat={'broadcast_earth_transform': False}))
    assert (ours.publish_earth_tf, ours.earth_frame) == (False, 'earth')


@pytest.mark.parametrize('is_managed', [True, False])
def test_a_managed_filter_gets_the_lifecycle_node(convert, is_managed):
    _, notes = convert(nodes(ekf=LOCAL | {'lifecycle_managed_node': is_managed}))
    assert ('lifecycle:=true' in notes) == is_managed and 'no counterpart' not in notes


def test_a_slam_map_and_gps_with_the_switches(convert):
    switches = {'predict_to_current_time': True, 'disabled_at_startup': True}
    both = GLOBAL | fuse('pose0', 'amcl_pose', 'x y yaw') | switches
    site = {'wait_for_datum': True, 'datum': [48.0, 11.0, 0.7], 'broadcast_utm_transform': True}
    ours, _ = convert(nodes(a=LOCAL, b=both, navsat=site))
    assert (ours.datum.yaw, ours.datum.learn, ours.publish_earth_tf) == (0.7, False, True)
    assert ours.predict_to_current_time and ours.disabled_at_startup
    assert convert(nodes(a=LOCAL, b=both, navsat={'yaw_offset': 0.0}))[0].datum.learn


def test_further_sources_of_motion(convert):
    theirs = fuse('odom0', 'lidar/odom', 'x y yaw') | fuse('odom1', 'odom', 'x y')
    theirs |= fuse('twist0', 'flow', 'vx vy') | fuse('pose0', 'match', 'x y', differential=True)
    ours, notes = convert(nodes(ekf=theirs | fuse('odom3', 'late', 'vx') | {'imu0': 'unused'}))
    assert ours.drive.topic == 'odom' and not (ours.drive.use_twist or ours.drive.use_turn)
    assert ours.sensors == ('odometry', 'velocity', 'odometry_2') and not ours.has_map_frame
    assert ours.sensor['odometry'].use_turn and not ours.sensor['velocity'].use_turn
    assert ours.sensor['odometry_2'].topic == 'match'
    for text in ('gap in the numbers', 'nothing of it was fused'):
        assert text in notes


def test_poses_in_the_map(convert):
    wheels = fuse('odom0', 'base/odom', 'x y yaw')
    theirs = wheels | fuse('odom1', 'mocap', 'x y yaw') | fuse('pose0', 'uwb', 'x y')
    theirs |= fuse('odom2', 'odometry/local', 'vx') | {'world_frame': 'map'}
    ours, _ = convert(nodes(a=wheels, b=theirs | {'initial_state': [1.0, 2.0, 0, 0, 0, 0.5]}))
    assert ours.drive.topic == 'base/odom'
    found = [(each.type, each.topic, each.position_only) for each in ours.sensor.values()]
    assert found == [('pose', 'mocap', False), ('pose', 'uwb', True)]
    assert (ours.initial_pose.x, ours.initial_pose.y, ours.initial_pose.yaw) == (1, 2, 0.5)


def test_transforms_that_were_not_published_stay_off(convert):
    assert not convert(nodes(ekf=LOCAL | {'publish_tf': False}))[0].publish_tf
    assert not convert(nodes(a=LOCAL, b=GLOBAL | {'publish_tf': False}))[0].publish_map_tf
    ours, notes = convert(nodes(ekf=COMPASS | fuse('pose0', 'amcl_pose', 'x y yaw')))
    assert not ours.has_wheels and not ours.publish_map_tf and 'turn publish_map_tf on' in notes


@pytest.mark.parametrize('frame', ['y', '1e3', 'a: b # c', "it's", 'größe', '[x]', '*x', 'null'])
def test_text_stays_text(convert, frame):
    odd = 'x\n    publish_tf: false\u2028\x1b[2J'
    text = yaml.safe_dump(nodes(**{odd: LOCAL | {odd: 1, 'odom_frame': 'FRAME', 'imu0': 'on'}}))
    quoted = frame.replace("'", "''")
    ours, notes = convert(text.replace('FRAME', f"'{quoted}'"))
    assert (ours.odom_frame, ours.sensor['imu'].topic) == (frame, 'on')
    assert ours.publish_tf and notes.isprintable()


@pytest.mark.parametrize(
    ('tree', 'cause'),
    [
        ('', 'no robot_localization filter'),
        ('a: [', 'not valid YAML'),
        (nodes(navsat=NAVSAT), 'only navsat_transform'),
        (nodes(a=LOCAL, b=LOCAL), '2 filters in the odom frame'),
        (nodes(ekf={'odom0': 'odom'}), 'no input can be used'),
        (nodes(ekf=LOCAL | {'odom0_config': [True]}), 'odom0_config'),
        (nodes(ekf=LOCAL | {'odom0': '$(var robot)/odom'}), 'substitution'),
        (nodes(ekf=LOCAL | {'world_frame': 'earth'}), 'world_frame'),
        (nodes(ekf=LOCAL | {'odom_frame': 'a\nb'}), 'odom_frame'),
        (nodes(ekf=LOCAL | {'base_link_frame': 'odom'}), 'three different names'),
        (nodes(ekf=LOCAL | {'frequency': math.nan}), 'frequency'),
        (nodes(ekf=LOCAL | {'two_d_mode': 'maybe'}), 'two_d_mode'),
        (nodes(ekf=GLOBAL, navsat={'wait_for_datum': True, 'datum': [95, 0, 0]}), 'latitude'),
    ],
)
def test_bad_input_is_named_and_replaces_nothing(tmp_path, capsys, tree, cause):
    (out := tmp_path / 'robot.yaml').write_text('mine')
    assert main(['import', *write(tmp_path, [tree]), '--out', str(out), '--force']) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and out.read_text() == 'mine'


def test_neither_a_file_of_ours_nor_the_original_is_overwritten(tmp_path, capsys):
    theirs, ours = write(tmp_path, [nodes(ekf=LOCAL), 'mine'])
    assert main(['import', theirs, '--out', ours]) == 1 and '--force' in capsys.readouterr().err
    assert main(['import', theirs, '--out', theirs, '--force']) == 1
    assert 'is an input' in capsys.readouterr().err


YAW = fuse('imu0', 'imu/data', 'yaw')
FIXES = fuse('odom1', 'odometry/gps', 'x y')
SITE = {'wait_for_datum': True, 'datum': [48.0, 11.0, 0.0]}


def dual(local):
    return nodes(a=local, b=local | FIXES | {'world_frame': 'map'}, navsat_transform=SITE)


IN_MAP = fuse('odom0', 'diff_cont/odom', 'x y yaw vx vy vyaw') | FIXES | {'world_frame': 'map'}
ORIGINALS = {
    'only the yaw': (dual(fuse('odom0', 'odom', 'vx vy') | YAW), 'odom', ''),
    'as in Nav2': (dual(fuse('odom0', 'odom', 'vx vy vyaw') | YAW), 'odom', ''),
    'GPS in odom': (
        nodes(ekf=fuse('odom0', 'odometry/wheels', 'vx vy vyaw') | FIXES, navsat_transform=SITE),
        'odometry/wheels',
        '',
    ),
    'wheels in map': (
        nodes(ekf=IN_MAP | {'tf_prefix': 'robot1'}, navsat_transform=SITE),
        'diff_cont/odom',
        'robot1/',
    ),
}


@pytest.mark.long
@pytest.mark.parametrize('name', ORIGINALS)
def test_a_converted_file_does_as_well_as_one_written_for_the_robot(convert, tmp_path, name):
    tree, topic, prefix = ORIGINALS[name]
    tree = nodes(**{k: v['ros__parameters'] | {'two_d_mode': True} for k, v in tree.items()})
    converted, _ = convert(tree)
    place = {'gps.latitude': 48.0, 'gps.longitude': 11.0, 'frame_prefix': prefix}
    world = world_of('outdoor', {**CLEAN_GPS, **LIGHT, **place})
    bag = record(tmp_path / 'bag', with_odometry(world, 60, topic, prefix))
    has_imu = 'imu' in converted.sensor
    written = build_settings(
        {
            **{f'{each}_frame': prefix + each for each in ('map', 'odom', 'base_link')},
            **{'datum.latitude': 48.0, 'datum.longitude': 11.0},
            **{'drive.type': 'odometry', 'drive.topic': topic},
            **({'sensors': ['imu', 'gps'], 'imu.use_heading': True} if has_imu else {}),
            **({} if has_imu else {'sensors': ['gps']}),
        }
    )
    ours, best = (Pipeline(each) for each in (converted, written))
    run, wanted = (Run(each).play(Feed(Bag(bag), each)) for each in (ours, best))
    assert run.errors().rmse < 1.1 * wanted.errors().rmse and not warnings(run)
    assert converted.publish_tf and converted.publish_map_tf and converted.has_wheels
    assert converted.base_link_frame == written.base_link_frame
    assert has_imu == ('imu0' in str(tree)) and (not has_imu or converted.sensor['imu'].use_rate)
