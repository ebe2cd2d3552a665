"""Errors are given only where the truth's frame and the estimate's are known to be related."""

import json

import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from kf_localization.messages import records
from kf_localization.models.geodesy import Datum
from kf_localization.models.spatial import Transform
from kf_localization.offline.replay.feed import INITIAL_POSE, TRUTH
from kf_localization.offline.replay.simulated import world_of
from kf_localization.offline.scoring.truth import place_truth
from kf_localization.pipeline.handover import Handover
from kf_localization.tools.cli import main
from support.bags import record
from support.streams import AT_ORIGIN, RTK, Drive

pytestmark = pytest.mark.long

SLOW = {'wheels.rate': 10, 'imu.rate': 10, 'gps.rate': 2}
AUTOMATIC = {'datum.latitude': None, 'datum.longitude': None}
GIVEN = ['--set=datum.latitude=48.0', '--set=datum.longitude=11.0']
ORIGIN = Datum(48.0, 11.0, 0.0)


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    """Holds one drive with the truth's datum and without, and the file that init drafts."""
    folder = tmp_path_factory.mktemp('truth')
    options = [f'--set={name}={value}' for name, value in SLOW.items()]
    assert not main(['simulate', 'outdoor', f'--out={folder}/drive', '--duration=50', *options])
    record(folder / 'bare', world_of('outdoor', SLOW).run(50))
    assert not main(['init', str(folder / 'drive'), f'--out={folder}/robot.yaml'])
    return folder


def replay(folder, bag, out, *options):
    arguments = [str(folder / bag), f'--config={folder}/robot.yaml', f'--out={out}', *options]
    assert not main(['replay', *arguments])
    return json.loads((out / 'summary.json').read_text())


def test_an_automatic_datum_scores_as_the_true_one_does(folder, tmp_path):
    given = replay(folder, 'drive', tmp_path, '--no-report', *GIVEN)
    automatic = replay(folder, 'drive', tmp_path, '--no-report', '--smooth')
    assert (given['truth']['method'], automatic['truth']['method']) == ('same frame', 'datum')
    assert automatic['errors'] == pytest.approx(given['errors'], rel=0.01)
    assert automatic['smoothed_errors']['rmse'] == pytest.approx(given['errors']['rmse'], rel=0.3)


def test_without_the_truths_datum_there_is_no_figure(folder, tmp_path, capsys):
    summary = replay(folder, 'bare', tmp_path, '--smooth')
    assert summary['errors'] is None and summary['smoothed_errors'] is None
    for text in (capsys.readouterr().out, (tmp_path / 'report.html').read_text()):
        assert 'not scored' in text and 'datum.latitude' in text and 'm RMS' not in text


def test_neither_init_nor_the_filter_uses_the_truth(folder, tmp_path):
    blind = (each for each in world_of('outdoor', SLOW).run(50) if each.topic != 'ground_truth')
    bag = record(tmp_path / 'drive', blind)
    assert not main(['init', str(bag), f'--out={tmp_path}/robot.yaml'])
    assert (tmp_path / 'robot.yaml').read_text() == (folder / 'robot.yaml').read_text()
    replay(folder, 'drive', tmp_path / 'a', '--no-report')
    replay(tmp_path, 'drive', tmp_path / 'b', '--no-report')
    assert len({(tmp_path / name / 'trajectory.csv').read_text() for name in 'ab'}) == 1


def test_tune_prints_a_position_error_only_where_it_is_known(folder, tmp_path, capsys):
    def tune(bag, *options):
        files = [str(folder / bag), f'--config={folder}/robot.yaml', f'--out={tmp_path}/t.yaml']
        assert not main(['tune', *files, '--truth=ground_truth', *options])
        before, _, after = capsys.readouterr().out.partition('position error, m RMS')
        return before, after and float(after.split()[0])

    assert tune('drive')[1] == pytest.approx(tune('bare', *GIVEN)[1], rel=0.01)
    printed, error = tune('bare')
    assert 'not scored' in printed and not error


@pytest.mark.parametrize(
    ('scenario', 'node'),
    [
        ('outdoor', {}),
        ('outdoor', {**AUTOMATIC, **AT_ORIGIN}),
        ('outdoor', {'sensors': ['imu'], **AT_ORIGIN}),
        ('outdoor', {'sensors': ['pose']}),
        ('warehouse', {}),
        ('all_sensors', {**AUTOMATIC, 'sensors': ['gps', 'landmarks']}),
    ],
)
@pytest.mark.parametrize('datum', [None, ORIGIN])
def test_frames_that_agree_are_scored_as_they_are(scenario, node, datum):
    run = Drive(scenario, 4, {**SLOW, 'pose.rate': 5 * ('pose' in str(node))}, node).run()
    truth = place_truth(run, datum)
    assert truth.method == 'same frame' and truth.errors(run).rmse == run.errors().rmse


@pytest.mark.parametrize(('index', 'method'), [(1, 'same frame'), (-20, 'not scored')])
def test_a_pose_message_defines_the_frame_only_before_the_datum(index, method):
    drive = Drive('outdoor', 5, SLOW, AUTOMATIC)
    arrival = drive.messages[index][1]
    pose = records.StampedPose(arrival, 'map', Transform())
    drive.messages.insert(index, (INITIAL_POSE, arrival, pose))
    assert place_truth(drive.run(), None).method == method


def test_a_distant_datum_turns_the_truth_too():
    drive = Drive('outdoor', 20, {**SLOW, **RTK})
    near, far = drive.run(), drive.run(node={'datum.longitude': 12.0})
    errors = place_truth(far, ORIGIN).errors(far).between(15)
    assert errors.rmse == pytest.approx(near.errors().between(15).rmse, abs=0.01)
    assert errors.error[-1, 2] == pytest.approx(near.errors().error[-1, 2], abs=0.002)
    assert place_truth(near, Datum(-48.0, 11.0, 0.0)).method == 'not scored'


def test_a_saved_automatic_datum_is_no_better_than_a_new_one(tmp_path):
    drive = Drive('outdoor', 5, SLOW, {**AUTOMATIC, 'state_file': str(tmp_path / 'state.yaml')})
    Handover(drive.run().pipeline).save(tmp_path / 'state.yaml', final=True)
    truth = place_truth(drive.run(), None)
    assert truth.method == 'not scored' and 'state file' in truth.note


@pytest.mark.parametrize(
    ('scenario', 'node'),
    [
        ('outdoor', {'sensors': ['imu']}),
        ('outdoor', {'sensors': ['imu'], 'imu.use_heading': True}),
        ('mapping', {}),
    ],
)
def test_a_frame_at_the_start_pose_is_scored_from_there(scenario, node):
    world = {'wheels.rate': 10, 'imu.rate': 10, 'route.start_yaw': 2}
    drive = Drive(scenario, 20, world, node)

    def shifted(truth):
        (x, y, z), rotation = truth.pose
        return truth._replace(pose=Transform((x + 70, y, z), rotation))

    run = drive.run(drive.changed(TRUTH, shifted))
    truth = place_truth(run, ORIGIN)
    assert truth.method == 'start' and 'drift' in truth.remark and truth.errors(run).rmse < 1


def test_no_position_and_no_common_time_are_not_scored():
    drive = Drive('outdoor', 3, SLOW)
    lost = place_truth(drive.run(drive.changed('gps', lambda _: None)), None)
    late = place_truth(
        drive.run(drive.changed(TRUTH, lambda r: r._replace(stamp=r.stamp // 2))), None
    )
    assert 'never had a position' in lost.note and 'clock' in late.note
    assert not lost.track and not late.track
