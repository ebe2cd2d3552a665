"""The converters' own maths and file formats, on made-up data."""

import io
import math
import os
import pickle
import re

import numpy as np
import pytest
import yaml

from benchmarks.recordings.inert_pickle import read_columns
from support import ROOT

EQUATORIAL_RADIUS = 6_378_137.0


def matlab_file(**arrays):
    from scipy.io import savemat

    stream = io.BytesIO()
    savemat(stream, arrays)
    return stream.getvalue()


def messages_on(recording, wanted):
    return [message for _, topic, message in recording.messages if topic == wanted]


def test_every_recording_is_pinned_credited_and_has_its_parameters():
    from benchmarks.recordings.converters import CATALOGUE

    manual = (ROOT / 'docs/recordings.md').read_text()
    owners = (ROOT / 'benchmarks/recordings/owners').iterdir()
    assert {path.stem for path in owners} == set(CATALOGUE)
    for name, entry in CATALOGUE.items():
        assert re.fullmatch('[0-9a-f]{40}', entry.source.commit)
        assert 'drive' in yaml.safe_load(entry.owner_yaml())['/**']['ros__parameters']
        assert f'`{name}`' in manual and entry.source.url() in manual


def test_a_pickle_is_read_without_running_what_it_names(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / 'made'),)

    cells = np.array([['1', '2', '3'], ['a', 'b', 'c']], dtype=object)
    names = np.array(['time', 'letter'], dtype=object)
    content = pickle.dumps({'extra': MakesAFolder(), 'names': names, 'cells': cells})
    columns = read_columns(content, known_column='time')
    assert columns == {'time': ['1', '2', '3'], 'letter': ['a', 'b', 'c']}
    assert not (tmp_path / 'made').exists()
    with pytest.raises(ValueError, match='speed'):
        read_columns(content, known_column='speed')


def test_a_datum_on_the_equator():
    from benchmarks.recordings.geodesy import Datum

    datum = Datum(latitude=0.0, longitude=90.0, altitude=0.0)
    assert datum.enu(np.array([-1.0, EQUATORIAL_RADIUS + 3, 2.0])) == pytest.approx([1, 2, 3])
    latitude, longitude, _ = datum.geodetic(east=1000.0, north=0.0)
    expected = 90 + math.degrees(math.atan(1000 / EQUATORIAL_RADIUS))
    assert (latitude, longitude) == pytest.approx((0.0, expected), abs=1e-9)


def test_the_direction_of_travel_ignores_a_step_within_reach():
    from benchmarks.recordings.geodesy import direction_of_travel

    path = np.array([[0, 0], [2, 0], [1.9, 0], [2, 2]])
    expected = np.radians([0, 45, 45, math.degrees(math.atan2(2, 0.1))])
    assert direction_of_travel(path, reach=1.0) == pytest.approx(expected)


def test_pseudoranges_of_two_systems_give_the_receivers_position():
    from benchmarks.recordings.converters import smartloc

    receiver = smartloc.DATUM.origin + np.array([300.0, -200.0, 100.0])
    directions = np.random.default_rng(1).normal(size=(8, 3))
    satellites = receiver + 2e7 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    # While a signal travels, the earth turns the receiver on about its axis.
    angle = 7.2921151467e-5 * 2e7 / 299_792_458
    turned = receiver + angle * np.cross([0, 0, 1], receiver)
    clock_offsets = np.repeat([1000.0, -500.0], 4)
    rows = np.zeros((8, 9))
    rows[:, smartloc.PSEUDORANGE] = np.linalg.norm(satellites - turned, axis=1) + clock_offsets
    rows[:, smartloc.SATELLITE_POSITION] = satellites
    rows[:, smartloc.SATELLITE_SYSTEM] = np.repeat([1, 4], 4)
    rows[:, smartloc.CARRIER_TO_NOISE] = np.linspace(30, 45, 8)
    position, variances = smartloc.solve_fix(rows)
    assert position == pytest.approx(receiver, abs=1e-3)
    assert variances == pytest.approx([0, 0, 0], abs=1e-6)


def test_ranges_to_three_anchors_give_the_position():
    from benchmarks.recordings.converters.labyrinth import trilaterate

    anchors_x, anchors_y = np.array([[0, 0], [3, 0], [0, 4]]).T
    assert trilaterate(anchors_x, anchors_y, np.array([5, 4, 3])) == pytest.approx([3, 4])


def test_a_thousand_milliseconds_are_the_next_second():
    from benchmarks.recordings.converters.frobomind import read_table

    stamps, numbers = read_table(b'7.950,1,2\n7.1000,3,4\n')
    assert stamps == [7_950_000_000, 8_000_000_000]
    assert numbers.tolist() == [[1, 2], [3, 4]]


def test_the_inner_wheel_of_a_turn_is_slower_than_the_axles_middle():
    from benchmarks.recordings.converters import victoria_park

    # On a circle of 10 m at 0.5 rad/s, the left wheel runs on one of 9.24 m.
    steering = math.atan(2.83 / 10)
    drive = matlab_file(time=[0, 25], speed=[4.62, 4.62], steering=[steering, steering])
    gps = matlab_file(timeGps=[0, 200], Lo_m=[0, 1], La_m=[0, 1])
    recording = victoria_park.convert({'aa3_dr.mat': drive, 'aa3_gpsx.mat': gps})
    twist = messages_on(recording, '/wheel/odometry')[0].twist.twist
    assert (twist.linear.x, twist.angular.z) == pytest.approx((5.0, 0.5))


def test_steps_add_up_to_a_pose():
    from benchmarks.recordings.converters import plaza

    content = matlab_file(
        TL=[[5, 1.0, 2.0]],
        DR=[[1.0, 1.0, 0.0], [1.5, math.sqrt(2), math.pi / 2]],
        TD=[[1.0, 2, 5, 7.0]],
        GT=[[0.0, 0.0, 0.0, 0.0]],
        init_heading_offset=math.pi,
    )
    recording = plaza.convert({plaza.FILE: content})
    last = messages_on(recording, '/wheel/odometry')[-1]
    position = last.pose.pose.position
    assert (position.x, position.y, last.twist.twist.angular.z) == pytest.approx((2, 1, math.pi))
    (reading,) = messages_on(recording, '/ranges')
    assert (reading.header.frame_id, reading.range) == ('beacon_5', 7.0)
    assert recording.landmarks == {5: (1.0, 2.0)}


def test_an_hdf5_file_gives_wheels_and_fixes_in_ros_order():
    import h5py

    from benchmarks.recordings.converters import wvu

    values = {'tTodom': 10, 'tTimu': 10, 'tTGPS': 10, 'Lat': 39, 'Lon': -79, 'Height': 288}
    values |= {'LatSigma': 2, 'LonSigma': 3, 'HeightSigma': 4}
    values |= {'Gx': 1, 'Gy': 2, 'Gz': 3, 'Ax': 4, 'Ay': 5, 'Az': 6}
    for number, wheel in enumerate(['frontLeft', 'frontRight', 'rearLeft', 'rearRight']):
        values |= {f'{wheel}Pos': number, f'{wheel}Vel': -number}
    stream = io.BytesIO()
    with h5py.File(stream, 'w') as file:
        for name, value in values.items():
            file[name] = [[float(value)]]
    recording = wvu.convert_single_point({wvu.SINGLE_POINT_FILE: stream.getvalue()})
    (joints,) = messages_on(recording, '/joint_states')
    assert joints.velocity[joints.name.index('rear_left_wheel')] == -2
    (fix,) = messages_on(recording, '/gps/fix')
    assert fix.position_covariance.tolist() == [9, 0, 0, 0, 4, 0, 0, 0, 16]
