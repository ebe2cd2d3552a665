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

START_SIGMA = 0.25
"""The sigma of a position that a user gives with no uncertainty, as by a click on a map, m."""
START_YAW_SIGMA = 0.1
"""The same for a yaw, rad."""
_DEFINING_SIGMA = 1e-3
"""The sigma of a pose that defines its frame, and so is as good as exact, m and rad."""


class Inheritance(NamedTuple):
    """What an earlier run leaves to this one."""

    calibration: Mapping[str, float] = MappingProxyType({})
    """The calibration states' values, by name."""
    calibration_covariance: Array = np.zeros((0, 0))
    """Their covariance, in the same order."""
    pose: tuple[Pose, Array] | None = None
    """The last pose and its covariance."""
    pose_is_a_guess: bool = False
    """Whether that pose only serves until the search has found one."""
    noises: Mapping[str, float] = MappingProxyType({})
    """The value of each `LearnedNoise`."""


def first_snapshot(layout: Layout, time: float, inherited: Inheritance) -> Snapshot:
    """Return the snapshot at the start of a run."""
    has_map_frame = layout.settings.has_map_frame
    snapshot = Snapshot(layout, _prior(layout, inherited), time)
    pose, covariance = inherited.pose or _configured_pose(layout)
    snapshot.set_pose(pose, covariance, in_odom=not has_map_frame)
    if has_map_frame:  # `odom` then starts wherever the robot is.
        snapshot.reset_states(dict.fromkeys(ODOM_POSE, (0.0, _DEFINING_SIGMA**2)))
    _begin_the_search(snapshot, inherited)
    snapshot.links = ()
    snapshot.odometer = snapshot.odometer._replace(trail=((time, snapshot.odom_pose),))
    snapshot.noises = inherited.noises if layout.learns_noises else {}
    return snapshot


def _configured_pose(layout: Layout) -> tuple[Pose, Array]:
    """Return `initial_pose` and its covariance, with defaults for what is not given."""
    given = layout.settings.initial_pose
    sigma = given.position_sigma or (START_SIGMA if layout.anchored else _DEFINING_SIGMA)
    yaw_sigma = given.yaw_sigma or (START_YAW_SIGMA if layout.anchored else _DEFINING_SIGMA)
    pose = (given.x or 0.0, given.y or 0.0, given.yaw or 0.0)
    return pose, np.diag([sigma**2, sigma**2, yaw_sigma**2])


def _begin_the_search(snapshot: Snapshot, inherited: Inheritance) -> None:
    """Say what is known of the pose. What no sensor can measure is known by definition."""
    layout = snapshot.layout
    settings = layout.settings
    if inherited.pose:
        is_position_given = is_yaw_given = not inherited.pose_is_a_guess
    else:
        given = settings.initial_pose
        is_position_given = given.x is not None or given.y is not None
        is_yaw_given = given.yaw is not None
    north_fixes_the_map = settings.senses(Sense.NORTH | Sense.COURSE) and not settings.datum.learn
    is_yaw_measured = layout.anchored or north_fixes_the_map
    search.begin(
        snapshot,
        has_position=is_position_given or not layout.anchored,
        has_heading=is_yaw_given or not is_yaw_measured,
        is_restored=inherited.pose is not None,
    )


def _prior(layout: Layout, inherited: Inheritance) -> Belief:
    """Return the states' priors, with the inherited calibration for those that are learned.

    An inherited state regains its `restart_share` of the prior's variance.
    """
    x = np.array([state.mean for state in layout.states])
    P = np.diag([state.sigma**2 for state in layout.states])
    names = list(inherited.calibration)
    usable = [name for name in names if layout.index.get(name) in layout.learned]
    if usable:
        theirs = [names.index(name) for name in usable]
        ours = [layout.index[name] for name in usable]
        values = [inherited.calibration[name] for name in usable]
        x[ours] = np.clip(values, layout.low[ours], layout.high[ours])
        regained = P[ours, ours] * [layout.states[index].restart_share for index in ours]
        P[np.ix_(ours, ours)] = inherited.calibration_covariance[np.ix_(theirs, theirs)]
        P[ours, ours] += regained  # Two lists of indices pick a diagonal.
    return Belief.alike(layout.hypotheses.usual, Gaussian(x, P))
