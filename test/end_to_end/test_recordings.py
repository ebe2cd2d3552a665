"""The real recordings, where they are present. `make bench` measures all of them."""

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from kf_localization.offline.scoring.heights import compare_heights
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.tools.cli import main
from support.recordings import (
    AS_RECORDED,
    FURTHER,
    MISHAPS,
    as_recorded_run,
    faults_of,
    fleet_run,
    further_run,
    messages,
    mishap_run,
    replay,
    start_pose,
)
from support.streams import calibration, largest_odom_step, warnings

pytestmark = [pytest.mark.long, pytest.mark.usefixtures('recordings')]
TARGETS = {'sim_field': 0.90, 'sim_rtk': 0.50, 'sim_warehouse': 0.025}
SHORT = ('wvu_pathfinder_dgps', 'smartloc_berlin', 'comma_rav4', 'ramp_1', 'wpi_tb2_0')
LONGER = (
    *('norlab_warthog', 'mrclam6_robot3', 'forklift_1', 'cra_husky', 'mecanum_1'),
    *('frobomind_pichi', 'robocin_5', 'terrasentia'),
)


@pytest.mark.parametrize('name', TARGETS)
def test_accuracy_and_coverage(name):
    recorded = messages(name)
    start = {} if name in ('sim_field', 'sim_rtk') else start_pose(recorded)
    errors = replay(name, {**start, 'max_output_rate': 20}, recorded).errors()
    figure = errors.between(180, 240).distance.max() if name == 'sim_rtk' else errors.rmse
    assert figure <= TARGETS[name] and errors.coverage >= 0.85


@pytest.mark.parametrize('name', SHORT + LONGER)
def test_the_shorter_recordings_of_the_fleet(name):
    run, errors = fleet_run(name, {'max_output_rate': 20})
    assert not faults_of(name, run, errors) and errors.coverage >= 0.85
    assert 'bound' not in warnings(run)


@pytest.mark.parametrize('name', ['ramp_1', 'optiodom_tricycle', 'optiodom_omni3'])
def test_with_further_inputs(name):
    errors, rules = further_run(name, {'max_output_rate': 20})[1], FURTHER[name]
    assert float(f'{errors.rmse:.3g}') <= rules.target and errors.coverage >= 0.85


@pytest.mark.parametrize('name', AS_RECORDED)
def test_bags_as_their_owners_recorded_them(name, tmp_path):
    run, difference = as_recorded_run(name, tmp_path)
    assert difference <= 0.4
    found = run.pipeline.health.warnings
    assert all(any(true in text for true in AS_RECORDED[name]) for text in found), found


def test_stamps_that_bunch_are_no_impossible_step():
    assert 'impossible' not in warnings(replay('ucsd_skid', {'max_output_rate': 5}))


def test_height_and_tilt_on_a_lawn():
    run, errors = fleet_run('mower_1', {'max_output_rate': 20, 'two_d_mode': False})
    assert errors.rmse <= 0.05 and errors.misled <= 0.02 and errors.coverage >= 0.85
    spatial = compare_heights(run.heights, run.true_heights, 30)
    assert all(spatial.rmse <= (0.06, np.radians(0.6), np.radians(0.6))) and all(spatial.nees < 3)


@pytest.mark.parametrize('name', MISHAPS)
def test_mishaps(name):
    (run, errors), rules = mishap_run(name), MISHAPS[name]
    assert errors.misled <= 0.05 and errors.coverage >= rules.inside
    assert errors.distance.max() <= (rules.limit or np.inf)
    assert np.diff(run.times).max() <= 0.25 and largest_odom_step(run)[0] < 0.1
    assert rules.word in warnings(run)
    assert len(run.pipeline.health.warnings) <= (not name.startswith('clean'))


@pytest.mark.parametrize(
    ('name', 'changes', 'length', 'expected'),
    [
        ('umich_husky', {}, 130, ['no message on joint_states', "to 'gps_link'"]),
        ('tb3_real_b', {}, 4.5, ['m/s', '0.77 s ahead']),
        ('tb3_gazebo', {}, 1.25, ['use_sim_time']),
        ('cra_jackal_sim', {'sensors': ['imu']}, 84, ['skid']),
    ],
)
def test_quirky_recordings_give_sensible_tracks_and_true_warnings(name, changes, length, expected):
    run = replay(name, changes)
    assert np.hypot(*np.diff(run.local.rows[:, :2], axis=0).T).sum() == pytest.approx(
        length, rel=0.1
    )
    assert all(text in warnings(run) for text in expected)
    assert not any(text in warnings(run) for text in ('deg/s', 'swapped', 'reversed', 'upside'))
    if name == 'umich_husky':
        assert calibration(run)['wheel_separation']['value'] == pytest.approx(1.05, abs=0.12)


@pytest.mark.parametrize(
    ('name', 'kind', 'sensors'),
    [
        ('polimi_mecanum_1', 'mecanum', None),
        ('umich_husky', 'differential', ['imu', 'gps']),
        ('tb3_real_b', 'differential', ['imu']),
        ('cra_husky', 'odometry', ['imu', 'gps']),
    ],
)
def test_init(recordings, tmp_path, name, kind, sensors):
    assert not main(['init', str(recordings / name), '--out', str(tmp_path / 'robot.yaml')])
    values = read_parameter_file(tmp_path / 'robot.yaml').values
    assert (values['drive.type'], values.get('sensors')) == (kind, sensors)
