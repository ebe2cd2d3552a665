"""Every Jacobian against central differences."""

import numpy as np
import pytest

from benchmarks.simulated import settings_of
from kf_localization.estimator.compass import Compass
from kf_localization.estimator.gyro_log import GyroLog
from kf_localization.estimator.landmarks.observation import Observer
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.measurements import (
    GyroSample,
    Heading,
    Position,
    Sighting,
    WheelTick,
)
from kf_localization.estimator.position_noise import NoiseSplit
from kf_localization.estimator.position_sensor import PositionSensor
from kf_localization.estimator.prediction import Predictor
from kf_localization.estimator.startup import initial_belief, load_knowledge
from kf_localization.estimator.wheel_log import WheelLog
from kf_localization.models import motion, planar, sensors

MOUNT = (0.3, -0.2)


def check(jacobian, function, at, tolerance=1e-6):
    at = np.array(at, dtype=float)
    steps = 1e-6 * np.eye(len(at))
    columns = [np.subtract(function(at + step), function(at - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jacobian, np.transpose(columns), atol=tolerance)


def belief_of(scenario, changes=None):
    settings = settings_of(scenario, changes)
    knowledge = load_knowledge(settings)
    belief = initial_belief(Layout(settings, True), knowledge)
    x = belief.x + np.random.default_rng(0).normal(0, 0.01, belief.size)
    x[:6] = 1, 2, 0.7, -3, 1, 2.5
    return moved_to(belief, x), knowledge


def moved_to(belief, x):
    twin = belief.copy()
    twin.transition(x[: belief.layout.size], belief.layout.identity, 0 * belief.P)
    twin.landmarks, twin.links = x[belief.layout.size :], ()
    return twin


@pytest.mark.parametrize('twist', [(1, 0.4, 0.9), (1, 0.4, 0), (-0.2, 0, 5e-5), (0, 0, -2)])
def test_arc(twist):
    pose = (1, 2, 0.7)

    def end(pose, twist):
        return planar.compose(pose, planar.arc(twist))

    G = np.array(planar.arc_jacobian(pose[2], twist))
    check(G, lambda t: end(pose, t), twist)
    assert planar.twist_of(planar.arc(twist)) == pytest.approx(twist)

    P, Q = (2, 0.3, 0.1, 1, -0.2, 0.5), (0.4, 0.1, -0.05, 0.3, 0.02, 0.2)
    dx, dy, _ = np.subtract(end(pose, twist), pose)
    F = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
    check(F, lambda p: end(p, twist), pose)
    expected = F @ planar.full_matrix(P) @ F.T + G @ planar.full_matrix(Q) @ G.T
    np.testing.assert_allclose(planar.full_matrix(planar.move(pose, P, twist, Q)[1]), expected)


def test_sensor_models():
    pose, landmark = (1, 2, 0.7), (4, -1)
    check(
        sensors.mounted_position(pose, MOUNT)[1],
        lambda p: sensors.mounted_position(p, MOUNT)[0],
        pose,
    )
    seen, rows = sensors.range_bearing(pose, MOUNT, landmark)
    check(rows, lambda p: sensors.range_bearing(p, MOUNT, landmark)[0], pose)
    point, by_pose, by_sighting = sensors.sighted_position(pose, MOUNT, *seen)
    assert point == pytest.approx(landmark)
    check(by_pose, lambda p: sensors.sighted_position(p, MOUNT, *seen)[0], pose)
    check(by_sighting, lambda s: sensors.sighted_position(pose, MOUNT, *s)[0], seen)


def test_wheel_turn():
    belief, _ = belief_of('warehouse')
    nominal, row = (0.3, 0.1, 0.2), np.zeros(belief.size)
    turn = motion.wheel_turn(belief.values, nominal)
    for index, slope in motion.wheel_turn_gradient(belief.values, *nominal[:2], turn).items():
        row[index] = slope
    check(row, lambda x: motion.wheel_turn(x, nominal), belief.x)


@pytest.mark.parametrize('with_gyro', [False, True])
def test_prediction(with_gyro):
    belief, _ = belief_of('warehouse', {'landmarks.wander': 0.1})
    layout, settings = belief.layout, belief.layout.settings
    wheels = WheelLog(layout.drive, settings.drive, 0.0)
    travel = layout.drive.travel((0.2, 0.1, 0.15))
    wheels.add(WheelTick(0.2, travel, travel))
    gyro = GyroLog('imu', layout.index['imu.gyro_bias'], settings.sensor['imu'], settings.drive)
    for time in np.arange(0, 0.3 * with_gyro, 0.01):
        gyro.add(GyroSample(time, 0.75))
    predictor = Predictor(layout, wheels, {'imu': gyro})
    belief.paused_until = 1.0  # No calibration update, so that only the prediction is compared.

    def predicted(x):
        twin = moved_to(belief, x)
        predictor.advance(twin, 0.2)
        return twin

    # With a gyro the blend's weights also depend on the state, which the filter rightly ignores.
    tolerance = 1e-4 if with_gyro else 1e-6
    check(predicted(belief.x).links[-1].F, lambda x: predicted(x).x, belief.x, tolerance)


def test_position_and_compass_updates():
    belief, _ = belief_of('all_sensors')
    sensor = belief.layout.settings.sensor
    gps, compass = (
        PositionSensor('gps', sensor['gps'], belief.layout),
        Compass('imu', sensor['imu'], belief.layout),
    )
    fix = Position(0, (1.5, 2.5), (2.0, 0.5, 1.0), MOUNT, 0.5, 0.1)
    for innovation in (
        lambda b: gps.innovation(b, fix, NoiseSplit()),
        lambda b: compass.innovation(b, Heading(0, 0.6, 0.01)),
    ):
        check(
            -innovation(belief).H, lambda x, f=innovation: f(moved_to(belief, x)).value, belief.x
        )


def test_landmark_update_and_initialisation():
    belief, knowledge = belief_of('warehouse', {'landmarks.wander': 0.1})
    settings = belief.layout.settings.sensor['landmarks']
    observer = Observer('landmarks', settings, belief.layout, knowledge.landmarks)
    sighting = Sighting(500, 3.0, 0.4)
    position, J, noise = observer.locate(belief, MOUNT, sighting)
    check(J, lambda x: observer.locate(moved_to(belief, x), MOUNT, sighting)[0], belief.x)

    belief.add_landmark(500, position, J, noise)
    pairings = [(sighting, 500), (Sighting(14, 2.0, 0.1), 14)]
    x = np.concatenate((belief.x, belief.landmarks))
    H = observer.batch(belief, MOUNT, pairings).H
    check(-H, lambda x: observer.batch(moved_to(belief, x), MOUNT, pairings).value, x)
