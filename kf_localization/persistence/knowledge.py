"""What is known before the first message: the maps, and the state that was saved."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from kf_localization.errors import InputError
from kf_localization.estimator.startup import Inheritance
from kf_localization.parameters.schema import Sense, Settings
from kf_localization.persistence import restart
from kf_localization.persistence.state_file import SavedState, geometry_of, offsets_of, read_state
from kf_localization.sensors.base import Sensor
from kf_localization.site.landmark_map import Landmark, LandmarkMap


class Knowledge(NamedTuple):
    """The contents of the files that the settings name."""

    landmarks: LandmarkMap
    saved: SavedState | None = None
    """Cut down to what holds under the present settings."""
    notes: tuple[str, ...] = ()
    """What the files hold but is not used, for the user."""
    saved_was_cut: bool = False

    def inheritance(self, reach: float) -> Inheritance:
        """Return the filter's start, if the robot may have driven `reach` metres since."""
        saved = self.saved
        if saved is None:
            return Inheritance()
        pose = saved.pose and restart.restored_pose(saved.pose, reach)
        is_a_guess = reach > restart.TRUSTED_REACH
        return Inheritance(
            saved.calibration, saved.calibration_covariance, pose, is_a_guess, saved.noises
        )


def load_knowledge(settings: Settings, sensors: Iterable[Sensor[Any]]) -> Knowledge:
    """Read the maps and the state file."""
    surveyed: dict[int, Landmark] = {}
    notes: list[str] = []
    for sensor in sensors:
        for identity, landmark in sensor.survey(notes.append).items():
            if surveyed.setdefault(identity, landmark)[:2] != landmark[:2]:
                raise InputError(
                    f'{sensor.name}.map_file: id {identity} is elsewhere in another map'
                )
    path = Path(settings.state_file)
    if not (settings.state_file and path.exists()):
        return Knowledge(LandmarkMap(surveyed), None, tuple(notes))
    saved, cuts = _still_valid(read_state(path), settings)
    if settings.senses(Sense.FEATURES):
        surveyed = {**saved.landmarks, **surveyed}
    kept = 'The node keeps a copy beside it, ending in .old, before it saves'
    notes += (f'{path} {cut}. {kept}' for cut in cuts)
    return Knowledge(LandmarkMap(surveyed), saved, tuple(notes), bool(cuts))


def _still_valid(saved: SavedState, settings: Settings) -> tuple[SavedState, list[str]]:
    cuts = []
    if saved.geometry != geometry_of(settings):
        saved = saved._replace(calibration={}, noises={})
        cuts.append('is for another wheel geometry, so its calibration is not used')
    elif other := [n for n, x in offsets_of(settings).items() if saved.offsets.get(n, x) != x]:
        saved = saved._replace(calibration={}, noises={})
        cuts.append(f'is for another {other[0]}, so its calibration is not used')
    datum = settings.datum.latitude, settings.datum.longitude
    moved = saved.datum and None not in datum and saved.datum[:2] != datum
    if moved or saved.frame != settings.world_frame:
        saved = saved._replace(pose=None, landmarks={}, datum=None)
        cuts.append('is for another frame or datum, so its pose and map are not used')
    start = settings.initial_pose
    if not settings.restore_pose or (start.x, start.y, start.yaw) != (None, None, None):
        saved = saved._replace(pose=None)
    return saved, cuts
