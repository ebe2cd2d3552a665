"""The filter's first snapshot, from the settings and what an earlier run learned."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from kf_localization.estimator import search
from kf_localization.estimator.belief import Belief
from kf_localization.estimator.gaussian import Gaussian
from kf_localization.estimator.layout import ODOM_POSE, Layout
from kf_localization.estimator.snapshot import Snapshot
from kf_localization.filters.core import Array
from kf_localization.models.planar import Pose
from kf_localization.parameters.schema import Sense

START_SIGMA, START_YAW_SIGMA = 0.25, 0.1
"""Of a pose that a user gives with no uncertainty, m and rad."""
_DEFINING_SIGMA = 1e-3
"""Of a pose that defines its frame, m and rad."""


class Inheritance(NamedTuple):
    """What an earlier run leaves to this one."""

    calibration: Mapping[str, float] = MappingProxyType({})
    calibration_covariance: Array = np.zeros((0, 0))
    pose: tuple[Pose, Array] | None = None
    pose_is_a_guess: bool = False
    noises: Mapping[str, float] = MappingProxyType({})


def first_snapshot(layout: Layout, time: float, inherited: Inheritance) -> Snapshot:
    """Return the snapshot at the start of a run."""
    settings, start = layout.settings, layout.settings.initial_pose
    snapshot = Snapshot(layout, _prior(layout, inherited), time)
    if inherited.pose:
        pose, covariance = inherited.pose
        has_position = has_yaw = not inherited.pose_is_a_guess
    else:
        has_position, has_yaw = start.x is not None or start.y is not None, start.yaw is not None
        sigma = start.position_sigma or (START_SIGMA if layout.anchored else _DEFINING_SIGMA)
        yaw_sigma = start.yaw_sigma or (START_YAW_SIGMA if layout.anchored else _DEFINING_SIGMA)
        pose = (start.x or 0.0, start.y or 0.0, start.yaw or 0.0)
        covariance = np.diag([sigma**2, sigma**2, yaw_sigma**2])
    snapshot.set_pose(pose, covariance, local=not settings.has_map_frame)
    if settings.has_map_frame:
        snapshot.reset_states(dict.fromkeys(ODOM_POSE, (0.0, _DEFINING_SIGMA**2)))
    has_north = layout.anchored or (
        settings.senses(Sense.NORTH | Sense.COURSE) and not settings.datum.learn
    )
    search.begin(
        snapshot,
        has_position or not layout.anchored,
        has_yaw or not has_north,
        bool(inherited.pose),
    )
    snapshot.links = ()
    snapshot.odometer = snapshot.odometer._replace(trail=((time, snapshot.odom_pose),))
    snapshot.noises = inherited.noises if layout.learns_noises else {}
    return snapshot


def _prior(layout: Layout, inherited: Inheritance) -> Belief:
    x = np.array([state.mean for state in layout.states])
    P = np.diag([state.sigma**2 for state in layout.states])
    names = list(inherited.calibration)
    theirs = [i for i, name in enumerate(names) if layout.index.get(name) in layout.learned]
    if ours := [layout.index[names[i]] for i in theirs]:
        values = [inherited.calibration[names[i]] for i in theirs]
        x[ours] = np.clip(values, layout.low[ours], layout.high[ours])
        regained = P[ours, ours] * [layout.states[index].restart_share for index in ours]
        P[np.ix_(ours, ours)] = inherited.calibration_covariance[np.ix_(theirs, theirs)]
        P[ours, ours] += regained
    return Belief.alike(layout.hypotheses.usual, Gaussian(x, P))
