"""Joins what a running filter has learned with what earlier runs did."""

import numpy as np

from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.motion.tilt.filter import lasting_imu_errors
from kf_localization.pipeline.knowledge import Knowledge
from kf_localization.pipeline.state_file import SavedState, geometry_of, offsets_of
from kf_localization.site.georeference import Georeference
from kf_localization.site.landmark_map import LandmarkMap


def learned_state(
    earlier: SavedState | None, snapshot: Snapshot, georeference: Georeference
) -> SavedState:
    """Return all that is known of the robot and its site, with no pose.

    What this run has no use for, such as the bias of a gyro that is not listed today, passes
    through unchanged.
    """
    settings = snapshot.layout.settings
    georeference.follow(snapshot)
    datum = georeference.frame.datum if georeference.frame else None
    datum_covariance = georeference.covariance
    if earlier and earlier.datum_covariance is not None and not settings.datum.learn:
        datum, datum_covariance = earlier.datum, earlier.datum_covariance
    elif earlier and earlier.datum_covariance is None:  # It stays until another is learned.
        datum = datum or earlier.datum
    calibration, calibration_covariance = _calibration(earlier, snapshot)
    noises = {name: float(value) for name, value in snapshot.noises.items()}
    return SavedState(
        geometry=geometry_of(settings),
        calibration=calibration,
        calibration_covariance=calibration_covariance,
        frame=settings.world_frame,
        pose=None,
        datum=datum,
        landmarks={
            **(earlier.landmarks if earlier else {}),
            **LandmarkMap.mapped(snapshot.belief),
        },
        noises={**(earlier.noises if earlier else {}), **noises},
        offsets={**(earlier.offsets if earlier else {}), **offsets_of(settings)},
        datum_covariance=datum_covariance,
    )


def with_learned(
    knowledge: Knowledge, snapshot: Snapshot, georeference: Georeference
) -> Knowledge:
    """Return what the next filter starts from, as if a state file had been saved and loaded."""
    earlier = knowledge.saved
    saved = learned_state(earlier, snapshot, georeference)
    if earlier:
        saved = saved._replace(pose=earlier.pose, last_seen=earlier.last_seen)
    landmarks = LandmarkMap(knowledge.landmarks.everything(snapshot.belief))
    return knowledge._replace(landmarks=landmarks, saved=saved)


def _calibration(earlier: SavedState | None, snapshot: Snapshot) -> tuple[dict[str, float], Array]:
    """Return the values by name, and their covariance.

    That has three independent blocks: the bank's, the tilt filter's, and the unused.
    """
    layout, belief = snapshot.layout, snapshot.belief
    learned = list(layout.learned)
    values = {layout.states[index].name: belief.values[index] for index in learned}
    blocks = [belief.P[np.ix_(learned, learned)]]

    mounting = lasting_imu_errors(snapshot)
    values.update({name: each['value'] for name, each in mounting.items()})
    blocks.append(np.diag([each['sigma'] ** 2 for each in mounting.values()]))

    if earlier:
        unused = {i: name for i, name in enumerate(earlier.calibration) if name not in values}
        values.update({name: earlier.calibration[name] for name in unused.values()})
        blocks.append(earlier.calibration_covariance[np.ix_(list(unused), list(unused))])

    covariance, first = np.zeros((len(values), len(values))), 0
    for block in blocks:
        rows = slice(first, first + len(block))
        covariance[rows, rows], first = block, rows.stop
    return values, covariance
