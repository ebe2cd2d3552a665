"""When a warning is raised, held back, logged and called ended, and an input's statistics."""

import pytest

from kf_localization.health import causes, wheel_causes
from kf_localization.health.input_health import InputHealth, recent_innovations
from kf_localization.health.notice import Notice, Role
from kf_localization.health.outcome import OUTLIER, Outcome
from kf_localization.health.record import Health

DAMP = Notice('damp', 'it is {level} % damp. Really', 'so it slips', 'Dry {name}').about(level=80)
SYMPTOM = Notice('symptom', 'it wobbles', role=Role.SYMPTOM)
CAUSE = Notice('cause', 'a wheel is off', role=Role.CAUSE)


def pass_seconds(health, count, raising=None):
    for _ in range(count):
        health.now += 1
        health.inputs['drive'].note_arrival(health.now)
        if raising:
            health.warn('drive', raising)
        health.end_round()


def test_a_warning_is_logged_once_a_minute_and_its_end_repeats_just_the_observation():
    log, news = [], []
    health = Health(['drive'], log.append)
    health.on_news = news.append
    pass_seconds(health, 70, DAMP)
    assert log == ['drive: it is 80 % damp. Really, so it slips. Dry drive'] * 2
    pass_seconds(health, 3)
    assert not news and not health.active('drive')
    pass_seconds(health, 1)
    assert news == ['drive: this has ended: it is 80 % damp. Really']


def test_a_single_event_has_no_end():
    health, news = Health(['drive']), []
    health.on_news = news.append
    pass_seconds(health, 1, DAMP)
    pass_seconds(health, 10)
    assert health.notices == [('drive', DAMP)] and not news


@pytest.mark.parametrize(
    ('first', 'apart', 'second', 'raised'),
    [
        (SYMPTOM, 2, CAUSE, [CAUSE]),
        (CAUSE, 2, SYMPTOM, [CAUSE]),
        (SYMPTOM, 5, CAUSE, [SYMPTOM, CAUSE]),
        (CAUSE, 5, SYMPTOM, [CAUSE, SYMPTOM]),
    ],
)
def test_a_cause_holds_back_the_symptoms_near_it(first, apart, second, raised):
    health = Health(['drive'])
    health.warn('drive', first)
    pass_seconds(health, apart)
    health.warn('drive', second)
    pass_seconds(health, 10)
    assert [notice for _, notice in health.notices] == raised


def test_a_warning_stays_active_until_its_source_speaks_again():
    health = Health(['drive'])
    health.warn('drive', DAMP)
    for health.now in range(5):
        health.end_round()
    assert health.active('drive')
    pass_seconds(health, 1)
    assert not health.active('drive')


def test_an_inputs_statistics():
    record = InputHealth()
    for time in (0.0, 0.1, 0.5, 0.6):
        record.note_arrival(time)
    for _ in range(20):
        record.count(Outcome('gps', nis=1.0, size=2), now=1.0)
        record.count(Outcome('gps', nis=5.0, size=2), now=1.0)
        record.count(Outcome('gps', OUTLIER, nis=99.0, size=2), now=1.0)
    assert (record.rate, record.longest_gap, record.mean_nis) == pytest.approx((5, 0.4, 1.5))
    shares, mean_nis = recent_innovations(record, now=2.0)
    assert (shares[OUTLIER], mean_nis) == pytest.approx((1 / 3, 1.5))
    assert recent_innovations(record, now=3.0) is None


def test_no_observation_holds_a_second_sentence():
    declared = (*vars(causes).values(), *vars(wheel_causes).values())
    notices = [each for each in declared if isinstance(each, Notice)]
    assert len(notices) > 80 and not [each for each in notices if '. ' in each.observation]
