"""The measurement model of a range, against values by hand."""

import pytest

from kf_localization.sensors.ranges.model import Distance, RangeModel
from kf_localization.site.landmark_map import Landmark
from support.sensor_states import row_of, snapshot_with

RADIO = {'sensors': ['ranges'], 'ranges.map_file': 'never_read.csv'}


def linearised(snapshot, measured):
    return RangeModel('ranges', snapshot.layout).linearise(snapshot.belief, measured)


def test_a_range_is_the_scaled_distance_in_space_plus_the_offset():
    snapshot = snapshot_with(RADIO, {'ranges.range_scale': 1.3, 'ranges.range_offset': 0.5})
    # From the antenna at (1, 0), the beacon is 3 m east, 4 m north and 12 m up: 13 m away.
    measured = Distance(0.0, 1, 18.0, Landmark(4.0, 4.0), rise=12.0, mount=(1.0, 0.0), sigma=0.5)
    residual, H, R = linearised(snapshot, measured)
    assert residual == pytest.approx([18.0 - 1.3 * 13 - 0.5])
    slopes = {
        'x': -0.3,
        'y': -0.4,
        'yaw': -0.4,
        'ranges.range_scale': 13,
        'ranges.range_offset': 1,
        'ranges.wander_x': -0.3 * 0.2,
        'ranges.wander_y': -0.4 * 0.2,
    }
    assert H[0] == pytest.approx(row_of(snapshot.layout, slopes))
    assert R.item() == pytest.approx(0.25)


def test_the_wander_covers_the_survey_too():
    snapshot = snapshot_with(RADIO, {'ranges.wander_x': 1.0})
    measured = Distance(0.0, 1, 10.0, Landmark(10.0, 0.0, var_x=0.09), sigma=1.0)
    assert linearised(snapshot, measured).residual == pytest.approx([0.5])  # Of 0.4 and 0.3.


@pytest.mark.parametrize(('distance', 'variance'), [(2.0, 0.135), (100.0, 0.01005)])
def test_the_circle_bends_within_the_ellipse_near_a_beacon(distance, variance):
    snapshot = snapshot_with(RADIO, variances={'x': 1.0, 'y': 1.0})
    measured = Distance(0.0, 1, distance, Landmark(distance, 0.0), sigma=0.1)
    assert linearised(snapshot, measured).R.item() == pytest.approx(variance)
