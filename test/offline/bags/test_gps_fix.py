"""`gps_msgs/GPSFix` as its drivers fill it in, through a bag that holds its definition."""

import math

import numpy as np
import pytest

pytest.importorskip('rosbags', reason='rosbags is not installed')

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kf_localization.messages.convert import CONVERTERS
from kf_localization.messages.records import GPS_FIX, SECOND
from kf_localization.offline.bags.bag import Bag
from kf_localization.offline.replay.run import Run
from kf_localization.pipeline.configuration import build_settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sim.world import START
from support.streams import counts

GPS_STATUS = 'gps_msgs/msg/GPSStatus'
DGPS, RTK_FIXED, RTK_FLOAT = 18, 19, 20
SATELLITES = ('prn', 'z', 'azimuth', 'snr')
NUMBERS = [
    *('latitude', 'longitude', 'altitude', 'track', 'speed', 'climb', 'pitch', 'roll', 'dip'),
    *('time', 'gdop', 'pdop', 'hdop', 'vdop', 'tdop', 'err', 'err_horz', 'err_vert'),
    *(f'err_{name}' for name in ('track', 'speed', 'climb', 'time', 'pitch', 'roll', 'dip')),
]
FIELDS = {
    GPS_STATUS: [
        *('uint16 satellites_used', 'int32[] satellite_used_prn', 'uint16 satellites_visible'),
        *(f'int32[] satellite_visible_{name}' for name in SATELLITES),
        'int16 status',
        *(f'uint16 {name}_source' for name in ('motion', 'orientation', 'position')),
    ],
    GPS_FIX: [
        'gps_msgs/GPSStatus status',
        *(f'float64 {name}' for name in NUMBERS),
        *('float64[9] position_covariance', 'uint8 position_covariance_type'),
    ],
}


@pytest.fixture(scope='module')
def store():
    store = get_typestore(Stores.ROS2_JAZZY)
    for kind, fields in FIELDS.items():
        store.register(get_types_from_msg('\n'.join(['std_msgs/Header header', *fields]), kind))
    return store


@pytest.fixture
def recorded(store, tmp_path):
    """Return a function that writes ten such fixes, and reads their records back."""

    def write_and_read(status=0, sigma=0.0, **errors):
        types, satellites = store.types, np.array([4, 9, 11], dtype=np.int32)
        numbers = dict.fromkeys(NUMBERS, 0.0) | {'latitude': 45.0, 'longitude': 7.0} | errors
        with Writer(tmp_path / 'bag', version=8) as writer:
            topic = writer.add_connection('/gps/fix', GPS_FIX, typestore=store)
            for second in range(START // SECOND, START // SECOND + 10):
                stamp = types['builtin_interfaces/msg/Time'](second, 0)
                header = types['std_msgs/msg/Header'](stamp, 'base_link')
                fix = types[GPS_FIX](
                    header,
                    types[GPS_STATUS](
                        header, 3, satellites, 3, *[satellites] * 4, status, 0, 0, 1
                    ),
                    **numbers,
                    position_covariance=np.eye(3).ravel() * sigma**2,
                    position_covariance_type=2 if sigma else 0,
                )
                writer.write(topic, second * SECOND, store.serialize_cdr(fix, GPS_FIX))
        found = [record for _, _, record in Bag(tmp_path / 'bag').read(['/gps/fix'])]
        assert found[-1] == CONVERTERS[GPS_FIX](fix)  # As the node gets it.
        return found

    return write_and_read


@pytest.mark.parametrize(
    ('fields', 'horizontal', 'vertical'),
    [
        ({'err': 4.896, 'err_vert': 5.88}, 2.0, 3.0),
        ({'err': 9.0, 'err_horz': 4.896, 'err_vert': math.nan}, 2.0, 0.0),
        ({'err': 4.896, 'err_horz': math.nan}, 2.0, 0.0),
        ({'sigma': 0.5, 'err': 9.0, 'err_vert': 9.0}, 0.5, 0.5),
        ({'err': math.nan, 'err_horz': -1.0}, 0.0, 0.0),
        ({'err': 1e300}, 0.0, 0.0),
    ],
    ids=['gpsd_client', 'horizontal', 'unset', 'a covariance', 'none', 'junk'],
)
def test_the_errors_serve_where_there_is_no_covariance(recorded, fields, horizontal, vertical):
    fix = recorded(**fields)[0]
    assert fix.covariance == pytest.approx((horizontal**2, 0, horizontal**2))
    assert fix.altitude_variance == pytest.approx(vertical**2)
    assert bool(fix.covariance_type) == bool(horizontal)


@pytest.mark.parametrize(
    ('status', 'sigma', 'is_used'),
    [
        (DGPS, 0.015, True),
        (DGPS, 0.3, False),
        (DGPS, 0.0, False),
        (RTK_FIXED, 0.0, True),
        (RTK_FLOAT, 0.015, False),
    ],
)
def test_a_least_status_of_two_takes_fixed_rtk(recorded, status, sigma, is_used):
    settings = build_settings({'drive.type': 'none', 'sensors': ['gps'], 'gps.min_status': 2})
    run = Run(Pipeline(settings)).play([('gps', f.stamp, f) for f in recorded(status, sigma)])
    heard = counts(run, 'gps')
    assert bool(heard.accepted) == is_used and bool(heard.rejected['status too low']) != is_used
