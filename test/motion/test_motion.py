"""The Jacobian of a whole prediction against central differences."""

import numpy as np
import pytest

from kf_localization.drives import drive_of
from kf_localization.drives.base import WheelTick
from kf_localization.motion.dead_reckoning import DeadReckoning
from kf_localization.sensors.imu.gyro_log import GyroSample
from support.derivatives import check, moved_to
from support.streams import Drive


@pytest.fixture
def pipeline():
    pipeline = Drive('warehouse', 0.01, {'imu.rate': 0}, {'landmarks.wander': 0.1}).run().pipeline
    belief = pipeline.snapshot.belief
    x = belief.x + np.random.default_rng(0).normal(0, 0.01, belief.size)
    x[:6] = 1, 2, 0.7, -3, 1, 2.5
    x[pipeline.snapshot.layout.episodic] = 0
    pipeline.snapshot.belief = moved_to(belief, x)
    return pipeline


@pytest.mark.parametrize('with_gyro', [False, True])
def test_prediction(pipeline, with_gyro):
    start = pipeline.snapshot
    drive = drive_of(pipeline.settings)
    imu = pipeline.localizer.updaters['imu']
    travel = [float(np.dot(wheel.rows[0], (0.2, 0.1, 0.15))) for wheel in drive.wheels()]
    reckoning = DeadReckoning(drive, start, [imu.turn_source], [], WheelTick(0.0, travel, travel))
    reckoning.wheels.add(WheelTick(0.2, travel, travel))
    for time in np.arange(0, 0.3 * with_gyro, 0.01):
        imu.log(GyroSample(time, 0.75))
    start.keeps_links = True
    # No mode ends, so that only the prediction is compared.
    start.odometer = start.odometer._replace(switched_at=0.2)

    def predicted(x):
        twin = start.copy()
        twin.belief = moved_to(start.belief, x)
        reckoning.advance(twin, 0.2)
        return twin

    # With a gyro the blend's weights also depend on the state, which the filter rightly ignores.
    tolerance = 1e-4 if with_gyro else 1e-6
    x = start.belief.x
    F = predicted(x).links[-1].F[0]
    # The position in `odom` takes the mean motion, whatever one hypothesis's calibration is.
    odom_position = start.layout.index['odom.x'], start.layout.index['odom.y']
    rows = [index for index in range(len(x)) if index not in odom_position]
    check(F[rows], lambda x: predicted(x).belief.bank.means[0, rows], x, tolerance)
