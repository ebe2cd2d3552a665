"""The motion model's Jacobians against central differences."""

import numpy as np
import pytest

from kf_localization.drives import drive_of
from kf_localization.drives.base import WheelTick
from kf_localization.motion.dead_reckoning import DeadReckoning
from kf_localization.motion.model import wheel_turn, wheel_turn_gradient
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


def test_wheel_turn(pipeline):
    belief = pipeline.snapshot.belief
    nominal, row = (0.3, 0.1, 0.2), np.zeros(belief.size)
    turn = wheel_turn(belief.values, nominal)
    for index, slope in wheel_turn_gradient(belief.values, *nominal[:2], turn).items():
        row[index] = slope
    check(row, lambda x: wheel_turn(x, nominal), belief.x)


@pytest.mark.parametrize('with_gyro', [False, True])
def test_prediction(pipeline, with_gyro):
    start, drive, imu = (
        pipeline.snapshot,
        drive_of(pipeline.settings),
        pipeline.localizer.updaters['imu'],
    )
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
    tolerance, x = 1e-4 if with_gyro else 1e-6, start.belief.x
    F, rows = predicted(x).links[-1].F[0], [i for i in range(len(x)) if i not in (3, 4)]
    check(F[rows], lambda x: predicted(x).belief.bank.means[0, rows], x, tolerance)
