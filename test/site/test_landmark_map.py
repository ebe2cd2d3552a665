"""Looking landmarks up, against a search through all of them."""

import math
from random import Random

import numpy as np

from kf_localization.site.landmark_map import Landmark, LandmarkMap
from support.sensor_states import snapshot_with


def test_the_grid_finds_the_nearest_within_reach():
    random = Random(1)
    surveyed = {i: Landmark(random.uniform(-9, 9), random.uniform(-9, 9)) for i in range(200)}
    landmarks = LandmarkMap(surveyed)
    belief = snapshot_with({'sensors': []}).belief
    for point in [(0.0, 0.0), (-3.9, 4.1), (10.0, -10.0)]:
        distances = {i: math.dist(point, (each.x, each.y)) for i, each in surveyed.items()}
        within = sorted((i for i in surveyed if distances[i] <= 3.0), key=distances.get)
        assert within
        assert landmarks.near(belief, point, reach=3.0, most=8) == within[:8]


def test_a_landmark_in_the_state_replaces_the_surveyed_one():
    landmarks = LandmarkMap({1: Landmark(0.0, 0.0), 2: Landmark(1.0, 0.0)})
    belief = snapshot_with({'sensors': []}).belief
    covariance = np.array([[0.5, 0.1], [0.1, 0.25]])
    belief = belief.with_feature(
        1, np.array([30.0, 4.0]), np.zeros((2, len(belief.x))), covariance
    )
    assert landmarks.position(belief, 1) == (30.0, 4.0)
    assert landmarks.position(belief, 3) is None
    assert landmarks.near(belief, (0.0, 0.0), reach=2.0, most=5) == [2, 1]
    assert landmarks.everything(belief) == {1: (30, 4, 0.5, 0.1, 0.25), 2: (1, 0, 0, 0, 0)}
