"""`kfloc tune`."""

import math

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from kf_localization.offline.replay.simulated import world_of
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.sim.scenario import scenario_file
from kf_localization.tools.cli import main
from support.bags import record
from support.recordings import FURTHER, fleet_run, further_run, tuned_changes
from support.streams import PERFECT_WHEELS, RTK

pytestmark = pytest.mark.long


def tuned(tmp_path, scenario, world, seconds, *options):
    bag, out = record(tmp_path / 'bag', world.run(seconds)), tmp_path / 'tuned.yaml'
    assert not main(
        ['tune', str(bag), '--config', str(scenario_file(scenario)), '--out', str(out), *options]
    )
    return read_parameter_file(out).settings()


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
    assert 'held-out' in printed and settings.drive.turn_noise == 0.01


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


def test_tune_passes_on_warnings_and_keeps_a_file_that_it_did_not_write(tmp_path, capsys):
    (tmp_path / 'tuned.yaml').write_text('mine')
    world = world_of('outdoor', {'imu.rate': 0, **RTK})
    tuned(tmp_path, 'outdoor', world, 10)
    assert 'Warning: imu: the bag has no /imu/data' in capsys.readouterr().out
    config, out = str(scenario_file('outdoor')), str(tmp_path / 'tuned.yaml')
    assert not main(['tune', str(tmp_path / 'bag'), '--config', config, '--out', out])
    assert [each.read_text() for each in tmp_path.glob('*.old*')] == ['mine']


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


SLOW = {'wheels.rate': 10, 'imu.rate': 0, 'gps.rate': 2, 'route.wait': 1, 'gps.outage_duration': 0}


def test_a_receiver_that_smooths_is_not_taken_for_a_good_one(tmp_path):
    world = world_of('outdoor', {**SLOW, 'gps.noise': 0.02, 'gps.outliers': 0})
    assert (
        tuned(tmp_path, 'outdoor', world, 60, '--set=sensors=[gps]').sensor['gps'].sigma_scale == 1
    )


def test_truth_widens_an_ellipse_that_misses_it(tmp_path, capsys):
    world = world_of('outdoor', {**SLOW, 'gps.noise': 0.02, 'gps.outliers': 0})
    options = '--set=sensors=[gps]', '--set=gps.sigma_scale=0.15', '--truth=ground_truth'
    assert tuned(tmp_path, 'outdoor', world, 90, *options).sensor['gps'].sigma_scale > 0.2
    line = capsys.readouterr().out.partition('95 % ellipse')[2].split()[:2]
    assert int(line[0][:-1]) < 90 < int(line[1][:-1])


def test_two_clocks_that_differ_are_left_to_the_user(tmp_path, capsys):
    world = world_of(
        'outdoor',
        {**SLOW, **RTK, 'robot.radius_error': 0.04, 'route.waypoints': '5 0; 5 4; 0 4; 0 0'},
    )
    late = (
        d._replace(record=d.record._replace(stamp=d.record.stamp + 150_000_000))
        if d.topic == 'gps/fix'
        else d
        for d in world.run(60)
    )
    bag, out = record(tmp_path / 'bag', late), tmp_path / 'tuned.yaml'
    files = [str(bag), f'--config={scenario_file("outdoor")}', f'--out={out}']
    assert not main(['tune', *files, '--set=sensors=[gps]'])
    settings = read_parameter_file(out).settings()
    assert settings.sensor['gps'].time_offset == 0
    assert 'gps.time_offset of -0.1' in capsys.readouterr().out
    assert settings.drive.wheel_radius == pytest.approx(np.mean(world.robot.radii), rel=0.01)


def test_a_finding_that_does_worse_is_not_written(tmp_path, capsys, monkeypatch):
    def blunder(_material, findings, _trial):
        findings.change({'drive.wheel_radius': 0.25}, 'hindsight')

    monkeypatch.setattr('kf_localization.offline.tuning.tune.fit_constants', blunder)
    world = world_of('outdoor', {**SLOW, **RTK})
    assert tuned(tmp_path, 'outdoor', world, 20, '--set=sensors=[gps]').drive.wheel_radius == 0.15
    assert 'did worse, so your values stay: drive.wheel_radius' in capsys.readouterr().out


def test_truth_reveals_a_real_radius_and_a_real_steering_offset(recordings, tmp_path):
    changes, _ = tuned_changes(['optiodom_mecanum'], tmp_path, '/ground_truth')
    assert changes['drive.wheel_radius'] == pytest.approx(0.03 * 1.15, rel=0.03)
    assert fleet_run('optiodom_mecanum', changes)[1].rmse < 0.08
    name = 'optiodom_tricycle'
    changes, _ = tuned_changes([name], tmp_path, '/ground_truth', FURTHER[name].changes)
    assert -0.03 < changes['drive.steering_offset'] < -0.01
    assert further_run(name, changes)[1].rmse < 0.15


@pytest.mark.parametrize('name', ['smartloc_berlin', 'comma_rav4', 'frobomind_pichi'])
def test_real_robots_come_to_no_harm(recordings, tmp_path, name):
    changes, _ = tuned_changes([name], tmp_path)
    assert changes.get('gps.sigma_scale', 1) >= 1
    if changes:
        before, after = fleet_run(name)[1], fleet_run(name, changes)[1]
        assert after.rmse < 1.05 * before.rmse and after.coverage >= min(before.coverage, 0.8)


def test_a_base_frame_off_the_axle_is_not_put_down_to_the_geometry(tmp_path):
    changes = {'robot.axle_x': 0.2, 'route.waypoints': '5 0; 5 4; 0 4; 0 0', 'gps.rate': 0}
    world = world_of('outdoor', {**SLOW, **PERFECT_WHEELS, **changes})
    drive = tuned(tmp_path, 'outdoor', world, 50, '--set=sensors=[]', '--truth=ground_truth').drive
    assert abs(drive.crab_angle) < 0.005 and drive.wheel_separation == pytest.approx(
        0.55, rel=0.01
    )
