"""Which states the filter has for a configuration, with their priors and bounds."""

import math
from typing import NamedTuple

import numpy as np

from kf_localization.models import drives, motion
from kf_localization.parameters.schema import (
    DriveSettings,
    GpsSettings,
    ImuSettings,
    LandmarkSettings,
    PoseSettings,
    PositionSettings,
    Settings,
)

DEVIATION_TERMS = ('sin', 'cos', 'sin2', 'cos2')
"""A compass's error by heading: hard iron gives the first two, soft iron the others."""
_USUAL_SEPARATION = 0.5
"""For a drive known only by its twist; it just shares the noise between distance and turn, m."""


class State(NamedTuple):
    """One element of the state. A sigma of zero holds it constant."""

    name: str
    mean: float = 0.0
    sigma: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    drift: float = 0.0
    """Random walk with the distance rolled, per sqrt(m)."""


def drive_model(drive: DriveSettings) -> drives.Drive:
    """Return the kinematics for a drive's settings."""
    separation = drive.wheel_separation or _USUAL_SEPARATION
    if drive.type == 'odometry':
        return drives.of_twist(separation)
    if drive.type == 'mecanum':
        return drives.mecanum(separation, drive.wheelbase or 0.0)
    return drives.differential(separation)


class Layout:
    """The state vector ahead of the landmarks: both poses, calibration, and slow sensor errors."""

    def __init__(self, settings: Settings, surveyed: bool) -> None:
        self.settings = settings
        self.drive = drive_model(settings.drive)
        sensors = settings.sensor.values()
        self.anchored = surveyed or any(isinstance(s, PositionSettings) for s in sensors)
        """Whether anything but the start pose fixes the map frame."""
        self.mapping = settings.maps_landmarks
        self.states = [State(name) for name in ('x', 'y', 'yaw', 'odom.x', 'odom.y', 'odom.yaw')]
        self.wander: list[tuple[int, ImuSettings | PositionSettings | LandmarkSettings]] = []
        """Unit-variance Gauss-Markov states, with the settings that hold their memory."""
        self._add_drive()
        for name, sensor in settings.sensor.items():
            if isinstance(sensor, ImuSettings):
                self._add_imu(name, sensor)
            elif isinstance(sensor, LandmarkSettings):
                self._add_landmarks(name, sensor)
            elif isinstance(sensor, (GpsSettings, PoseSettings)):
                self._add_wander(name, sensor, 'xy')
        self.size = len(self.states)
        self.index = {state.name: index for index, state in enumerate(self.states)}
        self.calibration = tuple(
            index for index, state in enumerate(self.states) if math.isfinite(state.low)
        )
        self.learned = tuple(index for index in self.calibration if self.states[index].sigma)
        self.identity = np.eye(self.size)
        self.low = np.array([state.low for state in self.states])
        self.high = np.array([state.high for state in self.states])

    def _learn(
        self, name: str, on: bool, mean: float, sigma: float, reach: float, drift: float = 0.0
    ) -> None:
        sigma = sigma if on and self.settings.calibration.enabled else 0.0
        self.states.append(State(name, mean, sigma, mean - reach, mean + reach, drift))

    def _add_drive(self) -> None:
        drive, learn = self.settings.drive, self.settings.calibration
        sensors = self.settings.sensor.values()
        has_gyro = any(isinstance(sensor, ImuSettings) for sensor in sensors)
        sees_yaw = any(
            isinstance(s, LandmarkSettings)
            or (isinstance(s, PoseSettings) and not s.position_only)
            for s in sensors
        )
        strafes, mecanum = drive.type != 'differential', drive.type == 'mecanum'
        may_skid = bool(sensors) or (not strafes and len(drive.left_wheel_names) > 1)
        track_sigma = learn.track_sigma or (0.5 if has_gyro else 0.2 if may_skid else 0.05)
        scale, track, side = drive.distance_scale, 1 / drive.turn_scale, drive.side_scale
        per_lever = 1 / self.drive.lever
        veer = (learn.imbalance_sigma * per_lever, 0.2 * per_lever, 5e-5 * per_lever)
        crab = learn.crab_angle and sees_yaw

        self._learn(
            'wheel_scale', learn.wheel_scale, scale, learn.wheel_scale_sigma, 0.4 * scale, 1e-4
        )
        self._learn('track', learn.track, track, track_sigma * track, 0.6 * track, 3e-4)
        self.states[motion.TRACK] = self.states[motion.TRACK]._replace(high=4 * track)
        self._learn('veer', learn.imbalance, -drive.imbalance * per_lever, *veer)
        self._learn('side_veer', learn.imbalance and mecanum, 0.0, *veer)
        self._learn(
            'side_scale',
            learn.side_scale and strafes,
            side,
            learn.side_scale_sigma,
            side / 2,
            2e-4,
        )
        self._learn('crab_angle', crab, drive.crab_angle, learn.crab_angle_sigma, 0.3, 1e-4)
        self._learn('skew', crab and mecanum, 0.0, learn.crab_angle_sigma, 0.3, 1e-4)
        self._learn('gyro_scale', learn.gyro_scale and has_gyro, 1.0, learn.gyro_scale_sigma, 0.15)

    def _add_imu(self, name: str, imu: ImuSettings) -> None:
        learn = self.settings.calibration
        self._learn(f'{name}.gyro_bias', learn.gyro_bias, 0.0, imu.gyro_bias_sigma, 0.2)
        if imu.use_heading:
            # With nothing else to tell north by, the compass defines it.
            on = learn.compass_offset and self.settings.has_map_frame
            self._learn(f'{name}.compass_offset', on, 0.0, imu.heading_offset_sigma, 3.5, 1e-4)
            sigma = imu.heading_deviation_sigma
            for term in DEVIATION_TERMS:
                self._learn(f'{name}.compass_{term}', on and sigma > 0, 0.0, sigma, 0.6)
            self._add_wander(name, imu, ('yaw',))

    def _add_landmarks(self, name: str, sensor: LandmarkSettings) -> None:
        # In a map that only this sensor makes, its ranges define the metre.
        on = self.settings.calibration.range_scale and self.anchored
        scale = sensor.range_scale
        self._learn(f'{name}.range_scale', on, scale, sensor.range_scale_sigma, 0.3 * scale, 1e-5)
        if sensor.wander:
            self._add_wander(name, sensor, 'xy')

    def _add_wander(
        self,
        name: str,
        sensor: ImuSettings | PositionSettings | LandmarkSettings,
        axes: str | tuple[str, ...],
    ) -> None:
        for axis in axes:
            self.wander.append((len(self.states), sensor))
            self.states.append(State(f'{name}.wander_{axis}', sigma=1.0))
