"""Puts landmarks into the state, as in EKF-SLAM: new ones, and surveyed ones that are unsure."""

from collections.abc import Sequence

import numpy as np

from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.sensors.landmarks.model import LandmarkModel, Pairing, Scan, Sighting

_MAX_REFINED = 100
"""Surveyed landmarks that state an uncertainty join a state that has fewer landmarks than this."""
_PROVISIONAL = Memory(frozenset[int]())
"""The ids of the provisional landmarks, of all cameras together."""


def provisional(snapshot: Snapshot) -> frozenset[int]:
    """Return the ids of the landmarks that have been mapped since an older one was last seen.

    A robot that was carried would misplace them all alike, so they cannot confirm its pose.
    """
    return _PROVISIONAL.get(snapshot)


def keep_provisional(snapshot: Snapshot) -> None:
    """Count the provisional landmarks as ordinary ones, since older ones confirm the pose."""
    _PROVISIONAL.clear(snapshot)


def drop_provisional(snapshot: Snapshot) -> None:
    """Take the provisional landmarks off the map, since they were placed from a wrong pose."""
    snapshot.drop_features(_PROVISIONAL.clear(snapshot))


def add_discovered(
    snapshot: Snapshot,
    scan: Scan,
    sightings: Sequence[Sighting],
    model: LandmarkModel,
    *,
    sees_the_map: bool,
) -> None:
    """Start a landmark at each sighting. `sees_the_map` says that known ones are in view too."""
    has_landmarks = bool(snapshot.belief.features.slots or model.landmarks.surveyed)
    is_out_of_sight = has_landmarks and not sees_the_map
    for sighting in sightings:
        belief = snapshot.belief
        identity = model.landmarks.next_id(belief) if sighting.id is None else sighting.id
        if identity in belief.features.slots:  # The scan has shown one id twice.
            continue
        others = _PROVISIONAL.get(snapshot)
        if others or is_out_of_sight:
            _PROVISIONAL.set(snapshot, others | {identity})
        position, jacobian, noise = model.locate(belief, scan, sighting)
        snapshot.add_feature(identity, position, jacobian, noise)


def add_uncertain(snapshot: Snapshot, pairings: Sequence[Pairing], model: LandmarkModel) -> None:
    """Put a surveyed landmark's error in the state, so that sightings cannot average it away."""
    for _, identity in pairings:
        in_the_state = snapshot.belief.features.slots
        if identity in in_the_state or len(in_the_state) >= _MAX_REFINED:
            continue
        east, north, xx, xy, yy = model.landmarks.surveyed[identity]
        if xx or yy:
            position = np.array([east, north])
            # A survey's error has nothing to do with the robot's states.
            jacobian = np.zeros((len(position), snapshot.layout.size))
            snapshot.add_feature(identity, position, jacobian, np.array([[xx, xy], [xy, yy]]))
