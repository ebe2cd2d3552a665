"""The Rauch-Tung-Striebel smoother for a whole run.

The backward pass gives a smoothed pose, a *node*, at each of the filter's steps. The run has more
rows than steps, so dead reckoning then carries the nodes to the rows between them.
"""

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kf_localization.estimator.belief import Belief
from kf_localization.estimator.layout import ODOM_POSE, POSE_BLOCK
from kf_localization.filters.core import Array, smooth_step
from kf_localization.models import planar
from kf_localization.models.planar import Covariance, Pose
from kf_localization.offline.replay.feed import Message
from kf_localization.offline.replay.run import Run
from kf_localization.offline.scoring.track import POSE_COLUMNS, YAW_COLUMN, Track
from kf_localization.pipeline.pipeline import Pipeline
from kf_localization.sensors import sensors_of
from kf_localization.site.landmark_map import Landmark, LandmarkMap

_UPPER = np.triu_indices(3)
"""Picks the pose's `Covariance` from the state's."""
_LEAST_MAP_RADIUS = 1.0
"""A smaller map counts as this large, which bounds its error in yaw, m."""
_START_POSITION_SIGMA = 0.02
"""The second run's default, m. The start is known only so well against the finished map."""
_START_YAW_SIGMA = 0.02
"""The same for the heading, rad."""
_DRIFT_SHARE = 0.03
"""The sigma of dead reckoning before the first node, as a share of the distance from that node."""


class _Node(NamedTuple):
    """A smoothed pose in the world frame, at one of the filter's steps."""

    time: float
    pose: Pose
    covariance: Covariance


def smooth(run: Run, messages: Iterable[Message]) -> Track:
    """Return the smoothed track. A run that made a map is first run again on that map."""
    last = run.pipeline.snapshot
    map_error = np.zeros(len(Covariance._fields))
    if last and (last.belief.features.slots or last.layout.mapping):
        run = Run(_on_final_map(run.pipeline), links=True).play(messages)
        if len(last.belief.features.slots) > 1:
            map_error = _map_error(last.belief)
    nodes = _backward_pass(run, map_error)
    return _interpolate(run, nodes) if nodes else run.filtered


def _map_error(belief: Belief) -> Array:
    """Return about what the map's own error adds to the `Covariance` of a pose on it.

    The position gains the landmarks' mean covariance. The yaw gains the variance of a rotation
    about the origin that would move them as far: mean(xx + yy) / mean(x^2 + y^2).
    """
    x, y, xx, xy, yy = np.array(list(LandmarkMap.mapped(belief).values())).T
    yaw_variance = (xx + yy).mean() / max((x * x + y * y).mean(), _LEAST_MAP_RADIUS**2)
    return np.array([xx.mean(), xy.mean(), 0.0, yy.mean(), 0.0, yaw_variance])


def _on_final_map(first: Pipeline) -> Pipeline:
    """Return a new pipeline, which takes the first one's final map for exact.

    That keeps the state small: smoothing landmarks too would store their covariance at every step.
    """
    assert first.snapshot
    settings = copy.deepcopy(first.settings)
    for sensor in sensors_of(settings).values():
        sensor.freeze_map()
    start = settings.initial_pose
    if not first.snapshot.layout.anchored:
        start.position_sigma = start.position_sigma or _START_POSITION_SIGMA
        start.yaw_sigma = start.yaw_sigma or _START_YAW_SIGMA
        if not (first.knowledge.saved and first.knowledge.saved.pose):
            start.x, start.y, start.yaw = start.x or 0.0, start.y or 0.0, start.yaw or 0.0
    found = first.knowledge.landmarks.everything(first.snapshot.belief)
    landmarks = LandmarkMap({key: Landmark(value.x, value.y) for key, value in found.items()})
    return Pipeline(settings, knowledge=first.knowledge._replace(landmarks=landmarks))


def _backward_pass(run: Run, map_error: Array) -> list[_Node]:
    """Return the nodes in order of time, from when the pose was last found.

    Each link is one prediction, from the belief `before` to that `after`. Going back over it:

        C = P_before F' P_after^-1
        x <- x_before + C (x - x_after),    P <- P_before + C (P - P_after) C'

    The pose in `odom` is left out, since it is a Schmidt state.
    """
    last = run.pipeline.snapshot
    if last is None or not last.located:
        return []
    kept = [index for index in range(last.layout.size) if index not in ODOM_POSE]
    block = np.ix_(kept, kept)
    x, P = last.belief.x[kept], last.belief.P[block]
    nodes = [_Node(last.time, last.pose, Covariance(*(P[_UPPER] + map_error).tolist()))]
    for link in reversed(run.links):
        if not link.located:
            break
        change, P = smooth_step(
            link.before.P[block], link.F[block], link.after.P[block], x - link.after.x[kept], P
        )
        x = link.before.x[kept] + change
        if link.time < nodes[-1].time:
            covariance = Covariance(*(P[_UPPER] + map_error).tolist())
            nodes.append(_Node(link.time, tuple(x[POSE_BLOCK].tolist()), covariance))
    return nodes[::-1]


def _interpolate(run: Run, nodes: list[_Node]) -> Track:
    """Carry each node to the rows around it by dead reckoning, and blend the two neighbours.

    Node k fixes the transform from the world to `odom`, T_k = node_k odom(t_k)^-1. A row at the
    time t blends T_k odom(t) and T_k+1 odom(t) linearly, and takes the nearer node's covariance.
    """
    times = np.array(run.times)
    node_times = np.array([node.time for node in nodes])
    odom = run.local.rows[:, POSE_COLUMNS]
    odom[:, YAW_COLUMN] = np.unwrap(odom[:, YAW_COLUMN])
    odom_at_nodes = np.column_stack([np.interp(node_times, times, column) for column in odom.T])
    transforms = [
        planar.compose(node.pose, planar.inverse(odom_pose))
        for node, odom_pose in zip(nodes, odom_at_nodes.tolist(), strict=True)
    ]
    fractional_indices = np.interp(times, node_times, np.arange(len(nodes))).tolist()

    track = Track()
    rows = zip(run.filtered.stamps, run.times, odom.tolist(), fractional_indices, strict=True)
    for stamp, time, odom_pose, index in rows:
        earlier = int(index)
        later = min(earlier + 1, len(nodes) - 1)
        from_earlier = planar.compose(transforms[earlier], odom_pose)
        from_later = planar.compose(transforms[later], odom_pose)
        if time < nodes[0].time:
            covariance = _carried_back(nodes[0], from_earlier)
        else:
            covariance = nodes[round(index)].covariance
        track.append(stamp, _blend(from_earlier, from_later, index % 1), covariance)
    return track


def _blend(start: Pose, end: Pose, share: float) -> Pose:
    """Return the pose that is a share of the way from one to another, turning the short way."""
    x, y, yaw = start
    end_x, end_y, end_yaw = end
    turn = share * planar.wrap(end_yaw - yaw)
    return x + share * (end_x - x), y + share * (end_y - y), planar.wrap(yaw + turn)


def _carried_back(first: _Node, pose: Pose) -> Covariance:
    """Return the covariance of a pose from before the filter had found itself.

    It is the first node's, predicted along the straight line to that pose, with drift added.
    """
    x, y, _ = planar.between(first.pose, pose)
    drift = _DRIFT_SHARE**2 * (x * x + y * y)
    noise = Covariance(xx=drift, xy=0.0, x_yaw=0.0, yy=drift, y_yaw=0.0, yaw=0.0)
    _, covariance = planar.move(first.pose, first.covariance, (x, y, 0.0), noise)
    return covariance
