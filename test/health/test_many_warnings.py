"""However many different warnings there are, a new one shows, and memory stays bounded."""

from kf_localization.health import causes
from kf_localization.health.record import MAX_WARNINGS, Health
from kf_localization.offline.replay.run import Run
from kf_localization.offline.replay.simulated import settings_of
from kf_localization.pipeline.pipeline import Pipeline


def flood(health, count):
    for identity in range(count):
        health.warn('landmarks', causes.LANDMARK_DISAGREES.about(id=identity))


def test_a_new_warning_shows_after_a_flood_and_a_rare_old_one_stays():
    log = []
    health = Health(['landmarks', 'imu', 'gps'], log.append)
    health.warn('imu', causes.NO_GYRO)
    flood(health, 3 * MAX_WARNINGS)
    health.warn('gps', causes.IMPOSSIBLE_FIX)
    health.end_round()
    assert log[-1].startswith('gps: fixes at 0/0') and health.active('gps') == log[-1:]
    assert health.active('imu') == log[:1] and health.warnings[0] == log[0]
    assert sum('keeps disagreeing' in line for line in log) == 3 * MAX_WARNINGS
    assert ('landmarks', f'landmark {3 * MAX_WARNINGS - 1}') in health.wordings
    assert [each.cause for _, each in health.notices].count(causes.WARNINGS_FORGOTTEN) == 1


def test_warnings_that_displace_each_other_are_logged_once_a_minute():
    log = []
    health = Health(['landmarks'], log.append)
    for health.now in range(10):
        flood(health, 2 * MAX_WARNINGS)
        health.end_round()
    assert len(log) == len(set(log)) == 2 * MAX_WARNINGS + 1
    for health.now in range(10, 20):
        health.inputs['landmarks'].note_arrival(health.now)
        health.end_round()
    assert not health.active('landmarks')


def test_nothing_grows_with_the_number_of_warnings():
    health, sizes = Health(['landmarks']), []
    for count in (5500, 6000):
        flood(health, count)
        health.end_round()
        tables = [each for each in vars(health).values() if isinstance(each, dict | set)]
        sizes.append(sum(map(len, tables)))
    assert sizes[1] <= sizes[0] and len(health.warnings) == MAX_WARNINGS


def test_a_replay_keeps_the_times_of_just_the_warnings_that_it_lists():
    run = Run(Pipeline(settings_of('warehouse')))
    flood(run.pipeline.health, 2 * MAX_WARNINGS)
    assert set(run.warned) == set(run.pipeline.health.wordings)
    assert all(len(spans.rows) for spans in run.warned.values())
