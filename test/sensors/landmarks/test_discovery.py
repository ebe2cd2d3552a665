"""The probation of unknown landmarks."""

import math

import pytest

from kf_localization.sensors.landmarks.discovery import Candidate, review
from kf_localization.sensors.landmarks.model import LandmarkModel, Scan, Sighting
from kf_localization.site.landmark_map import LandmarkMap
from support.one_sensor import OneSensor


@pytest.fixture(scope='module')
def laser():
    """Its ranges have a sigma of 0.1 m."""
    return OneSensor('landmarks', range_sigma=0.1, range_sigma_fraction=0.0, bearing_sigma=0.01)


def reviewed(laser, candidates, sightings, time=0.0, snapshot=None):
    model = LandmarkModel(laser.name, laser.settings, laser.layout, LandmarkMap({}))
    scan = Scan(time, sightings)
    return review(snapshot or laser.snapshot(), scan, sightings, candidates, model)


@pytest.mark.parametrize(('identity', 'needed'), [(7, 3), (None, 12)])
def test_enough_sightings_in_one_place_confirm_a_landmark(laser, identity, needed):
    candidates, sighting = (), Sighting(identity, 5.0, 0.3)
    for _ in range(needed - 1):
        candidates, confirmed = reviewed(laser, candidates, [sighting])
        assert len(candidates) == 1 and not confirmed
    assert reviewed(laser, candidates, [sighting]) == ((), [sighting])


def test_a_candidate_is_the_mean_of_its_sightings_in_odom(laser):
    snapshot = laser.snapshot(x=50, **{'odom.x': 1, 'odom.yaw': math.pi / 2})
    candidates = ()
    for distance in (5.0, 5.1, 5.2):
        candidates, _ = reviewed(laser, candidates, [Sighting(None, distance, 0.0)], 0.0, snapshot)
    (candidate,) = candidates
    assert candidate.position == pytest.approx(1 + 5.1j) and candidate.hits == 3


@pytest.mark.parametrize(('sigmas', 'hits'), [(3.4, [2]), (3.6, [1, 1])])
@pytest.mark.parametrize('driven', [0.0, 1.0])
def test_the_gate_allows_for_both_noises_and_for_the_drift_of_odom(laser, sigmas, hits, driven):
    sigma = math.sqrt(2 * 0.1**2 + (0.05 * driven * (1 + 5)) ** 2)
    first = Candidate(None, complex(5 - sigmas * sigma), seen_at=0.0, distance=-driven)
    candidates, _ = reviewed(laser, [first], [Sighting(None, 5.0, 0.0)])
    assert [each.hits for each in candidates] == hits


def test_another_id_in_the_same_place_is_another_candidate(laser):
    first = Candidate(7, 5 + 0j, seen_at=0.0, distance=0.0, hits=2)
    candidates, confirmed = reviewed(laser, [first], [Sighting(8, 5.0, 0.0)])
    assert [each.id for each in candidates] == [7, 8] and not confirmed


@pytest.mark.parametrize(
    ('identity', 'misses', 'time', 'stays'),
    [(None, 1, 0.1, True), (None, 2, 0.1, False), (7, 40, 4.9, True), (7, 0, 5.1, False)],
)
def test_a_candidate_is_dropped_when_it_stays_unseen(laser, identity, misses, time, stays):
    candidate = Candidate(identity, 5 + 0j, seen_at=0.0, distance=0.0, hits=4, misses=misses)
    candidates, _ = reviewed(laser, [candidate], [], time)
    assert candidates == ((candidate._replace(misses=misses + 1),) if stays else ())
