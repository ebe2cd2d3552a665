"""`kfloc replay` and `kfloc simulate`."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from rosbags.convert import convert
from rosbags.rosbag2 import StoragePlugin

from kf_localization.offline.bags.salvage import zstd
from kf_localization.offline.replay.simulated import world_of
from kf_localization.offline.replay.smoothing import smooth
from kf_localization.sim.scenario import scenario_file
from kf_localization.tools.cli import main
from support.bags import record
from support.streams import RTK, Drive

CONFIG = scenario_file('all_sensors')


@pytest.fixture(scope='module')
def deliveries():
    return list(world_of('all_sensors', {'wheels.loss': 0, 'pose.latency': 0.303}).run(12))


@pytest.fixture(scope='module')
def bags(tmp_path_factory, deliveries):
    folder = tmp_path_factory.mktemp('bags')
    record(folder / 'mcap', deliveries), record(folder / 'db3', deliveries, StoragePlugin.SQLITE3)
    convert(
        [folder / 'mcap'],
        folder / 'old.bag',
        'sqlite3',
        None,
        None,
        'file',
        None,
        None,
        (),
        (),
        (),
        (),
    )
    return folder


def replay(bag, out, *options, config=CONFIG):
    assert not main(['replay', str(bag), '--config', str(config), '--out', str(out), *options])
    return (out / 'trajectory.csv').read_text(), json.loads((out / 'summary.json').read_text())


@pytest.fixture(scope='module')
def result(bags):
    return bags / 'out', *replay(bags / 'mcap', bags / 'out', '--smooth')


def test_the_files_of_the_interface(result):
    out, rows, summary = result
    for name in ('trajectory.csv', 'local.csv', 'smoothed.csv'):
        lines = (out / name).read_text().splitlines()
        twist = '' if name == 'smoothed.csv' else ',vx,vy,wz,var_vx,var_vy,var_wz'
        assert lines[0] == 'stamp,x,y,yaw,var_x,cov_xy,var_y,var_yaw' + twist and len(lines) == 602
    assert rows.splitlines()[2].startswith('1700000000.020000000,')
    assert (out / 'landmarks.csv').read_text().startswith('id,x,y')
    assert summary['warnings'] == [] and summary['sensors']['gps']['accepted'] > 40
    assert summary['calibration']['wheel_radius']['sigma'] > 0
    line = json.loads((out / 'trajectory.geojson').read_text())['features'][0]['geometry']
    assert line['coordinates'][0] == pytest.approx([11, 48], abs=1e-5)


def test_evo_agrees(bags, tmp_path, deliveries):
    pytest.importorskip('evo', reason='evo is not installed')
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    truths = [each.record for each in deliveries if each.topic == 'ground_truth']
    rows = [(each.stamp / 1e9, *each.pose.translation, *each.pose.rotation) for each in truths]
    np.savetxt(tmp_path / 'truth.tum', rows, '%.9f')
    _, summary = replay(bags / 'mcap', tmp_path, '--no-report')
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    files = (
        read_tum_trajectory_file(str(tmp_path / name)) for name in ('truth.tum', 'trajectory.tum')
    )
    ape.process_data(sync.associate_trajectories(*files))
    assert ape.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(
        summary['errors']['rmse'], abs=1e-5
    )
    assert not (tmp_path / 'report.html').exists()


@pytest.mark.parametrize('name', ['db3', 'old.bag', 'mcap/mcap.mcap', 'mcap/metadata.yaml'])
def test_every_format_gives_the_same_rows(bags, result, tmp_path, name):
    rows, summary = replay(bags / name, tmp_path, '--no-report')
    assert rows == result[1] and not summary['warnings']


def test_split_and_compressed_files_without_metadata(result, deliveries, tmp_path):
    (tmp_path / 'bag').mkdir()
    for index, part in zip((2, 10), (deliveries[:900], deliveries[900:]), strict=True):
        data = (record(tmp_path / f'p{index}', part) / f'p{index}.mcap').read_bytes()
        name, data = (
            (f'bag_{index}.mcap', data)
            if index == 2
            else (f'bag_{index}.mcap.zstd', zstd.compress(data))
        )
        (tmp_path / 'bag' / name).write_bytes(data)
    rows, summary = replay(tmp_path / 'bag', tmp_path / 'out', '--no-report')
    assert rows == result[1] and 'metadata.yaml is missing' in summary['warnings'][0]


@pytest.mark.parametrize('name', ['mcap/mcap.mcap', 'db3/db3.db3', 'old.bag'])
def test_a_bag_cut_off_is_read_as_far_as_it_goes(bags, result, tmp_path, name):
    data, cut = (bags / name).read_bytes(), tmp_path / name.rpartition('/')[2]
    cut.write_bytes(data[: len(data) * 2 // 3])
    rows, summary = replay(cut, tmp_path / 'out', '--no-report')
    assert result[1].startswith(rows) and len(rows) > len(result[1]) / 2
    assert 'cut off' in summary['warnings'][0] and cut.stat().st_size == len(data) * 2 // 3


def test_topics_in_a_namespace_are_found(result, deliveries, tmp_path):
    moved = (d if d.topic[0] == '/' else d._replace(topic=f'robot/{d.topic}') for d in deliveries)
    assert replay(record(tmp_path / 'bag', moved), tmp_path / 'out', '--no-report')[0] == result[1]


@pytest.mark.parametrize(
    ('bag', 'options', 'message'),
    [
        ('nowhere', [], 'no such bag'),
        ('out', [], 'not a bag'),
        ('junk.mcap', [], 'no messages could be read'),
        ('mcap', ['--set', 'drive.topic=imu/data'], 'has type sensor_msgs/msg/Imu'),
        (
            'mcap',
            ['--set', 'drive.topic=wheels'],
            'topics of type sensor_msgs/msg/JointState: /joint_states',
        ),
        ('mcap', ['--set', 'history'], 'NAME=VALUE'),
        ('mcap', ['--truth', '/imu/data'], 'not a pose topic'),
        ('mcap', ['--config', 'none.yaml'], 'cannot be read'),
    ],
)
def test_errors_are_one_line(bags, result, tmp_path, capsys, bag, options, message):
    (bags / 'junk.mcap').write_bytes(b'junk' * 100)
    assert main(
        [
            'replay',
            str(bags / bag),
            '--config',
            str(CONFIG),
            '--out',
            str(tmp_path / 'out'),
            *options,
        ]
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not (tmp_path / 'out').exists()


def test_an_input_map_is_never_overwritten(bags, tmp_path, capsys):
    survey = shutil.copy(CONFIG.with_name('landmarks.csv'), tmp_path)
    options = [
        '--config',
        str(CONFIG),
        '--out',
        str(tmp_path),
        '--set',
        f'landmarks.map_file={survey}',
    ]
    assert main(['replay', str(bags / 'mcap'), *options])
    assert 'is an input' in capsys.readouterr().err


def test_an_interrupted_replay_leaves_nothing(tmp_path):
    out = tmp_path / 'out'
    assert not main(['simulate', 'outdoor', '--out', str(tmp_path / 'bag'), '--duration', '40'])
    command = [
        'replay',
        tmp_path / 'bag',
        '--config',
        scenario_file('outdoor'),
        '--out',
        out,
        '--smooth',
    ]
    process = subprocess.Popen(
        [sys.executable, '-m', 'kf_localization', *command], stderr=subprocess.PIPE
    )
    while process.poll() is None and len(list(out.glob('.*.partial'))) < 3:
        time.sleep(0.002)
    process.send_signal(signal.SIGTERM)
    assert process.communicate()[1] == b'kfloc: interrupted\n' and not list(out.iterdir())


def test_the_files_of_a_run_in_three_dimensions(tmp_path):
    assert not main(['simulate', 'lawn', '--out', str(tmp_path / 'bag'), '--duration', '8'])
    config = str(scenario_file('lawn'))
    replay = ['replay', str(tmp_path / 'bag'), '--config', config, '--out', str(tmp_path)]
    assert not main([*replay, '--smooth'])
    for name in ('trajectory.csv', 'local.csv', 'smoothed.csv'):
        rows = np.genfromtxt(tmp_path / name, delimiter=',', names=True)
        assert rows.dtype.names[7:11] == ('var_yaw', 'z', 'roll', 'pitch')
        assert rows['z'][-1] > 0.1 and abs(rows['roll'][-1]) > 0.02 < 1 / rows['var_z'][-1]
    last = np.loadtxt(tmp_path / 'trajectory.tum')[-1]
    assert last[3] == pytest.approx(rows['z'][-1], abs=1e-5) and abs(last[4:6]).max() > 0.01
    errors = json.loads((tmp_path / 'summary.json').read_text())['errors']
    assert (
        errors['roll_rmse'] < 0.06 and 'Height and tilt' in (tmp_path / 'report.html').read_text()
    )


def test_sensors_that_the_file_leaves_out_are_mentioned(bags, result, tmp_path, capsys):
    assert set(result[2]['unused_sensors']) <= {'/gps/vel'}
    config = scenario_file('outdoor')
    _, summary = replay(bags / 'mcap', tmp_path, '--no-report', config=config)
    assert {'/landmarks': 'landmarks', '/pose': 'pose'}.items() <= summary[
        'unused_sensors'
    ].items()
    assert 'Not used: /pose, which could serve' in capsys.readouterr().out


def test_a_long_run_is_thinned_and_scored_alike(monkeypatch):
    drive = Drive(seconds=40, world={'truth_rate': 2}, node={'max_output_rate': 0})
    whole = drive.run()
    for name, value in (('MOST_ROWS', 600), ('RECENT_ROWS', 50), ('KEPT_ROWS', 100)):
        monkeypatch.setattr(f'kf_localization.offline.replay.run._{name}', value)
    thin = drive.run(bounded=True)
    assert len(thin.filtered) < 300 and len(thin.filtered) + thin.dropped_rows == len(whole.times)
    assert thin.errors().rmse == pytest.approx(whole.errors().rmse, rel=1e-9)
    assert thin.distance == pytest.approx(whole.distance)
    assert thin.times[thin.located_row] == whole.times[whole.located_row]


@pytest.mark.parametrize('option', ['--smooth', '--no-report'])
def test_a_run_with_no_estimate_fails_and_still_explains_itself(bags, tmp_path, capsys, option):
    options = ['--config', str(CONFIG), '--out', str(tmp_path), option]
    assert main(['replay', str(bags / 'mcap'), *options, '--set=drive.left_wheel_names=[port]'])
    (line,) = capsys.readouterr().err.splitlines()
    assert 'no estimate' in line and 'port' in line and 'drive.left_wheel_names' in line
    summary = json.loads((tmp_path / 'summary.json').read_text())
    assert summary['verdict'].startswith('No estimate') and summary['errors'] is None
    assert option == '--no-report' or 'port' in (tmp_path / 'report.html').read_text()


def test_corrupt_wheel_messages_are_named_as_the_cause(bags, tmp_path, capsys):
    bag = shutil.copy(bags / 'db3/db3.db3', tmp_path)
    with closing(sqlite3.connect(bag)) as database, database:
        wheels = "SELECT id FROM topics WHERE name = '/joint_states'"
        database.execute(f"UPDATE messages SET data = x'00010000' WHERE topic_id = ({wheels})")
    assert main(['replay', bag, '--config', str(CONFIG), '--out', str(tmp_path), '--no-report'])
    (line,) = capsys.readouterr().err.splitlines()
    assert 'no estimate' in line and '/joint_states are corrupt' in line


@pytest.mark.long
def test_smoothing_halves_the_error_of_an_outage():
    worst = []
    for seed in range(4):
        world = {**RTK, 'gps.outage_start': 25, 'gps.outage_duration': 60, 'seed': seed}
        run = Drive(seconds=100, world=world, node={'max_output_rate': 10}).run(links=True)
        filtered, smoothed = run.errors(), run.errors(smooth(run, ()))
        worst.append([each.distance.max() for each in (filtered, smoothed)])
        assert smoothed.coverage > 0.75 and smoothed.rmse < filtered.rmse
    assert np.mean(worst, axis=0)[1] < np.mean(worst, axis=0)[0] / 2


@pytest.mark.long
def test_smoothing_a_mapping_run():
    drive = Drive('mapping', 50)
    run = drive.run()
    smoothed = run.errors(smooth(run, drive.messages))
    assert smoothed.rmse < run.errors().rmse and smoothed.coverage > 0.8


def test_a_draft_with_blanks_and_a_file_for_a_folder_are_named(tmp_path, capsys):
    bag, draft = str(record(tmp_path / 'bag', world_of('outdoor').run(2))), tmp_path / 'robot.yaml'
    assert not main(['init', bag, '--out', str(draft)])
    assert main(['replay', bag, '--config', str(draft), '--out', str(tmp_path / 'out')])
    assert 'still says FILL IN at wheel_radius, wheel_separation' in capsys.readouterr().err
    assert main(['replay', bag, '--config', str(scenario_file('outdoor')), '--out', str(draft)])
    assert 'robot.yaml is a file, where a folder is needed' in capsys.readouterr().err


def test_the_verdict_says_when_the_heading_is_lost(tmp_path, capsys):
    bag = str(record(tmp_path / 'bag', world_of('outdoor', {'imu.rate': 0}).run(15)))
    replay = ['replay', bag, '--config', str(scenario_file('outdoor')), '--set=sensors=[]']
    for sigma, words in ((0.001, 'deg (95 %)'), (0.1, 'the heading is lost')):
        options = f'--set=calibration.imbalance_sigma={sigma}', '--no-report'
        assert not main([*replay, *options, '--out', str(tmp_path / 'out')])
        assert words in capsys.readouterr().out
