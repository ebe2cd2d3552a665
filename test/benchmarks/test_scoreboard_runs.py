"""The scoreboard as a whole: its independence, its cache, its command, and a few of its seeds.

What needs rosbags is imported where it is used, so that the rest runs without it.
"""

import ast
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from support import ROOT

BENCHMARKS = ROOT / 'benchmarks'
PERFECT = {'errors': 0, 'counts': 10**8, 'wheel_rate': 100, 'fix': 'none', 'lidar_rate': 0}


def run_python(folder, *arguments, **variables):
    pytest.importorskip('rosbags', reason='rosbags is not installed')
    environment = {**os.environ, **variables}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def scoreboard(capsys, *arguments):
    from benchmarks.scoreboard.command import main

    main(arguments)
    return capsys.readouterr().out.splitlines()


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f'{node.module}.{alias.name}' for alias in node.names)


def test_it_imports_nothing_of_the_package_not_even_by_way_of_another_benchmark():
    shared = ['__init__.py', 'bag_writer.py', 'recordings/__init__.py']
    files = [*(BENCHMARKS / 'scoreboard').rglob('*.py'), *(BENCHMARKS / name for name in shared)]
    imported = {name for path in files for name in imports_of(path)}
    ours = {name for name in imported if name.startswith(('kf_localization', 'bench', 'support'))}
    others = {
        name
        for name in ours
        if not name.startswith(('benchmarks.scoreboard.', 'benchmarks.bag_writer.'))
    }
    assert others == {'benchmarks.recordings'}


@pytest.mark.long
def test_a_bag_is_made_once_and_anew_after_a_generator_changes(tmp_path):
    shutil.copytree(BENCHMARKS, tmp_path / 'benchmarks')
    code = (
        'import sys; sys.modules["kf_localization"] = None\n'
        'from benchmarks.scoreboard import command, cache, generators\n'
        'print(cache.bag_of(generators.mishaps.clean_wheels, 1) / "owner.yaml")'
    )

    def owners_file():
        done = run_python(tmp_path, '-B', '-c', code, KF_CACHE=str(tmp_path / 'cache'))
        assert done.returncode == 0, done.stderr
        return tmp_path / done.stdout.strip()

    first = owners_file()
    assert "'wheel_radius': 0.165" in first.read_text()
    first.write_text('kept')
    assert owners_file().read_text() == 'kept'

    rovers = tmp_path / 'benchmarks/scoreboard/generators/rovers.py'
    rovers.write_text(rovers.read_text().replace('WHEEL_RADIUS = 0.165', 'WHEEL_RADIUS = 0.275'))
    assert "'wheel_radius': 0.275" in owners_file().read_text()


def test_absent_recordings_are_named_and_left_out(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv('KF_RECORDINGS', str(tmp_path))
    absence, totals = scoreboard(capsys, 'real', 'comma_rav4', 'monza')
    assert 'comma_rav4, monza' in absence and 'make recordings' in absence
    assert totals == 'Real: runs 0'


def test_seeds():
    from benchmarks.scoreboard.command import seeds_in

    assert seeds_in('7,1-3,0') == [7, 1, 2, 3, 0]


@pytest.mark.parametrize(
    ('arguments', 'cause'),
    [
        (['mishaps', 'stuk'], 'mishaps has no stuk'),
        (['real', 'nowhere'], 'real has no nowhere'),
        (['robots', 'colour=red'], 'no trait colour'),
        (['robots', 'imu'], 'NAME=VALUE'),
        (['setups', '--set', 'history'], 'NAME=VALUE'),
        (['sites', '--seeds', '5-1'], 'neither a seed nor a span'),
    ],
)
def test_a_mistake_on_the_command_line_is_named(capsys, arguments, cause):
    with pytest.raises(SystemExit):
        scoreboard(capsys, *arguments)
    assert cause in capsys.readouterr().err


def test_withheld_fixes_leave_the_bag_and_become_the_truth_but_for_a_stray_one(tmp_path):
    from rosbags.highlevel import AnyReader

    from benchmarks.bag_writer import gps_fix
    from benchmarks.scoreboard.bags import withhold_fixes
    from benchmarks.scoreboard.generators.drive import DATUM, PLANE, OwnedRecording, stamp

    recording = OwnedRecording()
    for second in range(10):
        longitude, latitude = PLANE(second, 100 if second == 4 else 0, inverse=True)
        recording.add('/gps/fix', stamp(second), gps_fix(stamp(second), latitude, longitude, 0))
    recording.add_mount('gps_link', (0.5, -0.25, 1.0))
    recording.config['datum'] = DATUM
    recording.write(tmp_path / 'bag')

    fixes, antenna = withhold_fixes(tmp_path / 'bag', [[2, 7]], tmp_path / 'copy')
    assert fixes['x'] == pytest.approx([2, 3, 5, 6]) and antenna == 0.5 - 0.25j
    with AnyReader([tmp_path / 'copy']) as copy:
        kept = [time for link, time, _ in copy.messages() if link.topic == '/gps/fix']
    assert kept == [stamp(second) for second in (0, 1, 7, 8, 9)]


def test_steps_are_arcs():
    from benchmarks.scoreboard.generators.random_robots.truth import chain, steps_of

    # A quarter circle of radius 2 to the left, and then a metre straight on.
    steps = np.array([[0, 0, 0], [np.pi, 0, np.pi / 2], [1, 0, 0]])
    poses = np.array([[0, 0, 0], [2, 2, np.pi / 2], [2, 3, np.pi / 2]])
    assert chain(steps) == pytest.approx(poses) and steps_of(poses) == pytest.approx(steps)


@pytest.mark.parametrize(
    'drive', ['differential', 'mecanum', 'omni', 'ackermann', 'tricycle', 'skid']
)
def test_a_random_robots_perfect_wheels_give_its_truth(drive):
    from benchmarks.scoreboard.generators.random_robots.build import build
    from benchmarks.scoreboard.generators.random_robots.traits import draw
    from benchmarks.scoreboard.robots import dead_reckoning_rmse

    traits = {'drive': drive, 'ground': 'smooth', 'imu': 'none', 'start': 'moving', 'seconds': 10}
    assert dead_reckoning_rmse(build(draw(1, **PERFECT, **traits, route='curves'))) < 0.001


def test_a_random_robots_perfect_imu_gives_its_truth():
    """Integrate the IMU's messages alone, as a strapdown navigator does."""
    from benchmarks.scoreboard.generators.random_robots.build import build
    from benchmarks.scoreboard.generators.random_robots.traits import draw
    from benchmarks.scoreboard.generators.random_robots.truth import RATE

    def xyz(vector):
        return np.array([vector.x, vector.y, vector.z])

    traits = {'imu': 'six', 'imu_mount': 'any', 'ground': 'bumpy', 'start': 'moving'}
    recording = build(draw(1, **PERFECT, **traits, imu_rate=200, seconds=6))
    truth = recording.truth
    dt = 1 / 200
    times = recording.yaw_rates.stamped
    mount = recording.mounts().transforms[0].transform
    true_path = truth.position + truth.attitude.apply(xyz(mount.translation))

    first_attitude = Rotation.from_quat(truth.at(times[:1], truth.attitude.as_quat())[0])
    attitude = first_attitude * Rotation.from_quat([*xyz(mount.rotation), mount.rotation.w])
    velocities = [truth.at(times[:1], np.gradient(true_path, axis=0, edge_order=2) * RATE)[0]]
    for imu in list(recording.each('/imu/data'))[1:]:
        half_turn = Rotation.from_rotvec(xyz(imu.angular_velocity) * dt / 2)
        acceleration = (attitude * half_turn).apply(xyz(imu.linear_acceleration)) - [0, 0, 9.81]
        velocities.append(velocities[-1] + acceleration * dt)
        attitude = attitude * half_turn * half_turn
    moved = cumulative_trapezoid(velocities, dx=dt, axis=0, initial=0)
    true_moved = truth.at(times, true_path) - truth.at(times[:1], true_path)
    assert np.linalg.norm(true_moved[-1]) > 1
    assert np.linalg.norm(moved - true_moved, axis=1).max() < 0.01


@pytest.mark.long
@pytest.mark.parametrize(
    ('arguments', 'runs'),
    [
        (['mishaps', 'corridor_fades', '--seeds', '3,5'], 2),
        (['setups', 'camera_lost', 'beacons', '--seeds', '1,2'], 4),
        (['sites', 'door_rtk_learned', 'loop_closes', '--seeds', '1,3'], 4),
        (['robots', '--seeds', '1-4'], 4),
    ],
)
def test_a_few_seeds_of_each_part_pass(arguments, runs):
    done = run_python(ROOT, '-m', 'benchmarks.scoreboard', *arguments, '--jobs', '1')
    assert f': runs {runs}; pass 1;' in done.stdout, done.stdout + done.stderr


@pytest.mark.long
def test_a_spoilt_filter_fails_and_its_results_are_kept(capsys, tmp_path):
    spoilt = ['--set', 'initial_pose.x=30', '--keep', str(tmp_path)]
    line, *_ = scoreboard(capsys, 'mishaps', 'twist_message', '--seeds', '1', *spoilt)
    assert 'MISLED' in line and (tmp_path / 'twist_message_1' / 'trajectory.csv').exists()


@pytest.mark.long
def test_a_crash_is_a_verdict(capsys):
    line, message, totals = scoreboard(capsys, 'robots', '--seeds', '1', '--set', 'no_such=1')
    assert line.endswith('| CRASH') and 'no_such' in message
    assert totals == 'Robots: runs 1; pass 0; crash 1'
