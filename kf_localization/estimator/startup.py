"""What is known before the first message: maps, saved state and the start pose."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from kf_localization.errors import InputError
from kf_localization.estimator import restart
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.landmarks.map import Landmark, LandmarkMap
from kf_localization.estimator.landmarks.map_file import read_map
from kf_localization.estimator.layout import Layout
from kf_localization.estimator.saved_state import SavedState, geometry_of, read_state
from kf_localization.filters.core import Array
from kf_localization.parameters.schema import ImuSettings, LandmarkSettings, Settings

_DEFINING_SIGMA = 1e-3


class Knowledge(NamedTuple):
    """The contents of the files that the settings name."""

    landmarks: LandmarkMap
    saved: SavedState | None = None
    """Cut down to what holds under the present settings."""
    notes: tuple[str, ...] = ()
    """What the files hold but is not used, for the user."""
    saved_was_cut: bool = False
    reach: float = 0.0
    """How far the robot may be from the saved pose, m."""


def load_knowledge(settings: Settings) -> Knowledge:
    """Read the maps and the state file."""
    surveyed: dict[int, Landmark] = {}
    map_notes: list[str] = []
    sensors = {n: s for n, s in settings.sensor.items() if isinstance(s, LandmarkSettings)}
    for name, sensor in sensors.items():
        try:
            landmarks = (
                read_map(Path(sensor.map_file), map_notes.append) if sensor.map_file else {}
            )
        except InputError as error:
            raise InputError(f'{name}.map_file: {error}') from error
        for identity, landmark in landmarks.items():
            if surveyed.setdefault(identity, landmark)[:2] != landmark[:2]:
                raise InputError(f'{name}.map_file: id {identity} is elsewhere in another map')
    path = Path(settings.state_file)
    saved: SavedState | None = None
    notes: tuple[str, ...] = ()
    if settings.state_file and path.exists():
        saved, notes = _still_valid(read_state(path), settings)
    if saved and sensors:
        surveyed = {**saved.landmarks, **surveyed}
    if sensors and not surveyed and not any(sensor.discover for sensor in sensors.values()):
        name = next(iter(sensors))
        raise InputError(f'no landmarks are known: set {name}.map_file, or {name}.discover')
    return Knowledge(LandmarkMap(surveyed), saved, (*map_notes, *notes), bool(notes))


def _still_valid(saved: SavedState, settings: Settings) -> tuple[SavedState, tuple[str, ...]]:
    notes = []
    if saved.geometry != geometry_of(settings.drive):
        saved = saved._replace(calibration={})
        notes.append('is for another wheel geometry, so its calibration is not used')
    datum = settings.datum.latitude, settings.datum.longitude
    moved = saved.datum and None not in datum and saved.datum[:2] != datum
    if moved or saved.frame != settings.world_frame:
        saved = saved._replace(pose=None, landmarks={}, datum=None)
        notes.append('is for another frame or datum, so its pose and map are not used')
    start = settings.initial_pose
    if not settings.restore_pose or (start.x, start.y, start.yaw) != (None, None, None):
        saved = saved._replace(pose=None)
    kept = 'The node keeps a copy beside it, ending in .old, before it saves'
    return saved, tuple(f'{settings.state_file} {note}. {kept}' for note in notes)


def initial_belief(layout: Layout, knowledge: Knowledge) -> Belief:
    """Return the belief at the first wheel tick."""
    settings = layout.settings
    x = np.array([state.mean for state in layout.states])
    P = np.diag([state.sigma**2 for state in layout.states])
    if knowledge.saved:
        _load_calibration(layout, knowledge.saved, x, P)
    belief = Belief(layout, x, P)

    start, saved = settings.initial_pose, knowledge.saved and knowledge.saved.pose
    has_position, has_yaw = start.x is not None or start.y is not None, start.yaw is not None
    if saved:
        pose, covariance = restart.restored_pose(saved, knowledge.reach)
        has_position = has_yaw = belief.provisional = knowledge.reach <= restart.TRUSTED_REACH
        belief.guessed_at = 0.0
    else:
        sigma = start.position_sigma or (0.25 if layout.anchored else _DEFINING_SIGMA)
        yaw_sigma = start.yaw_sigma or (0.1 if layout.anchored else _DEFINING_SIGMA)
        pose = (start.x or 0.0, start.y or 0.0, start.yaw or 0.0)
        covariance = np.diag([sigma**2, sigma**2, yaw_sigma**2])
    belief.set_pose(pose, covariance, local=not settings.has_map_frame)
    if settings.has_map_frame:
        belief.forget(dict.fromkeys((3, 4, 5), (0.0, _DEFINING_SIGMA**2)))
    has_compass = any(
        isinstance(s, ImuSettings) and s.use_heading for s in settings.sensor.values()
    )
    belief.heading_known = has_yaw or not (layout.anchored or has_compass)
    belief.position_known = has_position or not layout.anchored
    belief.links = ()
    return belief


def _load_calibration(layout: Layout, saved: SavedState, x: Array, P: Array) -> None:
    names = list(saved.calibration)
    theirs = [i for i, name in enumerate(names) if layout.index.get(name) in layout.learned]
    ours = [layout.index[names[i]] for i in theirs]
    if not ours:
        return
    values = [saved.calibration[names[i]] for i in theirs]
    x[ours] = np.clip(values, layout.low[ours], layout.high[ours])
    prior = P[ours, ours]
    P[np.ix_(ours, ours)] = saved.calibration_covariance[np.ix_(theirs, theirs)]
    # Loads and tyres change a little between runs, and a gyro's bias a lot.
    share = [0.1 if layout.states[i].name.endswith('gyro_bias') else 1e-3 for i in ours]
    P[ours, ours] += prior * share
