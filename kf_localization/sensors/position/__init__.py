"""What the sensors share that measure a position in the map. It is no type of its own."""

from typing import TypeVar

from kf_localization.estimator.calibration import Noise, Report, Suggestions
from kf_localization.estimator.hypotheses import Mode
from kf_localization.estimator.layout import Episode, Layout, State, slow_errors
from kf_localization.estimator.trail import offset_state
from kf_localization.health.outcome import Notice
from kf_localization.health.record import Innovations, InputHealth
from kf_localization.models.planar import Pose
from kf_localization.sensors.base import Context, Marks, Sensor
from kf_localization.sensors.position.model import Position, modes_of
from kf_localization.sensors.position.settings import PositionSettings
from kf_localization.sensors.position.updater import SCATTERED, PositionUpdater

_S = TypeVar('_S', bound=PositionSettings)


class PositionSensor(Sensor[_S]):
    """Needs only a reader that returns `Position`s."""

    search_takes = 'three agreeing fixes'

    def states(self, anchored: bool) -> list[State]:
        """Return its slow error, which grows in bad episodes, and its time offset."""
        name, modes = self.name, modes_of(self.name)
        episodes = Episode(modes.degraded, 3.0, 100.0, 0.5), Episode(modes.bad, 12.0, 60.0, 2.0)
        slides = Episode(modes.degraded, 0.3, 5.0, 0.3), Episode(modes.bad, 1.5, 5.0, 1.5)
        return [
            *(
                state._replace(episodes=episodes)
                for state in slow_errors(name, 'xy', lambda: self.settings.wander_time)
            ),
            *(
                State(f'{name}.slide_{axis}', episodes=slides, rate_of=f'{name}.wander_{axis}')
                for axis in 'xy'
            ),
            offset_state(name, self.all_settings),
        ]

    def modes(self) -> list[Mode]:
        """Return its two kinds of bad episode."""
        return list(modes_of(self.name))

    def updater(self, layout: Layout, context: Context) -> PositionUpdater:
        """Return what fuses positions."""
        return PositionUpdater(self.name, self.settings, layout, context.health)

    def advise(self, seen: Innovations, record: InputHealth) -> list[Notice]:
        """Leave the size of the innovations to the learning, where that is on."""
        learns = self.all_settings.learns_noises
        return super().advise(seen._replace(mean_nis=None) if learns else seen, record)

    def hindsight(self, learned: Report) -> Suggestions:
        """Raise an error that the scatter shows to be too small. It is never lowered."""
        white = learned['white_share']['value']
        scale = Noise(self.settings.sigma_scale * (white**0.5 if white > SCATTERED else 1.0))
        return {**super().hindsight(learned), 'sigma_scale': scale}

    def resized(self, factor: float, error: float) -> dict[str, float]:
        """Scale its error."""
        return {'sigma_scale': self.settings.sigma_scale * factor}

    def marks(self, measurement: Position, pose: Pose) -> Marks:
        """Return the point."""
        return Marks(points=[measurement.point])
