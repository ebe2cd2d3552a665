"""What is known before the first message: the maps, and as much of the saved state as holds."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kf_localization.common.errors import InputError
from kf_localization.estimator.output import UNKNOWN_YAW_VARIANCE, Estimate
from kf_localization.estimator.startup import Inheritance
from kf_localization.filters.core import Array
from kf_localization.health import causes
from kf_localization.health.notice import Notice
from kf_localization.messages.records import SECOND
from kf_localization.models.geodesy import Datum
from kf_localization.models.planar import Pose, full_matrix
from kf_localization.parameters.schema import DatumSettings, Sense, Settings
from kf_localization.pipeline.state_file import (
    LastSeen,
    SavedState,
    geometry_of,
    offsets_of,
    read_state,
)
from kf_localization.sensors.base import Sensor
from kf_localization.site.georeference import is_learned_well
from kf_localization.site.landmark_map import Landmark, LandmarkMap

SAVE_PERIOD = 30.0
"""The time between saves while the robot moves, s. Less would wear an SD card for little gain."""
TRUSTED_REACH = 0.1
"""A robot that may have driven farther than this may also face anywhere, m."""
_FARTHEST = 1e3
"""A longer reach means no more than that the position is unknown, m."""
_NUDGE_SIGMA = 0.05
"""By how much a robot is nudged while it is off, on each axis, m."""
_NUDGE_YAW_SIGMA = 0.02
"""By how much it is turned meanwhile, rad."""
_BRAKING_TIME = 0.5
"""A robot that was moving at a clean stop rolls on for about this long, s."""
_AT_REST = 0.02
"""A lower speed is the twist's noise, m/s."""
_TURN_LEVER = 0.5
"""A turn on the spot counts as the driving of a point this far from the centre, m."""


def speed_of(estimate: Estimate) -> float:
    """Return how fast the robot's rim moves, m/s; zero at rest."""
    forward, left, turn = estimate.twist
    speed = math.hypot(forward, left) + _TURN_LEVER * abs(turn)
    return speed if speed > _AT_REST else 0.0


def pose_to_save(estimate: Estimate) -> tuple[Pose, Array]:
    """Return the pose, with a covariance that covers the way to a standstill.

    For the speed v, the turn rate w and the braking time T, that adds diag(v, v, w)^2 T^2.
    """
    forward, left, turn = estimate.twist
    speed = math.hypot(forward, left)
    braking = np.diag(np.square([speed, speed, turn])) * _BRAKING_TIME**2
    return estimate.pose, np.array(full_matrix(estimate.covariance)) + braking


def reach_since(seen: LastSeen | None, stamp: int) -> float:
    """Return how far the robot may have driven from a saved pose by the time `stamp`, m."""
    if seen is None:
        return 0.0
    elapsed = (stamp - seen.stamp) / SECOND
    if seen.clean:
        return min(seen.speed * max(elapsed, 0.0), _FARTHEST)
    if elapsed < 0:  # Another clock, which does not tell how long the robot was left to drive.
        return _FARTHEST
    return min(seen.speed * max(elapsed, SAVE_PERIOD), _FARTHEST)


def restored_pose(saved: tuple[Pose, Array], distance: float) -> tuple[Pose, Array]:
    """Widen a saved pose so that its 95 % ellipse holds all that is within `distance`.

    A sigma of half the distance does that, since the ellipse reaches out to 2.45 sigmas.
    """
    pose, covariance = saved
    yaw_variance = UNKNOWN_YAW_VARIANCE if distance > TRUSTED_REACH else 0.0
    driven = np.diag([(distance / 2) ** 2, (distance / 2) ** 2, yaw_variance])
    nudged = np.diag(np.square([_NUDGE_SIGMA, _NUDGE_SIGMA, _NUDGE_YAW_SIGMA]))
    return pose, covariance + nudged + driven


def describe_saved(saved: SavedState) -> str:
    """Say what a state file gives to this run."""
    parts = [f'{len(saved.calibration)} calibration values'] if saved.calibration else []
    parts += ['the datum'] if saved.datum else []
    parts += [f'{len(saved.landmarks)} landmarks'] if saved.landmarks else []
    if saved.pose:
        (x, y, yaw), seen = saved.pose[0], saved.last_seen
        parts.append(f'the pose ({x:.2f}, {y:.2f}, {math.degrees(yaw):.0f} deg)')
        if seen and not seen.clean:
            parts[-1] += ', which is a guess as the last run did not end cleanly on a known pose'
        elif seen and seen.speed:
            parts[-1] += ', which is a guess as the robot was moving when the last run ended'
    return ', '.join(parts) or 'nothing that holds for these settings'


class Knowledge(NamedTuple):
    """The contents of the files that the settings name."""

    landmarks: LandmarkMap
    """The surveyed landmarks, and those that earlier runs have mapped."""
    saved: SavedState | None = None
    """The state file, cut down to what holds under the present settings."""
    notes: tuple[str, ...] = ()
    """What the maps hold but is not used, for the user."""
    left_out: tuple[Notice, ...] = ()
    """A warning for each part of the state file that does not hold, and would be saved over."""

    def inheritance(self, reach: float) -> Inheritance:
        """Return the filter's start, if the robot may have driven `reach` metres since."""
        saved = self.saved
        if saved is None:
            return Inheritance()
        pose = saved.pose and restored_pose(saved.pose, reach)
        is_a_guess = reach > TRUSTED_REACH
        return Inheritance(
            saved.calibration, saved.calibration_covariance, pose, is_a_guess, saved.noises
        )

    def without_pose(self) -> 'Knowledge':
        """Return it without the saved pose."""
        return self._replace(saved=self.saved and self.saved._replace(pose=None))

    def without_datum(self) -> 'Knowledge':
        """Return it without the saved datum."""
        saved = self.saved and self.saved._replace(datum=None, datum_covariance=None)
        return self._replace(saved=saved)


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
    left_out = tuple(each.about(path=path, **each.facts) for each in cuts)
    return Knowledge(LandmarkMap(surveyed), saved, tuple(notes), left_out)


def _still_valid(saved: SavedState, settings: Settings) -> tuple[SavedState, list[Notice]]:
    """Drop what does not hold under the present settings; also say what was dropped."""
    cuts = []
    if changed := _changed_for_calibration(saved, settings):
        saved = saved._replace(calibration={}, noises={}, offsets={})
        cuts.append(causes.SAVED_CALIBRATION_LEFT_OUT.about(changed=changed))

    # A learned datum stays in the file, and serves if the parameters give none.
    given = settings.datum
    was_learned = saved.datum_covariance is not None
    map_has_moved = not (was_learned or given.learn) and _is_another_datum(saved.datum, given)
    if was_learned and not given.learn:
        only_yaw_is_given = given.latitude is None and given.yaw != 0
        if only_yaw_is_given or not is_learned_well(saved.datum_covariance):
            saved = saved._replace(datum=None, datum_covariance=None)
            cuts.append(causes.SAVED_DATUM_LEFT_OUT)

    # Under a learned datum other sensors held the map, so it is the same wherever it now lies.
    if map_has_moved or saved.frame != settings.world_frame:
        saved = saved._replace(pose=None, landmarks={}, datum=None, datum_covariance=None)
        cuts.append(causes.SAVED_MAP_LEFT_OUT)

    start = settings.initial_pose
    has_initial_pose = (start.x, start.y, start.yaw) != (None, None, None)
    if has_initial_pose or not settings.restore_pose:
        saved = saved._replace(pose=None)
    return saved, cuts


def _changed_for_calibration(saved: SavedState, settings: Settings) -> str:
    """Name a setting that the saved calibration is relative to and that has changed, if any."""
    if saved.geometry != geometry_of(settings):
        return 'wheel geometry'
    offsets = offsets_of(settings).items()
    return next((name for name, value in offsets if saved.offsets.get(name, value) != value), '')


def _is_another_datum(saved: Datum | None, given: DatumSettings) -> bool:
    """Tell whether the parameters put the map elsewhere than a saved datum did."""
    if saved is None:
        return False
    place = given.latitude, given.longitude
    is_elsewhere = None not in place and (saved.latitude, saved.longitude) != place
    return is_elsewhere or saved.yaw != given.yaw
