"""What the sensors share that measure how the robot moves. It is no type of its own."""

from functools import partial
from typing import TypeVar

from kf_localization.common.errors import InputError
from kf_localization.estimator.layout import Layout, State, calibration_state
from kf_localization.estimator.trail import offset_state
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.sensors.base import Context, Sensor
from kf_localization.sensors.relative.settings import MotionSettings
from kf_localization.sensors.relative.updater import MotionUpdater

_S = TypeVar('_S', bound=MotionSettings)
_VEER_SIGMA = 0.003
"""The prior on the steady drift of a sensor's heading with distance, rad/m."""


class MotionSensor(Sensor[_S]):
    """A sensor of motion. A subclass needs only settings, and a reader of `SensorStep`s."""

    def check(self) -> None:
        """Insist on an axis."""
        name = self.name
        settings = self.settings
        if settings.is_in_the_map and not (settings.use_forward and settings.use_sideways):
            raise InputError(f'{name}.enu needs {name}.use_forward and {name}.use_sideways')
        if not (settings.use_forward or settings.use_sideways or settings.use_turn):
            raise InputError(f'{name} has every axis switched off; take it out of sensors')

    def states(self, anchored: bool) -> list[State]:
        """Return the states of `MotionModel`: the clone, the time offset and its own errors."""
        states = [State(f'{self.name}.start_{axis}') for axis in ('x', 'y', 'yaw')]
        states.append(offset_state(self.name, self.all_settings))
        if not self.settings.is_in_the_map:
            states += self._own_errors()
        return states

    def _own_errors(self) -> list[State]:
        """Return its scale, its mounting's error (rad and m), and its veer (rad/m)."""
        name = self.name
        scale_sigma = self.settings.scale_prior(self.all_settings.has_wheels)
        mount_sigma = self.settings.mount_sigma
        zero_mean_error = partial(calibration_state, learned=True, mean=0.0)
        return [
            State(f'{name}.scale', mean=1.0, sigma=scale_sigma, low=0.1, high=10.0, drift=2e-4),
            zero_mean_error(
                f'{name}.mount_yaw', sigma=mount_sigma, reach=0.6, drift=1e-4, misfit=0.02
            ),
            zero_mean_error(
                f'{name}.mount_x', sigma=2 * mount_sigma, reach=3.0, drift=1e-3, misfit=0.1
            ),
            zero_mean_error(
                f'{name}.mount_y', sigma=mount_sigma, reach=3.0, drift=5e-4, misfit=0.1
            ),
            zero_mean_error(f'{name}.veer', sigma=_VEER_SIGMA, reach=0.2, drift=2e-4, misfit=1e-3),
        ]

    def updater(self, layout: Layout, context: Context) -> MotionUpdater:
        """Return what fuses steps."""
        return MotionUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Leave the size of the innovations to the learning, where that is on."""
        if self.all_settings.learns_noises:
            seen = seen._replace(mean_nis=None)
        return super().advise(seen, record)
