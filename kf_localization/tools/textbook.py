"""The yardsticks of the demo and the benchmarks: dead reckoning, and a three-state EKF."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kf_localization.estimator.parts import Measurement
from kf_localization.filters.core import correct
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
from kf_localization.parameters.schema import Settings
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors.imu.compass import Heading
from kf_localization.sensors.imu.gyro_log import GyroSample
from kf_localization.sensors.landmarks.model import Scan
from kf_localization.sensors.position.model import Position
from kf_localization.sim.scenario import Scenario
from kf_localization.sim.world import World

_GATE = 16.0
_MOST_REJECTIONS = 25
"""After so many in a row it gives in, or it would never come back."""
_WHEEL_NOISE, _GYRO_NOISE = 0.04, 0.005
"""m/sqrt(m) and rad/sqrt(s): wide, to cover the calibration that this filter lacks."""
_UPPER = np.triu_indices(3)


class TextbookFilter:
    """State x, y, yaw; white noises; no history. The gyro is zeroed while the wheels are still."""

    def __init__(self, settings: Settings, start: Pose, updates: bool) -> None:
        self.pipeline = Pipeline(settings)
        self.pipeline.on_measurement = self._take
        self._settings, self._updates = settings, updates
        self._drive = self.pipeline.drive.kinematics()
        self._pose, self._covariance = start, Covariance(0.01, 0.0, 0.0, 0.01, 0.0, 0.001)
        self._rates: list[float] = []
        self._at_rest: list[float] = []
        self._bias, self._moved, self._rejections = 0.0, False, 0

    def run(self, messages: Iterable[Message]) -> Track:
        """Return the track. The pipeline only checks the messages; its estimate is not used."""
        health = Pipeline(self._settings).health
        reader = self.pipeline.drive.reader(health, self.pipeline.frames)
        assert reader, 'it needs wheels'
        track, latest = Track(), list[Any]()

        def tap() -> Iterable[Message]:
            for message in messages:
                latest[:] = message
                yield message

        for role, result in play(self.pipeline, tap()):
            if role == 'drive' and reader.gather(latest[2], latest[1]):
                stamp, estimate = result
                dt = (stamp - track.stamps[-1]) / SECOND if len(track) else 0.0
                self._predict(reader.tick(estimate.time).travel, dt)
                track.append(stamp, self._pose, self._covariance)
        return track

    def _predict(self, travel: Sequence[float], dt: float) -> None:
        forward, left, turn = self._drive.twist(travel)
        noise = max(_WHEEL_NOISE, self.pipeline.drive.settings.wheel_noise)
        uu, uv, ut, vv, vt, tt = self._drive.covariance([noise**2 * abs(d) for d in travel])
        self._moved = self._moved or any(travel)
        if self._rates:
            rate, self._rates = float(np.mean(self._rates)), []
            if not self._moved:
                self._at_rest.append(rate)
                self._bias = float(np.mean(self._at_rest)) if len(self._at_rest) > 50 else 0.0
            elif dt < 0.5:
                turn, ut, vt, tt = (rate - self._bias) * dt, 0.0, 0.0, _GYRO_NOISE**2 * dt
        scale = self.pipeline.drive.settings.distance_scale
        twist, spread = (
            Twist(scale * forward, scale * left, turn),
            TwistCovariance(uu, uv, ut, vv + uu, vt, tt),
        )
        self._pose, self._covariance = move(
            self._pose, self._covariance, *displacement(twist, spread)
        )

    def _take(self, name: str, measurement: Measurement) -> None:
        sensor: Any = self._settings.sensor[name]
        if isinstance(measurement, GyroSample):
            self._rates.append(measurement.rate)
        elif not self._updates:
            return
        elif isinstance(measurement, Heading):
            variance = measurement.variance + sensor.heading_wander**2
            self._update([wrap(measurement.yaw - self._pose[2])], [(0, 0, 1)], [variance])
        elif isinstance(measurement, Position):
            point, rows = mounted_position(self._pose, measurement.mount)
            self._update(np.subtract(measurement.point, point), rows, measurement.covariance[::2])
        elif isinstance(measurement, Scan):
            surveyed = self.pipeline.knowledge.landmarks.surveyed
            for identity, distance, bearing in measurement.sightings:
                if identity is not None and (landmark := surveyed.get(identity)):
                    expected, rows = range_bearing(self._pose, measurement.mount, landmark[:2])
                    error = (
                        distance / sensor.range_scale - expected[0],
                        wrap(bearing - expected[1]),
                    )
                    sigma = math.hypot(sensor.range_sigma, sensor.range_sigma_fraction * distance)
                    self._update(error, rows, (sigma**2, sensor.bearing_sigma**2))

    def _update(self, innovation: Any, rows: Any, variances: Any) -> None:
        P = np.array(full_matrix(self._covariance))
        H = np.array(rows, dtype=float)
        result = correct(np.array(self._pose), P, np.array(innovation), H, np.diag(variances))
        self._rejections = self._rejections + 1 if result.nis > _GATE else 0
        if not 0 < self._rejections <= _MOST_REJECTIONS:
            x, y, yaw = result.x.tolist()
            self._pose, self._covariance = (x, y, yaw), Covariance(*result.P[_UPPER].tolist())


def textbook_on(scenario: Scenario, settings: Settings, seconds: float, start: int) -> Track:
    """Run it on a simulated drive from its true pose. `start` is its first stamp."""
    world = World(scenario, start)
    yardstick = TextbookFilter(settings, world.robot.pose, updates=True)
    return yardstick.run(as_messages(world.run(seconds), settings))
