"""Pairing sightings with landmarks, and telling which pairings fit each other."""

import math

import pytest

from kf_localization.sensors.landmarks.association import associate, compatible
from kf_localization.sensors.landmarks.model import LandmarkModel, Scan, Sighting
from kf_localization.site.landmark_map import Landmark, LandmarkMap
from support.one_sensor import OneSensor


@pytest.fixture(scope='module')
def laser():
    """Its ranges have a sigma of 0.1 m."""
    return OneSensor('landmarks', range_sigma=0.1, range_sigma_fraction=0.0, bearing_sigma=0.01)


def model_of(laser, distances):
    """Return a model with landmarks straight ahead, numbered from zero."""
    survey = LandmarkMap({index: Landmark(each, 0) for index, each in enumerate(distances)})
    return LandmarkModel(laser.name, laser.settings, laser.layout, survey)


def fates(laser, distances, ranges, variances=None):
    """Return for each range the landmark that it is paired with, or why there is none."""
    sightings = [Sighting(None, each, 0.0) for each in ranges]
    found = associate(laser.snapshot(variances), Scan(0.0, sightings), model_of(laser, distances))
    fate = dict(found.paired)
    fate.update(dict.fromkeys(found.ambiguous, 'ambiguous'))
    fate.update(dict.fromkeys(found.unmatched, 'unmatched'))
    return [fate[each] for each in sightings]


@pytest.mark.parametrize(
    ('sigmas', 'fate'), [(3.4, 0), (3.6, 'ambiguous'), (5.9, 'ambiguous'), (6.1, 'unmatched')]
)
def test_a_sighting_is_paired_within_the_gate_and_new_only_far_beyond(laser, sigmas, fate):
    assert fates(laser, [5], [5 + 0.1 * sigmas]) == [fate]


def test_an_unsure_pose_widens_the_gate(laser):
    assert fates(laser, [5], [6]) == ['unmatched']
    assert fates(laser, [5], [6], {'x': 0.3**2}) == [0]


@pytest.mark.parametrize(('odds', 'fate'), [(19, 'ambiguous'), (21, 0)])
def test_a_pairing_must_be_twenty_times_likelier_than_the_next(laser, odds, fate):
    apart = 0.1 * math.sqrt(2 * math.log(odds))
    assert fates(laser, [5, 5 + apart], [5]) == [fate]
    assert fates(laser, [5], [5, 5 + apart]) == [fate, 'ambiguous']


def test_each_sighting_finds_its_own_among_more_than_a_batch(laser):
    distances = list(range(2, 32))
    assert fates(laser, distances, [each + 0.05 for each in distances]) == list(range(30))


@pytest.mark.parametrize(
    ('errors', 'kept'),
    [
        ([2.0, 2.0, 2.0], [0, 1, 2]),  # The robot is two sigmas off.
        ([0.0, 9.0, 0.0], [0, 2]),  # One is beyond the gate on its own.
        # Given the other two, the last has a variance of 0.1^2 + 1 / 201, or a sigma of 0.122 m.
        ([0.0, 0.0, 0.48], [0, 1, 2]),
        ([0.0, 0.0, 0.50], [0, 1]),
    ],
)
def test_a_sighting_must_fit_the_pose_that_the_others_give(laser, errors, kept):
    distances = [4, 5, 6]
    pairings = [(Sighting(i, distances[i] + error, 0.0), i) for i, error in enumerate(errors)]
    batch = model_of(laser, distances).batch(laser.belief({'x': 1.0}), Scan(0.0, []), pairings)
    assert compatible(batch, batch.scores(), gate=4.0) == kept
