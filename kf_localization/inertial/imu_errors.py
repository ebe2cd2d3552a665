"""What the inertial filter has learned of its IMU: reported, saved, and taken up again."""

import numpy as np

from kf_localization.estimator.calibration import Report
from kf_localization.estimator.snapshot import Memory, Snapshot
from kf_localization.estimator.startup import Inheritance
from kf_localization.inertial.state import FORCE_BIAS, INERTIAL, MOUNT, RATE_BIAS, Inertial

_NAMES = {
    RATE_BIAS: 'gyro_bias_x',
    RATE_BIAS + 1: 'gyro_bias_y',
    FORCE_BIAS: 'acceleration_bias_x',
    FORCE_BIAS + 1: 'acceleration_bias_y',
    FORCE_BIAS + 2: 'acceleration_bias_z',
    MOUNT: 'mount_roll',
    MOUNT + 1: 'mount_pitch',
}
_RESTART_SHARE = 0.02
"""Of its prior variance, what a mounting regains between runs. Biases are learned anew."""
_INHERITED = Memory(Inheritance(), outlasts_new_pose=True)


def report(snapshot: Snapshot) -> Report:
    """Return the errors of the IMU that gives the tilt, if one does."""
    state = INERTIAL.get(snapshot)
    if state is None or state.source is None:
        return {}
    return {
        f'{state.source.name}.{name}': {
            'value': state.x[index] + 0.0,
            'sigma': max(float(state.P[index, index]), 0.0) ** 0.5,
        }
        for index, name in _NAMES.items()
    }


def lasting(snapshot: Snapshot) -> Report:
    """Return the part of the report that holds for the next run too."""
    return {k: each for k, each in report(snapshot).items() if '.mount_' in k and each['sigma']}


def inherit(snapshot: Snapshot, inherited: Inheritance) -> None:
    """Keep an earlier run's calibration until an IMU is taken up."""
    _INHERITED.set(snapshot, inherited)


def restored(snapshot: Snapshot, state: Inertial) -> Inertial:
    """Return a state whose IMU is new with the mounting that was saved for it."""
    assert state.source
    inherited, x, P = _INHERITED.get(snapshot), state.x.copy(), state.P.copy()
    names = list(inherited.calibration)
    for index in (MOUNT, MOUNT + 1):
        name, prior = f'{state.source.name}.{_NAMES[index]}', P[index, index]
        if name in names and prior:
            at, reach = names.index(name), 10 * np.sqrt(prior)
            x[index] = float(np.clip(inherited.calibration[name], -reach, reach))
            P[index, index] = inherited.calibration_covariance[at, at] + _RESTART_SHARE * prior
    return state._replace(x=x, P=P)
