"""The measurement model of sightings, against values worked out by hand."""

import math

import numpy as np
import pytest

from kf_localization.sensors.landmarks.model import Errors, LandmarkModel, Scan, Sighting
from kf_localization.site.landmark_map import Landmark, LandmarkMap
from support.derivatives import check, moved_to, whole_state
from support.one_sensor import OneSensor

AHEAD = Scan(0.0, [])
"""A sensor at the base frame's origin that looks along x."""
BEARING_345 = math.atan2(3, 4)


@pytest.fixture(scope='module')
def camera():
    return OneSensor('landmarks', range_sigma=0.03, range_sigma_fraction=0.008, bearing_sigma=0.02)


def model_of(camera, *landmarks):
    survey = LandmarkMap(dict(enumerate(landmarks)))
    return LandmarkModel(camera.name, camera.settings, camera.layout, survey)


def test_range_and_bearing_are_from_the_sensor(camera):
    # The robot faces north, so the sensor is at (1, 2.5), with the landmark 4 ahead and 3 left.
    belief, scan = camera.belief(x=1, y=2, yaw=math.pi / 2), AHEAD._replace(mount=(0.5, 0.0))
    sighting = Sighting(0, 5.2, BEARING_345 - 0.1)
    seen = model_of(camera, Landmark(-2, 6.5)).linearise(belief, (scan, [(sighting, 0)]))
    assert seen.residual == pytest.approx([0.2, -0.1])
    # The noise is that of the expected 5 m: 0.03^2 + 0.04^2 = 0.05^2.
    np.testing.assert_allclose(seen.R, np.diag([0.05**2, 0.02**2]))


@pytest.mark.parametrize(('scale', 'curve', 'reads'), [(1.1, 0, 5.5), (1, 1, 4), (1.1, 1, 4.4)])
def test_the_scale_stretches_a_range_and_a_curve_of_one_makes_it_a_depth(
    camera, scale, curve, reads
):
    model, sighting = model_of(camera, Landmark(4, 3)), Sighting(0, reads, BEARING_345)
    belief = camera.belief(range_scale=scale, range_curve=curve)
    assert model.linearise(belief, (AHEAD, [(sighting, 0)])).residual == pytest.approx([0, 0])
    assert model.in_base(belief, AHEAD, sighting) == pytest.approx((4, 3))


def test_the_wander_moves_the_sensor_and_the_learned_factors_scale_the_noise(camera):
    scan = AHEAD._replace(errors=Errors(range_factor=4, bearing_factor=9, wander_sigma=0.1))
    pairing = Sighting(0, 5.0, 0.0), 0
    seen = model_of(camera, Landmark(5.2, -0.1)).linearise(
        camera.belief(wander_x=2, wander_y=-1), (scan, [pairing])
    )
    assert seen.residual == pytest.approx([0, 0])
    np.testing.assert_allclose(seen.R, np.diag([0.1**2, 0.06**2]))


def test_a_surveys_variance_is_noise_along_and_across_the_ray(camera):
    model = model_of(camera, Landmark(0, 5, var_x=0.25, var_y=0.04))
    seen = model.linearise(camera.belief(), (AHEAD, [(Sighting(0, 5, math.pi / 2), 0)]))
    np.testing.assert_allclose(seen.R, np.diag([0.05**2 + 0.04, 0.02**2 + 0.25 / 5**2]))


def test_the_jacobian_with_a_surveyed_and_a_mapped_landmark(camera):
    model = model_of(camera, Landmark(4, 3))
    snapshot = camera.snapshot(x=0.5, y=-1, yaw=0.4, range_scale=1.05, range_curve=0.6)
    snapshot.add_feature(7, np.array([5.0, -1.0]), np.zeros((2, camera.layout.size)), np.eye(2))
    scan = AHEAD._replace(mount=(0.3, -0.2), errors=Errors(wander_sigma=0.1))
    paired = scan, [(Sighting(0, 5.0, 0.5), 0), (Sighting(7, 4.0, -0.4), 7)]
    belief = snapshot.belief
    H = model.linearise(belief, paired).H
    check(-H, lambda x: model.linearise(moved_to(belief, x), paired).residual, whole_state(belief))


def test_a_new_landmark_is_unsure_by_the_range_along_its_ray_and_by_the_bearing_across(camera):
    belief = camera.belief(x=1, y=2, yaw=math.pi / 2, range_scale=1.25)
    position, _, noise = model_of(camera).locate(belief, AHEAD, Sighting(None, 5.0, 0.0))
    assert position == pytest.approx([1, 6])
    np.testing.assert_allclose(noise, np.diag([(4 * 0.02) ** 2, (0.05 / 1.25) ** 2]), atol=1e-12)


def test_a_batch_scores_each_sighting_by_its_own_block(camera):
    model = model_of(camera, Landmark(5, 0), Landmark(0, 5))
    pairings = [(Sighting(0, 5.13, 0.0), 0), (Sighting(1, 5.1, math.pi / 2), 1)]
    batch = model.batch(camera.belief({'x': 0.12**2}), AHEAD, pairings)
    # An error of x lengthens the first range, whose sigma is then 0.13 m, but not the second.
    assert [score.nis for score in batch.scores()] == pytest.approx([1, 4])
    assert batch.scores()[0].log_det == pytest.approx(math.log(0.13**2 * 0.02**2))
    assert batch.only([1]).scores() == batch.scores()[1:]
