"""What the sensors share that measure how the robot moves. It is no type of its own."""

from typing import TypeVar

from kf_localization.common.errors import InputError
from kf_localization.estimator.layout import Layout, State, calibration_state
from kf_localization.estimator.trail import offset_state
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Innovations, InputHealth
from kf_localization.sensors.base import Context, Sensor
from kf_localization.sensors.relative.settings import MotionSettings
from kf_localization.sensors.relative.updater import MotionUpdater

_S = TypeVar('_S', bound=MotionSettings)
_VEER_SIGMA = 0.003
"""By which its heading drifts steadily, rad/m."""


class MotionSensor(Sensor[_S]):
    """Needs only a reader that returns `SensorStep`s."""

    def check(self) -> None:
        """Insist on an axis."""
        settings, name = self.settings, self.name
        if settings.is_in_the_map and not (settings.use_forward and settings.use_sideways):
            raise InputError(f'{name}.enu needs {name}.use_forward and {name}.use_sideways')
        if not (settings.use_forward or settings.use_sideways or settings.use_turn):
            raise InputError(f'{name} has every axis switched off; take it out of sensors')

    def states(self, anchored: bool) -> list[State]:
        """Return the pose at a step's start, its time offset, and its own errors."""
        name, settings, state = self.name, self.settings, calibration_state
        states = [State(f'{name}.start_{axis}') for axis in ('x', 'y', 'yaw')]
        states.append(offset_state(name, self.all_settings))
        if settings.is_in_the_map:
            return states
        scale = state(
            f'{name}.scale',
            True,
            1.0,
            settings.scale_prior(self.all_settings.has_wheels),
            0.0,
            2e-4,
        )
        return [
            *states,
            scale._replace(low=0.1, high=10.0),
            state(f'{name}.mount_yaw', True, 0.0, settings.mount_sigma, 0.6, 1e-4, 0.02),
            state(f'{name}.mount_x', True, 0.0, 2 * settings.mount_sigma, 3.0, 1e-3, 0.1),
            state(f'{name}.mount_y', True, 0.0, settings.mount_sigma, 3.0, 5e-4, 0.1),
            state(f'{name}.veer', True, 0.0, _VEER_SIGMA, 0.2, 2e-4, 1e-3),
        ]

    def updater(self, layout: Layout, context: Context) -> MotionUpdater:
        """Return what fuses steps."""
        return MotionUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Leave the size of the innovations to the learning, where that is on."""
        learns = self.all_settings.learns_noises
        return super().advise(seen._replace(mean_nis=None) if learns else seen, record)
