"""The transform from the plane of the fixes to the map, and the choice of that plane."""

import math

import numpy as np
import pytest

from kf_localization.pipeline.configuration import build_settings
from kf_localization.site.georeference import Georeference
from kf_localization.site.placement import Placement, begin_learning, placement_of
from support.derivatives import check
from support.sensor_states import snapshot_with

# The map's x axis points north, and the anchor at (10, 0) on Earth is at (1, 2) on the map.
NORTHWARD = Placement(anchor=10 + 0j, anchor_in_map=1 + 2j, yaw=math.pi / 2)


def test_a_point_and_the_maps_own_pose():
    assert NORTHWARD.to_map(10 + 3j) == pytest.approx(4 + 2j)
    assert NORTHWARD.to_map(11 + 0j) == pytest.approx(1 + 1j)
    assert NORTHWARD.map_in_plane == pytest.approx((12, -1, math.pi / 2))


def test_the_jacobian():
    def in_map(states):
        x, y, yaw = states
        point = Placement(NORTHWARD.anchor, complex(x, y), yaw).to_map(14 + 3j)
        return point.real, point.imag

    check(NORTHWARD.jacobian(NORTHWARD.to_map(14 + 3j)), in_map, (1, 2, math.pi / 2))


def test_the_yaws_error_grows_with_the_distance_from_the_anchor():
    snapshot = snapshot_with({'sensors': ['gps', 'pose'], 'datum.learn': True})
    assert placement_of(snapshot) is None
    begin_learning(snapshot, NORTHWARD, np.diag([1.0, 2.0, 0.01]))
    believed = placement_of(snapshot)
    assert believed.to_map(10 + 3j) == pytest.approx(4 + 2j)
    ten_metres_along_x = believed.covariance(snapshot, 11 + 2j)
    expected = [[1.0, 0.0, 0.0], [0.0, 3.0, -0.1], [0.0, -0.1, 0.01]]
    np.testing.assert_allclose(ten_metres_along_x, expected, atol=1e-12)


def test_a_given_datum_is_the_identity_and_exact():
    snapshot = snapshot_with({'sensors': ['gps']})
    believed = placement_of(snapshot)
    assert believed.to_map(3 + 4j) == 3 + 4j
    assert not believed.covariance(snapshot, 3 + 4j).any()


def georeference_at(position):
    settings = build_settings({'drive.type': 'odometry', 'sensors': ['gps'], 'two_d_mode': False})
    return Georeference(settings, lambda: position)


def test_an_automatic_datum_leaves_a_placed_robot_where_it_is():
    georeference = georeference_at((100.0, -50.0))
    georeference.tie(48.0, 11.0)
    assert georeference.frame.to_local(48.0, 11.0) == pytest.approx((100.0, -50.0), abs=0.005)


def test_an_automatic_datum_lies_at_the_median_altitude_of_the_base_frame():
    georeference = georeference_at(None)
    georeference.tie(48.0, 11.0)
    for altitude in (502.0, math.nan, 900.0, 503.0):
        assert georeference.height_of(510.0) is None
        georeference.note_altitude(altitude, antenna_height=2.0)
    assert georeference.height_of(510.0) == pytest.approx(9.0)
