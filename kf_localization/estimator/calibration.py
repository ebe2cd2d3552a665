"""The calibration states in the terms of the parameters that a user knows."""

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.models.motion import GYRO_SCALE, SCALE, SIDE_VEER, TRACK, VEER, Gradient


def calibration_report(belief: Belief) -> dict[str, dict[str, float]]:
    """Return each value with its standard deviation, which is zero if it is not being learned."""
    layout, x = belief.layout, belief.values
    drive, lever = layout.settings.drive, layout.drive.lever
    # True metres of rim travel for each true radian, over the nominal ones.
    track = x[SCALE] * x[TRACK] / x[GYRO_SCALE]
    by_state = {
        SCALE: track / x[SCALE],
        TRACK: track / x[TRACK],
        GYRO_SCALE: -track / x[GYRO_SCALE],
    }
    if TRACK not in layout.learned:
        track, by_state = drive.distance_scale / drive.turn_scale, {}
    entries: dict[str, tuple[float, Gradient]] = {
        'wheel_scale': (x[SCALE], {SCALE: 1.0}),
        'track_scale': (track, by_state),
        'imbalance': (-x[VEER] * lever, {VEER: lever}),
    }
    if drive.type != 'odometry' and drive.wheel_radius and drive.wheel_separation:
        entries['wheel_radius'] = x[SCALE] * drive.wheel_radius, {SCALE: drive.wheel_radius}
        separation = track * lever - (lever - drive.wheel_separation)
        entries['wheel_separation'] = separation, {i: s * lever for i, s in by_state.items()}
    if SIDE_VEER in layout.learned:
        entries['front_rear_imbalance'] = x[SIDE_VEER] * lever, {SIDE_VEER: lever}
    for index in layout.calibration:
        if index > GYRO_SCALE or (index > SIDE_VEER and index in layout.learned):
            entries[layout.states[index].name] = x[index], {index: 1.0}
    report = {}
    for name, (value, gradient) in entries.items():
        slopes, indices = np.array(list(gradient.values())), np.array(list(gradient), dtype=int)
        variance = float(slopes.dot(belief.P[np.ix_(indices, indices)]).dot(slopes))
        report[name] = {'value': value + 0.0, 'sigma': max(variance, 0.0) ** 0.5}
    return report
