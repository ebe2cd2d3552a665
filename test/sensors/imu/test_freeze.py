"""The detector of a sensor that repeats one value."""

import pytest

from kf_localization.sensors.imu.freeze import FreezeDetector, Streak

CHANGE, REPEAT = 'c', 'r'


def verdicts(samples, chance_repeats=0, most_repeats=5):
    detector = FreezeDetector(chance_repeats=chance_repeats, most_repeats=most_repeats)
    streak, frozen = Streak(), []
    for sample in samples:
        streak = detector.after(streak, sample == CHANGE)
        frozen.append(streak.is_frozen)
    return frozen


@pytest.mark.parametrize('changes', [11, 500])
@pytest.mark.parametrize('most_repeats', [5, 10])
def test_a_noisy_sensor_freezes_with_the_first_repeat_too_many(changes, most_repeats):
    frozen = verdicts(CHANGE * changes + REPEAT * 20, most_repeats=most_repeats)
    assert frozen == [False] * (changes + most_repeats) + [True] * (20 - most_repeats)


def test_a_sensor_that_has_shown_no_noise_never_freezes():
    assert not any(verdicts((CHANGE * 10 + REPEAT * 50) * 3))


def test_a_change_ends_a_freeze_and_the_noise_must_be_shown_again():
    frozen = verdicts(CHANGE * 11 + REPEAT * 6 + CHANGE + REPEAT * 20)
    assert frozen[16] and not any(frozen[17:])


@pytest.mark.parametrize(('chance_repeats', 'freezes'), [(0, False), (1, False), (2, True)])
def test_a_run_of_changes_survives_only_chance_repeats(chance_repeats, freezes):
    samples = CHANGE * 6 + REPEAT * 2 + CHANGE * 5 + REPEAT * 6
    assert verdicts(samples, chance_repeats)[-1] == freezes
