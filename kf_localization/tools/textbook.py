"""The yardsticks of the demo and the benchmarks: dead reckoning, and a three-state EKF."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kf_localization.estimator.parts import Measurement
from kf_localization.filters.core import correct
from kf_localization.health.record import Health
from kf_localization.messages.records import SECOND
from kf_localization.models.planar import (
    Covariance,
    Pose,
    Twist,
    TwistCovariance,
    displacement,
    full_matrix,
    move,
    wrap,
)
from kf_localization.models.sighting import mounted_position, range_bearing
from kf_localization.offline.replay.feed import Message, play
from kf_localization.offline.replay.simulated import as_messages
from kf_localization.offline.scoring.track import Track
from kf_localization.parameters.schema import DRIVE, Settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors.imu.compass import Heading
from kf_localization.sensors.imu.gyro_log import GyroSample
from kf_localization.sensors.landmarks.model import Scan
from kf_localization.sensors.position.model import Position
from kf_localization.sim.scenario import Scenario
from kf_localization.sim.world import World

_GATE = 16.0
"""A measurement with a larger NIS is rejected: four sigmas, as in the localizer."""
_MOST_REJECTIONS = 25
"""After so many rejections in a row the gate opens, or the filter would never come back."""
_WHEEL_NOISE = 0.04
"""Each wheel's least noise, m/sqrt(m): wide, to cover the calibration that this filter lacks."""
_GYRO_NOISE = 0.005
"""The gyro's noise, rad/sqrt(s), which is wide for the same reason."""
_START_COVARIANCE = Covariance(xx=0.01, xy=0.0, x_yaw=0.0, yy=0.01, y_yaw=0.0, yaw=0.001)
"""The filter is given its true start, with sigmas of 0.1 m and about 2 degrees."""
_TICKS_FOR_BIAS = 50
"""The gyro's mean at rest is its bias only after more ticks than this; fewer are too noisy."""
_LONGEST_GYRO_STEP = 0.5
"""A longer step is a gap in the data, over which the wheels give the turn, s."""
_YAW_JACOBIAN = ((0.0, 0.0, 1.0),)
"""The derivative of a heading by x, y and yaw."""
_UPPER = np.triu_indices(3)


class TextbookFilter:
    """An extended Kalman filter whose state is the pose in the map: x, y and yaw.

    All noises are white, nothing is calibrated, and a late measurement is used as if it were new.
    The gyro's bias is its mean before the wheels first move. Without `updates` it dead-reckons.

    A `Pipeline` runs beside it, so that both filters get the same measurements, by the same
    clocks, mountings and datum. Of that one's estimates, only the times are used.
    """

    def __init__(self, settings: Settings, start: Pose, updates: bool) -> None:
        self.pipeline = Pipeline(settings)
        self.pipeline.on_measurement = self._take
        self._settings = settings
        self._updates = updates
        self._kinematics = self.pipeline.drive.kinematics()
        self._pose = start
        self._covariance = _START_COVARIANCE
        self._rates: list[float] = []
        """The gyro's samples since the last tick, rad/s."""
        self._rates_at_rest: list[float] = []
        """The gyro's mean for each tick before the wheels first moved, rad/s."""
        self._bias = 0.0
        self._has_moved = False
        self._rejections = 0
        """How many measurements in a row were beyond the gate."""

    def run(self, messages: Iterable[Message]) -> Track:
        """Return the track, with a row for each wheel tick that the pipeline publishes."""
        # The pipeline does not pass its ticks on, so the wheels have a second reader.
        wheels = self.pipeline.drive.reader(Health(self._settings.inputs), self.pipeline.frames)
        assert wheels, 'it needs wheels'
        track = Track()
        latest: Message = ('', 0, None)

        def noting_the_latest() -> Iterable[Message]:
            nonlocal latest
            for message in messages:
                latest = message
                yield message

        for role, result in play(self.pipeline, noting_the_latest()):
            _, arrival, record = latest
            if role == DRIVE and wheels.gather(record, arrival):
                stamp, estimate = result
                dt = (stamp - track.stamps[-1]) / SECOND if len(track) else 0.0
                self._predict(wheels.tick(estimate.time).travel, dt)
                track.append(stamp, self._pose, self._covariance)
        return track

    def _predict(self, travel: Sequence[float], dt: float) -> None:
        """Move along the arc of one tick: pose <- f(pose, step), P <- F P F' + G Q G'.

        Q is the step's covariance in the base frame. Each wheel adds noise^2 |travel| through the
        kinematics, and the sideways variance gains the forward one, for sliding. A gyro replaces
        the wheels' turn by (rate - bias) dt, which is independent of them.
        """
        drive = self.pipeline.drive.settings
        forward, left, turn = self._kinematics.twist(travel)
        noise = max(_WHEEL_NOISE, drive.wheel_noise)
        variances = [noise**2 * abs(distance) for distance in travel]
        var_forward, forward_left, forward_turn, var_left, left_turn, var_turn = (
            self._kinematics.covariance(variances)
        )
        self._has_moved = self._has_moved or any(travel)
        if self._rates:
            rate = float(np.mean(self._rates))
            self._rates = []
            if not self._has_moved:
                self._learn_bias(rate)
            elif dt < _LONGEST_GYRO_STEP:
                turn = (rate - self._bias) * dt
                var_turn = _GYRO_NOISE**2 * dt
                forward_turn = left_turn = 0.0
        step = Twist(drive.distance_scale * forward, drive.distance_scale * left, turn)
        Q = TwistCovariance(
            var_forward, forward_left, forward_turn, var_left + var_forward, left_turn, var_turn
        )
        self._pose, self._covariance = move(self._pose, self._covariance, *displacement(step, Q))

    def _learn_bias(self, rate: float) -> None:
        self._rates_at_rest.append(rate)
        if len(self._rates_at_rest) > _TICKS_FOR_BIAS:
            self._bias = float(np.mean(self._rates_at_rest))

    def _take(self, name: str, measurement: Measurement) -> None:
        """Keep a gyro's sample for the next prediction, or update by any other measurement."""
        sensor: Any = self._settings.sensor[name]
        if isinstance(measurement, GyroSample):
            self._rates.append(measurement.rate)
        elif not self._updates:
            return
        elif isinstance(measurement, Heading):
            _, _, yaw = self._pose
            variance = measurement.variance + sensor.heading_wander**2
            self._update([wrap(measurement.yaw - yaw)], _YAW_JACOBIAN, [variance])
        elif isinstance(measurement, Position):
            expected, jacobian = mounted_position(self._pose, measurement.mount)
            xx, _, yy = measurement.covariance
            self._update(np.subtract(measurement.point, expected), jacobian, (xx, yy))
        elif isinstance(measurement, Scan):
            self._take_scan(measurement, sensor)

    def _take_scan(self, scan: Scan, sensor: Any) -> None:
        """Update by the range and the bearing of each sighting of a surveyed landmark."""
        surveyed = self.pipeline.knowledge.landmarks.surveyed
        for identity, distance, bearing in scan.sightings:
            if identity is None or identity not in surveyed:
                continue
            landmark = surveyed[identity]
            expected, jacobian = range_bearing(self._pose, scan.mount, (landmark.x, landmark.y))
            expected_range, expected_bearing = expected
            innovation = (
                distance / sensor.range_scale - expected_range,
                wrap(bearing - expected_bearing),
            )
            range_sigma = math.hypot(sensor.range_sigma, sensor.range_sigma_fraction * distance)
            self._update(innovation, jacobian, (range_sigma**2, sensor.bearing_sigma**2))

    def _update(self, innovation: Any, jacobian: Any, variances: Any) -> None:
        """Make the Kalman update, for R = diag(variances) and H = jacobian, (axes, 3).

        S = H P H' + R,    x <- x + P H' S^-1 innovation,    NIS = innovation' S^-1 innovation
        """
        P = np.array(full_matrix(self._covariance))
        H = np.array(jacobian, dtype=float)
        result = correct(np.array(self._pose), P, np.array(innovation), H, np.diag(variances))
        is_outlier = result.nis > _GATE
        self._rejections = self._rejections + 1 if is_outlier else 0
        if not is_outlier or self._rejections > _MOST_REJECTIONS:
            x, y, yaw = result.x.tolist()
            self._pose = x, y, yaw
            self._covariance = Covariance(*result.P[_UPPER].tolist())


def textbook_on(scenario: Scenario, settings: Settings, seconds: float, start: int) -> Track:
    """Run the textbook EKF on a simulated drive from its true pose. `start` is the first stamp."""
    world = World(scenario, start)
    yardstick = TextbookFilter(settings, world.robot.pose, updates=True)
    return yardstick.run(as_messages(world.run(seconds), settings))
