"""Gross errors of the geometry, from snapshots and chords that are made to show them."""

import pytest

from kf_localization.drives import drive_of
from kf_localization.estimator.search import Match
from kf_localization.health import geometry_advice, wheel_causes
from kf_localization.motion.geometry_check import judge_geometry
from kf_localization.motion.model import PIVOT_X, TRACK, VEER, WHEEL_SCALE
from kf_localization.motion.relearning import relearn
from kf_localization.motion.scale_check import ScaleCheck, settled_scale


@pytest.mark.parametrize('forgets', [False, True])
def test_relearning_spares_what_wheels_and_gyro_taught_each_other(prior_snapshot, forgets):
    snapshot, bias = prior_snapshot, prior_snapshot.layout.index['imu.gyro_bias']
    snapshot.reset_states(dict.fromkeys((VEER, bias, PIVOT_X), (0.01, 1e-6)))
    snapshot.noises = {'drive.wheel_noise': 9.0}
    relearn(
        snapshot,
        WHEEL_SCALE,
        mean=2.0,
        sigma=0.1,
        forget_other_states=forgets,
        forget_noises=forgets,
    )
    x, variances = snapshot.belief.values, snapshot.belief.variances
    assert (x[WHEEL_SCALE], variances[WHEEL_SCALE]) == pytest.approx((2, 0.01))
    assert (x[VEER], x[bias]) == pytest.approx((0.01, 0.01))
    pivot = (0, 0.05**2) if forgets else (0.01, 1e-6)
    assert (x[PIVOT_X], variances[PIVOT_X]) == pytest.approx(pivot)
    assert bool(snapshot.noises) != forgets


@pytest.mark.parametrize(
    ('factor', 'settled', 'relearned'), [(1.05, 1, False), (2, 2, True), (0.01, None, False)]
)
def test_chords_give_the_scale_whatever_the_heading(prior_snapshot, factor, settled, relearned):
    check = ScaleCheck()
    places = [Match(0.0, 0.0, 5.0 * i, 5j * i * factor, 1e-4) for i in range(10)]
    assert sum(check.note(prior_snapshot, place) for place in places) == relearned
    assert settled_scale(prior_snapshot) == pytest.approx(settled)
    assert prior_snapshot.belief.values[WHEEL_SCALE] == pytest.approx(settled or 1)


@pytest.mark.parametrize(
    ('learned', 'cause', 'suggested'),
    [
        ({WHEEL_SCALE: 2.0}, wheel_causes.DISTANCES_DIFFER, {'drive.wheel_radius': 0.3}),
        ({TRACK: 0.5}, wheel_causes.TURNS_DIFFER, {'drive.wheel_separation': 0.275}),
    ],
)
def test_the_parameter_that_would_fit_is_suggested(prior_snapshot, learned, cause, suggested):
    snapshot, drive = prior_snapshot, drive_of(prior_snapshot.layout.settings)
    snapshot.time = 60.0
    assert not judge_geometry(drive, snapshot, None)
    snapshot.reset_states({index: (value, 1e-6) for index, value in learned.items()})
    judge_geometry(drive, snapshot, None)  # A wrong turn first puts the gyro's scale in doubt.
    snapshot.reset_states({snapshot.layout.index['gyro_scale']: (1.0, 1e-6)})
    (outcome,) = judge_geometry(drive, snapshot, None)
    assert outcome.notice.cause == cause
    assert outcome.notice.facts['suggested'] == pytest.approx(suggested)


def test_the_advice_is_rounded_to_what_a_drive_can_show():
    by_radius = geometry_advice.distances_differ(2, distance_scale=2.04, wheel_radius=0.30612)
    by_scale = geometry_advice.distances_differ(2, distance_scale=2.04, wheel_radius=None)
    either = geometry_advice.turns_differ(
        2, turn_scale=2, length=('wheelbase', 0.274), wheel_radius=0.306, suspect_gyro='imu'
    )
    assert by_radius.facts['fitting'] == 'drive.wheel_radius 0.306'
    assert by_scale.facts['fitting'] == 'drive.distance_scale 2'
    assert either.facts['fitting'] == 'drive.wheelbase 0.27 or drive.wheel_radius 0.31'
    assert either.cause == wheel_causes.TURNS_OR_GYRO_DIFFER
