"""Ranges to radio beacons."""

import math

import pytest

from kf_localization.common.errors import InputError
from kf_localization.health import causes
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.feed import Feed
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import world_of
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.parameter_file import read_parameter_file
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.tools.cli import main
from support import ROOT, with_long, written
from support.bags import record
from support.streams import LIGHT, Drive, calibration, causes_of, counts, facts_of, warnings


def driven(seconds=50, node=None, **world):
    return Drive('beacons', seconds, {**LIGHT, 'route.start_yaw': 2.0, **world}, node)


@pytest.fixture(scope='module')
def drive():
    return driven()


@pytest.mark.parametrize(
    ('seed', 'scale'), with_long([(1, 1.07)], [(2, 0.95), (3, 1.0), (4, 1.1)])
)
def test_the_pose_is_found_and_the_scale_is_learned(seed, scale):
    run = driven(seed=seed, **{'ranges.scale': scale}).run()
    errors, learned = run.errors(), calibration(run)['ranges.range_scale']
    assert errors.rmse < 0.12 and errors.coverage > 0.85 and not warnings(run)
    assert learned['value'] == pytest.approx(scale, abs=3 * learned['sigma'])
    assert learned['sigma'] < 0.015
    assert not run.errors().misled


def test_a_third_of_the_ranges_may_be_too_long():
    errors = driven(**{'ranges.blocked': 0.3}).run().errors()
    assert errors.rmse < 0.2 and not errors.misled


def test_a_beacon_behind_a_wall_is_named_and_left_out(drive):
    def blocked(seen):
        return seen._replace(distance=seen.distance + 2.0 * (seen.frame == 'beacon_2'))

    run = drive.run(drive.changed('ranges', blocked, 20))
    assert causes_of(run) == [causes.BEACON_DISAGREES]
    assert facts_of(run, causes.BEACON_DISAGREES)['id'] == 2
    assert run.errors().rmse < 0.15


def test_a_robot_that_is_carried_is_found_again():
    mishap = {'mishap.type': 'carried', 'mishap.start': 20, 'mishap.duration': 2, 'mishap.size': 2}
    assert driven(**mishap).run().errors().between(35).distance.max() < 0.3


def test_a_wrong_start_is_given_up(drive):
    run = drive.run(node={'initial_pose.x': 8.0, 'initial_pose.y': 5.0, 'initial_pose.yaw': 0.0})
    assert run.errors().between(25).distance.max() < 0.3
    assert causes.POSE_MOVED in causes_of(run, 'ranges')


def test_two_beacons_claim_nothing_that_they_cannot_know(drive):
    two = drive.changed('ranges', lambda seen: seen if seen.frame[-1] in '12' else None)
    assert drive.run(two).errors().misled < 0.02


@pytest.mark.long
def test_ranges_that_are_none_and_unknown_beacons(drive):
    for marked in (math.inf, -math.inf, math.nan, 0.0):
        run = drive.run(
            drive.changed('ranges', lambda s, m=marked: s._replace(distance=m), 30, 33)
        )
        assert counts(run, 'ranges').rejected['out of range'] > 20 and not warnings(run)
    run = drive.run(drive.changed('ranges', lambda s: s._replace(frame='anchor{1}'), 30, 33))
    assert facts_of(run, causes.UNKNOWN_BEACON)['frame'] == 'anchor{1}'


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        (None, 'map_file must be set'),
        ('id,x,y', 'lists no beacon'),
        ('id,x,y,z\n1,0,0,up', 'line 2: z'),
    ],
)
def test_a_faulty_map_is_named(tmp_path, text, cause):
    path = str(written(tmp_path, text)) if text else ''
    with pytest.raises(InputError, match=cause):
        values = {'drive.type': 'odometry', 'sensors': ['ranges'], 'ranges.map_file': path}
        Pipeline(build_settings(values))


@pytest.mark.long
def test_init_drafts_it_and_the_report_shows_the_beacons(tmp_path):
    bag = record(tmp_path / 'bag', world_of('beacons', LIGHT).run(30))
    draft = ['init', str(bag), '--out', str(tmp_path / 'robot.yaml'), '--force']
    assert not main(draft)
    assert "FILL IN: A CSV file with each beacon's" in (tmp_path / 'robot.yaml').read_text()
    (bag / 'beacons.csv').write_text((ROOT / 'config/scenarios/beacons.csv').read_text())
    assert not main(draft)
    values = read_parameter_file(tmp_path / 'robot.yaml').values
    assert (
        values['ranges.frame_prefix'] == 'beacon_' and 'beacons.csv' in values['ranges.map_file']
    )
    config = ROOT / 'config/scenarios/beacons.yaml'
    assert not main(['replay', str(bag), '--config', str(config), '--out', str(tmp_path / 'out')])
    assert 'beacons</' in (tmp_path / 'out/report.html').read_text()


@pytest.mark.long
def test_a_real_mower(recordings):
    folder = recordings / 'plaza_2'
    if not folder.is_dir():
        pytest.skip(f'{folder} is absent')
    beacons = {'ranges.map_file': str(folder / 'landmarks.csv'), 'ranges.frame_prefix': 'beacon_'}
    file = read_parameter_file(folder / 'owner.yaml')
    pipeline = Pipeline(file.settings({'sensors': ['ranges'], **beacons}))
    run = Run(pipeline).play(Feed(Bag(folder), pipeline))
    assert run.errors().rmse < 0.5 and run.errors().coverage > 0.85 and not warnings(run)
