import math

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from kf_localization.cli import main
from kf_localization.configuration.files import read_parameter_file
from kf_localization.messages import records
from kf_localization.models.spatial import Transform
from kf_localization.offline.simulated import world_of
from kf_localization.sim.scenario import scenario_file
from kf_localization.sim.world import Delivery
from support.bags import record, with_description
from support.streams import RTK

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


def tuned(tmp_path, scenario, world, seconds, *options):
    bag, out = record(tmp_path / 'bag', world.run(seconds)), tmp_path / 'tuned.yaml'
    assert not main(
        ['tune', str(bag), '--config', str(scenario_file(scenario)), '--out', str(out), *options]
    )
    return read_parameter_file(out).settings()


@pytest.mark.long
def test_tune_finds_noise_geometry_and_a_time_offset_without_truth(tmp_path, capsys):
    world = world_of(
        'warehouse', {'wheels.rate': 20, 'imu.rate': 0, 'landmarks.rate': 5, 'route.wait': 1}
    )
    wrong = [
        'sensors=[landmarks]',
        'landmarks.bearing_sigma=0.35',
        'landmarks.range_sigma_fraction=0.5',
        'landmarks.time_offset=-0.2',
    ]
    settings = tuned(tmp_path, 'warehouse', world, 45, *(f'--set={each}' for each in wrong))
    camera = settings.sensor['landmarks']
    assert camera.bearing_sigma == pytest.approx(math.radians(2), rel=0.2)
    assert camera.range_sigma_fraction == pytest.approx(0.05, rel=0.2)
    assert camera.time_offset == pytest.approx(0, abs=0.04)
    assert settings.drive.wheel_radius == pytest.approx(np.mean(world.robot.radii), rel=0.015)
    printed = capsys.readouterr().out
    assert 'held-out' in printed and 'drive.turn_noise' in printed.partition('left alone')[2]
    assert settings.drive.turn_noise == 0.01


@pytest.mark.long
def test_tune_with_truth_leaves_the_track_of_a_straight_drive_alone(tmp_path):
    world = world_of(
        'outdoor',
        {
            'route.waypoints': '99 0',
            'route.start_yaw': 0,
            'robot.radius_error': 0.1,
            'robot.wheel_noise': 0.003,
            'imu.rate': 0,
        },
    )
    settings = tuned(tmp_path, 'outdoor', world, 40, '--set=sensors=[]', '--truth=ground_truth')
    assert settings.drive.wheel_radius == pytest.approx(np.mean(world.robot.radii), rel=0.005)
    assert settings.drive.wheel_separation == 0.55


def test_tune_refuses_to_overwrite_its_input_or_to_fit_nothing(tmp_path, capsys):
    bag, config = (
        record(tmp_path / 'bag', world_of('outdoor').run(2)),
        str(scenario_file('outdoor')),
    )
    assert main(['tune', str(bag), '--config', config, '--out', config])
    assert 'is an input' in capsys.readouterr().err
    assert main(
        ['tune', str(bag), '--config', config, '--out', str(tmp_path / 'x'), '--set=sensors=[]']
    )
    assert 'nothing to tune against' in capsys.readouterr().err
