"""The base of GPS and pose sensors, which measure a position in the map. It is no type itself.

Each such measurement is called a *fix*. Start with `updater.py`, which uses the other modules:

    states.py, model.py     The sensor's states and modes, and its measurement model.
    history.py              What is remembered from one fix to the next.
    noise.py, wander.py     The split of the error into white noise and wander.
    finding.py, course.py   The search for a pose that is not known.
    relocation.py           Moving a pose that the fixes keep contradicting.
    baseline.py             The check for swapped antennas.
    map_tie.py              The tie between the Earth and a map that another sensor holds.
"""

from typing import TypeVar

from kf_localization.estimator.calibration import Noise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Layout, State
from kf_localization.health.input_health import Innovations, InputHealth
from kf_localization.health.notice import Notice
from kf_localization.models.planar import Pose
from kf_localization.sensors.base import Context, Marks, Sensor
from kf_localization.sensors.position.model import Position
from kf_localization.sensors.position.noise import UNDERSTATED_WHITE_SHARE
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.sensors.position.states import declare_states, modes_of
from kf_localization.sensors.position.updater import PositionUpdater

_S = TypeVar('_S', bound=PositionSettings)


class PositionSensor(Sensor[_S]):
    """A sensor that measures a position in the map, and perhaps the yaw.

    A subclass needs only settings, and a reader that returns `Position`s. If those have a yaw, the
    settings' `senses` must include `Sense.YAW`.
    """

    search_takes = 'three agreeing fixes'

    def states(self, anchored: bool) -> list[State]:
        """Return the sensor's wander, the rate at which that slides, and its time offset."""
        return declare_states(self.name, self.settings, self.all_settings)

    def modes(self) -> list[Mode]:
        """Return the modes in which the fixes are degraded, and bad."""
        return list(modes_of(self.name))

    def updater(self, layout: Layout, context: Context) -> PositionUpdater:
        """Return the updater that fuses positions."""
        return PositionUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Warn of outliers, and of a high NIS only if the noise is not being learned."""
        if self.all_settings.learns_noises:
            seen = seen._replace(mean_nis=None)
        return super().advise(seen, record)

    def hindsight(self, learned: Report) -> Suggestions:
        """Raise `sigma_scale` if the scatter shows the error to be understated. Never lower it."""
        white_share = learned['white_share']['value']
        factor = white_share**0.5 if white_share > UNDERSTATED_WHITE_SHARE else 1.0
        sigma_scale = Noise(self.settings.sigma_scale * factor)
        return {**super().hindsight(learned), 'sigma_scale': sigma_scale}

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Scale the error of every fix."""
        return {'sigma_scale': self.settings.sigma_scale * factor}

    def marks(self, measurement: Position, pose: Pose) -> Marks:
        """Draw a fix as a point."""
        return Marks(points=[measurement.point])
