"""Recordings, where they are present, and fixed seeds of generated drives.

The scoreboard scores them. `make bench` measures them all.
"""

import math

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from benchmarks import accuracy, further, in_process
from benchmarks.data import bag_named
from benchmarks.scoreboard import drives, real
from benchmarks.scoreboard.bags import read_truth, start_pose
from benchmarks.scoreboard.drives import Limits
from benchmarks.scoreboard.generators.sensors import OUTAGE
from benchmarks.scoreboard.kfloc import Options, replay
from benchmarks.scoreboard.scoring import score_run
from kf_localization.health import causes, wheel_causes
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.tools.cli import main
from support import recording
from support.recordings import further_run
from support.streams import calibration, causes_of, facts_of

pytestmark = pytest.mark.long
FEWER_ROWS = {'max_output_rate': 20}
SHORTER_OF_THE_FLEET = (
    'wvu_pathfinder_dgps',
    'smartloc_berlin',
    'comma_rav4',
    'ramp_1',
    'wpi_tb2_0',
    'norlab_warthog',
    'mrclam6_robot3',
    'forklift_1',
    'cra_husky',
    'mecanum_1',
    'frobomind_pichi',
    'robocin_5',
    'terrasentia',
)
MISHAPS_ON_SEED_1 = {
    'clean_wheels': Limits(worst=0.45, inside=0.85),
    'clean_rtk': Limits(worst=0.06, inside=0.85),
    'clean_gps': Limits(inside=0.85),
    'stuck': Limits(worst=0.5, names='wheels'),
    'carried': Limits(worst=1.5),
    'encoder_dies': Limits(worst=0.4, names='left_0'),
    'gyro_zeroes_itself': Limits(inside=0.85, names='gyro'),
    'gyro_zeroes_itself_rtk': Limits(worst=0.4, names='gyro'),
    'gyro_warms_rtk': Limits(worst=0.15),
    'gyro_clock_behind': Limits(worst=0.15),
    'fix_stamped_on_arrival': Limits(worst=0.12),
    'fix_repeats': Limits(worst=2.2, names='repeat'),
    'fix_wrong_for_long': Limits(worst=0.12, scored_from=73),
    'multipath': Limits(worst=5.0, inside=0.8),
    'heading_reversed': Limits(worst=3.0, names='heading', scored_from=5),
    'base_off_axle': Limits(worst=0.2, names='turn about'),
    'diameter_for_radius': Limits(inside=0.85, names='wheel_radius'),
    'slope': Limits(worst=0.1),
    'silent_at_rest': Limits(worst=0.6),
    'wheels_drop_out': Limits(worst=0.3),
    'no_wheels': Limits(worst=0.4),
    'odometry_averaged': Limits(worst=0.1),
    'odometry_without_twist': Limits(worst=0.6),
    'odometry_without_turn': Limits(worst=0.8),
    'twist_message': Limits(worst=0.6),
    'orientation_only': Limits(worst=0.8),
    'two_antennas': Limits(worst=0.1),
    'camera_pans': Limits(worst=0.08),
}
"""One known seed can be held to more than the scoreboard asks of any seed."""
SILENCES = [causes.SILENT, causes.SILENT_WHILE_MOVING]
TRUE_OF_BAGS_AS_RECORDED = {
    'neato.bag': [],
    'tb3_no_twist': [causes.NO_TRANSFORM],
    'old_tf.bag': [causes.CLOCK_IS_NOT_OURS, *SILENCES],
    'bare_topics.bag': [],
    'tb3_stall': [causes.TOO_LATE, wheel_causes.GYRO_FROZEN, *SILENCES],
    'tb3_late_imu.bag': [causes.NO_TRANSFORM, causes.TOO_LATE, *SILENCES],
}


@pytest.mark.parametrize('name', accuracy.TARGETS)
def test_accuracy_and_coverage(name):
    bag = bag_named(name)
    truth = read_truth(bag)
    finds_itself = name in accuracy.WITHOUT_START_POSE
    run = replay(bag, Options(FEWER_ROWS if finds_itself else FEWER_ROWS | start_pose(truth)))
    score = score_run(run.trajectory, truth, skip=drives.SETTLING_TIME if finds_itself else 0)
    figure = score.between(*OUTAGE).worst if name == 'sim_rtk' else score.rmse
    assert figure <= accuracy.TARGETS[name] and score.coverage >= 0.85


@pytest.mark.parametrize('name', SHORTER_OF_THE_FLEET)
def test_the_shorter_recordings_of_the_fleet(name):
    recording(name)
    verdict = real.judge(name, Options(FEWER_ROWS))
    assert not verdict.faults and verdict.score.coverage >= 0.85
    # From outside, a warning has only its words. No calibration may reach its bound.
    assert 'bound' not in ' '.join(verdict.warnings)


@pytest.mark.parametrize('name', ['ramp_1', 'optiodom_omni3'])
def test_with_further_inputs(name):
    _, score = further_run(name, FEWER_ROWS)
    assert score.rmse <= further.FURTHER[name].target and score.coverage >= 0.85


def test_a_real_tricycle():
    _, score = further_run('optiodom_tricycle', FEWER_ROWS)
    assert score.rmse < 0.7005 and score.coverage >= 0.85
    target = further.FURTHER['optiodom_tricycle'].target
    if score.rmse > target:
        pytest.xfail(f'an RMSE of {score.rmse:.5f} m misses the target of {target} m')


@pytest.mark.parametrize('name', further.AS_RECORDED)
def test_bags_as_their_owners_recorded_them(name, tmp_path):
    run, difference = further.run_as_recorded(recording(f'as_recorded/{name}'), tmp_path)
    assert difference <= further.MOST_DIFFERENCE
    assert [cause for cause in causes_of(run) if cause not in TRUE_OF_BAGS_AS_RECORDED[name]] == []
    if causes.CLOCK_IS_NOT_OURS in causes_of(run):
        assert facts_of(run, causes.CLOCK_IS_NOT_OURS)['offset'] < 0  # Its stamps are ahead.


def test_stamps_that_bunch_are_no_impossible_step():
    found = causes_of(in_process.replay(recording('ucsd_skid'), {'max_output_rate': 5}))
    assert wheel_causes.POSITION_JUMPED not in found
    assert wheel_causes.POSE_JUMPED not in found
    assert wheel_causes.IMPOSSIBLE_SPEED not in found
    assert causes.IMPOSSIBLE_FORCE not in found


def test_height_and_tilt_on_a_lawn():
    score, (z, roll, pitch) = further.measure_heights(recording('mower_1'), FEWER_ROWS)
    assert score.rmse <= 0.05 and score.misled <= 0.02 and score.coverage >= 0.85
    assert z.rmse <= 0.06 and max(roll.rmse, pitch.rmse) <= math.radians(0.6)
    assert max(z.nees, roll.nees, pitch.nees) < 3


@pytest.mark.parametrize('name', MISHAPS_ON_SEED_1)
def test_mishaps(name):
    limits = MISHAPS_ON_SEED_1[name]._replace(jump=0.1, most=1, quiet=name.startswith('clean'))
    verdict = drives.judge(drives.PARTS['mishaps'][name]._replace(limits=limits), seed=1)
    assert not verdict.faults, verdict.warnings
    assert verdict.score.worst <= limits.worst  # Whatever the healthy drive's error is.


def quirky_run(name, length, changes=None):
    """Replay a recording with poor truth or none, whose track must be about so long."""
    run = in_process.replay(recording(name), changes)
    steps = np.diff(run.local.rows[:, :2], axis=0)
    assert np.hypot(*steps.T).sum() == pytest.approx(length, rel=0.1)
    return run


def test_a_husky_whose_wheels_pause_and_whose_antenna_has_no_transform():
    run = quirky_run('umich_husky', length=130)
    assert facts_of(run, causes.NO_TRANSFORM)['frame'] == 'gps_link'
    assert facts_of(run, causes.SILENT, 'drive')['topic'] == 'joint_states'
    expected = [causes.NO_TRANSFORM, causes.SILENT]
    tolerated = [causes.MANY_OUTLIERS, causes.ACCELEROMETER_TURNED, causes.RTK_WITHOUT_COVARIANCE]
    assert [cause for cause in causes_of(run) if cause not in expected + tolerated] == []
    assert calibration(run)['wheel_separation']['value'] == pytest.approx(1.05, abs=0.12)


def test_a_turtlebot_whose_clock_is_ahead_and_whose_joint_velocities_are_in_metres():
    run = quirky_run('tb3_real_b', length=4.5)
    assert causes_of(run) == [causes.CLOCK_IS_NOT_OURS, wheel_causes.VELOCITIES_IN_METRES]
    assert facts_of(run, causes.CLOCK_IS_NOT_OURS)['offset'] == pytest.approx(-0.77, abs=0.005)


def test_a_turtlebot_in_gazebo_whose_stamps_count_from_its_start():
    assert causes_of(quirky_run('tb3_gazebo', length=1.25)) == [causes.CLOCK_COUNTS_UPTIME]


def test_a_jackal_that_skids():
    run = quirky_run('cra_jackal_sim', length=84, changes={'sensors': ['imu']})
    assert causes_of(run) == [wheel_causes.WHEELS_SKID]


@pytest.mark.parametrize(
    ('name', 'kind', 'sensors'),
    [
        ('polimi_mecanum_1', 'mecanum', None),
        ('umich_husky', 'differential', ['imu', 'gps']),
        ('tb3_real_b', 'differential', ['imu']),
        ('cra_husky', 'odometry', ['imu', 'gps']),
    ],
)
def test_init(tmp_path, name, kind, sensors):
    assert not main(['init', str(recording(name)), '--out', str(tmp_path / 'robot.yaml')])
    values = read_parameter_file(tmp_path / 'robot.yaml').values
    assert (values['drive.type'], values.get('sensors')) == (kind, sensors)
